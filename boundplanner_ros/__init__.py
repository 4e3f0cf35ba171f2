"""Online motion planning and control for robot arms with convex sets."""

__version__ = "0.1.0"

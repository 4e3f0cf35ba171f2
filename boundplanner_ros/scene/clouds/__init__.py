"""From point clouds and depth images to boxes, by way of a map that remembers."""

from boundplanner_ros._support.moved import forward_to

# Release 0.1.0 had a module of this name.
__getattr__ = forward_to(f"{__name__}.filtering", "CloudFilter")

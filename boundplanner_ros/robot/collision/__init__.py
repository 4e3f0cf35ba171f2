"""The body model, its distances to the scene and to itself, and the proof that a motion is clear."""

from boundplanner_ros._support.moved import forward_to

# Release 0.1.0 had a module of this name.
__getattr__ = forward_to(f"{__name__}.distances", "Nearest", "clearances", "nearest", "on_body")

"""URDF has no capsule, so Franka and others write one as a cylinder with a sphere at each end.

A row of spheres along its axis is far closer to it than a fit, and has a twentieth as many.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Cylinder

_BULGE = 0.001  # m by which the row stands off the cylinder, at most
_ROUNDING = 0.001  # m by which an end's sphere may be misplaced


def capsule_spheres(cylinder: Cylinder, pose: Pose, spheres: Floats) -> Floats | None:
    """Spheres (k, 4) that enclose the cylinder at `pose`; None unless `spheres` (s, 4) round off both its ends."""
    axis = pose.rotation[:, 2] * cylinder.length
    for end in (pose.position - axis / 2, pose.position + axis / 2):
        if not (np.linalg.norm(spheres[:, :3] - end, axis=1) + cylinder.radius <= spheres[:, 3] + _ROUNDING).any():
            return None
    # A slice of radius r and thickness h lies in the sphere of radius sqrt(r² + h² / 4) about its middle.
    count = math.ceil(cylinder.length / (2 * math.sqrt((cylinder.radius + _BULGE) ** 2 - cylinder.radius**2)))
    centres = pose.position + np.outer((np.arange(count) + 0.5) / count - 0.5, axis)
    return np.insert(centres, 3, math.hypot(cylinder.radius, cylinder.length / count / 2), axis=1)

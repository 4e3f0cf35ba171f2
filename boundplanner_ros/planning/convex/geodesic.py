"""The geodesic from the start's orientation R_0 to the goal's, along which the tool's fit is tested.

It holds the orientations of the paper's Eq. (7), about its one axis omega_ref. With K the skew matrix of that axis,

    R(angle) = Exp(angle omega_ref) R_0 = (I + sin(angle) K + (1 - cos(angle)) K²) R_0.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose

_FIT_STEP = math.radians(30.0)


class Geodesic:
    """The shortest turn from one rotation (3, 3) to another: by `angle` radians about `axis` (3,) of the base frame.

    `sampled` (o,) holds angles from 0 to `angle`, at most 30° apart.
    """

    def __init__(self, start: Floats, goal: Floats) -> None:
        *axis, cosine = Pose(rotation=goal @ start.T).quat_xyzw.tolist()
        sine = math.hypot(*axis)
        x, y, z = (part / sine for part in axis) if sine > 1e-12 else (0.0, 0.0, 1.0)
        skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
        self.axis = np.array([x, y, z])
        self.angle = 2.0 * math.atan2(sine, cosine)
        self.sampled = np.linspace(0.0, self.angle, math.ceil(self.angle / _FIT_STEP - 1e-12) + 1)
        self._terms = start, skew @ start, skew @ skew @ start

    def rotations(self, angles: Floats) -> Floats:
        """The rotations (k, 3, 3) after turning by `angles` (k,), of either sign."""
        start, first, second = self._terms
        return np.asarray(start + np.sin(angles)[:, None, None] * first + (1 - np.cos(angles))[:, None, None] * second)

"""A target that moves. Metres, radians and seconds, in the base frame."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.joint.ik import TURN_LEVER


@dataclass(frozen=True, eq=False)
class MovingPose:
    """At `pose` at `time`. Its twist t seconds later is `twist` + `surplus` exp(−t / T), until it stands."""

    pose: Pose
    time: float
    twist: Floats = field(default_factory=lambda: np.zeros(6))
    """(6,): the velocity of its origin, and its angular velocity."""
    stop_time: float = math.inf
    surplus: Floats = field(default_factory=lambda: np.zeros(6))
    ramp: float = 1.0
    """T."""

    def matrices(self, times: Floats) -> Floats:
        """Its poses (k, 3, 4) at `times` (k,)."""
        elapsed = np.maximum(np.minimum(times, self.stop_time) - self.time, 0.0)[:, None]
        moves = self.twist * elapsed - self.surplus * self.ramp * np.expm1(-elapsed / self.ramp)
        poses = np.empty((len(times), 3, 4))
        poses[:, :, 3] = self.pose.position + moves[:, :3]
        poses[:, :, :3] = self.pose.rotation
        if moves[:, 3:].any():
            poses[:, :, :3] = Rotation.from_rotvec(moves[:, 3:]).as_matrix() @ self.pose.rotation
        return poses

    def at(self, time: float) -> Pose:
        """Its pose at one time."""
        return Pose.from_matrix(self.matrices(np.array([time]))[0])

    def twist_at(self, time: float) -> Floats:
        """Its twist (6,) at one time."""
        if time >= self.stop_time:
            return np.zeros(6)
        return self.twist + self.surplus * math.exp(min(self.time - time, 0.0) / self.ramp)


def separation(first: Floats, second: Floats) -> float:
    """The largest distance between two rows of poses (k, 3, 4), in metres. A turn counts with `TURN_LEVER`."""
    squares = (first - second) ** 2
    return math.sqrt((squares[:, :, 3].sum(axis=1) + TURN_LEVER**2 / 2 * squares[:, :, :3].sum(axis=(1, 2))).max())

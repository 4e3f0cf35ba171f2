"""Straight lines of the TCP with an even turn: the convex sets within a tolerance of them, and a curve inside those.

A line's set is the line plus a polytope of 26 faces that fits in the ball of the tolerance. A gate is that polytope
alone. Where the tolerance leaves room, the curve rounds each corner with a parabola, which passes it at the distance
c |u₂ − u₁| / 4 for the unit directions u and the length c that it cuts off each line. Metres and radians, base frame.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.joint.ik import TURN_LEVER

_DIRECTIONS = np.array([corner for corner in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(corner)])
_NORMALS = _DIRECTIONS / np.linalg.norm(_DIRECTIONS, axis=1, keepdims=True)
_INRADIUS = 1 / math.hypot(1, math.sqrt(2) - 1, math.sqrt(3) - math.sqrt(2))  # for vertices on the unit sphere
_MIN_TURN_TOLERANCE = math.radians(0.45)
_TURN_TOLERANCE = 2.0  # rad for each metre of tolerance
_STEERING_ROOM = 0.0055  # m of a set that rounding leaves to the MPC
_TURN_SHARE = 0.4  # of the turn tolerance that rounding uses
_HALF_TURN = math.radians(179.0)


def turn_tolerance(tolerance: float) -> float:
    """Radians by which the tool may be off its even turn, for a `tolerance` in metres."""
    return max(_MIN_TURN_TOLERANCE, _TURN_TOLERANCE * tolerance)


def line_set(start: Floats, end: Floats, tolerance: float) -> Floats:
    """The faces (26, 4) of a set within `tolerance` of the line between two points (3,), which may coincide."""
    normals = _NORMALS
    if (length := math.dist(start, end)) > 0:
        along = (end - start) / length
        across = np.cross(along, np.eye(3)[np.abs(along).argmin()])
        across /= np.linalg.norm(across)
        normals = normals @ np.array([along, across, np.cross(along, across)])
    return np.column_stack([normals, np.maximum(normals @ start, normals @ end) + _INRADIUS * tolerance])


def twist_between(start: Pose, end: Pose) -> Floats:
    """(6,): the shift and the rotation vector that take `start` to `end`."""
    turn = Rotation.from_matrix(end.rotation @ start.rotation.T).as_rotvec()
    return np.concatenate([end.position - start.position, turn])


def size_of(twist: Floats) -> float:
    """The length of a twist (6,) in metres, with its turn at `TURN_LEVER`."""
    return math.hypot(*twist[:3]) + TURN_LEVER * math.hypot(*twist[3:])


@dataclass(frozen=True, eq=False)
class Piece:
    """A quadratic Bézier curve of poses."""

    origin: Pose
    controls: Floats
    """(3, 6): twists from the origin."""
    line: int
    """The index of the line whose set holds it."""

    @property
    def size(self) -> float:
        """About its length, as `size_of`."""
        return size_of(self.controls[1] - self.controls[0]) + size_of(self.controls[2] - self.controls[1])

    def pose_at(self, share: float) -> Floats:
        """The pose (3, 4) at `share`, from 0 to 1."""
        twist = np.array([(1 - share) ** 2, 2 * share * (1 - share), share**2]) @ self.controls
        pose = np.empty((3, 4))
        pose[:, :3] = Rotation.from_rotvec(twist[3:]).as_matrix() @ self.origin.rotation
        pose[:, 3] = self.origin.position + twist[:3]
        return pose


def curve_through(corners: Sequence[Pose], tolerance: float) -> list[Piece]:
    """The curve from the first of `corners` to the last. It changes lines in the gate of each of the others."""
    twists = [twist_between(start, end) for start, end in itertools.pairwise(corners)]
    if any(math.hypot(*twist[3:]) > _HALF_TURN for twist in twists):
        raise PlanningError("a line turns the tool by half a turn, which may go either way; add a via pose between")
    cuts = [(0.0, 0.0), *(_cuts(*pair, tolerance) for pair in itertools.pairwise(twists)), (0.0, 0.0)]
    pieces = []
    for line, twist in enumerate(twists):
        first = cuts[line][1] * twist
        last = (1 - cuts[line + 1][0]) * twist
        if cuts[line][1]:
            middle = (first - cuts[line][0] * twists[line - 1]) / 4
            pieces.append(Piece(corners[line], np.array([middle, first / 2, first]), line))
        pieces.append(Piece(corners[line], np.array([first, (first + last) / 2, last]), line))
        if cuts[line + 1][0]:
            middle = (last - twist + cuts[line + 1][1] * twists[line + 1]) / 4
            pieces.append(Piece(corners[line + 1], np.array([last - twist, (last - twist) / 2, middle]), line))
    return [piece for piece in pieces if piece.size > 1e-9]


def _cuts(before: Floats, after: Floats, tolerance: float) -> tuple[float, float]:
    """The shares of the lines before and after a corner, given as twists (6,), that its parabola takes."""
    lengths = math.hypot(*before[:3]), math.hypot(*after[:3])
    room = _INRADIUS * tolerance - _STEERING_ROOM
    if room <= 0 or min(lengths) < 1e-6:
        return 0.0, 0.0
    bend = math.dist(before[:3] / lengths[0], after[:3] / lengths[1])
    turn_rate = math.hypot(*before[3:]) / lengths[0] + math.hypot(*after[3:]) / lengths[1]
    turn_room = _TURN_SHARE * turn_tolerance(tolerance)
    cut = min(min(lengths) / 2, 4 * room / max(bend, 1e-9), 4 * turn_room / max(turn_rate, 1e-9))
    return cut / lengths[0], cut / lengths[1]

"""Bends the end of a free move into the direction of what follows, so that the arm passes there without a stop.

The last T seconds become the cubic Hermite curve that leaves the path along it and arrives in the given direction.
Directions are joint velocities (n,) with the quickest joint at its speed limit.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.ik import LIMIT_CLEARANCE
from boundplanner_ros.planning.query import PlanningQuery

_LENGTHS = (0.4, 0.2, 0.1, 0.05)  # s at the speed limits: the longest that is clear
_STRAIGHT = 0.02  # s of path, over which its direction is taken
_PIECES = 12


def last_direction(query: PlanningQuery, joint_path: Floats) -> Floats:
    """The direction (n,) in which `joint_path` (k, n) ends; zero if it has no length."""
    elapsed = _elapsed(query, joint_path)
    span = min(_STRAIGHT, elapsed[-1])
    return np.asarray((joint_path[-1] - _posture_at(joint_path, elapsed, elapsed[-1] - span)) / max(span, 1e-9))


def bent(query: PlanningQuery, joint_path: Floats, direction: Floats) -> Floats:
    """`joint_path` (k, n), ending in `direction` (n,) if there is room for that. Its first half stays as it is."""
    robot = query.body.robot
    elapsed = _elapsed(query, joint_path)
    for length in sorted({min(length, elapsed[-1] / 2) for length in _LENGTHS if elapsed[-1] > _STRAIGHT})[::-1]:
        split = elapsed[-1] - length
        kept = np.vstack([joint_path[elapsed < split], _posture_at(joint_path, elapsed, split)])
        spline = CubicHermiteSpline([0, length], [kept[-1], joint_path[-1]], [last_direction(query, kept), direction])
        curve = np.vstack([spline(np.linspace(0, length, _PIECES, endpoint=False)), joint_path[-1]])
        usable = (robot.lower + LIMIT_CLEARANCE <= curve[1:-1]) & (curve[1:-1] <= robot.upper - LIMIT_CLEARANCE)
        if usable.all() and joint_paths.lines_are_clear(query.checker, curve):
            return np.vstack([kept, curve[1:]])
    return joint_path


def _elapsed(query: PlanningQuery, joint_path: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(joint_paths.durations(query, joint_path))])


def _posture_at(joint_path: Floats, elapsed: Floats, time: float) -> Floats:
    return np.array([np.interp(time, elapsed, positions) for positions in joint_path.T])

"""A bounded goal as the legs that the TCP has still to go, each a line or a free move."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.polytope import depths
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, Goal, PoseGoal
from boundplanner_ros.planning.bounded.polyline import Piece, size_of, twist_between

_NO_LENGTH = 1e-4  # m, as `size_of`: a leg this short is left out
_SEARCHED = 0.2  # s of path to each side of the MPC's path parameter, in which the arm's place is sought
_RUN_UP = 1.0  # s of path


@dataclass(frozen=True, eq=False)
class Leg:
    """The way to one pose."""

    end: Pose
    freedom: Freedom
    start: Pose | None = None
    """Where the line begins; None for a free move."""


class Place(NamedTuple):
    """Where the arm is on a path."""

    path: BoundedPath
    progress: float


def is_bounded(goal: Goal) -> bool:
    """Whether the goal says anything about the way to it."""
    return isinstance(goal, PoseGoal) and bool(goal.path == "line" or goal.via or goal.approach or goal.retreat)


def begins_with_line(goal: Goal) -> bool:
    """Whether the goal's first leg is a line."""
    return isinstance(goal, PoseGoal) and bool(goal.path == "line" or goal.retreat)


def legs_of(goal: PoseGoal, start: Pose) -> list[Leg]:
    """All legs from `start`. What a line leaves free of the orientation is kept as it was before that line."""
    legs = [Leg(_backed_off(start, goal.retreat), Freedom.NONE, start)]
    is_line = goal.path == "line"
    for pose in (*goal.via, goal.pose):
        before = legs[-1].end
        legs.append(Leg(_least_turned(pose, goal.freedom, before), goal.freedom, before if is_line else None))
    if goal.approach:
        last = legs.pop()
        hover = _backed_off(last.end, goal.approach)
        legs += [replace(last, end=hover), Leg(last.end, goal.freedom, hover)]
    return _without_empty(legs)


def legs_left(goal: PoseGoal, place: Place, run_up: Floats, tcp: Pose) -> list[Leg]:
    """The legs of an earlier path to `goal` that lie ahead of `place`. Its lines stay where they are.

    The arm will pass the postures `run_up` (m, n) to the pose `tcp`.

    Raises:
        PlanningError: If it passes a gate on that way. It has to stop before it can be given another.
    """
    earlier, progress = place
    if earlier.turn_tolerances is None:
        return [Leg(goal.pose, goal.freedom)]
    is_gate = ~np.isin(np.arange(len(earlier.sets)), earlier.set_indices)
    # Only the MPC knows which gates are behind the arm: at a hairpin, the way back is as near as the way there.
    gates = earlier.progress[np.searchsorted(earlier.set_indices, np.flatnonzero(is_gate))]
    earliest = np.nextafter(gates[gates < progress].max(initial=progress - _SEARCHED), np.inf)
    first = _set_near(earlier, run_up[0], earliest, gates[gates >= progress].min(initial=progress + _SEARCHED))
    last = _set_near(earlier, run_up[-1], earliest, progress + _RUN_UP) if len(run_up) > 1 else first
    if is_gate[first:last].any():
        raise PlanningError("the way ahead has changed while the arm passes a via pose")
    poses = [Pose.from_matrix(matrix) for matrix in earlier.via_poses]
    turns = earlier.turn_tolerances
    legs = []
    for index in range(last, len(earlier.sets)):
        is_last = index + 1 == len(earlier.sets)
        if np.isinf(turns[index]) and (is_last or is_gate[index + 1]):
            legs.append(Leg(goal.pose if is_last else poses[index + 1], goal.freedom))
        elif np.isfinite(turns[index]) and not is_gate[index]:
            legs.append(Leg(poses[index + 1], goal.freedom if turns[index] >= np.pi else Freedom.NONE, poses[index]))
    if legs[0].start is not None and depths(earlier.sets[last], tcp.position[None])[0] < 0:
        rejoin = _nearest_on(legs[0].start, legs[0].end, tcp)  # It has left the line to miss an obstacle.
        return _without_empty([Leg(rejoin, Freedom.NONE), replace(legs[0], start=rejoin), *legs[1:]])
    return legs


def _set_near(path: BoundedPath, posture: Floats, earliest: float, latest: float) -> int:
    """The set of that piece of the path, between two path parameters, whose middle is nearest to `posture` (n,)."""
    assert path.postures is not None
    first, last = np.searchsorted(path.progress, [earliest, latest]).clip(1, len(path.progress) - 1)
    middles = (path.postures[first - 1 : last] + path.postures[first : last + 1]) / 2
    return int(path.set_indices[first - 1 + np.linalg.norm(middles - posture, axis=1).argmin()])


def _nearest_on(start: Pose, end: Pose, pose: Pose) -> Pose:
    twist = twist_between(start, end)
    share = np.clip((pose.position - start.position) @ twist[:3] / (twist[:3] @ twist[:3] + 1e-12), 0.0, 1.0)
    return Pose.from_matrix(Piece(start, np.outer([0.0, 0.5, 1.0], twist), 0).pose_at(float(share)))


def _backed_off(pose: Pose, metres: float) -> Pose:
    return pose @ Pose(np.array([0.0, 0.0, -metres]))


def _least_turned(pose: Pose, freedom: Freedom, before: Pose) -> Pose:
    """Of the poses that `freedom` allows in place of `pose`, the one that is least turned from `before`."""
    if freedom is Freedom.ORIENTATION:
        return Pose(pose.position, before.rotation)
    if freedom is Freedom.NONE:
        return pose
    seen = pose.rotation.T @ before.rotation
    angle = np.arctan2(seen[1, 0] - seen[0, 1], seen[0, 0] + seen[1, 1])
    return pose @ Pose.from_rpy(np.zeros(3), [0.0, 0.0, angle])


def _without_empty(legs: list[Leg]) -> list[Leg]:
    """Without lines of no length. If there are only those, a free move is left, which has nowhere to go."""
    kept: list[Leg] = []
    start = None
    for leg in legs:
        start = leg.start and (start or leg.start)
        if start is None or size_of(twist_between(start, leg.end)) > _NO_LENGTH:
            kept.append(replace(leg, start=start))
            start = None
    return kept or [replace(legs[-1], start=None)]

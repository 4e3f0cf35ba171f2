"""Consecutive lines as one polyline: the choice of postures with which the arm can follow it, or why there are none."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, PoseGoal
from boundplanner_ros.planning.bounded.itinerary import Leg
from boundplanner_ros.planning.bounded.line_ik import Followed, follow
from boundplanner_ros.planning.bounded.polyline import Piece, curve_through, line_set, turn_tolerance
from boundplanner_ros.planning.joint.goal_postures import target_of
from boundplanner_ros.planning.joint.ik import WHOLE_POSE
from boundplanner_ros.planning.joint.posture_choice import chooses_posture, chosen_postures
from boundplanner_ros.planning.joint.tight_goals import fitted_query
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.planning.sections import Section

_END_POSTURES = 12


@dataclass(frozen=True, eq=False)
class Polyline:
    """Lines between `corners`, and postures (k, n) that follow them."""

    corners: Sequence[Pose]
    postures: Floats
    lines: Ints
    """(k - 1,): the line that holds each piece."""
    turns_evenly: bool = True

    def sections(self, tolerance: float) -> Iterator[Section]:
        """One for each line."""
        samples = np.searchsorted(self.lines, np.arange(len(self.corners)))
        turn = turn_tolerance(tolerance) if self.turns_evenly else math.pi
        for line, (start, end) in enumerate(itertools.pairwise(self.corners)):
            postures = self.postures[samples[line] : samples[line + 1] + 1]
            postures = postures if len(postures) > 1 else postures[[0, 0]]
            faces = line_set(start.position, end.position, tolerance)
            indices = np.zeros(len(postures) - 1, np.int64)
            yield Section(postures, (faces,), indices, np.array([start.matrix, end.matrix]), turn)


def from_start(query: PlanningQuery, legs: Sequence[Leg], end: PoseGoal, rng: np.random.Generator) -> Polyline:
    """Follows the lines of `legs` from the query's start, which lies in the first. `end` is the goal of the last.

    Raises:
        PlanningError: If the arm cannot. It names the place and the cause.
    """
    robot = query.body.robot
    corners = _corners(legs)
    curves = _curves([robot.tcp_pose(query.start), *corners[1:]], end.tolerance)
    failures: list[Followed] = []
    has_postures = False
    for freedom in dict.fromkeys([Freedom.NONE, end.freedom]):
        goal = replace(end, freedom=freedom)
        try:
            fitted, postures = _end_postures(query, goal, rng)
        except PlanningError:
            if goal.elbow is not None and freedom is end.freedom:
                raise
            fitted = query
            postures = np.zeros((0, robot.joint_count))
        has_postures |= bool(len(postures))
        aims: list[Floats | None] = list(postures)
        if goal.elbow is None:  # With no aim, the joints move least.
            aims.insert(goal.posture is not None, None)
        for curve, aim in itertools.product(curves, aims):
            followed = follow(fitted, curve, target_of(goal).freedom, query.start, aim)
            if not followed.cause:
                return Polyline(corners, followed.postures, followed.lines, freedom is Freedom.NONE)
            failures.append(followed)
    best = max(failures, key=lambda followed: round(followed.share, 2))
    remedy = ". The goal itself can be reached, by a free move or from another posture" if has_postures else ""
    raise PlanningError(f"the arm cannot follow the line beyond {_place(query, corners, best)}: {best.cause}{remedy}")


def to_end(query: PlanningQuery, legs: Sequence[Leg], end: PoseGoal, rng: np.random.Generator) -> Iterator[Polyline]:
    """Ways to follow the lines of `legs` after a free move, each traced back from a posture at the goal `end`.

    Where the goal leaves the orientation free, the lines turn with it.

    Raises:
        PlanningError: If there is none. It names the place and the cause.
    """
    query, postures = _end_postures(query, end, rng)
    failures = []
    for posture in postures:
        turned = query.body.robot.tcp_pose(posture) @ end.pose.inverse()
        corners = [turned @ corner for corner in _corners(legs)]
        tries = (follow(query, curve, WHOLE_POSE, posture) for curve in _curves(corners[::-1], end.tolerance))
        back = max(tries, key=lambda followed: (not followed.cause, followed.share))
        if back.cause:
            failures.append((back, corners[::-1]))
        else:
            yield Polyline(corners, back.postures[::-1].copy(), len(legs) - 1 - back.lines[::-1])
    if len(failures) == len(postures):
        best, corners = max(failures, key=lambda failure: failure[0].share)
        place = _place(query, corners, best)
        raise PlanningError(f"going back from the goal, the arm cannot follow the line beyond {place}: {best.cause}")


def _curves(corners: Sequence[Pose], tolerance: float) -> list[list[Piece]]:
    """With round corners, and then with sharp ones, since something may stand inside a corner."""
    rounded = curve_through(corners, tolerance)
    return [rounded] if len(rounded) < len(corners) else [rounded, curve_through(corners, 0.0)]


def _corners(legs: Sequence[Leg]) -> list[Pose]:
    assert legs[0].start is not None
    return [legs[0].start, *(leg.end for leg in legs)]


def _end_postures(query: PlanningQuery, goal: PoseGoal, rng: np.random.Generator) -> tuple[PlanningQuery, Floats]:
    query, met, postures = fitted_query(query, goal, rng, _END_POSTURES)
    assert isinstance(met, PoseGoal)
    return query, chosen_postures(query, met, postures) if chooses_posture(met) else postures


def _place(query: PlanningQuery, corners: Sequence[Pose], followed: Followed) -> str:
    """Where the arm has got to, along the lines and in space."""
    position = query.body.robot.tcp_pose(followed.postures[-1]).position
    lengths = np.linalg.norm(np.diff([corner.position for corner in corners], axis=0), axis=1)
    line = followed.lines[-1] if len(followed.lines) else 0
    done = lengths[:line].sum() + math.dist(corners[line].position, position)
    along = f"{1e3 * done:.0f} of its {1e3 * lengths.sum():.0f} mm"
    if lengths.sum() < 1e-3:
        along = f"{followed.share:.0%} of its turn"
    return f"{along}, at ({', '.join(f'{value:.3f}' for value in position.round(3) + 0.0)})"

"""The joint path with which an arm follows a curve of the TCP, or the place and the cause at which it cannot.

IK goes along the curve in short steps, each seeded with the posture before. That moves the joints least. Given a
posture to end at, each seed also takes its share of the way there, which steers the arm's self-motion.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.planning.bounded.polyline import Piece
from boundplanner_ros.planning.joint.ik import LIMIT_CLEARANCE, Target, gain_clearance, reach
from boundplanner_ros.planning.joint.near_miss import near_miss
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import line_is_clear

_LONGEST_STEP = 0.012  # m, of a piece's size
_SHORTEST_STEP = 2e-5
_JOINT_STEP = 0.02  # s at the speed limits
_DODGE = 0.15  # s at the speed limits that a step may take to get clear by self-motion
_MISS = 1e-4  # m of pose error
_ITERATIONS = 30


@dataclass(frozen=True, eq=False)
class Followed:
    """How far the arm gets along a curve."""

    postures: Floats
    """(k, n), joined by lines that are proved clear."""
    lines: Ints
    """(k - 1,): the `Piece.line` of each."""
    share: float
    """Of the curve's size."""
    cause: str = ""
    """Why it gets no farther; empty if it gets to the end."""


def follow(
    query: PlanningQuery, curve: Sequence[Piece], freedom: int, start: Floats, end: Floats | None = None
) -> Followed:
    """From the posture `start` (n,) along `curve`, to the posture `end` if one is given. `freedom` is a `Target`'s."""
    postures = [start]
    lines: list[int] = []
    total = sum(piece.size for piece in curve)
    left = total
    step = _LONGEST_STEP
    for piece in curve:
        size = piece.size
        done = 0.0
        while done < size:
            steps = math.ceil((size - done) / step)
            length = (size - done) / steps
            seed = postures[-1].copy() if end is None else postures[-1] + (end - postures[-1]) * min(length / left, 1)
            target = Target(piece.pose_at((done + length) / size), freedom)
            if cause := _take_step(query, target, postures[-1], seed):
                step = length / 2
                if step < _SHORTEST_STEP:
                    return Followed(np.array(postures), np.array(lines, np.int64), 1 - left / total, cause.describe())
                continue
            postures.append(seed)
            lines.append(piece.line)
            done = size if steps == 1 else done + length
            left = max(left - length, 1e-12)
            step = min(1.5 * step, _LONGEST_STEP)
    return Followed(np.array(postures), np.array(lines, np.int64), 1.0)


@dataclass(frozen=True, eq=False)
class _Hindrance:
    """A step from `before` to `after` (n,) that cannot be taken. Most are cured by a shorter one, and never named."""

    query: PlanningQuery
    before: Floats
    after: Floats
    is_met: bool
    is_smooth: bool

    def describe(self) -> str:
        query = self.query
        robot = query.body.robot
        if self.is_met and self.is_smooth:
            if not query.keeps_tilt(self.after):
                return f"the tool tilts by {math.degrees(query.tilt_at(self.after)):.1f}°, too near its tilt limit"
            return query.describe_nearest(self.after)
        spare = np.minimum(self.after - robot.lower, robot.upper - self.after) - LIMIT_CLEARANCE
        if spare.min() < 1e-6:
            return f"{robot.joint_names[int(spare.argmin())]} reaches its limit"
        if not self.is_met:
            return "the arm comes to the end of its reach, or to a singularity, and cannot move that way"
        joint = int((np.abs(self.after - self.before) / robot.speed).argmax())
        return f"the arm passes a singularity, where {robot.joint_names[joint]} would have to jump"


def _take_step(query: PlanningQuery, target: Target, before: Floats, posture: Floats) -> _Hindrance | None:
    """Turns the seed `posture` (n,) into one that meets `target`, and that a clear line joins to `before`."""
    checker = query.checker
    speed = query.body.robot.speed
    is_met = reach(checker, target, posture, _ITERATIONS) < _MISS
    # An arm of under six joints meets hardly any typed pose exactly.
    if not is_met and len(posture) < 6 and (near := near_miss(query.body, target, posture)) is not None:
        posture[:] = near
        is_met = True
    is_smooth = (np.abs(posture - before) / speed).max() <= _JOINT_STEP
    if is_met and is_smooth:
        if line_is_clear(checker, before, posture):
            return None
        dodged = posture.copy()
        is_near = gain_clearance(checker, target, dodged) and (np.abs(dodged - before) / speed).max() <= _DODGE
        if is_near and line_is_clear(checker, before, dodged):
            posture[:] = dodged
            return None
    return _Hindrance(query, before, posture, is_met, is_smooth)

"""Ways out of the course of moving obstacles, for an arm that stands in it.

A way is a ray of postures from the arm's own, followed until the arm could stand there and let everything pass. The
kinds of ray are tried in turn: the arm's self-motion, which leaves the tool where it is; shifts of the tool that keep
its orientation; and lines in joint space. Of one kind, the quickest that is proved clear in time is taken.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.joint.ik import LIMIT_CLEARANCE, REACHED, WHOLE_POSE, Target, reach
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.planning.timed.surroundings import Surroundings
from boundplanner_ros.planning.timed.timing import timed
from boundplanner_ros.robot.collision.clearance import CollisionChecker, line_is_clear
from boundplanner_ros.robot.limits import acceleration_and_jerk

PASSAGE = 10.0
"""Seconds for which the place that it goes to must stay clear, or it would flee along the obstacle's own course."""
BERTHS = (0.04, 0.01)
"""Metres beyond the margin at which a moving obstacle is to pass: the wider, where there is room and time."""

_EFFORT = 0.85  # of the limits; the MPC needs the rest to start and to keep to the times
_SWING = 0.05, 70  # rad, and the most steps
_SHIFT = 0.04, 12  # m
_LINE = 0.12, 14  # rad
_LINES = 60
_SAMPLES = 400
_PLANS = 4
_BUDGET = 0.02  # of the time budget, for each
_FLIP = 0.5  # rad in one step of a shift
_DIRECTIONS = np.array([it for it in itertools.product((-1.0, 0.0, 1.0), repeat=3) if any(it)])


@dataclass(frozen=True, eq=False)
class Dodge:
    """A way out, from rest to rest."""

    times: Floats
    """(m,), on the controller's clock."""
    postures: Floats
    """(m, n)."""


def dodge(around: Surroundings, start: Floats, start_time: float, tilt: TiltLimit | None) -> Dodge | None:
    """The best way out for an arm that can leave `start` (n,) at `start_time`; None if none was found."""
    fixed = around.checker(around.fixed, tilt, (start, start_time))
    anchor = start, start_time
    checkers = [around.checker(around.moving, anchor=anchor, berth=berth) for berth in (*BERTHS, 0.0)]
    just_in_time = None
    for kind in (_swings, _shifts, _lines):
        ways: list[list[Dodge]] = [[] for _ in BERTHS]
        for ray in kind(around, fixed, start):
            for found, joint_path in zip(
                ways, _to_safety(around, fixed, checkers, start, start_time, ray), strict=True
            ):
                if joint_path is not None:
                    times, postures = timed(around, joint_path, _EFFORT)
                    found.append(Dodge(start_time + times, postures))
        for found, on_the_way in zip(ways, checkers[1:], strict=True):
            for way in sorted(found, key=lambda way: way.times[-1]):
                if around.is_clear(on_the_way, way.times, way.postures):
                    if around.is_clear(checkers[-1], way.times + _braking_delay(around, way), way.postures):
                        return way
                    just_in_time = just_in_time or way
    return just_in_time


def _braking_delay(around: Surroundings, way: Dodge) -> float:
    """Seconds by which the end of the MPC's horizon trails the way, since it must be at rest: (v / a + a / j) / 2."""
    acceleration, jerk = acceleration_and_jerk(around.body.robot, around.settings.limits)
    speeds = np.abs(np.diff(way.postures, axis=0) / np.diff(way.times)[:, None]).max(axis=0)
    return float((speeds / acceleration + acceleration / jerk).max() / 2)


def planned_dodge(
    planner: Planner, around: Surroundings, start: Floats, start_time: float, tilt: TiltLimit | None
) -> Dodge | None:
    """As `dodge`, for an arm that is hemmed in: by a plan to one of the nearest random postures that are safe."""
    robot = around.body.robot
    rng = np.random.default_rng([around.settings.planner.seed, round(abs(start_time) * 1e3)])
    spreads = np.linspace(0.2, 1.0, _SAMPLES)[:, None]
    lower, upper = robot.position_limits
    postures = (start + spreads * rng.normal(size=(_SAMPLES, len(start)))).clip(lower + 0.05, upper - 0.05)
    postures = postures[np.argsort((np.abs(postures - start) / robot.speed).max(axis=1))]
    there = around.checker(around.scene.world, tilt, berth=BERTHS[0])
    on_the_way = around.checker(around.moving, anchor=(start, start_time), berth=BERTHS[1])
    safe = (posture for posture in postures if around.may_stand(there, posture, start_time, PASSAGE))
    attempt = Attempt(budget_share=_BUDGET, tilt=tilt)
    for posture in itertools.islice(safe, _PLANS):
        try:
            path = planner.plan(JointGoal(posture), around.fixed_scene, start, attempt=attempt)
        except PlanningError:
            continue
        if path.postures is not None:
            times, way = timed(around, path.postures, _EFFORT)
            if around.is_clear(on_the_way, start_time + times, way):
                return Dodge(start_time + times, way)
    return None


def _to_safety(
    around: Surroundings,
    fixed: CollisionChecker,
    checkers: list[CollisionChecker],
    start: Floats,
    start_time: float,
    ray: Iterator[Floats],
) -> list[Floats | None]:
    """For each of `BERTHS`, the ray (k, n) up to its first posture that keeps it, if it gets to one."""
    postures = [start]
    ends: list[Floats | None] = [None] * len(BERTHS)
    for posture in ray:
        if not line_is_clear(fixed, postures[-1], posture):
            break
        postures.append(posture)
        for index in reversed(range(len(BERTHS))):
            if ends[index] is None:
                if not around.may_stand(checkers[index], posture, start_time, PASSAGE):
                    break
                ends[index] = np.array(postures)
        if ends[0] is not None:
            break
    return ends


def _swings(around: Surroundings, fixed: CollisionChecker, start: Floats) -> Iterator[Iterator[Floats]]:
    """A step along the self-motion is a step in any direction, after IK has brought the tool back."""
    target = Target(around.body.robot.tcp_pose(start).matrix[:3].copy(), WHOLE_POSE)
    length, count = _SWING

    def step(posture: Floats, direction: Floats) -> Floats:
        moved = posture + length * direction
        return moved - posture if reach(fixed, target, moved, 20) < REACHED else np.zeros(len(start))

    def ray(direction: Floats) -> Iterator[Floats]:
        posture = start
        for _ in range(count):
            change = step(posture, direction)
            if change @ direction < length / 4:  # A joint is at its limit.
                return
            posture = posture + change
            direction = change / np.linalg.norm(change)
            yield posture

    taken: list[Floats] = []
    for change in sorted((step(start, axis) for axis in np.eye(len(start))), key=lambda it: -float(it @ it)):
        size = float(np.linalg.norm(change))
        if size > length / 4 and all(abs(change @ other) < 0.7 * size for other in taken):
            taken.append(change / size)
            yield from (ray(taken[-1]), ray(-taken[-1]))


def _shifts(around: Surroundings, fixed: CollisionChecker, start: Floats) -> Iterator[Iterator[Floats]]:
    pose = around.body.robot.tcp_pose(start).matrix[:3]
    length, count = _SHIFT

    def ray(direction: Floats) -> Iterator[Floats]:
        posture = start
        shifted = pose.copy()
        for _ in range(count):
            shifted[:, 3] += length * direction
            moved = posture.copy()
            if reach(fixed, Target(shifted, WHOLE_POSE), moved, 20) >= REACHED or np.abs(moved - posture).max() > _FLIP:
                return
            posture = moved
            yield posture

    return (ray(direction / np.linalg.norm(direction)) for direction in _DIRECTIONS)


def _lines(around: Surroundings, fixed: CollisionChecker, start: Floats) -> Iterator[Iterator[Floats]]:
    """Each joint alone, and then random ones together."""
    robot = around.body.robot
    length, count = _LINE
    rng = np.random.default_rng(around.settings.planner.seed)
    axes = np.eye(len(start))
    together = rng.uniform(-1.0, 1.0, (_LINES, len(start)))
    lower, upper = robot.position_limits
    lower = np.minimum(lower + LIMIT_CLEARANCE, start)
    upper = np.maximum(upper - LIMIT_CLEARANCE, start)
    for direction in np.vstack([axes, -axes, together / np.abs(together).max(axis=1, keepdims=True)]):
        yield iter((start + length * np.outer(np.arange(1, count + 1), direction)).clip(lower, upper))

"""Joint paths: postures (k, n) joined by straight lines in joint space.

Here they are made from a route, tightened by the elastic band, checked and resampled. Distances along them are in
seconds at the joint speed limits.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.geometry.least_squares import assign
from boundplanner_ros.planning.convex.route import Route
from boundplanner_ros.planning.joint.elastic_band import path_ik, relax
from boundplanner_ros.planning.joint.ik import REACHED, Target, reach
from boundplanner_ros.planning.joint.travel_time import travel_time
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import CollisionChecker, new_scratch, piece_is_clear, posture_is_clear

_COARSE = 0.24  # s of motion between the band's postures
_FINE = 0.12  # the same, for a second try
# A soft barrier lets the band slide along obstacles, and so settle sooner. But in a tight place it may settle inside.
_BARRIER_WEIGHTS = 500.0, 3000.0  # per m², in the first try and the second
_ROUTE_STEP = 0.1  # m
_ERROR_WEIGHT = 5.0  # s for each metre by which the arm cannot follow a route
_MAX_PIECES = 40
_NO_TIME = 1e-9  # s
_STEPS = 12
_SETTLED = 0.05  # rad: a step this short ends the band's work
_WORTHWHILE = 0.03  # s that a step must save for a clear band to take another
_NEARLY = -0.015  # m of clearance, from which one step mostly gets clear
_HOPELESS = -0.03  # m of clearance, which no finer spacing makes up for
_PATIENCE = 4  # steps that gain no clearance before the band gives up


def durations(query: PlanningQuery, joint_path: Floats) -> Floats:
    """Seconds (k - 1,) that each piece takes with its slowest joint at its speed limit."""
    return _durations(np.ascontiguousarray(joint_path), query.body.robot.speed)


def along_route(query: PlanningQuery, route: Route, goals: Floats) -> list[Floats]:
    """For each of `goals` (g, n), a joint path to it by path IK along the route, the most promising first.

    They may collide.
    """
    steps = np.linalg.norm(np.diff(route.positions, axis=0), axis=1)
    turns = np.linalg.norm(np.diff(route.rotations, axis=0), axis=(1, 2))
    lengths = np.concatenate([[0.0], np.cumsum(steps + 0.15 * turns + 1e-9)])
    even = np.linspace(0, lengths[-1], _piece_count(lengths[-1], _ROUTE_STEP) + 1)
    picks = np.interp(even, lengths, np.arange(len(lengths))).round().astype(int)
    poses = np.ascontiguousarray(np.concatenate([route.rotations[picks], route.positions[picks, :, None]], axis=2))
    solutions = [path_ik(query.checker, poses, query.start, goal) for goal in goals]
    solutions.sort(key=lambda item: durations(query, item[0]).sum() + _ERROR_WEIGHT * item[1])
    return [joint_path for joint_path, _ in solutions]


def seconds_along(query: PlanningQuery, joint_path: Floats) -> float:
    """About how long the arm takes over `joint_path` (k, n), from rest to rest."""
    return travel_time(joint_path, query.body.robot.speed, query.acceleration)


def tightened(query: PlanningQuery, target: Target, joint_path: Floats, fine: bool = False) -> Floats | None:
    """`joint_path` (k, n) after the elastic band: short, proved clear, and ending at the target. None if that fails.

    The last posture may move among the target's IK solutions. `fine` halves the spacing of the postures.
    """
    limits = query.body.robot.speed, query.acceleration
    checkers = query.checker, query.goal_checker
    spacings = (_FINE, _FINE / 2) if fine else (_COARSE, _FINE)
    for spacing, barrier_weight in zip(spacings, _BARRIER_WEIGHTS, strict=True):
        joint_path = _evenly_spaced(query, joint_path, spacing)
        proved, best_clearance = _relax_until_clear(*checkers, target, *limits, barrier_weight, joint_path)
        if proved:
            return joint_path
        if best_clearance < _HOPELESS:
            break
    return None


@kernel
def _relax_until_clear(
    checker: CollisionChecker,
    goal_checker: CollisionChecker,
    target: Target,
    speed: Floats,
    acceleration: Floats,
    barrier_weight: float,
    joint_path: Floats,
) -> tuple[bool, float]:
    """Steps the band, in place. Returns whether it is proved clear, and its best clearance so far, in metres."""
    seconds = travel_time(joint_path, speed, acceleration)
    best_clearance = -math.inf
    patience = _PATIENCE
    for steps_left in range(_STEPS - 1, -1, -1):
        clearance, step = relax(checker, target, speed, acceleration, barrier_weight, joint_path)
        patience = _PATIENCE if clearance > min(best_clearance + 0.002, 0.0) else patience - 1
        best_clearance = max(best_clearance, clearance)
        before = seconds
        seconds = travel_time(joint_path, speed, acceleration)
        spent = step < _SETTLED or not patience or not steps_left
        if spent or (clearance > _NEARLY and seconds > before - _WORTHWHILE):
            end = joint_path[-1]
            arrives = reach(goal_checker, target, end, any_int(12)) < REACHED
            if arrives and posture_is_clear(goal_checker, end, 0.0) and lines_are_clear(checker, joint_path):
                return True, best_clearance
            if spent:
                break
    return False, best_clearance


@kernel
def lines_are_clear(checker: CollisionChecker, joint_path: Floats) -> bool:
    """Whether every piece of `joint_path` (k, n) is proved clear. It is quickest for short pieces that mostly are."""
    cubic = np.zeros((4, joint_path.shape[1]))
    scratch = new_scratch(joint_path.shape[1])
    for piece in range(len(joint_path) - 2, -1, -1):
        for joint in range(joint_path.shape[1]):
            cubic[0, joint] = joint_path[piece, joint]
            cubic[1, joint] = joint_path[piece + 1, joint] - joint_path[piece, joint]
        if not piece_is_clear(checker, cubic, 1.0, 0.0, scratch):
            return False
    return True


def subdivided(query: PlanningQuery, joint_path: Floats, spacing: float) -> Floats:
    """The same lines, with postures at most `spacing` seconds apart and none repeated."""
    return _subdivided(joint_path, durations(query, joint_path), spacing)


def _piece_count(seconds: float, spacing: float) -> int:
    return min(max(math.ceil(seconds / spacing), 4), _MAX_PIECES)


def _evenly_spaced(query: PlanningQuery, joint_path: Floats, spacing: float) -> Floats:
    """Postures on `joint_path` that the arm would pass about `spacing` seconds apart. Their lines cut corners."""
    seconds = durations(query, joint_path)
    length = sum(seconds.tolist())
    ramp = min(query.ramp, length)
    return _resampled(joint_path, seconds, ramp, _piece_count(length + ramp, spacing))


@kernel
def _durations(joint_path: Floats, speed: Floats) -> Floats:
    seconds = np.empty(len(joint_path) - 1)
    for piece in range(len(seconds)):
        seconds[piece] = 0.0
        for joint in range(len(speed)):
            change = abs(joint_path[piece + 1, joint] - joint_path[piece, joint])
            seconds[piece] = max(seconds[piece], change / speed[joint])
    return seconds


@lean_kernel
def _between(joint_path: Floats, piece: int, share: float, posture: Floats) -> None:
    for joint in range(len(posture)):
        posture[joint] = joint_path[piece, joint] + share * (joint_path[piece + 1, joint] - joint_path[piece, joint])


@kernel
def _subdivided(joint_path: Floats, seconds: Floats, spacing: float) -> Floats:
    size = 1
    for piece in range(len(seconds)):
        size += math.ceil((seconds[piece] - _NO_TIME) / spacing)
    postures = np.empty((size, joint_path.shape[1]))
    sample = 0
    for piece in range(len(seconds)):
        count = math.ceil((seconds[piece] - _NO_TIME) / spacing)
        for step in range(count):
            _between(joint_path, piece, step / count, postures[sample])
            sample += 1
    assign(postures[sample], joint_path[-1])
    return postures


@kernel
def _resampled(joint_path: Floats, seconds: Floats, ramp: float, pieces: int) -> Floats:
    """`pieces` + 1 postures at even times along `joint_path`, whose own pieces take `seconds` at full speed.

    The motion takes `ramp` seconds to get to that speed, and as long to stop.
    """
    postures = np.empty((pieces + 1, joint_path.shape[1]))
    total = 0.0
    for piece in range(len(seconds)):
        total += seconds[piece]
    piece = 0
    passed = 0.0
    for sample in range(pieces):
        now = (total + ramp) * sample / pieces
        time = now - ramp / 2 + (max(ramp - now, 0.0) ** 2 - max(now - total, 0.0) ** 2) / max(2 * ramp, _NO_TIME)
        while piece + 1 < len(seconds) and passed + seconds[piece] < time:
            passed += seconds[piece]
            piece += 1
        _between(joint_path, piece, (time - passed) / max(seconds[piece], _NO_TIME), postures[sample])
    assign(postures[pieces], joint_path[-1])
    return postures

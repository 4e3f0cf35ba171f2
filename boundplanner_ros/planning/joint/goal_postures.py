"""Collision-free postures for a goal, or the reason why there are none.

Numerical IK runs from rounds of random seeds, the first spread outwards from the start. Solutions that collide are
moved along the arm's self-motion until they are clear, and those that differ enough are kept.

An arm of four or five joints meets hardly any typed pose exactly, nor does any arm at the edge of its reach. If it
has a `near_miss`, the pose that it does meet takes the goal's place.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.least_squares import assign
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.planning.joint.ik import (
    FREE_ABOUT_TOOL_AXIS,
    LIMIT_CLEARANCE,
    NO_POSE,
    POSITION_ONLY,
    REACHED,
    WHOLE_POSE,
    Target,
    gain_clearance,
    solve_all,
)
from boundplanner_ros.planning.joint.near_miss import near_miss
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import CollisionChecker, posture_is_clear
from boundplanner_ros.robot.collision.distances import clearances

_FREEDOMS = {Freedom.NONE: WHOLE_POSE, Freedom.TOOL_AXIS: FREE_ABOUT_TOOL_AXIS, Freedom.ORIENTATION: POSITION_ONLY}
_SEEDS = 20
_OUTWARDS = np.linspace(0, 1, _SEEDS)[:, None] ** 0.5
_ROUNDS = 40
_AT_A_LIMIT = 2e-4  # rad inside a limit, where a joint goal that lies on it is met
_LIMIT_ROUNDING = 1e-6  # rad
_ALIKE = 0.5  # rad in every joint


class _OutOfReachError(PlanningError):
    """No posture meets the goal; `nearest` (n,) misses it least."""

    nearest: Floats


def target_of(goal: Goal) -> Target:
    """The goal as the kernels see it."""
    if isinstance(goal, JointGoal):
        return Target(np.eye(3, 4), NO_POSE)
    return Target(np.concatenate([goal.pose.rotation, goal.pose.position[:, None]], axis=1), _FREEDOMS[goal.freedom])


def attainable_goal(query: PlanningQuery, goal: Goal, rng: np.random.Generator, wanted: int) -> tuple[Goal, Floats]:
    """The goal, or the one within the tolerance of it that the arm can meet exactly, with its `goal_postures`."""
    try:
        return goal, goal_postures(query, goal, rng, wanted)
    except _OutOfReachError as error:
        assert isinstance(goal, PoseGoal)
        posture = near_miss(query.body, target_of(goal), error.nearest)
        if posture is None:
            raise PlanningError(str(error)) from None
    goal = replace(goal, pose=query.body.robot.tcp_pose(posture))
    return goal, goal_postures(query, goal, rng, wanted)


def goal_postures(query: PlanningQuery, goal: Goal, rng: np.random.Generator, wanted: int, rounds: int = 1) -> Floats:
    """Up to `wanted` distinct postures (k, n), quickest to reach first, from at least `rounds` rounds of seeds."""
    if isinstance(goal, JointGoal):
        return _joint_goal_postures(query, goal.posture)
    robot = query.body.robot
    target = target_of(goal)
    checker = query.goal_checker
    found = np.empty((0, robot.joint_count))
    blocked: list[Floats] = []
    min_error = math.inf
    nearest = query.start
    for round_number in range(_ROUNDS):
        seeds = robot.lower + (robot.upper - robot.lower) * rng.random((_SEEDS, robot.joint_count))
        if round_number == 0:  # from the start itself outwards
            seeds = query.start + (seeds - query.start) * _OUTWARDS
        errors = solve_all(checker, target, seeds)
        if errors[best := errors.argmin()] < min_error:
            min_error = float(errors[best])
            nearest = seeds[best].copy()
        solutions = _with_fewest_turns(query, seeds[errors < REACHED])
        solutions = solutions[query.effort(solutions).argsort()]
        found, is_blocked = _with_clear_ones(checker, target, found, solutions, wanted)
        blocked += list(solutions[is_blocked])
        if len(found) and round_number + 1 >= rounds:
            return found[query.effort(found).argsort()[:wanted]]
    if blocked:
        raise PlanningError(_refusal(query, np.array(blocked), min_error))
    error = _OutOfReachError(_refusal(query, np.array(blocked), min_error))
    error.nearest = nearest
    raise error


def _with_fewest_turns(query: PlanningQuery, postures: Floats) -> Floats:
    """`postures` (k, n), and the same with whole turns taken off where the limits allow. The long way may be needed."""
    robot = query.body.robot
    if (robot.upper - robot.lower).max() < math.tau:
        return postures
    shorter = robot.unwrapped(postures, query.start)
    allowed = (robot.lower + LIMIT_CLEARANCE <= shorter) & (shorter <= robot.upper - LIMIT_CLEARANCE)
    shorter = np.where(allowed, shorter, postures)
    return np.vstack([postures, shorter[(shorter != postures).any(axis=1)]])


@kernel
def _with_clear_ones(
    checker: CollisionChecker, target: Target, found: Floats, solutions: Floats, wanted: int
) -> tuple[Floats, Flags]:
    """`found` (m, n), and the first `wanted` of `solutions` (k, n) that get clear and are new; and which (k,) do not.

    The solutions are moved in place.
    """
    count = len(found)
    postures = np.empty((count + wanted, found.shape[1]))
    is_blocked = np.zeros(len(solutions), np.bool_)
    for index in range(count):
        assign(postures[index], found[index])
    for index in range(len(solutions)):
        if count < len(postures) and _is_new(solutions[index], postures[:count]):
            is_blocked[index] = not gain_clearance(checker, target, solutions[index])
            if not is_blocked[index] and _is_new(solutions[index], postures[:count]):
                assign(postures[count], solutions[index])
                count += 1
    return postures[:count], is_blocked


@lean_kernel
def _is_new(posture: Floats, found: Floats) -> bool:
    for index in range(len(found)):
        apart = 0.0
        for joint in range(len(posture)):
            apart = max(apart, abs(found[index, joint] - posture[joint]))
        if apart < _ALIKE:
            return False
    return True


def _joint_goal_postures(query: PlanningQuery, posture: Floats) -> Floats:
    """The posture itself, (1, n). A continuous joint's position is an angle: the short way first, then the long way."""
    robot = query.body.robot
    if len(posture) != robot.joint_count:
        raise InputError(f"the goal has {len(posture)} joint positions, but the robot has {robot.joint_count}")
    if robot.continuous_joints:
        posture = np.where(robot.continuous, robot.unwrapped(posture, query.start), posture)
    for joint, (position, lower, upper) in enumerate(np.array([posture, robot.lower, robot.upper]).T.tolist()):
        if not lower - _LIMIT_ROUNDING <= position <= upper + _LIMIT_ROUNDING:
            unit = robot.unit(joint)
            usable = f"{lower:.3f} to {upper:.3f} {unit}"
            hint = "; angles are in radians, not degrees" if unit == "rad" and abs(position) > math.tau else ""
            where = f"{robot.joint_names[joint]} at {position:.4g} {unit}"
            raise PlanningError(f"the goal puts {where}, outside its usable range of {usable}{hint}")
    posture = np.minimum(np.maximum(posture, robot.lower + _AT_A_LIMIT), robot.upper - _AT_A_LIMIT)
    if not posture_is_clear(query.goal_checker, posture, 0.0):
        raise PlanningError(_refusal(query, posture[None], 0.0))
    if not robot.continuous_joints:
        return posture[None]
    travel = posture - query.start
    turned = robot.continuous & (np.abs(travel) > LIMIT_CLEARANCE)
    return np.vstack([posture, posture - math.tau * np.diag(np.sign(travel))[turned]])


def _refusal(query: PlanningQuery, blocked: Floats, min_error: float) -> str:
    """Why there is no goal posture, from the IK solutions `blocked` (k, n) and the smallest pose error in metres."""
    if not len(blocked):
        within = "the joint limits" if query.tilt is None else "the joint limits and the tilt limit"
        return f"the goal is out of reach: within {within}, the arm misses its pose by about {1e3 * min_error:.4g} mm"
    clearance = (clearances(query.body, query.world, blocked, limit=0.25) - query.needed).min(axis=1)
    if clearance.max() < 0:
        return f"the goal is blocked: {query.describe_nearest(blocked[clearance.argmax()])}"
    if query.tilt is None:
        return "the goal is blocked: no posture that reaches it is clear"
    tilt = math.degrees(min(map(query.tilt_at, blocked)))
    limit = math.degrees(math.acos(query.goal_checker.min_uprightness))
    return f"the goal tilts the tool by {tilt:.1f}°, and its tilt limit leaves a plan {limit:.1f}°"

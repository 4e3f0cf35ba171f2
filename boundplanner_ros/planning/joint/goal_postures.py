"""Collision-free postures for a goal, or the reason why there are none.

Numerical IK runs from rounds of random seeds, the first spread outwards from the start. Solutions that collide are
moved along the arm's self-motion until they are clear, and those that differ enough are kept.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.goal import Freedom, Goal, JointGoal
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
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import posture_is_clear
from boundplanner_ros.robot.collision.distances import clearances

_FREEDOMS = {Freedom.NONE: WHOLE_POSE, Freedom.TOOL_AXIS: FREE_ABOUT_TOOL_AXIS, Freedom.ORIENTATION: POSITION_ONLY}
_SEEDS = 32
_ROUNDS = 24
_ALIKE = 0.5  # rad in every joint


def target_of(goal: Goal) -> Target:
    """The goal as the kernels see it."""
    if isinstance(goal, JointGoal):
        return Target(np.eye(4)[:3].copy(), NO_POSE)
    return Target(goal.pose.matrix[:3].copy(), _FREEDOMS[goal.freedom])


def goal_postures(query: PlanningQuery, goal: Goal, rng: np.random.Generator, wanted: int, rounds: int = 1) -> Floats:
    """Up to `wanted` distinct postures (k, n), quickest to reach first, from at least `rounds` rounds of seeds."""
    if isinstance(goal, JointGoal):
        return _checked_joint_goal(query, goal.posture)[None]
    robot = query.body.robot
    target = target_of(goal)
    checker = query.goal_checker
    found: list[Floats] = []
    blocked: list[Floats] = []
    min_error = math.inf
    for round_number in range(_ROUNDS):
        seeds = rng.uniform(robot.lower, robot.upper, (_SEEDS, robot.joint_count))
        if round_number == 0:  # from the start itself outwards
            seeds = query.start + (seeds - query.start) * np.linspace(0, 1, _SEEDS)[:, None] ** 0.5
        errors = solve_all(checker, target, seeds)
        min_error = min(min_error, float(errors.min()))
        solutions = seeds[errors < REACHED]
        enough = len(found) + wanted
        for posture in solutions[np.argsort(query.effort(solutions))]:
            if len(found) == enough:
                break
            if _is_new(posture, found):
                if not gain_clearance(checker, target, posture):
                    blocked.append(posture)
                elif _is_new(posture, found):
                    found.append(posture)
        if found and round_number + 1 >= rounds:
            postures = np.array(found)
            return postures[np.argsort(query.effort(postures))[:wanted]]
    raise PlanningError(_refusal(query, np.array(blocked), min_error))


def _is_new(posture: Floats, found: list[Floats]) -> bool:
    return not found or bool(np.abs(np.array(found) - posture).max(axis=1).min() >= _ALIKE)


def _checked_joint_goal(query: PlanningQuery, posture: Floats) -> Floats:
    robot = query.body.robot
    if len(posture) != robot.joint_count:
        raise InputError(f"the goal has {len(posture)} joint positions, but the robot has {robot.joint_count}")
    for name, position, lower, upper in zip(robot.joint_names, posture, robot.lower, robot.upper, strict=True):
        if not lower + LIMIT_CLEARANCE <= position <= upper - LIMIT_CLEARANCE:
            usable = f"{lower + LIMIT_CLEARANCE:.3f} to {upper - LIMIT_CLEARANCE:.3f} rad"
            raise PlanningError(f"the goal puts {name} at {position:.4g} rad, outside its usable range of {usable}")
    if not posture_is_clear(query.goal_checker, posture.copy(), 0.0):
        raise PlanningError(_refusal(query, posture[None], 0.0))
    return posture.copy()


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

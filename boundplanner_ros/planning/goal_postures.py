"""Collision-free postures for a goal, or the reason why there are none."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.goal import Freedom, Goal, JointGoal
from boundplanner_ros.planning.task import Task
from boundplanner_ros.robot.clearance import posture_is_clear
from boundplanner_ros.robot.collision import clearances
from boundplanner_ros.robot.inverse import (
    FREE_ABOUT_TOOL_AXIS,
    LIMIT_ROOM,
    NO_POSE,
    POSITION_ONLY,
    REACHED,
    WHOLE_POSE,
    Target,
    make_room,
    solve_all,
)

_FREEDOMS = {Freedom.NONE: WHOLE_POSE, Freedom.TOOL_AXIS: FREE_ABOUT_TOOL_AXIS, Freedom.ORIENTATION: POSITION_ONLY}
_SEEDS = 32
_ROUNDS = 24
_ALIKE = 0.5  # rad in every joint


def target_of(goal: Goal) -> Target:
    """The goal as the kernels see it."""
    if isinstance(goal, JointGoal):
        return Target(np.eye(4)[:3].copy(), NO_POSE)
    return Target(goal.pose.matrix[:3].copy(), _FREEDOMS[goal.freedom])


def goal_postures(task: Task, goal: Goal, rng: np.random.Generator, wanted: int, rounds: int = 1) -> Floats:
    """Up to `wanted` distinct postures (k, n), quickest to reach first, from at least `rounds` rounds of seeds."""
    if isinstance(goal, JointGoal):
        return _checked_joint_goal(task, goal.posture)[None]
    robot, target, space = task.body.robot, target_of(goal), task.goal_space
    found: list[Floats] = []
    blocked: list[Floats] = []
    least_miss = math.inf
    for round_number in range(_ROUNDS):
        seeds = rng.uniform(robot.lower, robot.upper, (_SEEDS, robot.joint_count))
        if round_number == 0:  # from the start itself outwards
            seeds = task.start + (seeds - task.start) * np.linspace(0, 1, _SEEDS)[:, None] ** 0.5
        misses = solve_all(space, target, seeds)
        least_miss, solutions = min(least_miss, float(misses.min())), seeds[misses < REACHED]
        enough = len(found) + wanted
        for posture in solutions[np.argsort(task.effort(solutions))]:
            if len(found) == enough:
                break
            if _is_new(posture, found):
                if not make_room(space, target, posture):
                    blocked.append(posture)
                elif _is_new(posture, found):
                    found.append(posture)
        if found and round_number + 1 >= rounds:
            postures = np.array(found)
            return postures[np.argsort(task.effort(postures))[:wanted]]
    raise PlanningError(_refusal(task, np.array(blocked), least_miss))


def _is_new(posture: Floats, found: list[Floats]) -> bool:
    return not found or bool(np.abs(np.array(found) - posture).max(axis=1).min() >= _ALIKE)


def _checked_joint_goal(task: Task, posture: Floats) -> Floats:
    robot = task.body.robot
    if len(posture) != robot.joint_count:
        raise InputError(f"the goal has {len(posture)} joint positions, but the robot has {robot.joint_count}")
    for name, position, lower, upper in zip(robot.joint_names, posture, robot.lower, robot.upper, strict=True):
        if not lower + LIMIT_ROOM <= position <= upper - LIMIT_ROOM:
            usable = f"{lower + LIMIT_ROOM:.3f} to {upper - LIMIT_ROOM:.3f} rad"
            raise PlanningError(f"the goal puts {name} at {position:.4g} rad, outside its usable range of {usable}")
    if not posture_is_clear(task.goal_space, posture.copy(), 0.0):
        raise PlanningError(_refusal(task, posture[None], 0.0))
    return posture.copy()


def _refusal(task: Task, blocked: Floats, least_miss: float) -> str:
    if not len(blocked):
        within = "the joint limits" if task.tilt is None else "the joint limits and the tilt limit"
        return f"the goal is out of reach: within {within}, the arm misses its pose by about {1e3 * least_miss:.4g} mm"
    room = (clearances(task.body, task.world, blocked, limit=0.25) - task.needed).min(axis=1)
    if room.max() < 0:
        return f"the goal is blocked: {task.describe_nearest(blocked[room.argmax()])}"
    if task.tilt is None:
        return "the goal is blocked: no posture that reaches it is clear"
    tilt, limit = (
        math.degrees(min(map(task.tilt_at, blocked))),
        math.degrees(math.acos(task.goal_space.least_uprightness)),
    )
    return f"the goal tilts the tool by {tilt:.1f}°, and its tilt limit leaves a plan {limit:.1f}°"

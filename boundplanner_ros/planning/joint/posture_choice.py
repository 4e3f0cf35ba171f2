"""Goal postures as a goal's `elbow` and `posture` ask for them. IK solutions are moved along the arm's self-motion."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import Goal, PoseGoal
from boundplanner_ros.planning.joint.elbow import elbow_angle
from boundplanner_ros.planning.joint.goal_postures import target_of
from boundplanner_ros.planning.joint.ik import REACHED, Target, gain_clearance, pose_rows, reach
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import posture_is_clear
from boundplanner_ros.robot.model import as_posture

_STEP = 0.3  # rad
_MAX_STEPS = 40
_SETTLED = 1e-4  # rad
_NUDGE = 1e-5  # rad, for the elbow angle's finite differences
_ITERATIONS = 40


def chooses_posture(goal: Goal) -> bool:
    """Whether the goal names an elbow angle or a preferred posture."""
    return isinstance(goal, PoseGoal) and (goal.elbow is not None or goal.posture is not None)


def chosen_postures(query: PlanningQuery, goal: PoseGoal, postures: Floats) -> Floats:
    """Clear postures (k, n) for `goal`, from its clear `postures`: all at its elbow angle, the preferred one first.

    Raises:
        PlanningError: If none has that elbow angle.
    """
    target = target_of(goal)
    preferred = None if goal.posture is None else as_posture(query.body.robot, goal.posture, "the preferred posture")
    if preferred is not None:
        postures = np.vstack([*_near(query, target, preferred), postures])
    if goal.elbow is not None:
        postures = _at_elbow(query, target, postures, goal.elbow)
    ranks = query.effort(postures) if preferred is None else np.linalg.norm(postures - preferred, axis=1)
    return postures[np.argsort(ranks, kind="stable")]


def _near(query: PlanningQuery, target: Target, preferred: Floats) -> list[Floats]:
    """The clear IK solution that is locally nearest to `preferred` (n,), if there is one."""
    checker = query.goal_checker
    posture = preferred.copy()
    if reach(checker, target, posture, _ITERATIONS) >= REACHED:
        return []
    for _ in range(_MAX_STEPS):
        moved = _moved(query, target, posture, _along_self_motion(query, target, posture, preferred - posture))
        if moved is None or math.dist(moved, preferred) > math.dist(posture, preferred) - _SETTLED**2:
            break
        posture = moved
    return [posture] if gain_clearance(checker, target, posture) else []


def _at_elbow(query: PlanningQuery, target: Target, postures: Floats, angle: float) -> Floats:
    turned = [posture for seed in postures if (posture := _turn_elbow(query, target, seed, angle)) is not None]
    if clear := [posture for posture in turned if posture_is_clear(query.goal_checker, posture, 0.0)]:
        return np.array(clear)
    cause = query.describe_nearest(turned[0]) if turned else "no posture within the joint limits has that angle"
    raise PlanningError(f"the goal cannot be reached with the elbow at {math.degrees(angle):.4g}°: {cause}")


def _turn_elbow(query: PlanningQuery, target: Target, posture: Floats, angle: float) -> Floats | None:
    """Newton's method along the self-motion. None if a joint limit is in the way."""
    robot = query.body.robot
    for _ in range(_MAX_STEPS):
        present = elbow_angle(robot, posture)
        miss = math.remainder(angle - present, math.tau)
        if abs(miss) < _SETTLED:
            return posture
        basis = _self_motions(query, target, posture)
        slopes = np.array([elbow_angle(robot, posture + _NUDGE * direction) - present for direction in basis]) / _NUDGE
        moved = _moved(query, target, posture, miss * slopes @ basis / max(slopes @ slopes, 1e-12))
        if moved is None or math.dist(moved, posture) < _SETTLED / 10:
            return None
        posture = moved
    return None


def _self_motions(query: PlanningQuery, target: Target, posture: Floats) -> Floats:
    """An orthonormal basis (r, n) of the joint motions that leave the target met: the Jacobian's null space."""
    linearised = np.empty((6, len(posture) + 1))
    pose_rows(query.body.arrays, query.body.robot.frames(posture)[:, :3].copy(), target, linearised)
    _, sizes, directions = np.linalg.svd(linearised[:, :-1])
    return np.asarray(directions[(sizes > 1e-9).sum() :])


def _along_self_motion(query: PlanningQuery, target: Target, posture: Floats, change: Floats) -> Floats:
    basis = _self_motions(query, target, posture)
    return np.asarray(basis @ change @ basis)


def _moved(query: PlanningQuery, target: Target, posture: Floats, change: Floats) -> Floats | None:
    """`posture` after at most `_STEP` of `change`, back on the target; None if IK does not get it there."""
    moved = posture + change * _STEP / max(float(np.abs(change).max()), _STEP)
    return moved if reach(query.goal_checker, target, moved, _ITERATIONS) < REACHED else None

"""Goals and ways that keep the margins, but not the planner's extra clearance. They make do with what there is."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import Goal, JointGoal
from boundplanner_ros.planning.joint.goal_postures import attainable_goal, target_of
from boundplanner_ros.planning.joint.ik import REACHED, gain_clearance, reach
from boundplanner_ros.planning.joint.joint_paths import lines_are_clear
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.tight_fit import NOISE, spare_clearance, with_extra_clearance

_AS_GOOD = 0.5  # of the best posture's spare clearance, which the others must have too
_USED = 0.8  # of the spare clearance, so that the band may still move the last posture
_TRIED = PLAN_CLEARANCE * 0.7 ** np.arange(11)  # m


def fitted_query(
    query: PlanningQuery, goal: Goal, rng: np.random.Generator, wanted: int
) -> tuple[PlanningQuery, Goal, Floats]:
    """As `attainable_goal`, and first the query with as much extra clearance as the goal's postures leave.

    Raises:
        PlanningError: If no posture at the goal keeps the margins themselves.
    """
    try:
        return query, *attainable_goal(query, goal, rng, wanted)
    except PlanningError:
        pass
    goal, postures = attainable_goal(query.squeezed(), goal, rng, wanted)
    spare = spare_clearance(query.body, query.world, query.margins, postures)
    if not isinstance(goal, JointGoal):
        target = target_of(goal)
        for index, posture in enumerate(postures.copy()):
            gain_clearance(query.goal_checker, target, posture)
            reached = reach(query.goal_checker, target, posture, 12) < REACHED
            gained = spare_clearance(query.body, query.world, query.margins, posture)[0]
            if reached and gained > spare[index] and query.keeps_tilt(posture):
                postures[index] = posture
                spare[index] = gained
    kept = spare >= _AS_GOOD * spare.max() - 2 * NOISE
    return replace(query, goal_clearance=_USED * max(float(spare[kept].min()), 0.0) - NOISE), goal, postures[kept]


def extra_clearance(query: PlanningQuery, joint_path: Floats) -> float:
    """Metres beyond the margins, up to `PLAN_CLEARANCE`, that a clear `joint_path` (k, n) is proved to keep."""
    at_goal = max(float(spare_clearance(query.body, query.world, query.margins, joint_path[-1])[0]), 0.0)
    tried = np.unique(_TRIED.clip(max=at_goal))[::-1].tolist()
    return next((each for each in tried if lines_are_clear(with_extra_clearance(query.checker, each), joint_path)), 0.0)

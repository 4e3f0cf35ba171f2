"""What a MoveIt user gets: inverse kinematics, OMPL's RRT-Connect, its simplifier, and time-optimal timing.

It has our margins, our inverse kinematics and our compiled collision checks, which cost one call from OMPL into
Python for each posture or whole edge. TOPP-RA stands in for MoveIt's timing, and like it knows no jerk limit.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
import toppra
from ompl import base, geometric, util
from peers.timing import DT, time_optimal, within_jerk

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import Goal
from boundplanner_ros.planning.joint.goal_postures import goal_postures
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import CollisionChecker, line_is_clear, posture_is_clear
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings

GOAL_POSTURES = 4
"""As many as our planner starts with."""
RANGE = 1.0
"""Radians by which a tree grows at a time. With OMPL's default, near 3, it fails in narrow scenes far more often."""
SPLINE_STEP = 0.1
"""Radians between the knots of the spline that is timed; it rounds corners as MoveIt's blends do."""


@dataclass(frozen=True)
class Answer:
    """Motions are joint positions (k, n), `dt` seconds apart."""

    path_ms: float
    """Inverse kinematics, search and simplification."""
    timing_ms: float
    without_jerk_limit: Floats
    with_jerk_limit: Floats
    dt: float = DT


class _Edges(base.MotionValidator):  # type: ignore[misc]
    def __init__(self, information: Any, space: CollisionChecker, count: int) -> None:
        super().__init__(information)
        self._checker = space
        self._joints = slice(0, count)

    def checkMotion(self, start: Any, end: Any) -> bool:
        return bool(line_is_clear(self._checker, np.array(start[self._joints]), np.array(end[self._joints])))


class OmplPipeline:
    """Make only one in a process: OMPL's seed can be set once."""

    def __init__(self, body: Body, settings: Settings) -> None:
        util.setLogLevel(util.LOG_ERROR)
        util.RNG.setSeed(settings.planner.seed + 1)
        self._body = body
        self._settings = settings
        self._rng = np.random.default_rng(settings.planner.seed)
        robot = body.robot
        self._joints = base.RealVectorStateSpace(robot.joint_count)
        bounds = base.RealVectorBounds(robot.joint_count)
        bounds.low = robot.lower.tolist()
        bounds.high = robot.upper.tolist()
        self._joints.setBounds(bounds)

    def solve(self, start: Floats, goal: Goal, scene: Scene) -> Answer:
        """Raises `PlanningError` if it finds no way within our planner's time budget."""
        limits = self._settings.limits
        began = time.perf_counter()
        task = PlanningQuery(self._body, scene.world, (limits.margin, limits.self_margin), start)
        corners = self._search(task, goal_postures(task, goal, self._rng, GOAL_POSTURES))
        found = time.perf_counter()
        timed = self._timed(corners)
        timing_ms = 1e3 * (time.perf_counter() - found)
        return Answer(1e3 * (found - began), timing_ms, timed, within_jerk(timed, limits.jerk))

    def _search(self, task: PlanningQuery, ends: Floats) -> Floats:
        setup = geometric.SimpleSetup(self._joints)
        space = task.checker
        count = len(task.start)
        information = setup.getSpaceInformation()
        edges = _Edges(information, space, count)
        goals = base.GoalStates(information)
        setup.setStateValidityChecker(lambda state: bool(posture_is_clear(space, np.array(state[0:count]), 0.0)))
        information.setMotionValidator(edges)
        state = information.allocState()
        for posture in ends:
            state[0:count] = posture.tolist()
            goals.addState(state)
        state[0:count] = task.start.tolist()
        setup.setStartState(state)
        setup.setGoal(goals)
        planner = geometric.RRTConnect(information)
        planner.setRange(RANGE)
        setup.setPlanner(planner)
        setup.solve(self._settings.planner.time_budget)
        if not setup.haveExactSolutionPath():
            raise PlanningError("RRT-Connect found no way in time")
        setup.simplifySolution()
        return np.array([state[0:count] for state in setup.getSolutionPath().getStates()])

    def _timed(self, corners: Floats) -> Floats:
        along = np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))])
        if along[-1] < 1e-9:
            return corners[:1]
        knots = np.linspace(0.0, along[-1], math.ceil(along[-1] / SPLINE_STEP) + 2)
        path = toppra.SplineInterpolator(knots, np.column_stack([np.interp(knots, along, each) for each in corners.T]))
        speed = self._body.robot.speed * self._settings.limits.speed_scale
        constraints = [
            toppra.constraint.JointVelocityConstraint(speed),
            toppra.constraint.JointAccelerationConstraint(np.full(len(speed), self._settings.limits.acceleration)),
        ]
        grid = np.linspace(0.0, along[-1], 4 * len(knots) - 3)
        return time_optimal(constraints, path, grid)

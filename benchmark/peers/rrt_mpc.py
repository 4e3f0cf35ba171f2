"""RRT+MPC: OMPL's RRT-Connect finds a path for the TCP's position, and our MPC tracks it, with no sets to use.

As in the paper, the orientation is interpolated from start to goal. Here it depends on the position alone, so that the
search can check the whole tool. Unlike in the paper, the MPC keeps its collision constraints and its verifier, and the
executive plans again when the arm stalls. So this peer can fail to arrive, but cannot collide.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from ompl import base, geometric, util

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.planning.convex.geodesic import Geodesic
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.planning.paper import path_parameter
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings

_STEP = 0.02  # m between checks along an edge, and between the path's samples
_RANGE = 0.2  # m by which a tree grows at a time


def seed_once(seed: int) -> None:
    """OMPL's seed can be set once in a process."""
    util.setLogLevel(util.LOG_NONE)
    util.RNG.setSeed(seed + 1)


class RrtPlanner:
    """Its `plan` stands in for that of `Planner`, for pose goals."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot = robot
        self._settings = settings
        self._tool = Body(robot).tool_vertices
        self._workspace = Workspace.of(robot)

    def plan(self, goal: PoseGoal, scene: Scene, start: Horizon, now: float = 0.0, attempt: Any = None) -> BoundedPath:
        """A path from where the TCP is `now`. Raises `PlanningError` if there is none within the time budget."""
        here = self._robot.tcp_pose(start.postures[max(np.searchsorted(start.times, now, side="right") - 1, 0)])
        geodesic = Geodesic(here.rotation, goal.pose.rotation)
        worlds = scene.world, self._workspace.column

        def pose_at(position: Floats) -> Pose:
            behind = math.dist(position, here.position)
            share = behind / max(behind + math.dist(position, goal.pose.position), 1e-9)
            return Pose(position, geodesic.rotations(np.array([share * geodesic.angle]))[0])

        def is_clear(state: Any) -> bool:
            vertices = pose_at(np.array(state[0:3])).apply(self._tool)
            return all(world.distance(vertices, limit=0.1)[0] >= self._settings.limits.margin for world in worlds)

        poses = np.array([pose_at(point).matrix for point in self._search(here.position, goal.pose.position, is_clear)])
        positions = poses[:, :3, 3].copy()
        rotations = poses[:, :3, :3].copy()
        everywhere = (np.zeros((0, 4)),)
        indices = np.zeros(len(poses) - 1, np.int64)
        progress = path_parameter(positions, rotations)
        return BoundedPath(progress, positions, rotations, None, everywhere, indices, poses[[0, -1]], "rrt")

    def _search(self, start: Floats, goal: Floats, is_clear: Any) -> Floats:
        """Positions (k, 3) along the shortened and smoothed path."""
        space = base.RealVectorStateSpace(3)
        bounds = base.RealVectorBounds(3)
        bounds.low, bounds.high = self._workspace.reach.tolist()
        space.setBounds(bounds)
        space.setLongestValidSegmentFraction(_STEP / math.dist(*self._workspace.reach))
        setup = geometric.SimpleSetup(space)
        setup.setStateValidityChecker(is_clear)
        information = setup.getSpaceInformation()
        ends = [information.allocState(), information.allocState()]
        for state, position in zip(ends, (start, goal), strict=True):
            state[0:3] = position.tolist()
        setup.setStartAndGoalStates(*ends)
        planner = geometric.RRTConnect(information)
        planner.setRange(_RANGE)
        setup.setPlanner(planner)
        setup.solve(self._settings.planner.time_budget)
        if not setup.haveExactSolutionPath():
            raise PlanningError("RRT-Connect found no way in time")
        setup.simplifySolution()
        path = setup.getSolutionPath()
        path.interpolate()
        return np.array([state[0:3] for state in path.getStates()])

"""Whether a way exists, by OMPL's RRT-Connect on Pinocchio and coal. Nothing of our planner or body model is used."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

import coal
import numpy as np
import pinocchio as pin
import rig  # noqa: F401 (for the tests' mesh checker)
from ompl import base, geometric, util

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.shapes import Box
from boundplanner_ros.scene.scene import Scene
from support.meshes import MeshChecker

CHECKS = 400_000
"""Postures that a search may check before it gives up."""
STEP = 0.015
"""Radians between the postures that are checked along an edge."""


def seed_ompl(seed: int) -> None:
    """Call it once in a process, before any search."""
    util.setLogLevel(util.LOG_ERROR)
    util.RNG.setSeed(seed + 1)


class MeshSearch:
    """Among the boxes of `scene`, with no margin. The pairs named in `overlapping` may touch."""

    def __init__(self, checker: MeshChecker, overlapping: Collection[str], scene: Scene) -> None:
        robot = checker.robot
        self._model = checker.model
        self._data = checker.model.createData()
        self._geometry = pin.GeometryModel()
        to_root = checker.model.frames[checker.model.getFrameId(robot.base_frame, pin.BODY)].placement.homogeneous
        links = {self._add(link.frame, link.placement, link.geometry): link for link in checker.links}
        pairs = []
        for part in (part for obstacle in scene.obstacles.values() for part in obstacle.placed_parts):
            assert isinstance(part.shape, Box)
            box = self._add(0, to_root @ part.pose.matrix, coal.Box(*part.shape.size))
            pairs += [(index, box) for index, link in links.items() if link.frame]
        for (first, near), (second, far) in itertools.permutations(links.items(), 2):
            apart = far.frame - near.frame >= (1 if far.is_tool else 2)
            if apart and f"{near.name} touches {far.name}" not in overlapping:
                pairs.append((first, second))
        for pair in pairs:
            self._geometry.addCollisionPair(pin.CollisionPair(*pair))
        self._geometry_data = self._geometry.createData()
        self._limits = robot.lower, robot.upper
        self._checks = 0

    def joins(self, start: Floats, end: Floats) -> bool:
        """Whether it finds a way between two postures (n,)."""
        count = len(start)
        bounds = base.RealVectorBounds(count)
        bounds.low = np.minimum(self._limits[0], start).tolist()  # A continuous joint may have wound further.
        bounds.high = np.maximum(self._limits[1], start).tolist()
        space = base.RealVectorStateSpace(count)
        space.setBounds(bounds)
        setup = geometric.SimpleSetup(space)
        setup.setStateValidityChecker(lambda state: self._is_clear(np.array(state[0:count])))
        information = setup.getSpaceInformation()
        information.setStateValidityCheckingResolution(STEP / space.getMaximumExtent())
        states = [information.allocState(), information.allocState()]
        for state, posture in zip(states, (start, end), strict=True):
            state[0:count] = posture.tolist()
        setup.setStartAndGoalStates(*states)
        planner = geometric.RRTConnect(information)
        planner.setRange(1.0)
        setup.setPlanner(planner)
        self._checks = 0
        setup.solve(base.PlannerTerminationCondition(lambda: self._checks > CHECKS))
        return bool(setup.haveExactSolutionPath())

    def _add(self, frame: int, placement: Floats, shape: Any) -> int:
        name = str(self._geometry.ngeoms)
        return int(self._geometry.addGeometryObject(pin.GeometryObject(name, frame, pin.SE3(placement), shape)))

    def _is_clear(self, posture: Floats) -> bool:
        self._checks += 1
        placed = pin.integrate(self._model, pin.neutral(self._model), posture)
        return not pin.computeCollisions(self._model, self._data, self._geometry, self._geometry_data, placed, True)

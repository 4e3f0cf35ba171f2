"""The peer on the Panda: VAMP's RRT-Connect and simplifier, with its own settings and its own compiled robot."""

from __future__ import annotations

from typing import Any

import numpy as np
import vamp
from scipy.spatial.transform import Rotation

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.shapes import Box, Cylinder
from boundplanner_ros.scene.files import Problem


class VampPipeline:
    """One problem, converted beforehand, so that `solve` is the planning alone."""

    def __init__(self, problem: Problem) -> None:
        self._robot, self._search, self._settings, self._simplifying = vamp.configure_robot_and_planner_with_kwargs(
            "panda", "rrtc"
        )
        self._sampler = self._robot.halton()
        self._environment = _environment(problem)
        self._start = problem.start.tolist()
        self._goal = problem.goals[0].goal.posture.tolist()

    def is_valid(self) -> bool:
        """Whether both ends are free. VAMP does not check that itself."""
        return all(self._robot.validate(posture, self._environment) for posture in (self._start, self._goal))

    def solve(self) -> Any:
        """VAMP's simplified path, or None."""
        self._sampler.reset()
        found = self._search(self._start, self._goal, self._environment, self._settings, self._sampler)
        if not found.solved:
            return None
        return self._robot.simplify(found.path, self._environment, self._simplifying, self._sampler).path


def postures_of(path: Any) -> Floats:
    """The corners (k, 7) of one of VAMP's paths."""
    return np.array(path.numpy(), float)


def _environment(problem: Problem) -> Any:
    """As VAMP's own benchmark has it: a cylinder is a capsule, or in the family `box` its bounding box."""
    environment = vamp.Environment()
    for obstacle in problem.scene.obstacles.values():
        for part in obstacle.parts:
            shape = part.shape
            pose = obstacle.pose @ part.pose
            place = pose.position.tolist(), Rotation.from_matrix(pose.rotation.copy()).as_euler("xyz").tolist()
            if isinstance(shape, Box):
                environment.add_cuboid(vamp.Cuboid(*place, (shape.size / 2).tolist()))
            elif not isinstance(shape, Cylinder):
                environment.add_sphere(vamp.Sphere(place[0], shape.radius))
            elif problem.id.startswith("box/"):
                environment.add_cuboid(vamp.Cuboid(*place, [shape.radius, shape.radius, shape.length / 2]))
            else:
                environment.add_capsule(vamp.Cylinder(*place, shape.radius, shape.length))
    return environment

"""What the search for the tool's route is told about the arm that carries the tool."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.robot.model import Robot

_PADDING = 0.1  # m


@dataclass(frozen=True, eq=False)
class Workspace:
    """The paper's domain D, and the part of it that the arm's own base takes up. In metres, in the base frame."""

    bounds: Floats
    """(2, 3): a box round all that the TCP reaches, centred on the shoulder."""
    column: World
    """The base and the first link, which routes go round."""

    @property
    def reach(self) -> Floats:
        """(2, 3): `bounds` without their padding, so that the TCP of the stretched arm touches each side."""
        return np.asarray(self.bounds + np.array([[_PADDING], [-_PADDING]]))

    @classmethod
    def of(cls, robot: Robot) -> Workspace:
        """Derived from the kinematics and the body spheres."""
        return cls(_bounds(robot), _column(robot))


def _bounds(robot: Robot) -> Floats:
    shoulder = min(2, robot.joint_count)
    lengths = np.linalg.norm(robot.placements[shoulder:, :3, 3], axis=1).sum() + np.linalg.norm(robot.tcp.position)
    travel = np.maximum(-robot.lower, robot.upper)[robot.prismatic].sum()
    centre = robot.frames(robot.home)[shoulder, :3, 3]
    return np.asarray(centre + np.array([[-1.0], [1.0]]) * (lengths + travel + _PADDING))


def _column(robot: Robot) -> World:
    own = robot.sphere_frames <= (0 if robot.prismatic[0] else 1)
    if not own.any():
        return World()
    frames = robot.frames(robot.home)[robot.sphere_frames[own]]
    radii = robot.sphere_radii[own]
    centres = np.einsum("kij,kj->ki", frames[:, :3, :3], robot.sphere_centres[own]) + frames[:, :3, 3]
    lower = (centres - radii[:, None]).min(axis=0)
    upper = (centres + radii[:, None]).max(axis=0)
    return World([Solid("base", (Convex(Box(upper - lower), Pose((lower + upper) / 2)),))])

"""What the search for the tool's route is told about the arm that carries the tool."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.robot.model import Robot


@dataclass(frozen=True, eq=False)
class Workspace:
    """In metres."""

    bounds: Floats
    """(2, 3): a box round all that the TCP reaches, centred on the shoulder."""
    column: World
    """The base and the first link, which routes go round."""
    wrist: Floats
    """(w, 3) in the TCP frame: points inside the wrist, which has to pass wherever the tool does."""

    @classmethod
    def of(cls, robot: Robot) -> Workspace:
        """Derived from the kinematics and the body spheres."""
        return cls(_bounds(robot), _column(robot), _wrist(robot))


def _bounds(robot: Robot) -> Floats:
    shoulder = min(2, robot.joint_count)
    lengths = np.linalg.norm(robot.placements[shoulder:, :3, 3], axis=1).sum() + np.linalg.norm(robot.tcp.position)
    travel = np.maximum(-robot.lower, robot.upper)[robot.sliding].sum()
    centre = robot.frames(robot.home)[shoulder, :3, 3]
    return np.asarray(centre + np.array([[-1.0], [1.0]]) * (lengths + travel + 0.1))


def _spheres_at_home(robot: Robot, first: int, last: int) -> tuple[Floats, Floats]:
    own = (robot.sphere_frames >= first) & (robot.sphere_frames <= last)
    frames = robot.frames(robot.home)[robot.sphere_frames[own]]
    centres = np.einsum("kij,kj->ki", frames[:, :3, :3], robot.sphere_centres[own]) + frames[:, :3, 3]
    return centres, robot.sphere_radii[own]


def _column(robot: Robot) -> World:
    centres, radii = _spheres_at_home(robot, 0, 0 if robot.sliding[0] else 1)
    if not len(radii):
        return World()
    lower, upper = (centres - radii[:, None]).min(axis=0), (centres + radii[:, None]).max(axis=0)
    return World([Solid("base", (Convex(Box(upper - lower), Pose((lower + upper) / 2)),))])


def _wrist(robot: Robot) -> Floats:
    """A square round the last joint's axis where the joint before crosses it, as wide as the link there is."""
    count = robot.joint_count
    centres, radii = _spheres_at_home(robot, count - 1, count)
    if count < 2 or not len(radii):
        return np.zeros((0, 3))
    frames, axis = robot.frames(robot.home), robot.axes[-1]
    last = Pose.from_matrix(frames[-1])
    middle = axis * (axis @ last.inverse().apply(frames[-2, :3, 3]))
    radius = (radii - np.linalg.norm(centres - last.apply(middle), axis=1)).max()
    across = np.linalg.svd(axis[None])[2][1:]
    return robot.tcp.inverse().apply(middle + max(radius, 0.0) * np.vstack([across, -across]))

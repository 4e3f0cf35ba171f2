"""The elbow angle ψ of an arm with seven revolute joints, which names a place on its self-motion.

The shoulder S, elbow E and wrist W are the points of the axes of joints 2, 4 and 6 that are nearest to the axis before.
ψ is the angle of E about the line from S to W, by the right-hand rule, from the side on which the first axis points.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import Robot


def elbow_angle(robot: Robot, posture: Floats) -> float:
    """ψ in radians, from -π to π, at `posture` (7,). Raises `InputError` for another kind of arm."""
    if robot.joint_count != 7 or robot.prismatic.any():
        raise InputError("the goal's elbow needs an arm of seven revolute joints; give a preferred posture instead")
    frames = robot.frames(posture)[1:]
    origins = frames[:, :3, 3]
    axes = np.einsum("jab,jb->ja", frames[:, :3, :3], robot.axes)
    shoulder, elbow, wrist = (_nearest_to_the_axis_before(origins, axes, joint) for joint in (1, 3, 5))
    line = (wrist - shoulder) / max(math.dist(wrist, shoulder), 1e-12)
    upwards = axes[0] - line * (axes[0] @ line)
    return math.atan2(np.cross(line, upwards) @ (elbow - shoulder), upwards @ (elbow - shoulder))


def _nearest_to_the_axis_before(origins: Floats, axes: Floats, joint: int) -> Floats:
    directions = np.column_stack([axes[joint], -axes[joint - 1]])
    along = np.linalg.lstsq(directions, origins[joint - 1] - origins[joint], rcond=1e-6)[0][0]
    return np.asarray(origins[joint] + along * axes[joint])

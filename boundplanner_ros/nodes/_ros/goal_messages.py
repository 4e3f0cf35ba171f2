"""Between goals and the MotionGoal message, whose fields the MoveToPose action's goal shares."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from std_msgs.msg import Header

from boundplanner_ros import msg
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.nodes._ros.conversions import flat, pose_from_message, pose_to_stamped
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import MAX_METRES

FREEDOMS = {
    msg.MotionGoal.EXACT: Freedom.NONE,
    msg.MotionGoal.FREE_TOOL_AXIS: Freedom.TOOL_AXIS,
    msg.MotionGoal.POSITION_ONLY: Freedom.ORIENTATION,
}


def goal_to_message(goal: Goal, frame: str = "", kind: Any = msg.MotionGoal) -> Any:
    """A MotionGoal, or another `kind` of message with its fields. A pose is given in `frame`."""
    if goal.max_tilt is not None and not goal.max_tilt > 0:
        raise InputError(f"max_tilt is {goal.max_tilt}; it must be above 0, or None for no limit")
    max_tilt = float(goal.max_tilt or 0.0)
    if isinstance(goal, JointGoal):
        if not len(goal.posture):
            raise InputError("the goal has no joint positions")
        return kind(joint_positions=flat(goal.posture), max_tilt=max_tilt)
    freedom = next(number for number, meaning in FREEDOMS.items() if meaning is goal.freedom)
    return kind(pose=pose_to_stamped(goal.pose, frame), freedom=freedom, max_tilt=max_tilt)


def goal_from_message(message: Any, robot: Robot, locate: Callable[[Header], Pose]) -> Goal:
    """The goal in the base frame and the robot's joint order. Raises `InputError`."""
    if not 0 <= message.max_tilt <= math.pi:
        raise InputError(f"max_tilt is {message.max_tilt:g}; it must be from 0 (no limit) to 3.14, in radians")
    max_tilt = message.max_tilt or None
    if message.home:
        return JointGoal(robot.home, max_tilt)
    if len(message.joint_positions) or len(message.joint_names):
        return _joint_goal(message.joint_positions, message.joint_names or robot.joint_names, robot, max_tilt)
    if message.freedom not in FREEDOMS:
        raise InputError(f"the goal's freedom is {message.freedom}; choose 0 (exact), 1 (tool axis) or 2 (position)")
    freedom = FREEDOMS[message.freedom]
    given = message.pose.pose
    point = given.position.x, given.position.y, given.position.z
    pose = Pose.from_quaternion(point) if freedom is Freedom.ORIENTATION else pose_from_message(given)
    if max(map(abs, point)) > MAX_METRES:
        raise InputError(f"the goal is out of reach, more than {MAX_METRES:g} m away")
    return PoseGoal(locate(message.pose.header) @ pose, freedom, max_tilt)


def _joint_goal(positions: Sequence[float], names: Sequence[str], robot: Robot, max_tilt: float | None) -> JointGoal:
    if unknown := [name for name in names if name not in robot.joint_names]:
        raise InputError(f"the robot has no joint {unknown[0][:100]!r}{suggestion(unknown[0], robot.joint_names)}")
    if len(positions) != len(names) or sorted(names) != sorted(robot.joint_names):
        raise InputError(f"a joint goal needs one position for each of {', '.join(robot.joint_names)}")
    by_name = dict(zip(names, positions, strict=True))
    return JointGoal(np.array([by_name[name] for name in robot.joint_names]), max_tilt)

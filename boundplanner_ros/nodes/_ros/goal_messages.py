"""Between goals and messages: MotionGoal, whose fields MoveToPose's goal shares, and BoundedGoal with all keys."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import Vector3
from std_msgs.msg import Header

from boundplanner_ros import msg
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.nodes._ros.conversions import flat, pose_from_message, pose_to_message, pose_to_stamped
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import MAX_METRES

FREEDOMS = {
    msg.MotionGoal.EXACT: Freedom.NONE,
    msg.MotionGoal.FREE_TOOL_AXIS: Freedom.TOOL_AXIS,
    msg.MotionGoal.POSITION_ONLY: Freedom.ORIENTATION,
}
_UNSET = msg.BoundedGoal()


def goal_to_message(goal: Goal, frame: str = "", kind: Any = msg.MotionGoal) -> Any:
    """A MotionGoal, or another `kind` of message with its fields. It lacks the other keys. A pose is in `frame`."""
    if goal.max_tilt is not None and not goal.max_tilt > 0:
        raise InputError(f"max_tilt is {goal.max_tilt}; it must be above 0, or None for no limit")
    max_tilt = float(goal.max_tilt or 0.0)
    if isinstance(goal, JointGoal):
        if not len(goal.posture):
            raise InputError("the goal has no joint positions")
        return kind(joint_positions=flat(goal.posture), max_tilt=max_tilt)
    freedom = next(number for number, meaning in FREEDOMS.items() if meaning is goal.freedom)
    return kind(pose=pose_to_stamped(goal.pose, frame), freedom=freedom, max_tilt=max_tilt)


def bounded_goal_message(goal: Goal, frame: str = "") -> msg.BoundedGoal:
    """The goal with all its keys. Its poses and its velocity are in `frame`."""
    message = goal_to_message(goal, frame, msg.BoundedGoal)
    if isinstance(goal, JointGoal):
        return message
    message.path = goal.path
    message.via = list(map(pose_to_message, goal.via))
    message.tolerance = float(goal.tolerance)
    message.approach = float(goal.approach)
    message.retreat = float(goal.retreat)
    if goal.velocity is not None and goal.duration != 0:  # In the message, a duration of 0 is for ever.
        (x, y, z) = goal.velocity.tolist()
        message.velocity = Vector3(x=x, y=y, z=z)
        message.duration = float(goal.duration or 0.0) if goal.velocity.any() else 0.0
    message.elbow = flat([] if goal.elbow is None else [goal.elbow])
    message.posture = flat([] if goal.posture is None else goal.posture)
    return message


def more_keys(message: Any) -> list[str]:
    """The names of the fields that are set, of those that a MotionGoal lacks."""
    released = msg.MotionGoal.get_fields_and_field_types()
    return [name for name in _set_fields(message) if name not in released]


def preview_id_of(message: Any) -> int:
    """The preview that a message executes, or 0. Raises `InputError` if it holds a goal as well."""
    id = int(getattr(message, "preview_id", 0))
    if id and (others := [name for name in _set_fields(message) if name != "preview_id"]):
        raise InputError(f"a preview is executed as it is, so preview_id does not go with {', '.join(others)}")
    return id


def goal_from_message(message: Any, robot: Robot, locate: Callable[[Header], Pose]) -> Goal:
    """The goal of any of these messages, in the base frame and the robot's joint order. Raises `InputError`."""
    keys = more_keys(message)
    if "preview_id" in keys:
        raise InputError("preview_id executes a preview; to make one, give a goal")
    if not 0 <= message.max_tilt <= math.pi:
        raise InputError(f"max_tilt is {message.max_tilt:g}; it must be from 0 (no limit) to 3.14, in radians")
    max_tilt = message.max_tilt or None
    if message.home or len(message.joint_positions) or (len(message.joint_names) and "posture" not in keys):
        if keys:
            raise InputError(f"a goal in joint space takes no {', '.join(keys)}; give a pose")
        if message.home:
            return JointGoal(robot.home, max_tilt)
        return JointGoal(_in_order(message.joint_positions, message.joint_names, robot, "a joint goal"), max_tilt)
    if message.freedom not in FREEDOMS:
        raise InputError(f"the goal's freedom is {message.freedom}; choose 0 (exact), 1 (tool axis) or 2 (position)")
    freedom = FREEDOMS[message.freedom]
    pose = _pose(message.pose.pose, freedom, "the goal")
    frame = locate(message.pose.header)
    return PoseGoal(frame @ pose, freedom, max_tilt, **(_options(message, robot, frame, freedom) if keys else {}))


def _set_fields(message: Any) -> list[str]:
    names = message.get_fields_and_field_types()
    return [name for name in names if getattr(message, name) != getattr(_UNSET, name)]


def _pose(given: PoseMessage, freedom: Freedom, what: str) -> Pose:
    point = given.position.x, given.position.y, given.position.z
    pose = Pose.from_quaternion(point) if freedom is Freedom.ORIENTATION else pose_from_message(given)
    if max(map(abs, point)) > MAX_METRES:
        raise InputError(f"{what} is out of reach, more than {MAX_METRES:g} m away")
    return pose


def _options(message: msg.BoundedGoal, robot: Robot, frame: Pose, freedom: Freedom) -> dict[str, Any]:
    """The other fields of a `PoseGoal`."""
    if len(message.elbow) > 1:
        raise InputError(f"the goal's elbow has {len(message.elbow)} numbers; give one angle, or none for any")
    velocity = finite_array([getattr(message.velocity, axis) for axis in "xyz"], (3,), "the goal's velocity")
    preferred = len(message.posture) > 0
    return {
        "path": message.path,
        "via": [frame @ _pose(via, freedom, "a via pose") for via in message.via],
        "tolerance": message.tolerance,
        "approach": message.approach,
        "retreat": message.retreat,
        "velocity": frame.rotation @ velocity if velocity.any() else None,
        "duration": message.duration or None,
        "elbow": next(iter(message.elbow), None),
        "posture": _in_order(message.posture, message.joint_names, robot, "a preferred posture") if preferred else None,
    }


def _in_order(positions: Sequence[float], names: Sequence[str], robot: Robot, what: str) -> Floats:
    """The positions (n,) in the robot's joint order, which is theirs if they have no names."""
    names = names or robot.joint_names
    if unknown := [name for name in names if name not in robot.joint_names]:
        raise InputError(f"the robot has no joint {unknown[0][:100]!r}{suggestion(unknown[0], robot.joint_names)}")
    if len(positions) != len(names) or sorted(names) != sorted(robot.joint_names):
        raise InputError(f"{what} needs one position for each of {', '.join(robot.joint_names)}")
    by_name = dict(zip(names, positions, strict=True))
    return np.array([by_name[name] for name in robot.joint_names])

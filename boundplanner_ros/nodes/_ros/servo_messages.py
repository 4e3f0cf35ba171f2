"""Between servo targets and the PoseStamped and TwistStamped messages that MoveIt Servo's users send."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped, TwistStamped, Vector3
from std_msgs.msg import Header

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros.conversions import pose_from_message, pose_to_stamped
from boundplanner_ros.scene.scene import MAX_METRES
from boundplanner_ros.twist import Twist


def servo_to_message(target: Pose | Twist, frame: str) -> PoseStamped | TwistStamped:
    """With a zero stamp."""
    if isinstance(target, Pose):
        return pose_to_stamped(target, frame)
    message = TwistStamped(header=Header(frame_id=frame))
    message.twist.linear = Vector3(**dict(zip("xyz", target.linear.tolist(), strict=True)))
    message.twist.angular = Vector3(**dict(zip("xyz", target.angular.tolist(), strict=True)))
    return message


def servo_from_message(
    message: PoseStamped | TwistStamped, tcp_frame: str, locate: Callable[[Header], Pose]
) -> Pose | Twist:
    """A twist's frame gives only its axes: it always turns the tool about the TCP. Raises `InputError`."""
    if isinstance(message, PoseStamped):
        pose = pose_from_message(message.pose)
        if abs(pose.position).max() > MAX_METRES:
            raise InputError(f"the servo target is out of reach, more than {MAX_METRES:g} m away")
        return locate(message.header) @ pose
    linear, angular = np.array([[part.x, part.y, part.z] for part in (message.twist.linear, message.twist.angular)])
    given = Twist(linear, angular, in_tool_frame=message.header.frame_id.removeprefix("/") == tcp_frame)
    if given.in_tool_frame:
        return given
    axes = locate(message.header).rotation
    return Twist(axes @ given.linear, axes @ given.angular)

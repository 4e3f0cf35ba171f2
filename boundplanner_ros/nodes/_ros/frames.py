"""Where a named frame is in the base frame: from the robot's model, the settings or TF, in that order."""

from __future__ import annotations

import bisect
import time
from collections import deque
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.time import Time
from std_msgs.msg import Header

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros.conversions import to_seconds
from boundplanner_ros.robot.model import Robot

LOG_SECONDS = 5.0
AHEAD_SECONDS = 0.2
"""A stamp may be this much newer than the latest posture or transform."""
WAIT_SECONDS = 0.3
"""How long `locate_at_stamp` waits for the posture or the transform of such a stamp."""
_POLL_SECONDS = 0.002


class PostureLog:
    """The arm's recent postures. One thread may add while others read."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._entries: deque[tuple[float, Floats]] = deque()

    def add(self, time: float, posture: Floats) -> None:
        """Entries that are not older are dropped, as after a clock was set back."""
        entries = self._entries
        while entries and entries[-1][0] >= time:
            entries.pop()
        entries.append((time, posture))
        while len(entries) > 2 and entries[1][0] < time - LOG_SECONDS:
            entries.popleft()

    @property
    def latest_time(self) -> float | None:
        """Of the newest entry; None without any."""
        entries = self._entries.copy()
        return entries[-1][0] if entries else None

    def at(self, time: float | None) -> Floats:
        """The posture (n,) at `time`, or the latest one. Raises `InputError` for a time outside the log."""
        entries = self._entries.copy()
        if not entries:
            raise InputError("the arm's posture is not known yet; are the driver and the MPC node running?")
        if time is None or 0 <= time - entries[-1][0] <= AHEAD_SECONDS:
            return entries[-1][1]
        after = bisect.bisect_right(entries, time, key=lambda entry: entry[0])
        if not 0 < after < len(entries):
            raise InputError(
                f"the arm's posture is not known at the message's stamp, {time - entries[-1][0]:+.3g} s from now; "
                "check the sender's clock, or send a zero stamp"
            )
        (start, first) = entries[after - 1]
        (end, last) = entries[after]
        return first + (self._robot.unwrapped(last, first) - first) * ((time - start) / (end - start))


class Frames:
    """Resolves message headers. `origin` is the node's, and `tf` a tf2_ros Buffer or None."""

    def __init__(self, robot: Robot, fixed_frames: tuple[str, ...] = (), origin: int = 0, tf: Any = None) -> None:
        self.postures = PostureLog(robot)
        self._robot = robot
        self._origin = origin
        self._tf = tf
        self._known = {**robot.link_frames, robot.tcp_frame: (robot.joint_count, robot.tcp)}
        for line in fixed_frames:
            self._fix(line)

    def locate(self, header: Header) -> Pose:
        """The header's frame at its stamp; a zero stamp means now. Raises `InputError`, naming the frame.

        It never waits: for a stamp that is slightly ahead of them, the latest posture or transform stands in.
        """
        name = header.frame_id.removeprefix("/")
        if not name or name == self._robot.base_frame:
            return Pose()
        if name not in self._known:
            return self._look_up(name, header)
        frame, offset = self._known[name]
        if frame == 0:
            return offset
        return Pose.from_matrix(self._robot.frames(self.postures.at(self.time_of(header)))[frame]) @ offset

    def locate_at_stamp(self, header: Header) -> Pose:
        """As `locate`, but nothing stands in, since a wrist camera can move 10 cm between two transforms.

        It waits for a posture or a transform that is still on its way, so the executor's thread must not call it.
        """
        deadline = time.monotonic() + WAIT_SECONDS
        while (lead := self._lead(header)) > 0:
            if lead > AHEAD_SECONDS or time.monotonic() > deadline:
                raise InputError(
                    f"the frame {header.frame_id[:100]!r} is known only until {lead:.3g} s before the message's stamp; "
                    "check the sender's clock, and that joint states and transforms arrive"
                )
            time.sleep(_POLL_SECONDS)
        return self.locate(header)

    def tcp_pose(self) -> Pose:
        """Where the TCP is now."""
        return self._robot.tcp_pose(self.postures.at(None))

    def time_of(self, header: Header) -> float | None:
        """The stamp in the node's seconds, or None if it is zero."""
        return to_seconds(header.stamp, self._origin) if header.stamp.sec or header.stamp.nanosec else None

    def _lead(self, header: Header) -> float:
        """Seconds by which the stamp is newer than all that is known of its frame; 0 if the frame needs no time."""
        name = header.frame_id.removeprefix("/")
        stamp = self.time_of(header)
        if stamp is None or not name or name == self._robot.base_frame:
            return 0.0
        if name in self._known:
            moves = self._known[name][0] != 0
            latest = self.postures.latest_time if moves else None
        else:
            latest = self.time_of(self._transform(name, Time()).header)  # A static transform has no stamp.
        return 0.0 if latest is None else stamp - latest

    def _fix(self, line: str) -> None:
        try:
            name, parent, *words = line.split()
            x, y, z, roll, pitch, yaw = map(float, words)
            pose = Pose.from_rpy((x, y, z), (roll, pitch, yaw))
        except ValueError:
            raise InputError(f"driver.fixed_frames: {line!r} is not `NAME PARENT X Y Z ROLL PITCH YAW`") from None
        if name in self._known:
            raise InputError(f"driver.fixed_frames: the frame {name!r} exists already")
        if parent not in self._known:
            raise InputError(f"driver.fixed_frames: unknown parent {parent!r}{suggestion(parent, self._known)}")
        frame, offset = self._known[parent]
        self._known[name] = frame, offset @ pose

    def _look_up(self, name: str, header: Header) -> Pose:
        found = self._transform(name, Time())
        if not 0 <= to_seconds(header.stamp) - to_seconds(found.header.stamp) <= AHEAD_SECONDS:
            found = self._transform(name, Time.from_msg(header.stamp))
        shift = found.transform.translation
        turn = found.transform.rotation
        return Pose.from_quaternion((shift.x, shift.y, shift.z), (turn.x, turn.y, turn.z, turn.w))

    def _transform(self, name: str, stamp: Time) -> TransformStamped:
        """From TF; a zero `stamp` gives the latest."""
        unknown = f"unknown frame {name[:100]!r}{suggestion(name, self._known)}"
        if self._tf is None:
            raise InputError(f"{unknown} (tf2_ros is not installed, so others go in driver.fixed_frames)")
        from tf2_ros import TransformException

        try:
            return self._tf.lookup_transform(self._robot.base_frame, name, stamp)
        except TransformException as error:
            raise InputError(f"{unknown} (TF: {error})") from None


def announce_to_tf(node: Node, frame: str) -> None:
    """Makes `frame` exist in TF, where tf2_ros is installed, by giving it a child. That leaves its parent free."""
    try:
        from tf2_ros import StaticTransformBroadcaster
    except ImportError:
        return
    transform = TransformStamped(header=Header(frame_id=frame), child_frame_id=f"{frame}_boundplanner")
    StaticTransformBroadcaster(node).sendTransform(transform)  # The node keeps the publisher.


def listen_to_tf(node: Node) -> Any:
    """A tf2_ros Buffer that `node` keeps filled, or None where tf2_ros is not installed."""
    try:
        from tf2_ros import Buffer, TransformListener
    except ImportError:
        return None
    buffer = Buffer()
    TransformListener(buffer, node)  # Its subscriptions keep it alive.
    return buffer

"""One pass over a bag, which keeps what the evaluation needs.

Times are seconds on the ROS clock after the first stamp. Our topics are found by their types, so their names may be
remapped.
"""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

from boundplanner_ros.evaluation.bags.bag_format import Channel, check_format
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.decoding import UNREADABLE, JointDecoder, Spool, decode, header_stamp, nanoseconds
from boundplanner_ros.evaluation.goal_log import UNKNOWN, LoggedGoal, goal_of_event, goal_of_pose
from boundplanner_ros.evaluation.tracks import CommandTrack, JointTracks, TickTrack

JOINT_STATE = "sensor_msgs/msg/JointState"
COMMAND = "trajectory_msgs/msg/JointTrajectory"
GOAL_DETAILS = "boundplanner_ros/msg/GoalDetails"
POSE = "geometry_msgs/msg/PoseStamped"
INFO, SCENE, PATH, GOAL_EVENT, TICKS, STATUS = (
    f"boundplanner_ros/msg/{name}" for name in ("Info", "Scene", "BoundedPath", "GoalEvent", "Ticks", "Status")
)

Handler = Callable[[Channel, int, bytes], None]


class Recording:
    """Call `read`, and `close` when the scenes and paths are no longer wanted."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.topics: dict[str, str] = {}
        """The first topic of each type that the evaluation uses."""
        self.joints: defaultdict[str, JointTracks] = defaultdict(JointTracks)
        self.commands: defaultdict[str, CommandTrack] = defaultdict(CommandTrack)
        self.ticks = TickTrack()
        self.scenes = Spool()
        self.paths = Spool()
        self.goals: dict[tuple[int, int], LoggedGoal] = {}
        self.posed_goals: list[tuple[str, LoggedGoal]] = []
        """From the goal topic itself, each with its frame."""
        self.settings: list[tuple[float, dict[str, Any]]] = []
        """Each with the time from which it holds."""
        self.states: list[tuple[float, str, str]] = []
        """When the controller's state changed, to what, and why."""
        self.robot_text = self.version = ""
        self.format_version = 0
        self.started = 0
        """Nanoseconds since the epoch at which the first message arrived."""
        self._origin: int | None = None
        self._clock_offset = 0
        self._joint_decoders: defaultdict[Channel, JointDecoder] = defaultdict(JointDecoder)
        self._skipped: Counter[tuple[str, str]] = Counter()

    def read(self, bag: BagReader, advance: Callable[[int], object] = lambda _: None) -> None:
        """`advance` is told of each further number of bytes."""
        handlers: dict[Channel, Handler | None] = {}
        for channel, received, data in bag.entries(advance):
            self.started = self.started or received
            if channel not in handlers:
                handlers[channel] = self._handler(channel)
            if handler := handlers[channel]:
                try:
                    handler(channel, received, data)
                except UNREADABLE as error:
                    check_format(self.format_version)
                    self._skipped[channel.topic, type(error).__name__ if len(self._skipped) > 20 else str(error)] += 1
        self.notes[:0] = bag.notes
        for (topic, why), count in self._skipped.items():
            self.notes.append(f"{count} of the messages on {topic} could not be used: {why}")

    def close(self) -> None:
        """Frees the stored scenes and paths."""
        self.scenes.close()
        self.paths.close()

    def seconds(self, stamp: int) -> float:
        """Of a stamp in nanoseconds."""
        if self._origin is None:
            self._origin = stamp
        return (stamp - self._origin) / 1e9

    def _arrival(self, received: int) -> float:
        """A recorder's clock need not be the robot's, as under simulated time."""
        return self.seconds(received + self._clock_offset)

    def _handler(self, channel: Channel) -> Handler | None:
        if channel.type == POSE and not channel.topic.endswith("/boundplanner/goal"):
            return None
        handler = {
            JOINT_STATE: self._joint_state,
            COMMAND: self._command,
            POSE: self._posed_goal,
            INFO: self._info,
            SCENE: self._scene,
            PATH: self._path,
            GOAL_EVENT: self._goal_event,
            GOAL_DETAILS: self._goal_details,
            TICKS: self._ticks,
            STATUS: self._status,
        }.get(channel.type)
        first = self.topics.setdefault(channel.type, channel.topic) if handler else channel.topic
        if first != channel.topic and channel.type not in (JOINT_STATE, COMMAND):
            self.notes.append(f"{channel.topic} is left out, since {first} has the same type; record one arm a bag.")
            return None
        return handler

    def _joint_state(self, channel: Channel, received: int, data: bytes) -> None:
        stamp = header_stamp(data)
        tracks = self.joints[channel.topic]
        if stamp and TICKS not in self.topics:
            self._clock_offset = stamp - received
        time = self.seconds(stamp) if stamp else self._arrival(received)
        if tracks.wants(time, len(data)):
            tracks.add(time, *self._joint_decoders[channel].positions(channel, data))

    def _command(self, channel: Channel, received: int, data: bytes) -> None:
        stamp = header_stamp(data)
        arrival = self._arrival(received)
        times, accelerations = self._joint_decoders[channel].knots(channel, data)
        self.commands[channel.topic].add(arrival, times + (self.seconds(stamp) if stamp else arrival), accelerations)

    def _ticks(self, channel: Channel, received: int, data: bytes) -> None:
        stamp = header_stamp(data)
        self.ticks.add(self.seconds(stamp), decode(channel, data))
        self._clock_offset = stamp - received

    def _scene(self, channel: Channel, received: int, data: bytes) -> None:
        self.scenes.append(self._stamped_arrival(received, data), channel, data)

    def _path(self, channel: Channel, received: int, data: bytes) -> None:
        self.paths.append(self._stamped_arrival(received, data), channel, data)

    def _stamped_arrival(self, received: int, data: bytes) -> float:
        """The stamp stands in until the offset between the clocks is known."""
        return self._arrival(received) if self._clock_offset else self.seconds(header_stamp(data))

    def _info(self, channel: Channel, received: int, data: bytes) -> None:
        message = decode(channel, data)
        self.format_version = message.format_version
        check_format(self.format_version)
        self.settings.append((self.seconds(header_stamp(data)), dict(json.loads(message.settings))))
        if self.robot_text not in ("", message.robot):
            raise ValueError("the robot model changes within the bag, and the first is used throughout")
        self.robot_text = message.robot
        self.version = message.version

    def _goal_event(self, channel: Channel, received: int, data: bytes) -> None:
        event = decode(channel, data)
        self._logged(event).update(self.seconds(header_stamp(data)), event)

    def _goal_details(self, channel: Channel, received: int, data: bytes) -> None:
        details = decode(channel, data)
        self._logged(details).add_details(details)

    def _logged(self, event: Any) -> LoggedGoal:
        """A goal's details may arrive before its first event, or after it."""
        arrival = nanoseconds(event.arrival)
        key = arrival, event.goal_id  # A restarted planner may use an id again.
        if key not in self.goals:
            self.goals[key] = LoggedGoal(event.goal_id, self.seconds(arrival), goal_of_event(event))
        return self.goals[key]

    def _posed_goal(self, channel: Channel, received: int, data: bytes) -> None:
        message = decode(channel, data)
        try:
            goal = goal_of_pose(message)
        except ValueError:
            goal = None
        logged = LoggedGoal(len(self.posed_goals) + 1, self._arrival(received), goal, UNKNOWN)
        self.posed_goals.append((message.header.frame_id, logged))

    def _status(self, channel: Channel, received: int, data: bytes) -> None:
        message = decode(channel, data)
        if not self.states or self.states[-1][1] != message.state:
            self.states.append((self.seconds(header_stamp(data)), message.state, message.reason))

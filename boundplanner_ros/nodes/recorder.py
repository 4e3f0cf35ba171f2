"""The recorder node: writes all that is needed to judge a run into a rosbag2 folder."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile

from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.evaluation.bags.bag_writer import BagWriter
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.diagnostics import ERROR, OK, Diagnostics
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.nodes._ros.taking import take_message

NODE_NAME = "boundplanner_recorder"
COLLECT_PERIOD = 0.05
FLUSH_PERIOD = 0.25
"""Seconds. A killed recorder loses what came after the last flush."""
REPORT_PERIOD = 2.0
QUEUE_DEPTH = 2000
"""Messages of each topic that may wait while the disk or the processor is busy."""


class _NeverExecuted(ReentrantCallbackGroup):
    """Keeps the executor from waking for each message, which would take processor time from the controller."""

    def can_execute(self, entity: object) -> bool:
        return False


class _Source:
    """One topic, whose messages wait in the middleware's queue with their times of arrival."""

    def __init__(self, node: Node, topic: topics.Topic) -> None:
        self._node = node
        self._topic = topic
        self._channel = 0
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=topic.qos.reliability, durability=topic.qos.durability)
        self.subscription = node.create_subscription(
            topic.type, topic.name, lambda _: None, qos, callback_group=_NeverExecuted(), raw=True
        )

    def take(self, bag: BagWriter) -> Iterator[tuple[int, int, int, bytes]]:
        """The time of arrival, the time of sending, the channel and the bytes of each waiting message."""
        for _ in range(QUEUE_DEPTH):
            taken = take_message(self.subscription)
            if taken is None:
                return
            data, about = taken
            self._channel = self._channel or self._register(bag)
            yield about["received_timestamp"] or time.time_ns(), about["source_timestamp"], self._channel, data

    def _register(self, bag: BagWriter) -> int:
        name = self.subscription.topic_name
        kind = self._topic.type
        offered = [publisher.qos_profile for publisher in self._node.get_publishers_info_by_topic(name)]
        message_type = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        return bag.add_topic(name, message_type, [_described(qos) for qos in offered or [self._topic.qos]])


def _described(qos: QoSProfile) -> dict[str, Any]:
    """A QoS profile as rosbag2 stores it."""
    policies = ("history", "depth", "reliability", "durability", "liveliness")
    durations = ("deadline", "lifespan", "liveliness_lease_duration")
    return {
        **{name: int(getattr(qos, name)) for name in policies},
        **{
            name: dict(zip(("sec", "nsec"), divmod(getattr(qos, name).nanoseconds, 10**9), strict=True))
            for name in durations
        },
        "avoid_ros_namespace_conventions": qos.avoid_ros_namespace_conventions,
    }


class Recorder:
    """Records until shutdown. If the disk fails, it keeps what it has and says so on `/diagnostics`."""

    def __init__(self, runtime: Runtime) -> None:
        self._node = runtime.node
        self._failure = ""
        given = runtime.parameter("folder", "", "The bag's folder; empty for a dated one. It is never overwritten.")
        wanted = Path(given or time.strftime("boundplanner_%Y-%m-%d_%H-%M-%S")).expanduser().resolve()
        try:
            self._bag = BagWriter(wanted)
        except OSError as error:
            raise BoundPlannerError(f"cannot record to {wanted}: {error.strerror}") from None
        taken = "" if self._bag.folder == wanted else f", as {wanted} exists already"
        self._node.get_logger().info(f"recording to {self._bag.folder}{taken}")
        self._diagnostics = Diagnostics(self._node, "disk")
        # Raw frames would fill the disk, and the scene holds what was made of them.
        recorded = [topic for topic in topics.all_topics(runtime.settings.driver) if topic not in topics.CAMERAS]
        self._sources = [_Source(self._node, topic) for topic in recorded]
        self._flushed = time.monotonic()
        runtime.every(COLLECT_PERIOD, self._collect)
        runtime.every(REPORT_PERIOD, self._report)
        runtime.on_shutdown(self._finish)

    def _collect(self) -> None:
        try:
            for received, sent, channel, data in sorted(
                entry for source in self._sources for entry in source.take(self._bag)
            ):
                self._bag.write(channel, data, received, sent)
            if self._sources and time.monotonic() - self._flushed >= FLUSH_PERIOD:
                self._flushed = time.monotonic()
                self._bag.flush()
        except OSError as error:
            self._give_up(error)

    def _report(self) -> None:
        try:
            if self._sources:
                self._bag.write_metadata()
        except OSError as error:
            self._give_up(error)
        self._diagnostics.publish(ERROR if self._failure else OK, self._failure or f"recording to {self._bag.folder}")

    def _finish(self) -> bool:
        self._collect()
        try:
            if self._sources:
                self._unsubscribe()
                self._bag.close()
                self._node.get_logger().info(f"closed {self._bag.folder}")
        except OSError as error:
            self._give_up(error)
        return True

    def _give_up(self, error: OSError) -> None:
        self._failure = f"recording to {self._bag.folder} has stopped: {error.strerror}; what was written is kept"
        self._node.get_logger().error(self._failure)
        self._unsubscribe()
        with suppress(OSError, ValueError):  # The file may be closed already.
            self._bag.close()

    def _unsubscribe(self) -> None:
        while self._sources:
            self._node.destroy_subscription(self._sources.pop().subscription)


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal."""
    return run_node(NODE_NAME, Recorder, argv)


if __name__ == "__main__":
    sys.exit(main())

"""The planner node's topics for point clouds, depth images and their calibration."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial

from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from std_msgs.msg import Header

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_sources import MAX_SOURCES, Cloud
from boundplanner_ros.executive.scene_monitor import SceneMonitor
from boundplanner_ros.nodes._planner.camera_messages import points_from_cloud, points_from_depth
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.runtime import Runtime

CHECK_SECONDS = 0.5
"""Between looks at the publishers' QoS."""


class Cameras:
    """Queues each frame in `scenes` under `lock`, and calls `queued`. It is read later, on the scene's thread."""

    def __init__(
        self,
        runtime: Runtime,
        frames: Frames,
        scenes: SceneMonitor,
        lock: AbstractContextManager[object],
        queued: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._frames = frames
        self._scenes = scenes
        self._lock = lock
        self._queued = queued
        self._infos: dict[str, CameraInfo] = {}
        """The latest of each frame."""
        node = runtime.node
        self._subscriptions = [
            topics.MatchingSubscription(node, topics.CAMERA_INFO, self._receive_info),
            topics.MatchingSubscription(node, topics.DEPTH, self._receive_depth),
            topics.MatchingSubscription(node, topics.CLOUD, self._receive_cloud),
        ]
        runtime.every(CHECK_SECONDS, self._check)

    @property
    def exist(self) -> bool:
        """Whether anything publishes clouds or depth images."""
        node = self._runtime.node
        return any(node.get_publishers_info_by_topic(topic.name) for topic in (topics.CLOUD, topics.DEPTH))

    def _check(self) -> None:
        for subscription in self._subscriptions:
            subscription.check()

    def _receive_info(self, message: CameraInfo) -> None:
        frame = _frame_of(message.header)
        if frame not in self._infos and len(self._infos) >= 4 * MAX_SOURCES:
            del self._infos[next(iter(self._infos))]
        self._infos[frame] = message

    def _receive_depth(self, message: Image) -> None:
        self._queue(message.header, partial(self._read_depth, message))

    def _receive_cloud(self, message: PointCloud2) -> None:
        self._queue(message.header, partial(points_from_cloud, message))

    def _queue(self, header: Header, read_points: Callable[[], Floats]) -> None:
        stamp = self._frames.time_of(header)
        if stamp is None:
            header.stamp = self._runtime.stamp()  # TF's latest transform could be of any age.
        read = partial(self._read, header, read_points)
        with self._lock:
            self._scenes.receive_cloud(_frame_of(header), read, stamp, self._runtime.now())
        self._queued()

    def _read_depth(self, message: Image) -> Floats:
        if (info := self._infos.get(_frame_of(message.header))) is None:
            raise InputError(f"no CameraInfo with the depth image's frame has arrived on {topics.CAMERA_INFO.name}")
        return points_from_depth(message, info)

    def _read(self, header: Header, read_points: Callable[[], Floats]) -> Cloud:
        points = read_points()
        sensor = self._frames.locate_at_stamp(header)
        try:
            posture = self._frames.postures.at(self._frames.time_of(header))
        except InputError:
            if self._scenes.clouds.stamps_count:
                raise
            posture = self._frames.postures.at(None)  # The camera has a clock of its own.
        return Cloud(points, sensor, posture)


def _frame_of(header: Header) -> str:
    return str(header.frame_id).removeprefix("/")

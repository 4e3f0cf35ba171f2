"""The planner's point clouds. Each frame on the cloud topic is one source, and one obstacle in the scene."""

from __future__ import annotations

import threading
from functools import partial

import numpy as np
from sensor_msgs.msg import PointCloud2

from boundplanner_ros.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes.frames import Frames
from boundplanner_ros.nodes.scene_changes import ALL_CLOUDS, CLOUD_PREFIX
from boundplanner_ros.robot.body import Body
from boundplanner_ros.robot.collision import on_body
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.cloud_layout import CloudField, CloudLayout, read_points
from boundplanner_ros.scene.clouds import CloudFilter
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.scene import SceneSettings

MOST_SOURCES = 16


class CloudSources:
    """`receive` and `age` belong to the executor's thread, the rest to the scene's worker."""

    def __init__(self, robot: Robot, settings: SceneSettings, frames: Frames) -> None:
        self._settings, self._frames, self._body = settings, frames, Body(robot)
        self._carried: tuple[Obstacle, ...] = ()
        self._lock = threading.Lock()
        self._unread: dict[str, tuple[PointCloud2, float]] = {}
        self._arrivals: dict[str, float] = {}
        self._filters: dict[str, CloudFilter] = {}
        # Loads the kernels, which would otherwise hold up the first cloud.
        CloudFilter(ALL_CLOUDS, settings).obstacle(np.ones((1, 3)) / 4, None, partial(on_body, self._body, robot.home))

    def receive(self, message: PointCloud2, now: float) -> None:
        """Keeps the newest cloud of each source. A source counts from its first cloud, even one that is refused."""
        name = CLOUD_PREFIX + message.header.frame_id.removeprefix("/")
        with self._lock:
            if name not in self._arrivals and len(self._arrivals) >= MOST_SOURCES:
                raise InputError(f"clouds arrive in more than {MOST_SOURCES} frames; remove the obstacle 'cloud'")
            self._arrivals.setdefault(name, now)
            self._unread[name] = message, now

    def age(self, now: float) -> float | None:
        """Seconds since the stalest source's last usable cloud arrived; None without sources."""
        with self._lock:
            return max(0.0, now - min(self._arrivals.values())) if self._arrivals else None

    def take_unread(self) -> dict[str, tuple[PointCloud2, float]]:
        """The waiting clouds with their times of arrival, by id."""
        with self._lock:
            unread, self._unread = self._unread, {}
        return unread

    def note_usable(self, name: str, arrival: float) -> None:
        """The source's cloud of that time is in the scene."""
        with self._lock:
            self._arrivals[name] = arrival

    def remove(self, id: str) -> None:
        """Stops watching the source or sources that a removed obstacle's id stands for."""
        with self._lock:
            for name in [name for name in self._arrivals if id in (name, ALL_CLOUDS)]:
                del self._arrivals[name]
                self._filters.pop(name, None)
                self._unread.pop(name, None)

    def obstacle(self, name: str, message: PointCloud2, scene: Scene) -> Obstacle:
        """The cloud without the robot and what it carries in `scene`. Raises `InputError`."""
        if tuple(scene.attached.values()) != self._carried:
            self._carried, self._body = tuple(scene.attached.values()), Body(self._body.robot, scene.carried)
            self._filters.clear()  # They remember the grasped object as an obstacle.
        fields = [CloudField(field.name, field.offset, field.datatype) for field in message.fields]
        steps = message.point_step, message.row_step
        points = read_points(
            message.data, CloudLayout(fields, message.width, message.height, *steps, message.is_bigendian)
        )
        sensor = self._frames.locate(message.header)
        cloud_filter = self._filters.setdefault(name, CloudFilter(name, self._settings))
        return cloud_filter.obstacle(points, sensor, partial(on_body, self._body, self._posture_in(message)))

    def _posture_in(self, message: PointCloud2) -> Floats:
        try:
            return self._frames.postures.at(self._frames.time_of(message.header))
        except InputError:  # A fixed camera with a clock of its own is still of use.
            return self._frames.postures.at(None)

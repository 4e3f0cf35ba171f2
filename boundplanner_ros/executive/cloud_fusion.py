"""What the cameras together have seen: a map for each, which the rays of all clear, and the unseen space."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import wrong_kind
from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, require_pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import on_body
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.clouds.occupancy import OccupancyMap
from boundplanner_ros.scene.clouds.unseen import UnseenSpace
from boundplanner_ros.scene.clouds.view import count_returns, view_of
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.scene import SceneSettings

UNSEEN = "cloud:unseen space"
"""The id of what is still unseen of `scene.unseen_box`."""


@dataclass(frozen=True, eq=False)
class Cloud:
    """One frame of a camera."""

    points: Floats
    """(k, 3) in the camera's frame. A missing return is not finite, or exactly zero, or left out."""
    sensor: Pose
    """The camera's frame in the base frame, when the cloud was taken."""
    posture: Floats
    """(n,): the arm's joint positions at that time."""


def as_cloud(points: ArrayLike, sensor: Pose, posture: Floats) -> Cloud:
    """A user's frame, with a copy of the points. Raises `InputError` for an argument of the wrong kind."""
    require_pose(sensor, "the sensor's pose")
    try:
        return Cloud(np.array(points, dtype=float), sensor, posture)
    except (TypeError, ValueError):
        raise wrong_kind(points, "a cloud", "an array (k, 3) of x, y and z") from None


class CloudFusion:
    """Keeps the obstacles that come from cameras. Only one thread may use it."""

    def __init__(self, robot: Robot, settings: SceneSettings) -> None:
        self._settings = settings
        self._body = Body(robot)
        self._maps: dict[str, OccupancyMap] = {}
        self._unseen: UnseenSpace | None = None
        self._arm_is_unseen = False
        self.remove(UNSEEN)

    def warm_up(self) -> None:
        """Loads the kernels, which would otherwise hold up the first clouds."""
        robot = self._body.robot
        trial = CloudFusion(robot, SceneSettings(unseen_box=(0.0, 0.0, 3.0, 0.1, 0.1, 3.1)))
        wall = np.mgrid[-1:1:40j, -1:1:40j, 1:1:1j].reshape(3, -1).T / 2
        cloud = Cloud(wall, Pose(np.array([0.0, 0.0, 1.0])), robot.home)
        count_returns(wall, 0.0)
        for scale in (1.0, 2.0):
            trial.fuse("camera", replace(cloud, points=scale * wall), 0.0, [Convex(Sphere(0.02))])
            trial.shown_in(Scene())

    def fuse(self, id: str, cloud: Cloud, time: float, carried: Sequence[Convex]) -> None:
        """Adds a cloud of the source `id`, taken at `time` with `carried` in the tool. Raises `InputError`."""
        if not self._body.carries(carried):
            self._body = Body(self._body.robot, carried)
            for each in self._layers:
                each.forget(partial(self._on_load, cloud.posture))
        on_robot = partial(on_body, self._body, cloud.posture)
        has_rays = bool(cloud.sensor.position.any())  # A cloud in the base frame does not say where it was seen from.
        memory = self._settings.memory(has_rays)
        view = view_of(cloud.points, cloud.sensor) if has_rays and (memory or self._unseen) else None
        own = self._maps.get(id) or OccupancyMap(id, self._settings)
        own.fuse(cloud.points, cloud.sensor, on_robot, time, memory, view)
        self._maps[id] = own
        # Only once, or the arm could creep through unseen space behind its own padding.
        if self._unseen and self._arm_is_unseen:
            self._unseen.forget(on_robot)
            self._arm_is_unseen = False
        if view is None:
            return
        for other in self._maps.values():
            if other is not own:
                other.clear(view, time)
        if self._unseen:
            self._unseen.clear(view)

    def shown_in(self, scene: Scene) -> Scene:
        """`scene` with our obstacles as they are now; itself if it has them. Raises `InputError` for too many."""
        obstacles = [each.obstacle for each in self._layers]
        changed = [obstacle for obstacle in obstacles if scene.obstacles.get(obstacle.id) is not obstacle]
        return scene.with_obstacles(*changed) if changed else scene

    def restore(self, obstacle: Obstacle, time: float) -> None:
        """Remembers what an earlier planner's scene holds of one source, as if it had been seen at `time`."""
        restored = OccupancyMap(obstacle.id, self._settings)
        with suppress(InputError):  # Too large for our voxels. It stays in the scene until the source's next cloud.
            restored.restore(obstacle, time)
            self._maps[obstacle.id] = restored

    def remove(self, id: str) -> None:
        """Drops a source's map. All of the box is unseen again, since that map may have held what now stands in it."""
        self._maps.pop(id, None)
        if self._settings.unseen_box:
            self._unseen = UnseenSpace(UNSEEN, self._settings)
            self._arm_is_unseen = True

    @property
    def _layers(self) -> list[OccupancyMap | UnseenSpace]:
        return [*self._maps.values(), *([self._unseen] if self._unseen else [])]

    def _on_load(self, posture: Floats, points: Floats, reach: float) -> Flags:
        """Which of `points` (k, 3) lie within `reach` metres of what the tool carries."""
        load = World([Solid("load", self._body.carried)])
        near = on_body(self._body, posture, points, reach)
        held = self._body.robot.tcp_pose(posture).inverse().apply(points[near])
        near[near.copy()] = [load.distance(point[None], limit=reach)[1] >= 0 for point in held]
        return near

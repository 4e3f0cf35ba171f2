"""The planner's scene: its updates, its publication, and its recovery after a restart."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2

from boundplanner_ros import msg, srv
from boundplanner_ros.cache import cache_key
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes import topics
from boundplanner_ros.nodes.cloud_sources import CloudSources
from boundplanner_ros.nodes.conversions import scene_from_message, scene_to_message
from boundplanner_ros.nodes.frames import Frames
from boundplanner_ros.nodes.obstacle_messages import from_collision_object
from boundplanner_ros.nodes.runtime import Runtime
from boundplanner_ros.nodes.scene_changes import CLOUD_PREFIX, changed_scene
from boundplanner_ros.nodes.worker import Worker, explain
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.flat import ScenePacker
from boundplanner_ros.scene.scene import Scene

RECOVERY_RETRY_SECONDS = 2.0
MOST_UPDATES_AT_ONCE = 200
"""A flood of updates must not keep the scene from being published."""


@dataclass(frozen=True)
class _Update:
    changes: Sequence[msg.Obstacle]
    time: float
    arrival: float
    answer: Future | None


class SceneKeeper:
    """Applies updates in order on its own thread, and calls `changed` after each batch.

    There is no scene until the controller has said whether it holds one from an earlier planner. Updates wait.
    """

    def __init__(
        self, runtime: Runtime, robot: Robot, frames: Frames, loaded: Scene, changed: Callable[[], None]
    ) -> None:
        self.scene: Scene | None = None
        self.error = ""
        """Why the latest refused update was refused."""
        self.error_time = -float("inf")
        self.received = self.applied = 0
        """Counts of updates, refused ones included."""
        self.clouds = CloudSources(robot, runtime.settings.scene, frames)
        self._runtime, self._frames, self._loaded, self._changed = runtime, frames, loaded, changed
        self._frame, self._packer = robot.base_frame, ScenePacker()
        ids, fields = ScenePacker().pack(loaded)
        self._origin = cache_key(*ids, *fields.values())
        self._updates: deque[_Update] = deque()
        self._inherited: list[msg.Scene | None] = []
        self._asked = -float("inf")
        self.worker = Worker("scene", self._work)
        node = runtime.node
        self._publisher = topics.SCENE.publisher(node)
        self._get_scene = node.create_client(srv.GetScene, topics.GET_SCENE)
        topics.OBSTACLES.subscribe(node, lambda message: self._queue(message.obstacles))
        node.create_service(
            srv.UpdateObstacles, topics.UPDATE_OBSTACLES, self._serve_update, callback_group=ReentrantCallbackGroup()
        )
        self._listen_to_moveit()

    @property
    def lag(self) -> float:
        """Seconds for which the oldest unapplied update has been waiting."""
        oldest = list(self._updates.copy())[:1]
        return time.monotonic() - oldest[0].arrival if oldest else 0.0

    def hear_controller(self, scene_version: int) -> None:
        """The version of the scene that the controller holds; 0 for none."""
        if self._inherited:
            return
        if not scene_version:
            self._inherit(None)
        elif self._get_scene.service_is_ready() and time.monotonic() - self._asked > RECOVERY_RETRY_SECONDS:
            self._asked = time.monotonic()
            answer = self._get_scene.call_async(srv.GetScene.Request())
            answer.add_done_callback(lambda done: self._inherit(done.result().scene))

    def receive_cloud(self, message: PointCloud2) -> None:
        """From the executor's thread."""
        try:
            self.clouds.receive(message, self._runtime.now())
        except InputError as error:
            self._refuse(f"refused a point cloud: {error}")
        self.worker.wake()

    def _inherit(self, held: msg.Scene | None) -> None:
        self._inherited.append(held)
        self.worker.wake()

    def _listen_to_moveit(self) -> None:
        try:
            from moveit_msgs.msg import CollisionObject
        except ImportError:
            return
        topic = topics.Topic(topics.COLLISION_OBJECT, CollisionObject, topics.OBSTACLES.qos)
        topic.subscribe(self._runtime.node, self._receive_collision_object)

    def _receive_collision_object(self, message: Any) -> None:
        try:
            self._queue([from_collision_object(message)])
        except InputError as error:
            self._refuse(f"refused the CollisionObject {message.id[:100]!r}: {error}")

    async def _serve_update(self, request: Any, response: Any) -> Any:
        answer = Future()
        self._queue(request.obstacles, answer)
        response.message, response.scene_version = await answer
        response.success = not response.message
        return response

    def _queue(self, changes: Sequence[msg.Obstacle], answer: Future | None = None) -> None:
        self._updates.append(_Update(changes, self._runtime.now(), time.monotonic(), answer))
        self.received += 1
        self.worker.wake()

    def _work(self) -> None:
        if not self._inherited:
            return
        scene = self.scene or self._first_scene(self._inherited[0])
        batch, refusals = list(self._updates.copy())[:MOST_UPDATES_AT_ONCE], []
        for update in batch:
            scene, refusal = self._apply(scene, update)
            refusals.append(refusal)
        scene = self._with_clouds(scene)
        if scene is not self.scene:
            self._publish(scene)
        for update, refusal in zip(batch, refusals, strict=True):
            self._updates.popleft()
            self.applied += 1
            if update.answer is not None:
                update.answer.set_result((refusal, scene.version))
                self._runtime.wake()
        if self._updates:
            self.worker.wake()
        self._changed()

    def _first_scene(self, held: msg.Scene | None) -> Scene:
        # A version from the wall clock exceeds those of an earlier planner, even one whose last scene is in flight.
        version, now, scene = time.time_ns() // 1000, self._runtime.now(), self._loaded
        if held is None or not held.version:
            return Scene(scene.obstacles.values(), version, now, scene.attached.values())
        kept = scene_from_message(held, self._runtime.origin)
        logger = self._runtime.node.get_logger()
        logger.info(f"Took over {len(kept.obstacles) + len(kept.attached)} obstacles from the controller")
        if held.origin != self._origin:
            logger.warning("The scene file has changed; its obstacles are added to those of the running controller")
            added = (item for item in scene.obstacles.values() if item.id not in kept.attached)
            kept = kept.with_obstacles(*added, stamp=now)
        for name in kept.obstacles:
            if name.startswith(CLOUD_PREFIX):
                self.clouds.note_usable(name, now - self._runtime.settings.safety.cloud_timeout)
        return Scene(kept.obstacles.values(), max(version, kept.version + 1), kept.stamp, kept.attached.values())

    def _apply(self, scene: Scene, update: _Update) -> tuple[Scene, str]:
        try:
            scene = changed_scene(scene, update.changes, self._frames, update.time)
        except Exception as error:
            reason = explain(self._runtime.node, error)
            self._refuse(f"refused an obstacle update, and the scene is unchanged: {reason}")
            return scene, reason
        for change in update.changes:
            if change.operation == msg.Obstacle.REMOVE:
                self.clouds.remove(change.id)
        return scene, ""

    def _with_clouds(self, scene: Scene) -> Scene:
        for name, (message, arrival) in self.clouds.take_unread().items():
            try:
                scene = scene.with_obstacles(self.clouds.obstacle(name, message, scene))
                self.clouds.note_usable(name, arrival)
            except Exception as error:
                self._refuse(f"refused a point cloud: {explain(self._runtime.node, error)}")
        return scene

    def _publish(self, scene: Scene) -> None:
        message = scene_to_message(scene, self._runtime.origin, self._packer)
        message.header.frame_id, message.origin = self._frame, self._origin
        self._publisher.publish(message)
        self.scene = scene

    def _refuse(self, reason: str) -> None:
        if reason != self.error or time.monotonic() - self.error_time > 5.0:
            self._runtime.node.get_logger().error(reason)
        self.error, self.error_time = reason, time.monotonic()

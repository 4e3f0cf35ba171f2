"""The planner node's obstacle topics and service, and its first scene."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from boundplanner_ros import msg, srv
from boundplanner_ros.executive.scene_monitor import SceneMonitor, SceneUpdate
from boundplanner_ros.nodes._planner.moveit_link import MoveItLink
from boundplanner_ros.nodes._planner.outputs import PlannerOutputs
from boundplanner_ros.nodes._planner.scene_changes import changed_scene
from boundplanner_ros.nodes._planner.worker import Worker
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import scene_from_message
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.decomposition import parts
from boundplanner_ros.scene.scene import Scene

RECOVERY_RETRY_SECONDS = 2.0


class SceneServer:
    """Passes messages to the executive's `scenes`, steps it on a thread of its own, and calls `changed` after that.

    There is no scene until the controller has said whether it holds one from an earlier planner.
    """

    def __init__(
        self,
        runtime: Runtime,
        robot: Robot,
        frames: Frames,
        scenes: SceneMonitor,
        outputs: PlannerOutputs,
        changed: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._frames = frames
        self._scenes = scenes
        self._outputs = outputs
        self._changed = changed
        self._held: msg.Scene | None = None
        self._asked = -math.inf
        scenes.clouds.warm_up()
        parts.warm_up()
        self.worker = Worker("scene", self._work)
        node = runtime.node
        self._get_scene = node.create_client(srv.GetScene, topics.GET_SCENE)
        topics.OBSTACLES.subscribe(node, lambda message: self._queue(self._update(message.obstacles)))
        node.create_service(
            srv.UpdateObstacles, topics.UPDATE_OBSTACLES, self._serve_update, callback_group=ReentrantCallbackGroup()
        )
        self._moveit = MoveItLink(runtime, robot, frames, self._queue)

    def hear_controller(self, scene_version: int) -> None:
        """The version of the scene that the controller holds; 0 for none."""
        if self._held is not None:
            return
        if not scene_version:
            self._inherit(msg.Scene())
        elif self._get_scene.service_is_ready() and time.monotonic() - self._asked > RECOVERY_RETRY_SECONDS:
            self._asked = time.monotonic()
            answer = self._get_scene.call_async(srv.GetScene.Request())
            answer.add_done_callback(lambda done: self._inherit(done.result().scene))

    def _inherit(self, held: msg.Scene) -> None:
        self._held = held
        self.worker.wake()

    async def _serve_update(self, request: Any, response: Any) -> Any:
        answered = Future()

        def answer(refusal: str, version: int) -> None:
            answered.set_result((refusal, version))
            self._runtime.wake()

        self._queue(self._update(request.obstacles, answer))
        response.message, response.scene_version = await answered
        response.success = not response.message
        return response

    def _update(self, changes: Sequence[msg.Obstacle], answer: Callable[[str, int], None] | None = None) -> SceneUpdate:
        apply = partial(changed_scene, messages=changes, frames=self._frames, now=self._runtime.now())
        removed = [change.id for change in changes if change.operation == msg.Obstacle.REMOVE]
        return SceneUpdate(apply, removed, answer)

    def _queue(self, update: SceneUpdate) -> None:
        with self._outputs.lock:
            self._scenes.receive_update(update, time.monotonic())
        self.worker.wake()

    def _work(self) -> None:
        if self._held is None:
            return
        with self._outputs.lock:
            if self._scenes.scene is None:
                self._start(self._held)
            self._scenes.step()
            if self._scenes.applied < self._scenes.received:
                self.worker.wake()
        self._changed()

    def _start(self, held: msg.Scene) -> None:
        # A version from the wall clock exceeds those of an earlier planner, even one whose last scene is in flight.
        version = time.time_ns() // 1000
        now = self._runtime.now()
        loaded = self._outputs.loaded
        if not held.version:
            self._scenes.set_scene(Scene(loaded.obstacles.values(), version, now, loaded.attached.values()))
            return
        kept = scene_from_message(held, self._runtime.origin)
        logger = self._runtime.node.get_logger()
        logger.info(f"Took over {len(kept.obstacles) + len(kept.attached)} obstacles from the controller")
        if file_changed := held.origin != self._outputs.scene_origin:
            logger.warning("The scene file has changed; its obstacles are added to those of the running controller")
        self._scenes.take_over(kept, loaded if file_changed else Scene(), version, now)

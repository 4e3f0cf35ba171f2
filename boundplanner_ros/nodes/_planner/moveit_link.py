"""The planner node's ear on MoveIt's scene: the topics that move_group reads, and the scene that it publishes."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.task import Future
from rclpy.time import Time
from std_msgs.msg import Header

from boundplanner_ros.executive.scene_monitor import SceneUpdate
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._planner.moveit_services import GET, MoveItServices
from boundplanner_ros.nodes._ros import moveit_messages, topics
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.moveit.records import PlanningScene
from boundplanner_ros.scene.moveit.world import MoveItWorld

LOOK_SECONDS = 0.5
"""Between two looks for a move_group."""
RETRY_SECONDS = 5.0
"""DDS can lose the answer to a client that the server has only just found."""
_OUR_SERVICE = "boundplanner_ros/srv/UpdateObstacles"
_TOPICS = {
    "collision_object": ("CollisionObject", moveit_messages.from_collision_object),
    "attached_collision_object": ("AttachedCollisionObject", moveit_messages.from_attached_object),
    "planning_scene_world": ("PlanningSceneWorld", moveit_messages.from_world),
    "planning_scene": ("PlanningScene", moveit_messages.from_planning_scene),
    "monitored_planning_scene": ("PlanningScene", moveit_messages.from_planning_scene),
}


class MoveItLink:
    """Hands each of MoveIt's messages to `queue`, where moveit_msgs is installed.

    move_group publishes its whole scene only once, so each one that appears is asked for it. While there is none, the
    planner offers move_group's services for the scene itself.
    """

    def __init__(self, runtime: Runtime, robot: Robot, frames: Frames, queue: Callable[[SceneUpdate], None]) -> None:
        self._runtime = runtime
        self._frames = frames
        self._queue = queue
        self._world = MoveItWorld(robot, self._locate)
        self._heard: set[str] = set()
        """The topics that are read, and those that have been warned of."""
        self._question: Future | None = None
        self._asked = 0.0
        self._remedy = "set scene.moveit_namespace to its namespace"
        runtime.every(4 * LOOK_SECONDS, self._warn_of_unread_topics)
        try:
            from moveit_msgs import msg, srv
        except ImportError:
            self._remedy = "install moveit_msgs"
            return
        namespace = runtime.settings.scene.moveit_namespace
        prefix = f"/{namespace.strip('/')}/".replace("//", "/") if namespace else ""
        for name, (kind, read) in _TOPICS.items():
            self._subscribe(prefix + name, getattr(msg, kind), read)
        self._subscribe(topics.COLLISION_OBJECT, msg.CollisionObject, moveit_messages.from_collision_object)
        self._request = srv.GetPlanningScene.Request()  # With no component named, it is for all of them.
        self._service = runtime.node.create_client(srv.GetPlanningScene, prefix + GET)
        self._service_name = runtime.node.resolve_service_name(prefix + GET)
        self._stand_in = MoveItServices(runtime, robot, self._world, queue, prefix)
        runtime.every(LOOK_SECONDS, self._ask)

    def _subscribe(self, name: str, kind: Any, read: Callable[[Any], PlanningScene]) -> None:
        node = self._runtime.node
        if (resolved := node.resolve_topic_name(name)) not in self._heard:
            self._heard.add(resolved)
            topics.Topic(name, kind, topics.OBSTACLES.qos).subscribe(node, partial(self._receive, read))

    def _receive(self, read: Callable[[Any], PlanningScene], message: Any) -> None:
        now = self._runtime.now()
        self._queue(SceneUpdate(lambda scene: self._world.apply(scene, read(message), now)))

    def _ask(self) -> None:
        if not self._has_move_group():
            self._question = None
            self._stand_in.open()
        elif not (self._stand_in.close() and self._service.service_is_ready()):
            self._question = None
        elif self._question is None or (not self._question.done() and time.monotonic() - self._asked > RETRY_SECONDS):
            self._asked = time.monotonic()
            self._question = self._service.call_async(self._request)
            self._question.add_done_callback(self._receive_answer)

    def _has_move_group(self) -> bool:
        """Whether a node serves MoveIt's scene that is no planner of ours."""
        node = self._runtime.node
        for name, namespace in node.get_node_names_and_namespaces():
            with contextlib.suppress(RuntimeError):  # It has just left, or has a name that rcl refuses.
                services = dict(node.get_service_names_and_types_by_node(name, namespace))
                if self._service_name in services and [_OUR_SERVICE] not in services.values():
                    return True
        return False

    def _receive_answer(self, question: Future) -> None:
        self._receive(moveit_messages.from_planning_scene, question.result().scene)

    def _warn_of_unread_topics(self) -> None:
        node = self._runtime.node
        for name, kinds in node.get_topic_names_and_types():
            theirs = name.rpartition("/")[2] in _TOPICS and kinds[0].startswith("moveit_msgs/")
            if theirs and name not in self._heard and node.count_publishers(name):
                self._heard.add(name)
                node.get_logger().warning(
                    f"The obstacles on {name} are not read; if they concern this arm, {self._remedy}"
                )

    def _locate(self, frame: str, stamp: int) -> Pose:
        return self._frames.locate_at_stamp(Header(frame_id=frame, stamp=Time(nanoseconds=max(stamp, 0)).to_msg()))

"""The executive's orders and news as messages."""

from __future__ import annotations

import math
import re
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from rclpy.task import Future
from std_msgs.msg import String

from boundplanner_ros import msg
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.executive.driver import Driver, GoalHandle
from boundplanner_ros.goal import GoalState
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import (
    extended_path_message,
    needs_extension,
    path_to_message,
    scene_to_message,
    to_stamp,
)
from boundplanner_ros.nodes._ros.goal_messages import bounded_goal_message, goal_to_message, more_keys
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.scene.flat import ScenePacker
from boundplanner_ros.scene.scene import Scene

LOG_SECONDS = 5.0
"""A warning that repeats, as that of a blind camera does, is logged this often."""


class PlannerOutputs(Driver):
    """Publishes in the base `frame`. Every call to the executive is made with `lock` held."""

    def __init__(self, runtime: Runtime, frame: str, loaded: Scene) -> None:
        self.lock = threading.Lock()
        self.loaded = loaded
        """The scene of the node's file."""
        ids, fields = ScenePacker().pack(loaded)
        self.scene_origin = cache_key(*ids, *fields.values())
        """Stands for `loaded` in every scene, so that a later planner sees whether the file has changed."""
        self.warned = -math.inf
        """When the latest update or cloud was refused, on the steady clock."""
        self._runtime = runtime
        self._frame = frame
        self._packer = ScenePacker()
        self._endings: dict[GoalHandle, Future] = {}
        self._logged = ""
        self._logged_at = -math.inf
        self._scenes = topics.SCENE.publisher(runtime.node)
        self._paths = topics.PATH.publisher(runtime.node)
        self._extended_paths = topics.EXTENDED_PATH.publisher(runtime.node)
        self._latest_order = (0, 0)
        """Its epoch, and its stamp in nanoseconds."""
        self._details = topics.GOAL_DETAILS.publisher(runtime.node)
        self._detailed: set[GoalHandle] = set()
        self._stops = topics.PLANNER_STOP.publisher(runtime.node)
        self._events = topics.GOAL_EVENTS.publisher(runtime.node)

    def send_scene(self, scene: Scene) -> None:
        """On the scene topic."""
        message = scene_to_message(scene, self._runtime.origin, self._packer)
        message.header.frame_id = self._frame
        message.origin = self.scene_origin
        self._scenes.publish(message)

    def send_path(self, path: BoundedPath | None, epoch: int) -> None:
        """On the path topic, where an empty path means to brake; and on the extended one, if it needs that."""
        message = msg.BoundedPath() if path is None else path_to_message(path)
        message.header.stamp = to_stamp(0.0, self._order_stamp(epoch))
        message.header.frame_id = self._frame
        message.epoch = epoch
        if path is not None and needs_extension(path):
            self._extended_paths.publish(extended_path_message(path, message, self._runtime.origin))
            message.epoch = 0  # No controller may follow this copy.
        self._paths.publish(message)

    def stop(self, reason: str) -> None:
        """On the planner's stop topic."""
        self._stops.publish(String(data=reason))

    def report(self, handle: GoalHandle) -> None:
        """On the goal events topic, and to whoever awaits the goal's `ending`."""
        state = handle.state.value
        event = msg.GoalEvent(goal_id=handle.id, state=state, reason=handle.reason, plan_count=handle.plan_count)
        event.header.stamp = self._runtime.stamp()
        event.header.frame_id = self._frame
        event.arrival = to_stamp(handle.arrival, self._runtime.origin)
        event.plan_seconds = float(handle.plan_seconds)
        if handle.goal is not None:
            event.goal = goal_to_message(handle.goal, self._frame)
        if handle.path is not None:
            event.method = handle.path.method
            event.path_id = handle.path.path_id
        self._send_details(handle, event)
        self._events.publish(event)
        if handle.state in (GoalState.FAILED, GoalState.REFUSED):
            text = f"goal {handle.id} {state}: {handle.reason}"
            self._runtime.node.get_logger().warning(text, throttle_duration_sec=0.2)
        if handle.done and handle in self._endings:
            self._endings.pop(handle).set_result(None)
            self._runtime.wake()

    def warn(self, text: str) -> None:
        """In the log."""
        self.warned = time.monotonic()
        gist = re.sub(r"\b[\d.,e+-]+ ", "", text)  # The figures vary from cloud to cloud.
        if gist != self._logged or self.warned - self._logged_at > LOG_SECONDS:
            self._runtime.node.get_logger().error(text)
            self._logged = gist
            self._logged_at = self.warned

    def ending(self, handle: GoalHandle) -> Future:
        """A future that is done when the goal is."""
        future = Future()
        with self.lock:
            if handle.done:
                future.set_result(None)
            else:
                self._endings[handle] = future
        return future

    @contextmanager
    def unlocked(self) -> Iterator[None]:
        """Lets heartbeats, cancellations and the other worker through."""
        self.lock.release()
        try:
            yield
        finally:
            self.lock.acquire()

    def explain(self, error: Exception) -> str:
        """An error that is not the input's fault is logged in full, and the node lives on."""
        if isinstance(error, BoundPlannerError):
            return str(error)
        self._runtime.node.get_logger().error("".join(traceback.format_exception(error)))
        return f"internal error ({type(error).__name__}: {error}); the planner's log has the details"

    def _order_stamp(self, epoch: int) -> int:
        """Nanoseconds that rise within an epoch even while simulated time stands still: they order the path topics."""
        latest_epoch, latest = self._latest_order
        stamp = max(self._runtime.node.get_clock().now().nanoseconds, latest + 1 if epoch == latest_epoch else 1)
        self._latest_order = epoch, stamp
        return int(stamp)

    def _send_details(self, handle: GoalHandle, event: msg.GoalEvent) -> None:
        """With a goal's first event, if that cannot hold all of it."""
        if handle.goal is not None and handle not in self._detailed:
            self._detailed.add(handle)
            goal = bounded_goal_message(handle.goal, self._frame)
            if handle.preview_id or more_keys(goal):
                same = {"header": event.header, "goal_id": event.goal_id, "arrival": event.arrival}
                self._details.publish(msg.GoalDetails(goal=goal, preview_id=handle.preview_id, **same))
        if handle.done:
            self._detailed.discard(handle)

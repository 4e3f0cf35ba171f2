"""The client's end of the graph: a node on its own thread, and calls that wait for their answer."""

from __future__ import annotations

import os
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from rclpy.action import ActionClient
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future
from std_srvs.srv import Trigger

from boundplanner_ros import srv
from boundplanner_ros.action import Move, MoveToPose
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.leaving import leave_graph
from boundplanner_ros.nodes._ros.transport import without_shared_memory

SILENCE_SECONDS = 5.0
"""A node that has not been heard for this long counts as gone."""
SERVICES = {
    topics.ENABLE: Trigger,
    topics.STOP: Trigger,
    topics.SET_SPEED: srv.SetSpeed,
    topics.UPDATE_OBSTACLES: srv.UpdateObstacles,
    topics.PREVIEW_GOAL: srv.PreviewGoal,
}
ACTIONS = {topics.MOVE_TO_POSE: MoveToPose, topics.MOVE: Move}


class GraphError(BoundPlannerError):
    """A node did not answer, or the controller could not be enabled; the message says why."""


class Connection:
    """It has its own rclpy context, and leaves the program's context and signal handlers alone."""

    def __init__(self, ros_args: Sequence[str], timeout: float) -> None:
        self.timeout = timeout
        self._context = Context()
        name = f"boundplanner_client_{uuid.uuid4().hex[:8]}"
        arguments = ["client", *ros_args]
        with without_shared_memory():
            rclpy.init(args=arguments, context=self._context, signal_handler_options=SignalHandlerOptions.NO)
            self._node = Node(name, context=self._context, start_parameter_services=False)
        self._latest: dict[str, tuple[Any, float]] = {}
        self._changed = threading.Condition()
        self._services = {name: self._node.create_client(kind, name) for name, kind in SERVICES.items()}
        self.actions = {name: ActionClient(self._node, kind, name) for name, kind in ACTIONS.items()}
        self._publishers: dict[str, Any] = {}
        self._subscribed: set[str] = set()
        self._closed = False
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self._node)
        self._listen(topics.STATUS)
        self._listen(topics.PLANNER_STATUS)
        self._thread = threading.Thread(target=self._spin, name=name, daemon=True)
        self._thread.start()

    def close(self) -> None:
        """May be called twice."""
        if not self._closed:
            self._closed = True
            self._executor.wake()
            self._thread.join()
            for action in self.actions.values():
                action.destroy()
            self._executor.shutdown()
            leave_graph(self._node)

    def heard(self, topic: topics.Topic) -> Any:
        """The latest message of a periodic topic, or None if it has fallen silent."""
        message, arrival = self._latest.get(topic.name, (None, 0.0))
        return message if time.monotonic() - arrival < SILENCE_SECONDS else None

    def latest(self, topic: topics.Topic, accept: Callable[[Any], bool] = lambda _: True) -> Any:
        """The latest message, once there is one that `accept` likes. A latched one may be of any age."""
        self._listen(topic)
        lasting = topic in (topics.SCENE, topics.INFO)

        def found() -> Any:
            message = self._latest.get(topic.name, (None,))[0] if lasting else self.heard(topic)
            return message if message is not None and accept(message) else None

        return self.require(found, f"nothing arrives on {topic.name}")

    def upcoming(self, topic: topics.Topic, accept: Callable[[Any], bool] = lambda _: True) -> Any:
        """As `latest`, for a message that has yet to arrive."""
        old = self.heard(topic)
        return self.latest(topic, lambda message: message is not old and accept(message))

    def wait_for(self, condition: Callable[[], Any], timeout: float | None) -> Any:
        """The condition's first true value, or its last one when `timeout` seconds have passed."""
        if self._closed:
            raise GraphError("the client is closed")
        deadline = None if timeout is None else time.monotonic() + timeout
        with self._changed:
            while not (value := condition()) and (deadline is None or time.monotonic() < deadline):
                self._changed.wait(0.05)
        return value

    def require(self, condition: Callable[[], Any], complaint: str) -> Any:
        """As `wait_for`, but raises `GraphError` after the connection's timeout."""
        if not (value := self.wait_for(condition, self.timeout)):
            domain = os.environ.get("ROS_DOMAIN_ID") or "0"
            raise GraphError(f"{complaint} after {self.timeout:g} s; are the nodes running, on ROS domain {domain}?")
        return value

    def request(self, send: Callable[[], Future]) -> Future:
        """The future of an action request. rclpy drops an answer that overtakes a request from another thread."""

        async def exchange() -> Any:
            return await send()

        return self._executor.create_task(exchange)

    def publish(self, topic: topics.Topic, message: Any) -> None:
        """Sends it once the topic has a subscriber."""
        if not self._closed and topic.name not in self._publishers:
            self._publishers[topic.name] = topic.publisher(self._node)
        self.require(lambda: self._publishers[topic.name].get_subscription_count(), f"nobody reads {topic.name}")
        self._publishers[topic.name].publish(message)

    def planner_gone(self) -> Callable[[], bool]:
        """A test of whether the planner that runs now has since ended or been replaced."""
        session = self.latest(topics.PLANNER_STATUS).session
        return lambda: getattr(self.heard(topics.PLANNER_STATUS), "session", None) != session

    def call(self, service: str, request: Any, gone: Callable[[], bool] | None = None) -> Any:
        """The service's response. With `gone`, it may take any time for which that stays false."""
        client = self._services[service]
        self.require(client.service_is_ready, f"the service {service} is not there")
        future = client.call_async(request)
        try:
            if gone is None:
                self.require(future.done, f"the service {service} has not answered")
            elif self.wait_for(lambda: future.done() or gone(), None) and not future.done():
                raise GraphError(f"the node behind {service} ended before it answered")
            return future.result()
        finally:
            future.cancel()

    def _listen(self, topic: topics.Topic) -> None:
        if topic.name not in self._subscribed:
            self._subscribed.add(topic.name)
            topic.subscribe(self._node, lambda message: self._latest.update({topic.name: (message, time.monotonic())}))

    def _spin(self) -> None:
        while not self._closed:
            self._executor.spin_once(timeout_sec=0.5)
            with self._changed:
                self._changed.notify_all()

"""The preview service, and the topic that tells the displays of the latest preview."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from boundplanner_ros import msg, srv
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.goal import Goal
from boundplanner_ros.nodes._planner.outputs import PlannerOutputs
from boundplanner_ros.nodes._planner.worker import Worker
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import preview_to_message
from boundplanner_ros.nodes._ros.runtime import Runtime

MAX_WAITING = 16


@dataclass(eq=False)
class _Request:
    goal: Goal
    updates: int
    """How many scene updates must have been applied before it is planned."""
    answer: Future = field(default_factory=Future)


class PreviewServer:
    """Works on a thread of its own, so that no goal waits for a preview. Wake its `worker` now and then.

    `read` turns a BoundedGoal into a goal, or raises `InputError`.
    """

    def __init__(
        self, runtime: Runtime, executive: GoalExecutive, outputs: PlannerOutputs, read: Callable[[Any], Goal]
    ) -> None:
        self._runtime = runtime
        self._executive = executive
        self._outputs = outputs
        self._read = read
        self._requests: deque[_Request] = deque()
        self._shown = 0
        self._previews = topics.PREVIEW.publisher(runtime.node)
        self._publish(msg.Preview())  # A display may still be playing one of an earlier planner.
        self.worker = Worker("preview", self._work)
        group = ReentrantCallbackGroup()
        runtime.node.create_service(srv.PreviewGoal, topics.PREVIEW_GOAL, self._serve, callback_group=group)

    async def _serve(self, request: Any, response: Any) -> Any:
        try:
            if len(self._requests) >= MAX_WAITING:
                raise InputError(f"{MAX_WAITING} previews are waiting already; wait for each answer")
            waiting = _Request(self._read(request.goal), self._executive.scenes.received)
        except InputError as error:
            response.message = str(error)
            return response
        self._requests.append(waiting)
        self.worker.wake()
        return await waiting.answer

    def _work(self) -> None:
        with self._outputs.lock:
            while self._requests and self._requests[0].updates <= self._executive.scenes.applied:
                request = self._requests.popleft()
                request.answer.set_result(self._answer(request.goal))
                self._runtime.wake()
            self._withdraw_if_outdated()

    def _answer(self, goal: Goal) -> Any:
        try:
            preview = self._executive.preview(goal, self._runtime.now(), time.monotonic())
        except Exception as error:
            return srv.PreviewGoal.Response(message=self._outputs.explain(error))
        message = preview_to_message(preview, self._executive.robot.joint_names)
        self._publish(message)
        return srv.PreviewGoal.Response(success=True, preview=message)

    def _withdraw_if_outdated(self) -> None:
        if not self._shown:
            return
        if objection := self._executive.objection(self._shown, self._runtime.now(), time.monotonic()):
            latest = self._executive.latest
            taken_up = latest is not None and (not latest.done or latest.preview_id == self._shown)
            self._publish(msg.Preview(preview_id=self._shown, reason="" if taken_up else objection))

    def _publish(self, message: msg.Preview) -> None:
        message.header.stamp = self._runtime.stamp()
        message.header.frame_id = self._executive.robot.base_frame
        self._shown = message.preview_id if len(message.times) else 0
        self._previews.publish(message)

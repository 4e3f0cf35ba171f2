"""The life of each goal in the planner node, from its message to its final event. `Mission` does the planning."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from rclpy.task import Future

from boundplanner_ros import msg
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import Goal
from boundplanner_ros.nodes import topics
from boundplanner_ros.nodes.controller_link import ControllerLink, ControllerView
from boundplanner_ros.nodes.conversions import path_to_message, to_stamp
from boundplanner_ros.nodes.frames import Frames
from boundplanner_ros.nodes.goal_messages import goal_from_message, goal_to_message
from boundplanner_ros.nodes.runtime import Runtime
from boundplanner_ros.nodes.scene_keeper import SceneKeeper
from boundplanner_ros.nodes.worker import Worker, explain
from boundplanner_ros.planning.mission import Mission
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import Robot

Event = msg.GoalEvent
GRACE_SECONDS = 0.15
"""A goal that follows an enable may overtake the news of it, and waits this long for a controller that is ready."""
SLOW_UPDATE_SECONDS = 0.3
"""The arm does not move on while an obstacle, such as a new mesh, has been waiting this long to enter the scene."""


@dataclass(eq=False)
class Request:
    """One goal as it was received."""

    id: int
    arrival: float
    updates: int
    """How many obstacle updates must be in the scene before it is planned."""
    goal: Goal | None = None
    epoch: int | None = None
    """The controller's, once it is known to be enabled."""
    state: str = ""
    reason: str = ""
    started: bool = False
    plan_count: int = 0
    plan_seconds: float = 0.0
    path: BoundedPath | None = None
    received: float = field(default_factory=time.monotonic)
    outcome: Future = field(default_factory=Future)
    """Done when the state is final."""


class Pursuit:
    """The executor's thread submits and cancels; a worker plans. Only the newest goal of a burst is planned."""

    def __init__(
        self, runtime: Runtime, robot: Robot, frames: Frames, link: ControllerLink, scenes: SceneKeeper
    ) -> None:
        self.latest: Request | None = None
        """The goal that the status speaks of."""
        self.last_id = 0
        self.limits = self._planned_limits = runtime.settings.limits
        """Those that the next plan keeps to."""
        self._runtime, self._robot, self._frames, self._link, self._scenes = runtime, robot, frames, link, scenes
        self._planner = Planner(robot, runtime.settings)
        self._mission = Mission(self._planner)
        self._paths, self._events = topics.PATH.publisher(runtime.node), topics.GOAL_EVENTS.publisher(runtime.node)
        self._lock = threading.Lock()
        self._next: Request | None = None
        self._current: Request | None = None
        self._path_epoch: int | None = None
        self.worker = Worker("planning", self._work)

    def submit(self, message: Any) -> Request:
        """Takes a MotionGoal. A bad one is refused, and leaves the present goal alone."""
        self.last_id += 1
        request, view = Request(self.last_id, self._runtime.now(), self._scenes.received), self._link.view
        request.epoch = None if view.refusal else view.epoch
        with self._lock:
            try:
                request.goal = goal_from_message(message, self._robot, self._frames.locate)
            except InputError as error:
                self._end(request, Event.REFUSED, str(error))
                return request
            self._end(self._next, Event.PREEMPTED, f"goal {request.id} took its place")
            self._next = request
        self.worker.wake()
        return request

    def cancel(self, reason: str, request: Request | None = None) -> None:
        """Ends `request`, by default any goal, and brakes at once, even while a plan is being made."""
        with self._lock:
            if request is None or request is self._next:
                ended = [self._current, self._next]
            else:
                ended = [request] if request is self._current else []
            for each in ended:
                self._end(each, Event.CANCELLED, reason)
            if ended:
                self._halt()

    def fraction_done(self, request: Request) -> float:
        """How much of the request's latest path the arm has behind it, from 0 to 1."""
        horizon, path = self._link.view.horizon, request.path
        if horizon is None or path is None or horizon.path_id != path.path_id or path.progress[-1] <= 0:
            return 0.0
        return min(1.0, max(0.0, float(horizon.path_progress / path.progress[-1])))

    def _work(self) -> None:
        with self._lock:
            view = self._link.view
            self._admit(view)
            request = self._current
            if request is None or not self._may_go_on(request, view):
                return
        try:
            self._advance(request, view)
        except Exception as error:
            with self._lock:
                self._give_up(request, explain(self._runtime.node, error))

    def _admit(self, view: ControllerView) -> None:
        if (request := self._next) is None:
            return
        if request.epoch is None and view.refusal:
            if time.monotonic() - request.received > GRACE_SECONDS:
                self._end(request, Event.REFUSED, view.refusal)
            return
        request.epoch = view.epoch if request.epoch is None else request.epoch
        self._end(self._current, Event.PREEMPTED, f"goal {request.id} took its place")
        self._current, self._next = request, None
        self._report(request, Event.ACTIVE, "")

    def _may_go_on(self, request: Request, view: ControllerView) -> bool:
        if view.refusal or view.epoch != request.epoch:
            self._give_up(request, view.interruption)
            return False
        if self._scenes.scene is not None and self._scenes.lag > SLOW_UPDATE_SECONDS:
            request.started, request.updates = False, self._scenes.received
            self._halt()
            if request.state != Event.WAITING:
                self._report(request, Event.WAITING, "an obstacle update is still being worked on")
        return self._scenes.scene is not None and self._scenes.applied >= request.updates

    def _advance(self, request: Request, view: ControllerView) -> None:
        mission, scene = self._mission, self._scenes.scene
        assert request.goal is not None and scene is not None and view.horizon is not None
        if (limits := self.limits) != self._planned_limits:
            self._planner.set_limits(limits)
            self._planned_limits = limits
        fresh, request.started = not request.started, True
        if fresh:
            mission.start(request.goal, request.id)
        plans_before = mission.plan_count
        order = mission.step(self._runtime.now(), scene, view.horizon)
        with self._lock:
            if request.outcome.done():
                return
            if isinstance(order, BoundedPath):
                request.path = order
                self._send(path_to_message(order), request.epoch)
            elif order is not None:
                self._halt()
            self._take_stock(request, mission.plan_count - plans_before)

    def _take_stock(self, request: Request, new_plans: int) -> None:
        state, reason = self._mission.state.name.lower(), self._mission.reason
        if new_plans:
            request.plan_count, request.plan_seconds = request.plan_count + new_plans, self._mission.plan_seconds
        if state == Event.FAILED:
            self._give_up(request, reason)
        elif state not in (Event.ACTIVE, Event.WAITING):
            self._end(request, state, reason)
        elif new_plans or state != request.state:
            self._report(request, state, reason)

    def _give_up(self, request: Request, reason: str) -> None:
        if not request.outcome.done():
            self._halt()
            self._end(request, Event.FAILED, reason)

    def _halt(self) -> None:
        if self._path_epoch is not None:
            self._send(msg.BoundedPath(), self._path_epoch)
            self._path_epoch = None

    def _send(self, message: msg.BoundedPath, epoch: int | None) -> None:
        message.header.stamp, message.header.frame_id = self._runtime.stamp(), self._robot.base_frame
        message.epoch = self._path_epoch = epoch
        self._paths.publish(message)

    def _end(self, request: Request | None, state: str, reason: str) -> None:
        if request is None or request.outcome.done():
            return
        self._current = None if request is self._current else self._current
        self._next = None if request is self._next else self._next
        self._report(request, state, reason)
        if state in (Event.FAILED, Event.REFUSED):
            self._runtime.node.get_logger().warning(f"goal {request.id} {state}: {reason}", throttle_duration_sec=0.2)
        request.outcome.set_result(None)
        self._runtime.wake()

    def _report(self, request: Request, state: str, reason: str) -> None:
        request.state, request.reason = state, reason
        self.latest = self._current or request
        event = Event(goal_id=request.id, state=state, reason=reason, plan_count=request.plan_count)
        event.header.stamp, event.header.frame_id = self._runtime.stamp(), self._robot.base_frame
        event.arrival, event.plan_seconds = to_stamp(request.arrival, self._runtime.origin), float(request.plan_seconds)
        if request.goal is not None:
            event.goal = goal_to_message(request.goal, self._robot.base_frame)
        if request.path is not None:
            event.method, event.path_id = request.path.method, request.path.path_id
        self._events.publish(event)

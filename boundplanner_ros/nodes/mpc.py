"""The MPC node: joint states, paths and scenes in; verified joint trajectories out. `BoundMPC` decides."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from boundplanner_ros import msg, srv
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._mpc.driver_link import DriverLink
from boundplanner_ros.nodes._mpc.pacer import SteadyPacer, TimerPacer
from boundplanner_ros.nodes._mpc.path_order import PathOrder
from boundplanner_ros.nodes._mpc.reports import MpcReports
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import (
    NANOSECONDS,
    CommandWriter,
    path_from_extended,
    path_from_message,
    scene_from_message,
)
from boundplanner_ros.nodes._ros.priority import take_real_time_priority
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.robot.model import Robot, load_robot, print_stock_chain
from boundplanner_ros.scene.flat import SceneUnpacker
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import SHORT_PERIOD

LIVE_SETTINGS = ("limits.speed_scale", "limits.tcp_speed")
SUPERVISION_PERIOD = 0.25
MIN_LEAD = 0.01
"""Seconds. With less, no command could be solved and delivered in time."""
QUICK_SHARE = 0.25
"""Of the period. Scenes that take longer to read, such as large clouds, wait until after a tick."""


class MpcNode:
    """Everything runs on the executor's one thread."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        node = runtime.node
        settings = runtime.settings
        if settings.mpc.lead < MIN_LEAD:
            raise InputError(f"mpc.lead is {settings.mpc.lead:g} s, but a command needs {MIN_LEAD:g} s to arrive")
        robot = load_robot(settings)
        print_stock_chain(robot, settings)
        # An epoch from the wall clock is none that an earlier controller has used.
        epoch = time.time_ns() // 1000
        self._controller = BoundMPC(robot, settings, epoch, hardware=not settings.driver.simulated)
        self._reports = MpcReports(runtime, self._controller)
        self._writer = CommandWriter(robot.joint_names, runtime.origin)
        self._scene = msg.Scene()
        self._unpacker = SceneUnpacker()
        self._period = settings.mpc.period
        self._driver = DriverLink(runtime, robot, self._controller, self._adopt_limits)
        self._scenes = topics.PolledSubscription(node, topics.SCENE)
        self._scene_seconds = 0.0
        self._listened = -math.inf
        self._heartbeats = topics.PolledSubscription(node, topics.PLANNER_STATUS)
        self._order = PathOrder()
        topics.PATH.subscribe(node, self._receive_path)
        topics.EXTENDED_PATH.subscribe(node, self._receive_extended_path)
        topics.PLANNER_STOP.subscribe(node, lambda reason: self._controller.stop(runtime.now(), reason.data))
        node.create_service(Trigger, topics.ENABLE, self._serve_enable)
        node.create_service(Trigger, topics.STOP, self._serve_stop)
        node.create_service(srv.SetSpeed, topics.SET_SPEED, self._serve_speed)
        node.create_service(srv.GetScene, topics.GET_SCENE, lambda *_: srv.GetScene.Response(scene=self._scene))
        runtime.on_settings_change(LIVE_SETTINGS, self._change_settings)
        runtime.on_shutdown(self._brake_before_leaving)
        runtime.every(SUPERVISION_PERIOD, self._supervise)
        is_steady = self._period < SHORT_PERIOD and not node.get_parameter("use_sim_time").value
        self._quick_seconds = 0.0 if is_steady else QUICK_SHARE * self._period
        chores = lambda: self._reports.update(self._controller.now), self._read_scene
        self._pacer = (SteadyPacer if is_steady else TimerPacer)(runtime, self._period, self._tick, chores)
        if refusal := take_real_time_priority(settings.mpc.priority):
            node.get_logger().warning(f"running without real-time priority, so more ticks will be late: {refusal}")

    def _tick(self, delay: float) -> None:
        begun = time.perf_counter()
        if self._scene_seconds < self._quick_seconds:
            self._read_scene()
        started = time.perf_counter()
        now = self._runtime.now()
        # Solving fills a short period, so messages wait for the next tick, which verifies the result.
        if not (self._controller.mpc.would_prepare(now) and 0 <= now - self._listened < 1.5 * self._period):
            now = self._listened = self._listen()
        outcome = self._command(now)
        ended = time.perf_counter()
        self._reports.note_tick(now, ended - started, outcome, late=delay + ended - begun > self._period)

    def _command(self, now: float) -> int:
        trajectory = self._controller.tick(now)
        if trajectory is None:
            return int(msg.Ticks.IDLE)
        knots = trajectory.times, trajectory.positions, trajectory.velocities, trajectory.accelerations
        message = self._writer.write(*knots)
        if not self._controller.in_time(self._runtime.now()):
            return int(msg.Ticks.DISCARDED)
        self._driver.commands.publish(message)
        return int(msg.Ticks.SENT if self._controller.mpc.report.accepted else msg.Ticks.REJECTED)

    def _listen(self) -> float:
        """Takes in what has arrived, so that no watchdog takes our own lateness for silence. Returns the time."""
        self._driver.read()
        for message, sent in self._heartbeats.take_dated():
            age = max(0.0, (time.time_ns() - sent) / NANOSECONDS)
            cloud_age = None if message.cloud_age < 0 else message.cloud_age
            self._controller.hear_planner(message.session, message.scene_version, cloud_age, self._runtime.now() - age)
            if message.goal_id:
                self._reports.planner_status = message
        return self._runtime.now()

    def _supervise(self) -> None:
        """Ticks follow simulated time, which may stand still, so the watchdogs also run on the steady clock."""
        self._read_scene()
        self._controller.supervise(self._listen())
        self._driver.check()

    def _read_scene(self) -> None:
        started = time.perf_counter()
        for message in self._scenes.take():
            try:
                self._controller.set_scene(scene_from_message(message, self._runtime.origin, self._unpacker))
                self._scene = message
            except InputError as error:
                self._refuse("scene", error)
            self._scene_seconds = time.perf_counter() - started

    def _receive_path(self, message: msg.BoundedPath) -> None:
        self._obey(topics.PATH, message, lambda: path_from_message(message))

    def _receive_extended_path(self, message: msg.ExtendedPath) -> None:
        self._obey(topics.EXTENDED_PATH, message.path, lambda: path_from_extended(message, self._runtime.origin))

    def _obey(self, topic: topics.Topic, message: msg.BoundedPath, read: Callable[[], BoundedPath | None]) -> None:
        controller = self._controller
        now = self._listen()
        controller.supervise(now)  # After a gap this path is already out of date.
        if message.epoch != controller.epoch or not self._order.admits(topic.name, message):
            return
        try:
            if (path := read()) is None:
                controller.halt(now)
            else:
                controller.set_path(path, now)
        except InputError as error:
            self._refuse("path", error)
        self._pacer.hurry()

    def _refuse(self, kind: str, error: InputError) -> None:
        self._runtime.node.get_logger().error(f"refused a {kind}: {error}", throttle_duration_sec=1.0)
        self._controller.stop(self._runtime.now(), f"the controller refused a {kind}: {error}")

    def _adopt_limits(self, robot: Robot) -> None:
        if robot is not self._controller.mpc.robot:
            self._controller.set_limits(self._runtime.settings.limits, robot)
            self._reports.send_info(self._runtime.settings)

    def _serve_enable(self, _: Any, response: Any) -> Any:
        self._driver.check()
        now = self._listen()
        response.success, response.message = self._controller.enable(now)
        self._reports.update(now)
        return response

    def _serve_stop(self, _: Any, response: Any) -> Any:
        self._controller.stop(self._runtime.now())
        self._pacer.hurry()
        now = self._runtime.now()
        response.success = True
        if self._controller.is_at_rest(now):
            response.message = "at rest"
        elif self._controller.arm.problem(now):
            response.message = "the arm cannot be seen, and may still move"
        else:
            response.message = "braking"
        return response

    def _serve_speed(self, request: Any, response: Any) -> Any:
        values = zip(LIVE_SETTINGS, (request.speed_scale, request.tcp_speed), strict=True)
        changes = [Parameter(name, value=value) for name, value in values if not value < 0]
        result = self._runtime.node.set_parameters_atomically(changes)
        response.success = result.successful
        response.message = result.reason
        settings = self._runtime.settings
        if result.successful and settings.limits.speed_scale > settings.top_speed_scale:
            response.message = f"the joints keep to {settings.top_speed_scale:.2f}, for the driver's velocity guard"
        return response

    def _change_settings(self, settings: Settings) -> None:
        self._controller.set_limits(settings.limits)
        self._reports.send_info(settings)

    def _brake_before_leaving(self) -> bool:
        now = self._runtime.now()
        self._controller.close(now)
        self._reports.update(now)
        return not self._controller.commanding


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal, and brakes first."""
    return run_node("boundplanner_mpc", MpcNode, argv)


if __name__ == "__main__":
    sys.exit(main())

"""The MPC node: joint states, paths and scenes in; verified joint trajectories out. `Controller` decides."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from typing import Any

from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy
from std_msgs.msg import String
from std_srvs.srv import Trigger

from boundplanner_ros import msg, srv
from boundplanner_ros.control.controller import Controller
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes import topics
from boundplanner_ros.nodes.conversions import (
    CommandWriter,
    path_from_message,
    posture_from_message,
    scene_from_message,
    to_seconds,
)
from boundplanner_ros.nodes.mpc_reports import MpcReports
from boundplanner_ros.nodes.priority import take_real_time_priority
from boundplanner_ros.nodes.runtime import Runtime, run_node
from boundplanner_ros.robot.model import load_robot, model_mismatch
from boundplanner_ros.scene.flat import SceneUnpacker
from boundplanner_ros.settings import Settings

LIVE_SETTINGS = ("limits.speed_scale", "limits.tcp_speed")
ONLOOKERS = ("record", "rosbag", "_ros2cli", "doctor")
"""Parts of the names of nodes that subscribe to the commands without carrying them out."""
SUPERVISION_PERIOD = 0.25
QUICK_SHARE = 0.25
"""Of the period. Scenes that take longer to read, such as large clouds, wait until just after a tick."""


class MpcNode:
    """Everything runs on the executor's one thread."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, node, settings = runtime, runtime.node, runtime.settings
        self._robot = load_robot(settings)
        # An epoch from the wall clock is none that an earlier controller has used.
        self._controller = Controller(self._robot, settings, epoch=time.time_ns() // 1000)
        self._reports = MpcReports(runtime, self._robot, self._controller)
        self._writer = CommandWriter(self._robot.joint_names, runtime.origin)
        self._scene, self._unpacker = msg.Scene(), SceneUnpacker()
        self._period = settings.mpc.period
        self._commands = topics.command(settings.driver).publisher(node)
        self._check_link()
        self._joint_states = topics.PolledSubscription(node, topics.joint_states(settings.driver))
        self._scenes, self._scene_seconds = topics.PolledSubscription(node, topics.SCENE), 0.0
        topics.PATH.subscribe(node, self._receive_path)
        topics.PLANNER_STATUS.subscribe(node, self._receive_heartbeat)
        topics.PLANNER_STOP.subscribe(node, lambda reason: self._controller.stop(runtime.now(), reason.data))
        if settings.driver.description_topic:
            topics.description(settings.driver).subscribe(node, self._receive_description)
        node.create_service(Trigger, topics.ENABLE, self._serve_enable)
        node.create_service(Trigger, topics.STOP, self._serve_stop)
        node.create_service(srv.SetSpeed, topics.SET_SPEED, self._serve_speed)
        node.create_service(srv.GetScene, topics.GET_SCENE, lambda *_: srv.GetScene.Response(scene=self._scene))
        runtime.on_settings_change(LIVE_SETTINGS, self._change_settings)
        runtime.on_shutdown(self._brake_before_leaving)
        runtime.every(SUPERVISION_PERIOD, self._supervise)
        self._timer = node.create_timer(self._period, self._tick)
        self._due: float | None = None
        if refusal := take_real_time_priority(settings.mpc.priority):
            node.get_logger().warning(f"running without real-time priority, so more ticks will be late: {refusal}")

    def _tick(self) -> None:
        if self._scene_seconds < QUICK_SHARE * self._period:
            self._read_scene()
        started, now = time.perf_counter(), self._runtime.now()
        due = now if self._due is None else min(self._due, now)
        self._due = now + self._timer.time_until_next_call() * 1e-9
        outcome = self._command(now)
        duration = time.perf_counter() - started
        self._reports.note_tick(now, duration, outcome, late=now - due + duration > self._period)
        self._reports.update(now)
        self._read_scene()

    def _command(self, now: float) -> int:
        self._read_joint_states()
        trajectory = self._controller.tick(now)
        if trajectory is None:
            return int(msg.Ticks.IDLE)
        knots = trajectory.times, trajectory.positions, trajectory.velocities, trajectory.accelerations
        message = self._writer.write(*knots)
        if not self._controller.in_time(self._runtime.now()):
            return int(msg.Ticks.DISCARDED)
        self._commands.publish(message)
        return int(msg.Ticks.SENT if self._controller.follower.report.accepted else msg.Ticks.REJECTED)

    def _tick_at_once(self) -> None:
        """News should not wait for the timer, whose period then counts from here."""
        self._timer.reset()
        self._tick()

    def _read_joint_states(self) -> None:
        """Only the newest that has our joints counts."""
        for message in reversed(self._joint_states.take()):
            try:
                posture = posture_from_message(message, self._robot.joint_names)
            except InputError as error:
                self._controller.arm.complain(str(error))
                continue
            stamp = to_seconds(message.header.stamp, self._runtime.origin)
            self._controller.observe(posture, stamp, self._runtime.now())
            return

    def _supervise(self) -> None:
        """Ticks follow simulated time, which may stand still, so the watchdogs also run on the steady clock."""
        self._read_scene()
        self._read_joint_states()
        self._controller.supervise(self._runtime.now())
        self._check_link()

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
        controller, now = self._controller, self._runtime.now()
        controller.supervise(now)  # After a gap this path is already out of date.
        if message.epoch != controller.epoch:
            return
        try:
            if (path := path_from_message(message)) is None:
                controller.halt(now)
            else:
                controller.set_path(path, now)
        except InputError as error:
            self._refuse("path", error)
        self._tick_at_once()

    def _refuse(self, kind: str, error: InputError) -> None:
        self._runtime.node.get_logger().error(f"refused a {kind}: {error}", throttle_duration_sec=1.0)
        self._controller.stop(self._runtime.now(), f"the controller refused a {kind}: {error}")

    def _receive_heartbeat(self, message: msg.PlannerStatus) -> None:
        cloud_age = None if message.cloud_age < 0 else message.cloud_age
        self._controller.hear_planner(message.session, message.scene_version, cloud_age, self._runtime.now())
        if message.goal_id:
            self._reports.planner_status = message

    def _receive_description(self, message: String) -> None:
        self._controller.model_problem = model_mismatch(self._robot, message.data)

    def _check_link(self) -> None:
        listeners, topic = self._commands.get_subscription_count(), self._commands.topic_name
        followers = [
            subscription
            for subscription in self._runtime.node.get_subscriptions_info_by_topic(topic)
            if not any(word in subscription.node_name for word in ONLOOKERS)
        ]
        deaf = [follower.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for follower in followers]
        if listeners and not all(deaf):
            self._controller.link_problem = ""
        elif followers and all(deaf):
            self._controller.link_problem = f"the subscriber of {topic} has a transient-local QoS; ours is volatile"
        else:
            self._controller.link_problem = f"no trajectory controller subscribes to {topic} (driver.command_topic)"

    def _serve_enable(self, _: Any, response: Any) -> Any:
        now = self._runtime.now()
        response.success, response.message = self._controller.enable(now)
        self._reports.update(now)
        return response

    def _serve_stop(self, _: Any, response: Any) -> Any:
        self._controller.stop(self._runtime.now())
        response.success, response.message = True, "braking" if self._controller.commanding else "at rest"
        self._tick_at_once()
        return response

    def _serve_speed(self, request: Any, response: Any) -> Any:
        values = zip(LIVE_SETTINGS, (request.speed_scale, request.tcp_speed), strict=True)
        changes = [Parameter(name, value=value) for name, value in values if not value < 0]
        result = self._runtime.node.set_parameters_atomically(changes)
        response.success, response.message = result.successful, result.reason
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

"""What the MPC node tells the graph: its status, horizon, tick times, diagnostics and settings."""

from __future__ import annotations

import json
import time

import numpy as np

from boundplanner_ros import __version__, msg
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.safety.supervisor import State
from boundplanner_ros.evaluation.bags.robot_text import robot_to_text
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import flat, horizon_to_message, to_stamp
from boundplanner_ros.nodes._ros.diagnostics import ERROR, OK, WARN, Diagnostics
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import flatten

STATUS_PERIOD = 0.1
HORIZON_PERIOD = 0.02
"""Seconds, while the arm moves. Every horizon wakes several processes, which share the cores with the control loop."""
LEVELS = {State.DISABLED: WARN, State.READY: OK, State.MOVING: OK, State.STOPPING: WARN, State.FAULT: ERROR}


class MpcReports:
    """Reports periodically by itself, and at once when `update` finds a change."""

    def __init__(self, runtime: Runtime, controller: BoundMPC) -> None:
        self.planner_status = msg.PlannerStatus()
        """The latest heartbeat that named a goal."""
        self._runtime = runtime
        self._controller = controller
        self._robot = robot = controller.mpc.robot
        node = runtime.node
        self._horizons = topics.HORIZON.publisher(node)
        self._statuses = topics.STATUS.publisher(node)
        self._tick_times = topics.TICKS.publisher(node)
        self._infos = topics.INFO.publisher(node)
        self._diagnostics = Diagnostics(node, robot.name)
        self._described: tuple[Robot, str] = robot, robot_to_text(robot)
        self._ticks: list[tuple[float, float, int, bool]] = []
        self._tick_count = self._late_count = 0
        self._reported: tuple[object, ...] = ()
        self._logged = (controller.state, "")
        self._horizon_sent = -np.inf
        """On the steady clock, since the horizon is also the sign of life while simulated time stands still."""
        self.send_info(runtime.settings)
        runtime.every(STATUS_PERIOD, self._report_periodically)
        runtime.every(STATUS_PERIOD, self._send_ticks)
        runtime.every(1.0, self._send_diagnostics)

    def note_tick(self, start: float, duration: float, outcome: int, late: bool) -> None:
        """`outcome` is one of the Ticks message's."""
        self._ticks.append((start, duration, outcome, late))
        self._tick_count += 1
        self._late_count += late

    def update(self, now: float) -> None:
        """Call after anything that may have changed the controller."""
        controller = self._controller
        path_id = controller.path.path_id if controller.path else 0
        facts = controller.state, controller.epoch, controller.progress(now), path_id, controller.scene_version
        if facts != self._reported:
            self._reported = facts
            self._send_horizon(now)
            self._send_status(now)
        elif controller.commanding and time.monotonic() - self._horizon_sent > 0.9 * HORIZON_PERIOD:
            self._send_horizon(now)

    def send_info(self, settings: Settings) -> None:
        """At the start, and with every change of the settings."""
        if self._described[0] is not self._controller.mpc.robot:
            self._described = self._controller.mpc.robot, robot_to_text(self._controller.mpc.robot)
        info = msg.Info(format_version=msg.Info.FORMAT, version=__version__, robot=self._described[1])
        info.header.stamp = self._runtime.stamp()
        info.header.frame_id = self._robot.base_frame
        info.joint_names = list(self._robot.joint_names)
        info.settings = json.dumps(flatten(settings))
        self._infos.publish(info)

    def _report_periodically(self) -> None:
        now = self._runtime.now()
        self._send_status(now)
        if time.monotonic() - self._horizon_sent > 2 * HORIZON_PERIOD:
            self._send_horizon(now)

    def _send_horizon(self, now: float) -> None:
        controller = self._controller
        origin = self._runtime.origin
        if controller.arm.posture is None:
            message = msg.Horizon(progress=controller.progress(now).value)
            message.header.stamp = to_stamp(now, origin)
        else:
            message = horizon_to_message(controller.horizon(now), origin)
        message.header.frame_id = self._robot.base_frame
        message.state = controller.state.value
        message.epoch = controller.epoch
        message.reason = controller.interruption if controller.enabled else controller.reason
        message.scene_version = controller.scene_version or 0
        self._horizons.publish(message)
        self._horizon_sent = time.monotonic()

    def _send_status(self, now: float) -> None:
        controller = self._controller
        limits = self._runtime.settings.limits
        planner = self.planner_status
        status = msg.Status(
            state=controller.state.value,
            reason=controller.reason,
            epoch=controller.epoch,
            scene_version=controller.scene_version or 0,
            speed_scale=float(limits.speed_scale),
            tcp_speed=float(limits.tcp_speed),
            progress=controller.progress(now).value,
            path_id=controller.path.path_id if controller.path else 0,
            method=controller.path.method if controller.path else "",
            planner_alive=not controller.planner.silence.too_long(now),
            goal_id=planner.goal_id,
            goal_state=planner.goal_state,
            goal_reason=planner.goal_reason,
        )
        status.header.stamp = to_stamp(now, self._runtime.origin)
        self._statuses.publish(status)
        self._log_change()

    def _log_change(self) -> None:
        state = self._controller.state
        reason = self._controller.reason
        # Only the start of a reason counts, since the figures in it vary.
        news = (State.READY, "") if self._controller.enabled else (state, reason[:20])
        if news == self._logged:
            return
        logger = self._runtime.node.get_logger()
        self._logged = news
        if state is State.FAULT:
            logger.error(f"fault: {reason}")
        else:
            logger.info("enabled" if self._controller.enabled else f"{state.value}: {reason}")
        self._send_diagnostics()

    def _send_ticks(self) -> None:
        if not self._ticks:
            return
        now = self._runtime.now()
        starts, durations, outcomes, late = np.array(self._ticks).T
        self._ticks.clear()
        message = msg.Ticks(
            period=float(self._runtime.settings.mpc.period),
            starts=flat(starts - now),
            durations=flat(durations),
            outcomes=flat(outcomes, "B"),
            late=flat(late, "B"),
        )
        message.header.stamp = to_stamp(now, self._runtime.origin)
        self._tick_times.publish(message)

    def _send_diagnostics(self) -> None:
        controller = self._controller
        now = self._runtime.now()
        self._diagnostics.publish(
            LEVELS[controller.state],
            ": ".join(filter(None, (controller.state.value, controller.reason))),
            state=controller.state.value,
            progress=controller.progress(now).value,
            planner_alive=not controller.planner.silence.too_long(now),
            ticks=self._tick_count,
            late_ticks=self._late_count,
        )

"""The simulated robot as a node. It uses the /sim topics whatever the driver's settings say, so no arm can move."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence
from dataclasses import fields

import numpy as np
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import NANOSECONDS, flat, to_seconds, to_stamp
from boundplanner_ros.nodes._ros.priority import take_real_time_priority
from boundplanner_ros.nodes._ros.ros2_control import SIM_SETPOINTS, setpoint_to_message
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.driver import DriverSettings
from boundplanner_ros.simulation.arm import FIXED_AT_START, Cycle, SimulatedArm
from boundplanner_ros.simulation.trajectory_controller import Command, Point

SIM = DriverSettings()
TRUE_JOINT_STATES = topics.Topic("/sim/true_joint_states", JointState, topics.reliable(1000))
"""Where the arm really is in every cycle, on the node's clock and without noise, delay or loss."""
EVENTS = topics.Topic("/sim/events", String, topics.latched(100))
"""One line for each rejected command and each guard trip."""

CLOCK_JUMP = 10.0
"""Seconds. A longer step of the clock restarts the driver; the cycles of a shorter one are made up."""


class SimRobotNode:
    """A real controller keeps its cycle however busy our computer is. This process cannot, so it makes up the cycles
    that it missed, and gives each command to the cycle after it was sent.
    """

    def __init__(self, runtime: Runtime) -> None:
        node = runtime.node
        settings = runtime.settings
        self._runtime = runtime
        self._log = node.get_logger()
        self._robot = load_robot(settings)
        self._states = topics.Topic(SIM.joint_states_topic, JointState, topics.reliable(5)).publisher(node)
        self._setpoints = SIM_SETPOINTS.publisher(node)
        self._truth = TRUE_JOINT_STATES.publisher(node)
        self._events = EVENTS.publisher(node)
        self._description = topics.description(SIM).publisher(node)
        self._description.publish(String(data=self._robot.urdf))
        commands = topics.Topic(SIM.command_topic, JointTrajectory, topics.reliable(200))
        self._commands = topics.PolledSubscription(node, commands)
        live = [f"sim.{option.name}" for option in fields(settings.sim) if option.name not in FIXED_AT_START]
        runtime.on_settings_change(live, lambda changed: self._arm.configure(changed.sim))
        start = np.array(settings.sim.start or self._robot.home)
        self._arm = SimulatedArm(self._robot, settings.sim, start, runtime.now())
        runtime.every(settings.sim.period, self._on_timer)
        take_real_time_priority(settings.mpc.priority)  # As a real controller has. The MPC warns if it is refused.

    def _on_timer(self) -> None:
        commands = self._commands.take_dated()
        wall_now = time.time_ns()
        now = self._runtime.now()
        for message, published in commands:
            age = (wall_now - published) / NANOSECONDS
            comparable = 0.0 < age < CLOCK_JUMP and not self._runtime.node.get_parameter("use_sim_time").value
            sent = now - age if comparable else min(now, self._arm.next_cycle)
            if self._arm.next_cycle < sent:
                self._advance(sent)
            self._arm.send(_command(message, self._runtime.origin, self._runtime.settings.command_lifespan), sent)
        self._advance(now)

    def _advance(self, now: float) -> None:
        if not -1.0 < now - self._arm.next_cycle < CLOCK_JUMP:
            self._log.info("the clock has jumped; the driver restarts where the arm is")
            self._arm = SimulatedArm(self._robot, self._runtime.settings.sim, self._arm.posture, now)
        for cycle in self._arm.advance(now):
            self._publish(cycle)

    def _publish(self, cycle: Cycle) -> None:
        for report in cycle.reports:
            if report.setpoint is not None:
                names = self._robot.joint_names
                self._setpoints.publish(setpoint_to_message(report.setpoint, names, self._runtime.origin))
            message = JointState(name=report.names, position=flat(report.positions), velocity=flat(report.velocities))
            message.header.stamp = to_stamp(report.stamp, self._runtime.origin)
            self._states.publish(message)
        if self._truth.get_subscription_count():
            message = JointState(name=self._robot.joint_names, position=flat(cycle.posture))
            message.header.stamp = to_stamp(cycle.time, self._runtime.origin)
            self._truth.publish(message)
        for rejection in cycle.rejections:
            self._events.publish(String(data=f"rejected: {rejection}"))
            self._log.error(f"a command is rejected: {rejection}", throttle_duration_sec=1.0)
        if cycle.trip:
            self._events.publish(String(data=f"guard: {cycle.trip}"))
            self._log.error(f"a guard has tripped, and the arm stands until this node restarts: {cycle.trip}")


def _command(message: JointTrajectory, origin: int, lifespan: float) -> Command:
    stamp = message.header.stamp
    points = [
        Point(to_seconds(point.time_from_start), point.positions, point.velocities, point.accelerations, point.effort)
        for point in message.points
    ]
    start = to_seconds(stamp, origin) if stamp.sec or stamp.nanosec else None
    return Command(message.joint_names, start, points, lifespan)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the node until a signal."""
    return run_node("boundplanner_sim_robot", SimRobotNode, argv)


if __name__ == "__main__":
    sys.exit(main())

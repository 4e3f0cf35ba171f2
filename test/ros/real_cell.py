"""Our nodes on a real driver, with all that is needed to judge what the real trajectory controller made of them."""

import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from control_msgs.msg import JointTrajectoryControllerState
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import JointState
from soak import random_goals
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import posture_from_message, to_seconds
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.scene.files import load_scene
from ros.driver import CONTROLLER, JOINT_NAMES
from support.cell import SCENE_FILE
from support.commands import wait_until
from support.graph import START_SECONDS
from support.meshes import MeshChecker

FULL_SPEED = {"limits.speed_scale": 1.0, "limits.tcp_speed": 0.0}
JUMP = 2e-4
"""Radians by which the controller's setpoint may miss where its velocities lead."""


@contextmanager
def real_cell(driver, overrides=None):
    """Yields a `RealCell` whose arm is enabled."""
    graph = Graph(scene=SCENE_FILE, hardware=True, overrides=overrides or {})
    with tempfile.TemporaryDirectory() as logs, RunningGraph(graph, Path(logs)) as running:
        try:
            running.wait_until_ready(START_SECONDS)
            with Client(timeout=30) as arm:
                cell = RealCell(driver, running, arm)
                cell.enable()
                yield cell
        finally:
            print(f"--- mpc\n{running.log('mpc')}")


class RealCell:
    """Messages are kept as bytes until they are judged, so that listening costs the control loop little."""

    def __init__(self, driver, graph, arm):
        self.driver, self.graph, self.arm = driver, graph, arm
        self.scene, self._origin = load_scene(SCENE_FILE).scene, time.time_ns()
        self._kinds = {
            f"/lbr/{CONTROLLER}/controller_state": JointTrajectoryControllerState,
            f"/lbr/{CONTROLLER}/joint_trajectory": JointTrajectory,
            "/lbr/joint_states": JointState,
        }
        self._heard = {kind: [] for kind in self._kinds.values()}
        for name, kind in self._kinds.items():
            topics.Topic(name, kind, topics.newest(200)).subscribe(driver.node, self._heard[kind].append, raw=True)
        self.statuses = []
        topics.Topic(topics.STATUS.name, topics.STATUS.type, topics.reliable(200)).subscribe(
            driver.node, self.statuses.append
        )

    def enable(self):
        wait_until(lambda: "call enable" in self.arm.status.reason or self.arm.status.state in ("fault", "ready"))
        self.arm.enable()
        self.arm.wait_until_ready()

    def set_off(self):
        """Starts a long move, and returns it once the arm is at speed."""
        start = self.arm.posture
        target = self.arm.robot.home + np.eye(7)[0] * (2.5 if start[0] < 0.1 else -2.5)
        motion = self.arm.start(JointGoal(target))
        wait_until(lambda: abs(self.latest_posture()[0] - start[0]) > 0.25)
        return motion

    def latest_posture(self):
        return posture_from_message(deserialize_message(self._heard[JointState][-1], JointState), JOINT_NAMES)

    def wait_for_rest(self):
        def stands():
            before = self.latest_posture()
            time.sleep(0.3)
            return np.abs(self.latest_posture() - before).max() < 1e-6

        wait_until(stands)
        return self.latest_posture()

    def run_goals(self, count, seed=0):
        """The outcomes of random goals. Every twentieth and the last are awaited, the rest changed within a second."""
        goals = random_goals(self.arm.robot, self.scene, 0.02, np.random.default_rng(seed))
        outcomes = Counter()
        for number in range(1, count + 1):
            goal, seconds = next(goals)
            outcome = self.arm.start(goal).wait(min(seconds / 2, 1.0) if (count - number) % 20 else 60.0)
            outcomes["changed in mid-motion" if outcome is None else outcome.state] += 1
            if outcome is not None and not outcome:
                print(f"goal {number}: {outcome}", flush=True)
            if self.arm.status.state not in ("ready", "moving"):
                self.wait_for_rest()
                self.enable()
        return outcomes

    def interruptions(self):
        """The reason for each stop or fault."""
        return list(
            {
                status.epoch: status.reason
                for status in reversed(self.statuses)
                if status.state in ("stopping", "fault")
            }.values()
        )

    def joint_states(self):
        """Times (k,) and postures (k, 7)."""
        messages = self._messages(JointState)
        times = [to_seconds(message.header.stamp, self._origin) for message in messages]
        return np.array(times), np.array([posture_from_message(message, JOINT_NAMES) for message in messages])

    def largest_jump(self):
        """Radians by which a setpoint has missed where the velocities led, beyond what the jerk limit explains."""
        states = self._messages(JointTrajectoryControllerState)
        times = np.array(
            [
                to_seconds(it.header.stamp, self._origin)
                + to_seconds(it.reference.time_from_start)
                - to_seconds(it.feedback.time_from_start)
                for it in states
            ]
        )
        positions, velocities = (
            np.array([getattr(it.reference, name) for it in states]) for name in ("positions", "velocities")
        )
        steps = np.diff(times)[:, None]
        misses = np.abs(np.diff(positions, axis=0) - steps * (velocities[1:] + velocities[:-1]) / 2)
        return float((misses - 35.0 * steps**3 / 12).max())

    def largest_step(self):
        """The most that the setpoint has moved from one state to the next, as a share of two cycles at top speed."""
        positions = [state.reference.positions for state in self._messages(JointTrajectoryControllerState)]
        return float((np.abs(np.diff(positions, axis=0)) / (0.02 * self.arm.robot.speed)).max())

    def largest_gap(self):
        """Radians between a joint state and the command that was in force at its stamp."""
        commands = []
        for message in self._messages(JointTrajectory):
            times = to_seconds(message.header.stamp, self._origin) + np.array(
                [to_seconds(point.time_from_start) for point in message.points]
            )
            knots = (
                [getattr(point, name) for point in message.points]
                for name in ("positions", "velocities", "accelerations")
            )
            commands.append(Trajectory(times, *map(np.array, knots)))
        # A command starts 50 ms in the past, and takes effect 30 ms after it is made.
        changes = np.array([command.times[0] + 0.08 for command in commands])
        times, postures = self.joint_states()
        in_force = changes.searchsorted(times) - 1
        gaps = (
            np.abs(commands[index].sample([stamp])[0][0] - posture).max()
            for index, stamp, posture in zip(in_force, times, postures, strict=True)
            if index >= 0
        )
        return float(max(gaps))

    def top_speed(self):
        """The largest share of a joint's speed limit that the driver has sent to the cabinet."""
        cabinet = self.driver.cabinet
        return float(
            (np.abs(np.diff(cabinet.cycles()["posture"], axis=0)) / cabinet.period / self.arm.robot.speed).max()
        )

    def clearance(self):
        """Metres between the real meshes and the scene, up to 0.1."""
        return MeshChecker(self.arm.robot).closest(self.joint_states()[1], self.scene, 0.1)[0][0]

    def assert_safe(self):
        """No guard trip, rejected command or jump, and the margin is kept."""
        assert self.driver.alive and self.driver.guard_trips == [] and self.driver.rejections == []
        assert self.largest_jump() < JUMP
        assert self.clearance() >= self.graph.graph.settings.limits.margin

    def _messages(self, kind):
        return [deserialize_message(data, kind) for data in list(self._heard[kind])]

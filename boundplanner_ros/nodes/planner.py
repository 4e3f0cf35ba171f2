"""The planner node: goals, obstacles and point clouds in; the scene and bounded paths out. `GoalExecutive` decides."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Sequence
from typing import Any

from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState

from boundplanner_ros import msg
from boundplanner_ros.action import Move, MoveToPose
from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text
from boundplanner_ros.executive.controller_monitor import ControllerStatus
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.executive.moving.stream import carried_forward
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.goal import Goal
from boundplanner_ros.nodes._planner.cameras import Cameras
from boundplanner_ros.nodes._planner.goal_action import GoalAction
from boundplanner_ros.nodes._planner.outputs import PlannerOutputs
from boundplanner_ros.nodes._planner.preview_server import PreviewServer
from boundplanner_ros.nodes._planner.scene_server import SceneServer
from boundplanner_ros.nodes._planner.servo_server import ServoServer
from boundplanner_ros.nodes._planner.worker import Worker
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import horizon_from_message, posture_from_message, to_seconds
from boundplanner_ros.nodes._ros.diagnostics import OK, WARN, Diagnostics
from boundplanner_ros.nodes._ros.frames import AHEAD_SECONDS, Frames, listen_to_tf
from boundplanner_ros.nodes._ros.goal_messages import goal_from_message, preview_id_of
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.robot.model import load_robot, print_stock_chain
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings

HEARTBEAT_PERIOD = 0.1
WARNING_SECONDS = 10.0
"""How long a refused update shows in the diagnostics."""
PARTING_SECONDS = 0.1
"""For the last messages to leave."""
SHARED_SETTINGS = ("limits.", "safety.", "mpc.", "driver.filter_time", "driver.jitter", "sim.filter_time")
"""The starts of the names of the settings in which the planner, and the MPC of its previews, follow the MPC node."""


class PlannerNode:
    """Drives the executive. Its executor only passes messages on; workers keep the scene, plan and preview."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        node = runtime.node
        settings = runtime.settings
        file = runtime.parameter("scene", "", "A scene file, or the name of a shipped scene, to start with.")
        self._robot = robot = load_robot(settings)
        print_stock_chain(robot, settings)
        loaded = load_scene(file, robot).scene if file else Scene()
        self._frames = Frames(robot, settings.driver.fixed_frames, runtime.origin, listen_to_tf(node))
        self._outputs = PlannerOutputs(runtime, robot.base_frame, loaded)
        self._lock = self._outputs.lock
        self._executive = GoalExecutive(robot, settings, self._outputs)
        self._planning = Worker("planning", self._plan)
        self._session = time.time_ns() // 1000
        self._joint_states: Subscription | None = None
        self._measured = -math.inf
        self._has_info = False
        self._leaving: float | None = None
        # The executor serves subscriptions in the order of their creation, and a goal should find the rest read.
        topics.INFO.subscribe(node, self._receive_info)
        topics.HORIZON.subscribe(node, self._receive_horizon)
        topics.STATUS.subscribe(node, self._receive_status)
        self._scenes = SceneServer(
            runtime, robot, self._frames, self._executive.scenes, self._outputs, self._planning.wake
        )
        parts = robot, self._frames, self._executive, self._outputs
        self._actions = [
            GoalAction(runtime, MoveToPose, topics.MOVE_TO_POSE, *parts, self._submit),
            GoalAction(runtime, Move, topics.MOVE, *parts, lambda request: self._submit(request.goal)),
        ]
        self._previews = PreviewServer(runtime, self._executive, self._outputs, self._read_goal)
        self._cameras = Cameras(runtime, self._frames, self._executive.scenes, self._lock, self._receive_frame)
        runtime.every(0.5, self._measure_for_cameras)
        topics.GOAL.subscribe(node, lambda pose: self._receive_goal(msg.MotionGoal(pose=pose)))
        topics.MOTION_GOAL.subscribe(node, self._receive_goal)
        topics.BOUNDED_GOAL.subscribe(node, self._receive_goal)
        self._servo = ServoServer(runtime, self._frames, self._executive, self._outputs, self._planning.wake)
        self._heartbeats = topics.PLANNER_STATUS.publisher(node)
        self._diagnostics = Diagnostics(node, robot.name)
        runtime.every(HEARTBEAT_PERIOD, self._beat)
        runtime.every(1.0, self._send_diagnostics)
        runtime.on_shutdown(self._brake_before_leaving)
        # rclpy's first log call inspects every module, which would later hold up a goal.
        node.get_logger().info(f"planning for the {robot.name}")
        sys.setswitchinterval(0.001)  # A worker holds the interpreter for 5 ms by default.

    def _plan(self) -> None:
        with self._lock:
            self._executive.step(self._runtime.now(), time.monotonic())

    def _receive_goal(self, message: msg.MotionGoal | msg.BoundedGoal) -> None:
        self._submit(message)

    def _read_goal(self, message: Any) -> Goal:
        goal = goal_from_message(message, self._executive.robot, self._frames.locate)
        return carried_forward(goal, self._frames.time_of(message.pose.header), self._runtime.now())

    def _submit(self, message: Any) -> GoalHandle:
        """Takes a MotionGoal, a BoundedGoal, or MoveToPose's goal."""
        try:
            preview_id = preview_id_of(message)
            goal = None if preview_id else self._read_goal(message)
        except InputError as error:
            with self._lock:
                return self._executive.refuse(str(error), self._runtime.now())
        with self._lock:
            clocks = self._runtime.now(), time.monotonic()
            handle = self._executive.submit(goal, *clocks) if goal else self._executive.execute(preview_id, *clocks)
        self._planning.wake()
        return handle

    def _receive_horizon(self, message: msg.Horizon) -> None:
        try:
            horizon = horizon_from_message(message, self._runtime.origin)
        except ValueError as error:
            self._runtime.node.get_logger().error(f"refused a horizon: {error}", throttle_duration_sec=1.0)
            return
        stamp = to_seconds(message.header.stamp, self._runtime.origin)
        status = ControllerStatus(stamp, message.state, message.reason, message.epoch, horizon)
        with self._lock:
            self._executive.hear(status, self._runtime.now(), time.monotonic())
        if horizon is not None and time.monotonic() - self._measured > AHEAD_SECONDS:
            self._frames.postures.add(float(horizon.times[0]), horizon.postures[0])
        if self._has_info:  # The first scene starts our heartbeat, which users take for the sign to send goals.
            self._scenes.hear_controller(message.scene_version)
        self._planning.wake()

    def _receive_status(self, message: msg.Status) -> None:
        with self._lock:
            self._executive.last_id = max(self._executive.last_id, message.goal_id)  # Ids stay unique across a restart.

    def _receive_info(self, message: msg.Info) -> None:
        self._has_info = True
        with self._lock:
            controller = self._executive.controller
            try:
                given = json.loads(message.settings).items()
                shared = {name: value for name, value in given if name.startswith(SHARED_SETTINGS)}
                settings = load_settings(overrides=shared, base=self._runtime.settings)
                self._executive.adopt(robot_from_text(message.robot), settings)
            except (ValueError, AttributeError) as error:
                controller.model_problem = f"cannot read the MPC's robot and settings; is it another version? {error}"
        if controller.model_problem:
            self._runtime.node.get_logger().error(controller.model_problem)
        self._planning.wake()

    def _receive_frame(self) -> None:
        self._measure_for_cameras()
        self._scenes.worker.wake()

    def _measure_for_cameras(self) -> None:
        """Only a camera needs the measured posture, and reading it costs time. Its first cloud needs it already."""
        node = self._runtime.node
        if self._joint_states is None and self._cameras.exist:
            topic = topics.joint_states(self._runtime.settings.driver)
            self._joint_states = topic.subscribe(node, self._receive_joint_state)

    def _receive_joint_state(self, message: JointState) -> None:
        try:
            posture = finite_array(posture_from_message(message, self._robot.joint_names), (-1,), "a joint state")
        except InputError:  # The MPC node reports that.
            return
        self._frames.postures.add(to_seconds(message.header.stamp, self._runtime.origin), posture)
        self._measured = time.monotonic()

    def _beat(self) -> None:
        self._scenes.worker.check()
        self._planning.check()
        self._previews.worker.check()
        with self._lock:
            self._executive.supervise(time.monotonic())
            self._send_heartbeat()
        self._planning.wake()
        self._previews.worker.wake()
        for action in self._actions:
            action.send_feedback()

    def _send_heartbeat(self) -> None:
        scenes = self._executive.scenes
        if scenes.scene is None:
            return
        age = scenes.clouds.age(self._runtime.now())
        status = msg.PlannerStatus(session=self._session, scene_version=scenes.scene.version, scene_error=scenes.error)
        status.header.stamp = self._runtime.stamp()
        status.cloud_age = -1.0 if age is None else age
        if latest := self._executive.latest:
            status.goal_id = latest.id
            status.goal_state = latest.state.value
            status.goal_reason = latest.reason
        self._heartbeats.publish(status)

    def _send_diagnostics(self) -> None:
        scenes = self._executive.scenes
        if (scene := scenes.scene) is None:
            self._diagnostics.publish(WARN, "waiting for the MPC node")
            return
        refusal = scenes.error if time.monotonic() - self._outputs.warned < WARNING_SECONDS else ""
        problem = self._executive.controller.model_problem or refusal
        goal = "no goal yet"
        if latest := self._executive.latest:
            goal = ": ".join(filter(None, (f"goal {latest.id} {latest.state.value}", latest.reason)))
        self._diagnostics.publish(
            WARN if problem else OK,
            problem or goal,
            obstacles=len(scene.obstacles),
            attached=len(scene.attached),
            scene_version=scene.version,
        )

    def _brake_before_leaving(self) -> bool:
        self._leaving = self._leaving or time.monotonic()
        closed = [self._planning.close(), self._scenes.worker.close(), self._previews.worker.close()]
        with self._lock:
            self._executive.cancel("the planner is shutting down")
        idle = all(action.idle for action in self._actions)
        return all(closed) and idle and time.monotonic() - self._leaving > PARTING_SECONDS


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal, and has the arm brake first."""
    return run_node("boundplanner_planner", PlannerNode, argv)


if __name__ == "__main__":
    sys.exit(main())

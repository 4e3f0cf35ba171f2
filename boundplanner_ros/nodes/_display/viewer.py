"""The ROS side of a view: it keeps a picture up to date, and sends what the handles ask for."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.callback_groups import CallbackGroup
from rclpy.client import Client
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import JointState
from std_srvs.srv import Trigger

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Goal, PoseGoal
from boundplanner_ros.nodes._ros import conversions, topics
from boundplanner_ros.nodes._ros.goal_messages import bounded_goal_message
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.flat import SceneUnpacker
from boundplanner_ros.settings.driver import SIMULATED_NAMESPACE
from boundplanner_ros.srv import PreviewGoal, UpdateObstacles
from boundplanner_ros.viewing.handles import Handles
from boundplanner_ros.viewing.pace import Pace
from boundplanner_ros.viewing.picture import Picture
from boundplanner_ros.viewing.readout import SILENCE, Line, Readout, goal_lines

NICENESS = 10
ARM_CHECK_PERIOD = 0.5


class Sampler(CallbackGroup):
    """A subscription that is read once for each `open`. The messages in between never reach Python."""

    def __init__(self, runtime: Runtime, topic: topics.Topic, take: Callable[[Any], None]) -> None:
        super().__init__()
        self._open = False
        self._pace = Pace()

        def read(message: Any) -> None:
            self._open = False
            with self._pace:
                take(message)

        runtime.node.create_subscription(topic.type, topic.name, read, topic.qos, callback_group=self)

    def open(self) -> None:
        """Lets the newest message through, unless the last one took long to draw."""
        self._open = self._open or self._pace.due

    def can_execute(self, entity: object) -> bool:
        return self._open

    def beginning_execution(self, entity: object) -> bool:
        return self._open

    def ending_execution(self, entity: object) -> None:
        """There is nothing to release."""


class Viewer:
    """A client of the planner's and the MPC's topics and services."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        node = runtime.node
        settings = runtime.settings
        self.robot = load_robot(settings)
        self.picture = Picture(self.robot, settings.view.trail_length)
        self.handles = Handles(self.picture, settings, self)
        self._readout = Readout()
        self._unpacker = SceneUnpacker()
        self._goal_id = 0
        self._goals = topics.GOAL.publisher(node)
        self._motion_goals = topics.MOTION_GOAL.publisher(node)
        self._bounded_goals = topics.BOUNDED_GOAL.publisher(node)
        self._servo = topics.SERVO_POSE.publisher(node)
        self._preview = node.create_client(PreviewGoal, topics.PREVIEW_GOAL)
        self._previewing: Future | None = None
        """The answer to the latest request for a preview."""
        self._stop = node.create_client(Trigger, topics.STOP)
        self._enable = node.create_client(Trigger, topics.ENABLE)
        self._update_obstacles = node.create_client(UpdateObstacles, topics.UPDATE_OBSTACLES)
        joint_states = replace(topics.joint_states(settings.driver), qos=topics.newest())
        self._joints = Sampler(runtime, joint_states, self._take_joints)
        self._others = [
            Sampler(runtime, topics.SCENE, self.guarded(self._take_scene)),
            Sampler(runtime, topics.PATH, self.guarded(self._take_path)),
            Sampler(runtime, topics.PREVIEW, self.guarded(self._take_preview)),
            Sampler(runtime, topics.HORIZON, self.guarded(self._take_horizon)),
            Sampler(runtime, topics.STATUS, self._take_status),
        ]
        runtime.every(ARM_CHECK_PERIOD, lambda: self.handles.know_arm(simulated=commands_only_the_simulation(node)))

    def update(self, watched: bool) -> None:
        """Call it for each frame. While nobody watches, only the travelled path is kept up."""
        self._joints.open()
        if not watched:
            return
        for sampler in self._others:
            sampler.open()
        if self._readout.controller_silent(time.monotonic()):
            self.picture.show_horizon(None)
        self.picture.advance(self._runtime.now())
        self.picture.play(time.monotonic())
        self.handles.update(time.monotonic())

    def status_lines(self) -> list[Line]:
        """The status as it is now."""
        handles = self.handles
        planning = self._previewing is not None and not self._previewing.done()
        goal = goal_lines(
            handles.key_words, self.picture.preview, planning=planning, preview_first=handles.preview_first
        )
        return [*self._readout.lines(handles.reach.verdict, time.monotonic()), *goal]

    def guarded(self, take: Callable[[Any], None]) -> Callable[[Any], None]:
        """`take`, with bad input shown to the user and logged."""

        def take_or_refuse(message: Any) -> None:
            try:
                take(message)
            except InputError as error:
                self._refused(str(error))

        return take_or_refuse

    def go(self, goal: Pose | PoseGoal) -> None:
        if isinstance(goal, Pose):
            self._goals.publish(conversions.pose_to_stamped(goal, self.robot.base_frame))
        else:
            self._bounded_goals.publish(bounded_goal_message(goal, self.robot.base_frame))

    def servo(self, pose: Pose) -> None:
        self._servo.publish(conversions.pose_to_stamped(pose, self.robot.base_frame))

    def preview(self, goal: Goal) -> None:
        request = PreviewGoal.Request(goal=bounded_goal_message(goal, self.robot.base_frame))
        self._previewing = self._call(self._preview, request)

    def execute(self, preview_id: int) -> None:
        self._bounded_goals.publish(msg.BoundedGoal(preview_id=preview_id))

    def go_home(self) -> None:
        self._motion_goals.publish(msg.MotionGoal(home=True))

    def stop(self) -> None:
        self._call(self._stop, Trigger.Request())

    def enable(self) -> None:
        self._call(self._enable, Trigger.Request())

    def move_obstacle(self, name: str, pose: Pose) -> None:
        change = msg.Obstacle(operation=msg.Obstacle.MOVE, id=name, pose=conversions.pose_to_message(pose))
        self._call(self._update_obstacles, UpdateObstacles.Request(obstacles=[change]))

    def _call(self, service: Client, request: Any) -> Future | None:
        def answered(future: Any) -> None:
            if not future.result().success:
                self._refused(future.result().message)

        if not service.service_is_ready():
            self._refused(f"no node offers {service.srv_name}")
            return None
        answer = service.call_async(request)
        answer.add_done_callback(answered)
        return answer

    def _refused(self, reason: str) -> None:
        self._readout.notify(reason, time.monotonic())
        self._runtime.node.get_logger().warning(reason, throttle_duration_sec=1.0)

    def _take_joints(self, message: JointState) -> None:
        try:
            posture = conversions.posture_from_message(message, self.robot.joint_names)
        except InputError:
            self._joints.open()  # A gripper may share the topic. The MPC reports names that are wrong.
            return
        if np.isfinite(posture).all():
            self.picture.show_posture(posture)
            self._readout.joints_at = time.monotonic()

    def _take_scene(self, message: msg.Scene) -> None:
        self.picture.show_scene(conversions.scene_from_message(message, self._runtime.origin, self._unpacker))

    def _take_path(self, message: msg.BoundedPath) -> None:
        path = conversions.path_from_message(message)
        self.picture.show_path(path)
        age = self._runtime.now() - conversions.to_seconds(message.header.stamp, self._runtime.origin)
        if path is not None and path.goal_id != self._goal_id and age < SILENCE:
            self._goal_id = path.goal_id
            self.handles.adopt_goal(Pose.from_matrix(path.via_poses[-1]), time.monotonic())

    def _take_preview(self, message: msg.Preview) -> None:
        shown = self.picture.preview
        if shown and message.reason:
            self._readout.notify(message.reason, time.monotonic(), "Preview")
        preview = conversions.preview_from_message(message)
        self.picture.show_preview(preview, time.monotonic())
        if self.picture.preview is not None:
            self._readout.dismiss()
            self.handles.adopt_goal(self.robot.tcp_pose(self.picture.preview.postures[-1]), time.monotonic())

    def _take_horizon(self, message: msg.Horizon) -> None:
        self.picture.show_horizon(conversions.horizon_from_message(message))

    def _take_status(self, message: msg.Status) -> None:
        self._readout.status = message
        self._readout.status_at = time.monotonic()


def commands_only_the_simulation(node: Node) -> bool:
    """Whether an MPC node is running and all its trajectories go to the simulated robot.

    The graph is asked, since our settings may differ from that node's, and neither shows a remapped topic.
    """
    try:
        commanded = [
            name
            for mpc in node.get_publishers_info_by_topic(topics.STATUS.name)
            for name, types in node.get_publisher_names_and_types_by_node(mpc.node_name, mpc.node_namespace)
            if "trajectory_msgs/msg/JointTrajectory" in types
        ]
    except RuntimeError:  # That node has just left, or its name has not arrived yet.
        return False
    return bool(commanded) and all(name.startswith(SIMULATED_NAMESPACE) for name in commanded)


def run_view(name: str, build: Callable[[Runtime], object], argv: Sequence[str] | None) -> int:
    """Runs a node that yields the processor to the planner and the MPC."""
    os.nice(NICENESS)
    return run_node(name, build, argv)

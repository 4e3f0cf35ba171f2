"""The planner node: goals, obstacles and point clouds in; the scene and bounded paths out."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Sequence

from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState, PointCloud2

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.nodes import topics
from boundplanner_ros.nodes.controller_link import ControllerLink
from boundplanner_ros.nodes.conversions import posture_from_message, to_seconds
from boundplanner_ros.nodes.diagnostics import OK, WARN, Diagnostics
from boundplanner_ros.nodes.frames import AHEAD_SECONDS, Frames, listen_to_tf
from boundplanner_ros.nodes.goal_action import GoalAction
from boundplanner_ros.nodes.pursuit import Pursuit
from boundplanner_ros.nodes.runtime import Runtime, run_node
from boundplanner_ros.nodes.scene_keeper import SceneKeeper
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings

HEARTBEAT_PERIOD = 0.1
WARNING_SECONDS = 10.0
"""How long a refused update shows in the diagnostics."""
PARTING_SECONDS = 0.1
"""For the last messages to leave."""


class PlannerNode:
    """Connects the parts. Its executor only passes messages on; two workers keep the scene and make the plans."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, node, settings = runtime, runtime.node, runtime.settings
        file = runtime.parameter("scene", "", "A scene file, or the name of a shipped scene, to start with.")
        loaded = load_scene(file).scene if file else Scene()
        self._robot = robot = load_robot(settings)
        self._frames = Frames(robot, settings.driver.fixed_frames, runtime.origin, listen_to_tf(node))
        self._link = ControllerLink(runtime)
        self._session = time.time_ns() // 1000
        self._joint_states: Subscription | None = None
        self._measured = -float("inf")
        self._leaving: float | None = None
        # The executor serves subscriptions in the order of their creation, and a goal should find the rest read.
        topics.HORIZON.subscribe(node, self._receive_horizon)
        topics.STATUS.subscribe(node, self._receive_status)
        topics.INFO.subscribe(node, self._receive_info)
        self._scenes = SceneKeeper(runtime, robot, self._frames, loaded, lambda: self._pursuit.worker.wake())
        self._pursuit: Pursuit = Pursuit(runtime, robot, self._frames, self._link, self._scenes)
        self._action = GoalAction(runtime, robot, self._frames, self._pursuit)
        runtime.every(0.5, topics.MatchingSubscription(node, topics.CLOUD, self._receive_cloud).check)
        topics.GOAL.subscribe(node, lambda pose: self._receive_goal(msg.MotionGoal(pose=pose)))
        topics.MOTION_GOAL.subscribe(node, self._receive_goal)
        self._heartbeats, self._diagnostics = topics.PLANNER_STATUS.publisher(node), Diagnostics(node, robot.name)
        runtime.every(HEARTBEAT_PERIOD, self._beat)
        runtime.every(1.0, self._send_diagnostics)
        runtime.on_shutdown(self._brake_before_leaving)
        # rclpy's first log call inspects every module, which would later hold up a goal.
        node.get_logger().info(f"planning for the {robot.name}")
        sys.setswitchinterval(0.001)  # A worker holds the interpreter for 5 ms by default.

    def _receive_goal(self, message: msg.MotionGoal) -> None:
        self._pursuit.submit(message)

    def _receive_horizon(self, message: msg.Horizon) -> None:
        try:
            horizon = self._link.receive(message)
        except ValueError as error:
            self._runtime.node.get_logger().error(f"refused a horizon: {error}", throttle_duration_sec=1.0)
            return
        if horizon is not None and time.monotonic() - self._measured > AHEAD_SECONDS:
            self._frames.postures.add(float(horizon.times[0]), horizon.postures[0])
        self._scenes.hear_controller(message.scene_version)
        self._pursuit.worker.wake()

    def _receive_status(self, message: msg.Status) -> None:
        self._pursuit.last_id = max(self._pursuit.last_id, message.goal_id)  # Ids stay unique across a restart.

    def _receive_info(self, message: msg.Info) -> None:
        """The controller's limits count, as it is the one that enforces them."""
        try:
            limits = {name: value for name, value in json.loads(message.settings).items() if name.startswith("limits.")}
            self._pursuit.limits = load_settings(overrides=limits).limits
        except (ValueError, AttributeError) as error:
            self._runtime.node.get_logger().error(f"cannot read the MPC's settings; is it another version? {error}")

    def _receive_cloud(self, message: PointCloud2) -> None:
        if self._joint_states is None:  # Only a camera needs the measured posture, and reading it costs time.
            topic = topics.joint_states(self._runtime.settings.driver)
            self._joint_states = topic.subscribe(self._runtime.node, self._receive_joint_state)
        self._scenes.receive_cloud(message)

    def _receive_joint_state(self, message: JointState) -> None:
        try:
            posture = finite_array(posture_from_message(message, self._robot.joint_names), (-1,), "a joint state")
        except InputError:  # The MPC node reports that.
            return
        self._frames.postures.add(to_seconds(message.header.stamp, self._runtime.origin), posture)
        self._measured = time.monotonic()

    def _beat(self) -> None:
        self._scenes.worker.check()
        self._pursuit.worker.check()
        self._pursuit.worker.wake()
        self._action.send_feedback()
        if (scene := self._scenes.scene) is None:
            return
        age = self._scenes.clouds.age(self._runtime.now())
        status = msg.PlannerStatus(session=self._session, scene_version=scene.version, scene_error=self._scenes.error)
        status.header.stamp, status.cloud_age = self._runtime.stamp(), -1.0 if age is None else age
        if latest := self._pursuit.latest:
            status.goal_id, status.goal_state, status.goal_reason = latest.id, latest.state, latest.reason
        self._heartbeats.publish(status)

    def _send_diagnostics(self) -> None:
        scenes, latest = self._scenes, self._pursuit.latest
        if scenes.scene is None:
            self._diagnostics.publish(WARN, "waiting for the MPC node")
            return
        problem = scenes.error if time.monotonic() - scenes.error_time < WARNING_SECONDS else ""
        goal = ": ".join(filter(None, (f"goal {latest.id} {latest.state}", latest.reason))) if latest else "no goal yet"
        self._diagnostics.publish(
            WARN if problem else OK,
            problem or goal,
            obstacles=len(scenes.scene.obstacles),
            attached=len(scenes.scene.attached),
            scene_version=scenes.scene.version,
        )

    def _brake_before_leaving(self) -> bool:
        self._leaving = self._leaving or time.monotonic()
        closed = [self._pursuit.worker.close(), self._scenes.worker.close()]
        self._pursuit.cancel("the planner is shutting down")
        return all(closed) and self._action.idle and time.monotonic() - self._leaving > PARTING_SECONDS


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal, and has the arm brake first."""
    return run_node("boundplanner_planner", PlannerNode, argv)


if __name__ == "__main__":
    sys.exit(main())

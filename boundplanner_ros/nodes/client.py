"""A blocking client of the running nodes, for scripts. Metres and radians; an empty `frame` is the base frame."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from std_srvs.srv import Trigger

from boundplanner_ros import msg, srv
from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.action import Move, MoveToPose
from boundplanner_ros.bounded_path import Progress
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text
from boundplanner_ros.geometry.pose import Pose, require_pose
from boundplanner_ros.goal import Goal, JointGoal, as_goal
from boundplanner_ros.nodes._client.connection import Connection, GraphError
from boundplanner_ros.nodes._client.motion import Motion, Outcome
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import preview_from_message, scene_from_message, to_stamp
from boundplanner_ros.nodes._ros.goal_messages import bounded_goal_message, goal_to_message, more_keys
from boundplanner_ros.nodes._ros.obstacle_messages import change_message, obstacle_to_message
from boundplanner_ros.nodes._ros.servo_messages import servo_to_message
from boundplanner_ros.preview import Preview, preview_id
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.files import Problem, as_scene
from boundplanner_ros.scene.scene import Obstacle, Scene, as_ids, as_obstacles, require_id
from boundplanner_ros.twist import Twist

__all__ = ["Client", "GraphError", "Motion", "Outcome"]

_SETTLING_SECONDS = 1.5
"""Just after a stop, the controller refuses an enable until it has seen the arm stand still."""
_STOPPING_SECONDS = 4.0
"""Every command ends within 2 s."""


class Client:
    """Moves the arm of the running nodes, and changes their scene. Use it in a `with` block.

    It has its own rclpy context and thread. Units are metres, radians and seconds, and an empty `frame` is the base
    frame. A goal ends in an `Outcome`. A wrong argument raises `InputError`, and a node that does not answer
    `GraphError`.

    Args:
        timeout: Seconds to wait for a node to appear or to answer.
        ros_args: Such as `["--ros-args", "-r", "/boundplanner/stop:=/cell/stop"]`.
    """

    def __init__(self, timeout: float = 10.0, ros_args: Sequence[str] = ()) -> None:
        as_number(timeout, "the timeout", "seconds", finite=False)
        if isinstance(ros_args, str):
            raise InputError("ros_args must be a list of words; split the text, as with shlex.split")
        self._connection = Connection(ros_args, timeout)
        self._scene_version = 0

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """A goal from `start` that has not ended goes on."""
        self._connection.close()

    @property
    def status(self) -> Any:
        """The controller's latest Status message."""
        return self._connection.latest(topics.STATUS)

    @cached_property
    def robot(self) -> Robot:
        """The model that the controller runs with."""
        return robot_from_text(self._connection.latest(topics.INFO).robot)

    @property
    def posture(self) -> Floats:
        """The joint positions (n,): those commanded while the controller is enabled, and else those measured."""
        horizon = self._connection.upcoming(topics.HORIZON, lambda message: len(message.times) > 0)
        return np.array(horizon.postures[: len(horizon.postures) // len(horizon.times)])

    @property
    def tcp_pose(self) -> Pose:
        """The TCP at `posture`."""
        return self.robot.tcp_pose(self.posture)

    @property
    def scene(self) -> Scene:
        """The planner's scene, with all of this client's changes."""
        return scene_from_message(self._connection.latest(topics.SCENE, lambda it: it.version >= self._scene_version))

    def wait_until_ready(self, timeout: float | None = None) -> None:
        """Waits until a goal would be taken, for `timeout` seconds or else the client's. It does not enable."""
        _check_timeout(timeout)
        timeout = self._connection.timeout if timeout is None else timeout
        if not self._connection.wait_for(lambda: not self._unready(), timeout):
            raise GraphError(f"not ready after {timeout:g} s: {self._unready()}")

    def start(self, goal: Goal | Pose | str | Preview, frame: str = "", *, stamp: float | None = None) -> Motion:
        """Sends a goal, which takes the place of any other, or executes a preview. It does not wait for the arm.

        `stamp` is the ROS time in seconds at which the goal's pose held. By default that is when it arrives.
        """
        _check_frame(frame)
        if isinstance(goal, Preview):
            return self._start_preview(goal.id)
        goal = as_goal(goal, self._resolved)
        message = bounded_goal_message(goal, frame)
        # A program that has remapped the one action must not need to know of the other.
        request = Move.Goal(goal=message) if more_keys(message) else goal_to_message(goal, frame, MoveToPose.Goal)
        _set_stamp((message if isinstance(request, Move.Goal) else request).pose, stamp)
        return Motion(self._connection, request)

    def servo(self, target: Pose | Twist, frame: str = "", *, stamp: float | None = None) -> None:
        """Sends one message of a stream that steers the TCP. Without the next in `safety.servo_timeout`, it brakes.

        `stamp` is as for `start`. The stream is one goal, whose state is in `status`.
        """
        require(target, Pose | Twist, "the servo target", "a Pose or a Twist")
        _check_frame(frame)
        if isinstance(target, Twist) and target.in_tool_frame:
            if frame:
                raise InputError(f"the twist is in the tool's frame, so it cannot be in {frame!r} too")
            frame = self.robot.tcp_frame
        message = servo_to_message(target, frame)
        _set_stamp(message, stamp)
        self._connection.publish(topics.SERVO_POSE if isinstance(target, Pose) else topics.SERVO_TWIST, message)

    def move_to(self, goal: Goal | Pose | str, frame: str = "", timeout: float | None = None) -> Outcome:
        """Sends a goal and waits for its end. Ctrl-C cancels it, and so does the passing of `timeout` seconds."""
        _check_timeout(timeout)  # Before the arm sets off.
        return _await(self.start(goal, frame), timeout)

    def preview(self, goal: Goal | Pose | str, frame: str = "") -> Preview:
        """What the resting arm would do for a goal. Nothing moves, and RViz and the browser play it as a ghost arm.

        Raises `PlanningError` with the cause if there is no path, or the arm is not at rest. It need not be enabled.
        """
        _check_frame(frame)
        request = srv.PreviewGoal.Request(goal=bounded_goal_message(as_goal(goal, self._resolved), frame))
        response = self._connection.call(topics.PREVIEW_GOAL, request, self._connection.planner_gone())
        if (preview := preview_from_message(response.preview)) is None:
            raise PlanningError(response.message)
        return preview

    def execute(self, preview: Preview | int, timeout: float | None = None) -> Outcome:
        """As `move_to`, along the plan of a preview or of its id, and along no other.

        The outcome is `refused`, with the cause, if the arm, the scene or a limit has changed since.
        """
        _check_timeout(timeout)
        return _await(self._start_preview(preview_id(preview)), timeout)

    def move_home(self, timeout: float | None = None) -> Outcome:
        """As `move_to`, to the posture `robot.home`."""
        return self.move_to(JointGoal(self.robot.home), timeout=timeout)

    def enable(self) -> None:
        """Lets the arm move, and clears a fault."""
        deadline = time.monotonic() + _SETTLING_SECONDS
        while not (response := self._connection.call(topics.ENABLE, Trigger.Request())).success:
            if time.monotonic() > deadline:
                raise GraphError(f"the controller was not enabled: {response.message}")
            self._connection.upcoming(topics.STATUS)
        self._connection.upcoming(topics.STATUS)

    def stop(self) -> None:
        """Brakes, ends the goal, and waits until the joint states show rest; raises `GraphError` if they do not.

        Without `safety.auto_enable` the arm then needs `enable`.
        """
        self._connection.call(topics.STOP, Trigger.Request())
        self._connection.upcoming(topics.STATUS)
        deadline = time.monotonic() + _STOPPING_SECONDS
        while (status := self._connection.upcoming(topics.STATUS)).progress == Progress.BRAKING.value:
            if time.monotonic() > deadline:
                raise GraphError(f"the arm is not seen to be at rest, and may still move: {status.reason}")

    def set_speed(self, scale: float | None = None, tcp_speed: float | None = None) -> None:
        """Sets the share of the joint speed limits, the TCP's cap in m/s (0 for none), or both."""
        given = {"speed_scale": scale, "tcp_speed": tcp_speed}
        values = {
            name: as_number(value, name, "m/s" if name == "tcp_speed" else "the range 0.01 to 1", finite=False)
            for name, value in given.items()
            if value is not None
        }
        if negative := [name for name, value in values.items() if value < 0]:
            raise InputError(f"{negative[0]} is {values[negative[0]]:g}; it must not be negative")
        response = self._connection.call(topics.SET_SPEED, srv.SetSpeed.Request(**values))
        if not response.success:
            raise InputError(response.message)
        self._connection.latest(topics.STATUS, lambda it: all(getattr(it, name) == values[name] for name in values))

    def add(self, *obstacles: Obstacle, frame: str = "") -> None:
        """Adds obstacles, replacing those of the same ids. Like every change, it returns once the planner has it."""
        _check_frame(frame)
        self._update([obstacle_to_message(obstacle, frame) for obstacle in as_obstacles(*obstacles)])

    def move(self, id: str, pose: Pose, velocity: ArrayLike = (0.0, 0.0, 0.0), frame: str = "") -> None:
        """Puts an obstacle at `pose`, from where it goes on at `velocity`."""
        require_id(id)
        require_pose(pose, "the obstacle's pose")
        _check_frame(frame)
        self._update([change_message(msg.Obstacle.MOVE, id, pose, velocity, frame)])

    def remove(self, *ids: str) -> None:
        """Removes obstacles or attached objects. The id `cloud` stands for all point clouds."""
        self._update([msg.Obstacle(operation=msg.Obstacle.REMOVE, id=id) for id in as_ids(*ids)])

    def attach(self, id: str) -> None:
        """Fixes an obstacle to the tool. From then on it counts as part of the body."""
        require_id(id)
        self._update([msg.Obstacle(operation=msg.Obstacle.ATTACH, id=id)])

    def detach(self, id: str) -> None:
        """Leaves an attached object where it is."""
        require_id(id)
        self._update([msg.Obstacle(operation=msg.Obstacle.DETACH, id=id)])

    def set_scene(self, scene: Scene | Problem) -> None:
        """Replaces, in one step, all but attached objects and point clouds by the obstacles of `scene`."""
        scene = as_scene(scene)
        changes = [msg.Obstacle(operation=msg.Obstacle.CLEAR), *map(obstacle_to_message, scene.obstacles.values())]
        for held in scene.attached.values():
            changes.append(obstacle_to_message(held, self.robot.tcp_frame))
            changes.append(msg.Obstacle(operation=msg.Obstacle.ATTACH, id=held.id))
        self._update(changes)

    def clear(self) -> None:
        """Removes all but attached objects and point clouds."""
        self.set_scene(Scene())

    def _resolved(self, posture: ArrayLike) -> ArrayLike:
        """Only a goal that needs the robot waits for it."""
        return self.robot.resolved(posture)

    def _start_preview(self, id: int) -> Motion:
        return Motion(self._connection, Move.Goal(goal=msg.BoundedGoal(preview_id=id)))

    def _update(self, changes: list[msg.Obstacle]) -> None:
        request = srv.UpdateObstacles.Request(obstacles=changes)
        response = self._connection.call(topics.UPDATE_OBSTACLES, request, self._connection.planner_gone())
        if not response.success:
            raise InputError(response.message)
        self._scene_version = response.scene_version

    def _unready(self) -> str:
        status = self._connection.heard(topics.STATUS)
        planner = self._connection.heard(topics.PLANNER_STATUS)
        if status is None:
            return "the MPC node is not running"
        action = self._connection.actions[topics.MOVE_TO_POSE]
        if planner is None or not (status.planner_alive and action.server_is_ready()):
            return "the planner node is not running"
        if status.state not in (msg.Status.READY, msg.Status.MOVING):
            return f"the controller's state is {status.state}: {status.reason}"
        return ""


def _await(motion: Motion, timeout: float | None) -> Outcome:
    if (outcome := motion.wait(timeout)) is not None:
        return outcome
    waiting_for = getattr(motion.feedback, "reason", "")
    outcome = motion.cancel()
    if outcome.state != msg.GoalEvent.CANCELLED:
        return outcome
    return replace(outcome, reason=": ".join(filter(None, (f"not reached within {timeout:g} s", waiting_for))))


def _set_stamp(message: Any, stamp: float | None) -> None:
    if stamp is not None:
        if not 0 <= as_number(stamp, "the stamp", "seconds") < 2**31:
            raise InputError(f"the stamp is {stamp:g}; give the ROS time in seconds, such as time.time()")
        message.header.stamp = to_stamp(stamp)


def _check_frame(frame: object) -> None:
    require(frame, str, "the frame", "a frame's name, or empty for the base frame")


def _check_timeout(timeout: object) -> None:
    if timeout is not None:
        as_number(timeout, "the timeout", "seconds", finite=False)

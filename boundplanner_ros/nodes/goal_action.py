"""The MoveToPose action server."""

from __future__ import annotations

import math
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle

from boundplanner_ros import msg
from boundplanner_ros.action import MoveToPose
from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes import topics
from boundplanner_ros.nodes.conversions import pose_to_stamped
from boundplanner_ros.nodes.frames import Frames
from boundplanner_ros.nodes.pursuit import Pursuit, Request
from boundplanner_ros.nodes.runtime import Runtime
from boundplanner_ros.robot.model import Robot

RESULT_SECONDS = 60
"""How long a result is kept. Every change of state sends the list of all kept goals."""


class GoalAction:
    """Accepts every goal, since a rejection cannot carry a reason; a bad one is aborted with its reason."""

    def __init__(self, runtime: Runtime, robot: Robot, frames: Frames, pursuit: Pursuit) -> None:
        self._robot, self._frames, self._pursuit = robot, frames, pursuit
        self._running: dict[bytes, tuple[ServerGoalHandle, Request]] = {}
        self._server = ActionServer(
            runtime.node,
            MoveToPose,
            topics.MOVE_TO_POSE,
            self._execute,
            cancel_callback=self._cancel,
            result_timeout=RESULT_SECONDS,
        )

    @property
    def idle(self) -> bool:
        """Whether every goal has its result."""
        return not self._running

    def send_feedback(self) -> None:
        """For each goal that is being pursued."""
        for handle, request in self._running.values():
            if request.goal is None or not request.state or request.outcome.done():
                continue
            goal, tcp = request.goal, self._tcp_pose()
            target = self._robot.tcp_pose(goal.posture) if isinstance(goal, JointGoal) else goal.pose
            here = tcp.pose.position
            feedback = MoveToPose.Feedback(
                state=request.state,
                reason=request.reason,
                method=request.path.method if request.path else "",
                tcp_pose=tcp,
                distance=math.dist((here.x, here.y, here.z), target.position),
                fraction=self._pursuit.fraction_done(request),
            )
            handle.publish_feedback(feedback)

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        if handle.is_cancel_requested:
            handle.canceled()
            return MoveToPose.Result(state=msg.GoalEvent.CANCELLED, reason="cancelled before it began")
        key, request = bytes(handle.goal_id.uuid), self._pursuit.submit(handle.request)
        self._running[key] = handle, request
        await request.outcome
        del self._running[key]
        reached = request.state == msg.GoalEvent.REACHED
        if reached:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return MoveToPose.Result(
            success=reached, state=request.state, reason=request.reason, goal_id=request.id, tcp_pose=self._tcp_pose()
        )

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if running := self._running.get(bytes(handle.goal_id.uuid)):
            self._pursuit.cancel("cancelled by the client", running[1])
        return CancelResponse.ACCEPT

    def _tcp_pose(self) -> PoseStamped:
        try:
            return pose_to_stamped(self._frames.tcp_pose(), self._robot.base_frame)
        except InputError:  # The empty frame says that it is not known.
            return PoseStamped()

"""The server of an action that takes goals: MoveToPose or Move, whose results and feedback are alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseStamped
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.executive.moving.sources import MovingGoal
from boundplanner_ros.goal import GoalState, JointGoal, PoseGoal
from boundplanner_ros.nodes._planner.outputs import PlannerOutputs
from boundplanner_ros.nodes._ros.conversions import pose_to_stamped
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.model import Robot

RESULT_SECONDS = 60
"""How long a result is kept. Every change of state sends the list of all kept goals."""


class GoalAction:
    """Accepts every goal, since a rejection cannot carry a reason; a bad one is aborted with its reason."""

    def __init__(
        self,
        runtime: Runtime,
        kind: Any,
        name: str,
        robot: Robot,
        frames: Frames,
        executive: GoalExecutive,
        outputs: PlannerOutputs,
        submit: Callable[[Any], GoalHandle],
    ) -> None:
        self._now = runtime.now
        self._kind = kind
        self._robot = robot
        self._frames = frames
        self._executive = executive
        self._outputs = outputs
        self._submit = submit
        self._running: dict[bytes, tuple[ServerGoalHandle, GoalHandle]] = {}
        self._server = ActionServer(
            runtime.node,
            kind,
            name,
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
            if (goal := request.goal) is None or request.done:
                continue
            tcp = self._tcp_pose()
            target = self._robot.tcp_pose(goal.posture) if isinstance(goal, JointGoal) else goal.pose
            if isinstance(goal, PoseGoal) and goal.velocity is not None:
                target = MovingGoal(goal, request.arrival).way.at(self._now())
            here = tcp.pose.position
            feedback = self._kind.Feedback(
                state=request.state.value,
                reason=request.reason,
                method=request.path.method if request.path else "",
                tcp_pose=tcp,
                distance=math.dist((here.x, here.y, here.z), target.position),
                fraction=self._executive.fraction_done(request),
            )
            handle.publish_feedback(feedback)

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        if handle.is_cancel_requested:
            handle.canceled()
            return self._kind.Result(state=msg.GoalEvent.CANCELLED, reason="cancelled before it began")
        key = bytes(handle.goal_id.uuid)
        request = self._submit(handle.request)
        self._running[key] = handle, request
        await self._outputs.ending(request)
        del self._running[key]
        reached = request.state is GoalState.REACHED
        if reached:
            handle.succeed()
        elif handle.is_cancel_requested:
            handle.canceled()
        else:
            handle.abort()
        return self._kind.Result(
            success=reached,
            state=request.state.value,
            reason=request.reason,
            goal_id=request.id,
            tcp_pose=self._tcp_pose(),
        )

    def _cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        if running := self._running.get(bytes(handle.goal_id.uuid)):
            with self._outputs.lock:
                self._executive.cancel("cancelled by the client", running[1])
        return CancelResponse.ACCEPT

    def _tcp_pose(self) -> PoseStamped:
        try:
            return pose_to_stamped(self._frames.tcp_pose(), self._robot.base_frame)
        except InputError:  # The empty frame says that it is not known.
            return PoseStamped()

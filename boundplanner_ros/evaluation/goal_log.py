"""The life of each goal, put together from the planner's events."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal

UNFINISHED = "unfinished"
UNKNOWN = "unknown"
FREEDOMS = (Freedom.NONE, Freedom.TOOL_AXIS, Freedom.ORIENTATION)


@dataclass
class LoggedGoal:
    """Times are seconds after the recording's origin."""

    goal_id: int
    arrival: float
    goal: Goal | None
    """None if the planner could not read it."""
    state: str = UNFINISHED
    """One of GoalEvent's final states; `unfinished` if the bag ends first; `unknown` if it has no events."""
    end: float = np.inf
    reason: str = ""
    method: str = ""
    plan_seconds: dict[int, float] = field(default_factory=dict)
    """Wall time of each plan, by its number from 1."""
    preview_id: int = 0

    def add_details(self, details: Any) -> None:
        """Takes in a GoalDetails."""
        self.preview_id = details.preview_id
        self.goal = goal = goal_of_event(details)
        if not isinstance(goal, PoseGoal):
            return
        message = details.goal
        velocity = np.array([message.velocity.x, message.velocity.y, message.velocity.z])
        self.goal = replace(
            goal,
            **{key: getattr(message, key) for key in ("path", "tolerance", "approach", "retreat")},
            via=list(map(_pose, message.via)),
            velocity=velocity if velocity.any() else None,
            duration=message.duration or None,
            elbow=next(iter(message.elbow), None),
            posture=message.posture if len(message.posture) else None,
        )

    def target(self, time: float) -> Goal | None:
        """The goal where it stands at `time`; None if it still moves then, or is not known."""
        goal = self.goal
        if not isinstance(goal, PoseGoal) or goal.velocity is None:
            return goal
        if goal.duration is None or time < self.arrival + goal.duration:
            return None
        return PoseGoal(Pose(goal.pose.position + goal.duration * goal.velocity, goal.pose.rotation), goal.freedom)

    def update(self, time: float, event: Any) -> None:
        """Takes in a GoalEvent."""
        if event.state not in ("active", "waiting"):
            self.state = event.state
            self.end = time
        if event.plan_count and np.isfinite(event.plan_seconds):
            self.plan_seconds[event.plan_count] = event.plan_seconds
        self.method = event.method or self.method
        self.reason = event.reason


def goal_of_event(event: Any) -> Goal | None:
    """The goal that a GoalEvent or a GoalDetails is about, with the keys of a MotionGoal."""
    message = event.goal
    try:
        if len(message.joint_positions):
            return JointGoal(message.joint_positions)
        # A goal that could not be read leaves the pose as it is by default: in no frame.
        return goal_of_pose(message.pose, message.freedom) if message.pose.header.frame_id else None
    except ValueError:
        return None


def goal_of_pose(stamped: Any, freedom: int = 0) -> PoseGoal:
    """From a PoseStamped, in that message's frame."""
    return PoseGoal(_pose(stamped.pose), FREEDOMS[freedom])


def _pose(message: Any) -> Pose:
    point = message.position
    turn = message.orientation
    return Pose.from_quaternion((point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w))

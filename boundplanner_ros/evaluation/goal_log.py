"""The life of each goal, put together from the planner's events."""

from __future__ import annotations

from dataclasses import dataclass, field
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
    """The goal that a GoalEvent is about."""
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
    point = stamped.pose.position
    turn = stamped.pose.orientation
    pose = Pose.from_quaternion((point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w))
    return PoseGoal(pose, FREEDOMS[freedom])

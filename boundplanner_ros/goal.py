"""What the user asks for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose, finite_array


class Freedom(Enum):
    """The part of a goal's orientation that is left to the planner."""

    NONE = "none"
    TOOL_AXIS = "tool_axis"
    """Any rotation about the TCP's z axis."""
    ORIENTATION = "orientation"
    """Any orientation: only the position counts."""


@dataclass(frozen=True, eq=False)
class PoseGoal:
    """A TCP pose in the base frame."""

    pose: Pose
    freedom: Freedom = Freedom.NONE
    max_tilt: float | None = None
    """Radians. The direction in the tool that is vertical when the goal is accepted stays this close to vertical.
    Goals with a limit that follow each other keep the direction of the first."""


@dataclass(frozen=True, eq=False)
class JointGoal:
    """Joint positions (n,) in the robot's joint order, in radians (metres for a sliding joint)."""

    posture: Floats
    max_tilt: float | None = None
    """As for `PoseGoal`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "posture", finite_array(self.posture, (-1,), "the goal's joint positions"))


Goal: TypeAlias = PoseGoal | JointGoal


class GoalState(Enum):
    """How a goal stands. But for `IDLE`, the values are those of the GoalEvent message."""

    IDLE = "idle"
    """There has been no goal yet."""
    ACTIVE = "active"
    """It is being planned or followed."""
    WAITING = "waiting"
    """There is no way at present. It goes on by itself when there is."""
    REACHED = "reached"
    """The controller has seen the arm at rest there."""
    FAILED = "failed"
    """There is no path, the controller has stopped, or the scene is in doubt."""
    REFUSED = "refused"
    """It was never planned: it was malformed, or the controller was not enabled."""
    CANCELLED = "cancelled"
    PREEMPTED = "preempted"
    """A newer goal took its place."""

"""What the user asks for."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from boundplanner_ros._support.arguments import as_number, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array, require_pose


class Freedom(Enum):
    """The part of a goal's orientation that is left to the planner."""

    NONE = "none"
    TOOL_AXIS = "tool_axis"
    """Any rotation about the TCP's z axis."""
    ORIENTATION = "orientation"
    """Any orientation: only the position counts."""


@dataclass(frozen=True, eq=False)
class PoseGoal:
    """A pose for the TCP, at which the arm comes to rest. The planner chooses the joint positions.

    Wherever a goal is taken, a bare `Pose` stands for `PoseGoal(pose)`. A field of the wrong kind raises `InputError`.
    """

    pose: Pose
    """In the base frame."""
    freedom: Freedom = Freedom.NONE
    """The part of the orientation that does not matter. Its value, such as `"tool_axis"`, will do."""
    max_tilt: float | None = None
    """Radians. The direction in the tool that is vertical when the goal is accepted stays this close to vertical.
    Goals with a limit that follow each other keep the direction of the first."""

    def __post_init__(self) -> None:
        require_pose(self.pose, "the goal's pose")
        try:
            object.__setattr__(self, "freedom", Freedom(self.freedom))
        except ValueError:
            choices = ", ".join(map(str, Freedom))
            raise InputError(f"the goal's freedom is {self.freedom!r}; choose one of {choices}") from None
        _check_tilt(self.max_tilt)


@dataclass(frozen=True, eq=False)
class JointGoal:
    """Joint positions (n,) in the robot's joint order, in radians (metres for a prismatic joint).

    The arm comes to rest there. Raises `InputError` for what is not a row of finite numbers.
    """

    posture: Floats
    max_tilt: float | None = None
    """As for `PoseGoal`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "posture", finite_array(self.posture, (-1,), "the goal's joint positions"))
        _check_tilt(self.max_tilt)


Goal: TypeAlias = PoseGoal | JointGoal


def as_goal(value: object) -> Goal:
    """A goal, a pose as a goal, or the goal in one of a scene file's `goals`. Raises `InputError` for anything else."""
    goal = PoseGoal(value) if isinstance(value, Pose) else getattr(value, "goal", value)
    if not isinstance(goal, Goal):  # Bare numbers are not guessed at: seven may be joints, or a pose.
        raise wrong_kind(value, "the goal", "a Pose, a PoseGoal, or JointGoal(joint_positions)")
    return goal


def _check_tilt(max_tilt: float | None) -> None:
    if max_tilt is not None:
        as_number(max_tilt, "max_tilt", "radians", finite=False)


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

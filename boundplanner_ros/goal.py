"""What the user asks for."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, TypeAlias

from boundplanner_ros._support.arguments import as_number, as_tuple, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.postures import StatedPosture
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array, require_pose

PATHS = ("free", "line")
"""The values of a goal's `path`."""
TOLERANCE = 0.001
"""Metres: a goal's `tolerance`, unless it gives one."""
_TOLERANCES = (0.0005, 0.5)  # m
_LONGEST_LINE = 2.0  # m of approach or retreat
_FASTEST = 3.0  # m/s
_MAX_VIA = 1000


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
    path: str = "free"
    """`"line"` keeps the TCP within `tolerance` of the straight line to the goal, and turns it evenly on the way. If
    the arm cannot follow that, the goal fails with the place and the cause. `"free"` leaves the way to the planner."""
    via: Sequence[Pose] = ()
    """Poses on the way, passed within `tolerance` and without a stop. With `path="line"`, a polyline's corners.
    `freedom` holds for them too."""
    tolerance: float = TOLERANCE
    """Metres from a line or a via pose. The MPC takes the quickest way within it."""
    approach: float = 0.0
    """Metres. The motion ends with a line of this length along the goal's tool axis (+z)."""
    retreat: float = 0.0
    """Metres. The motion begins with a line of this length back along the start's tool axis."""
    velocity: Floats | None = None
    """(3,), m/s in the base frame. The goal moves on from when it is sent, and the TCP matches position and speed."""
    duration: float | None = None
    """Seconds for which the goal moves. It then stands, and is reached as usual. None is for ever."""
    elbow: float | None = None
    """The elbow's angle at the goal in radians, about the line from shoulder to wrist. At 0 it is highest."""
    posture: Floats | None = None
    """Preferred joint positions (n,). Of the postures that reach the goal, the arm takes the one nearest to them."""

    def __post_init__(self) -> None:
        require_pose(self.pose, "the goal's pose")
        try:
            object.__setattr__(self, "freedom", Freedom(self.freedom))
        except ValueError:
            choices = ", ".join(map(str, Freedom))
            raise InputError(f"the goal's freedom is {self.freedom!r}; choose one of {choices}") from None
        _check_tilt(self.max_tilt)
        self._check_bounds()
        self._check_motion()
        self._check_posture()

    def _check_bounds(self) -> None:
        if not isinstance(self.path, str) or self.path not in PATHS:
            raise InputError(f"the goal's path is {self.path!r}; choose one of {', '.join(PATHS)}")
        object.__setattr__(self, "via", as_tuple(self.via))
        if len(self.via) > _MAX_VIA:
            raise InputError(f"the goal has {len(self.via):,} via poses, and the limit is {_MAX_VIA:,}")
        for pose in self.via:
            require_pose(pose, "each via pose")
        _check_range(self.tolerance, "tolerance", *_TOLERANCES)
        _check_range(self.approach, "approach", 0.0, _LONGEST_LINE)
        _check_range(self.retreat, "retreat", 0.0, _LONGEST_LINE)

    def _check_motion(self) -> None:
        if self.velocity is not None:
            velocity = finite_array(self.velocity, (3,), "the goal's velocity")
            object.__setattr__(self, "velocity", velocity)
            if (speed := math.hypot(*velocity)) > _FASTEST:
                raise InputError(f"the goal's velocity is {speed:g} m/s, and the limit is {_FASTEST:g}; give m/s")
        if self.duration is None:
            return
        if self.velocity is None:
            raise InputError("the goal's duration says for how long it moves, so it needs a velocity")
        if as_number(self.duration, "the goal's duration", "seconds") < 0:
            raise InputError(f"the goal's duration is in seconds, so it cannot be {self.duration:g}")

    def _check_posture(self) -> None:
        if self.elbow is not None and abs(as_number(self.elbow, "the goal's elbow", "radians")) > math.tau:
            raise InputError(f"the goal's elbow is in radians, but {self.elbow:g} looks like degrees")
        if self.posture is not None:
            object.__setattr__(self, "posture", _posture(self.posture, "the goal's preferred posture"))


@dataclass(frozen=True, eq=False)
class JointGoal:
    """Joint positions (n,) in the robot's joint order, in radians (metres for a prismatic joint).

    A continuous joint takes the short way to its angle. The arm comes to rest there. Raises `InputError` for what is
    not a row of finite numbers.
    """

    posture: Floats
    max_tilt: float | None = None
    """As for `PoseGoal`."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "posture", _posture(self.posture, "the goal's joint positions"))
        _check_tilt(self.max_tilt)


Goal: TypeAlias = PoseGoal | JointGoal


def as_goal(value: object, resolve: Callable[[Any], Any]) -> Goal:
    """A goal, a pose or a posture's name as a goal, or the goal in one of a scene file's `goals`.

    `resolve` is the robot's `resolved`. Raises `InputError` for anything else.
    """
    goal = PoseGoal(value) if isinstance(value, Pose) else getattr(value, "goal", value)
    goal = JointGoal(StatedPosture.named(goal)) if isinstance(goal, str) else goal
    if not isinstance(goal, Goal):  # Bare numbers are not guessed at: seven may be joints, or a pose.
        raise wrong_kind(value, "the goal", "a Pose, a PoseGoal, or JointGoal(joint_positions)")
    return replace(goal, posture=resolve(goal.posture)) if isinstance(goal.posture, StatedPosture) else goal


def _posture(values: Any, name: str) -> Floats:
    return values if isinstance(values, StatedPosture) else finite_array(values, (-1,), name)


def _check_range(value: float, key: str, minimum: float, maximum: float) -> None:
    if not minimum <= as_number(value, f"the goal's {key}", "metres") <= maximum:
        raise InputError(f"the goal's {key} is {value:g} m; it must be from {minimum:g} to {maximum:g} m")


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

"""The records that pass between planner and controller. All in the base frame, in metres, radians and seconds."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from boundplanner_ros._support.arguments import as_number
from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array

LINE = "line"
"""The `method` of a path along lines. One that has free moves too names the method of each, joined by +."""
PAPER = "paper"
"""The `method` of a path from `planner.method: paper`. The MPC follows it with the paper's cost."""
PLAN_CLEARANCE = 0.003
"""Metres beyond the margins that a path keeps wherever there is room."""


@dataclass(frozen=True, eq=False)
class TiltLimit:
    """The unit vector `axis` (3,), fixed in the TCP frame, stays within `angle` of the base's z axis."""

    axis: Floats
    angle: float


@dataclass(frozen=True, eq=False)
class BoundedPath:
    """A reference path for the TCP, sampled at k >= 2 points, and the convex sets that bound it."""

    progress: Floats
    """(k,), strictly rising: the path parameter, in seconds at the joint speed limits. It is 0 where the plan
    starts; samples below 0 extend the path backwards."""
    positions: Floats
    """(k, 3)."""
    rotations: Floats
    """(k, 3, 3)."""
    postures: Floats | None
    """(k, n): joint positions that guide the arm, or None to leave the posture to the controller."""
    sets: tuple[Floats, ...]
    """Each (m, 4): rows of a unit normal and an offset, with normal . x <= offset inside."""
    set_indices: Ints
    """(k - 1,), never falling: the set that holds the piece from each sample to the next."""
    via_poses: Floats
    """(len(sets) + 1, 4, 4): the start, a pose in each intersection of consecutive sets, and the goal."""
    method: str = "convex_sets"
    """How the path was found: `relaxed_line`, `convex_sets`, `joint_search`, `line`, or several of these joined by
    `+`; `paper` for section II alone; `tracking` or `evasion` for a timed path."""
    tilt: TiltLimit | None = None
    path_id: int = 0
    goal_id: int = 0
    scene_version: int = 0
    """The scene that the path was planned in; the controller waits until it has that one or a later one."""
    turn_tolerances: Floats | None = None
    """(len(sets),): radians by which the tool may be turned from the reference in each set. Infinite, or None for all,
    where the orientation is not bounded."""
    start_time: float | None = None
    """Makes it a timed path: the arm is due at each sample at this time plus its `progress`, in seconds on the
    controller's clock. With None, the MPC takes the path as fast as it can."""
    extra_clearance: float = PLAN_CLEARANCE
    """Metres beyond the margins that the postures keep. It is less than usual only where there is no room for more,
    and the MPC then comes nearer to things too. The verifier's margins are the same for every path."""

    def __post_init__(self) -> None:
        count = len(self.progress)
        numbers = [self.progress, self.positions, self.rotations, self.via_poses, *self.sets]
        numbers += [] if self.postures is None else [self.postures]
        numbers += [] if self.tilt is None else [self.tilt.axis, np.array(self.tilt.angle)]
        numbers += [] if self.start_time is None else [np.array(self.start_time)]
        if not np.isfinite(np.concatenate(numbers, axis=None)).all():
            raise InputError("the path holds NaN or infinity")
        if count < 2 or (self.progress[1:] <= self.progress[:-1]).any():
            raise InputError("a path needs two or more samples with strictly rising progress")
        if self.positions.shape != (count, 3) or self.rotations.shape != (count, 3, 3):
            raise InputError("a path needs one position and one rotation for each sample")
        if self.postures is not None and (self.postures.ndim != 2 or len(self.postures) != count):
            raise InputError("a path needs one posture for each sample, or none at all")
        if any(faces.ndim != 2 or faces.shape[1] != 4 for faces in self.sets):
            raise InputError("each face of a path's sets needs a normal and an offset")
        indices = self.set_indices
        falls = (indices[1:] < indices[:-1]).any()
        if len(indices) != count - 1 or indices[0] < 0 or indices[-1] >= len(self.sets) or falls:
            raise InputError("each piece of a path must name one of its sets, in order")
        if not 0.0 <= self.extra_clearance <= PLAN_CLEARANCE:
            raise InputError(f"a path's extra clearance must be from 0 to {PLAN_CLEARANCE} m")
        turns = self.turn_tolerances
        if turns is not None and (turns.shape != (len(self.sets),) or not (turns > 0).all()):
            raise InputError("a path needs one turn tolerance above 0 for each set, or none at all")
        if turns is not None and self.via_poses.shape != (len(self.sets) + 1, 4, 4):
            raise InputError("a path with turn tolerances needs a via pose at each end of each set")


class Progress(Enum):
    """How the controller is getting on with its path."""

    IDLE = "idle"
    """At rest, with no path."""
    MOVING = "moving"
    REACHED = "reached"
    """At rest at the path's end."""
    STALLED = "stalled"
    """It has a path and makes no progress."""
    BRAKING = "braking"
    """It has dropped its path and is coming to rest."""


@dataclass(frozen=True, eq=False)
class Horizon:
    """The controller's verified motion from now until rest, sampled at m >= 1 instants."""

    times: Floats
    """(m,), rising, on the controller's clock."""
    postures: Floats
    """(m, n)."""
    velocities: Floats
    """(m, n)."""
    progress: Progress = Progress.IDLE
    path_id: int = 0
    """The latest path that the controller took up; 0 before the first."""
    path_progress: float = 0.0
    """The path parameter at `times[0]`."""

    @classmethod
    def at_rest(cls, posture: Floats, now: float = 0.0) -> Horizon:
        """An arm that stands still at `posture` (n,)."""
        postures = finite_array(posture, (-1,), "the joint positions")[None]
        return cls(np.array([as_number(now, "the time", "seconds")]), postures, np.zeros_like(postures))

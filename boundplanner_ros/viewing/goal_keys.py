"""A goal's keys as the views offer them, and in words. Metres, radians and seconds, in the base frame."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import TOLERANCE, PoseGoal

_LINES = {"None": 0.0, **{f"{millimetres} mm": millimetres / 1e3 for millimetres in (50, 100, 200)}}
_SPEED = 0.05  # m/s

CHOICES: dict[str, dict[str, Any]] = {
    "path": {"Free": "free", "Line": "line"},
    "tolerance": {f"{millimetres} mm": millimetres / 1e3 for millimetres in (1, 5, 20, 50)},
    "approach": _LINES,
    "retreat": _LINES,
    "elbow": {"Any": None, **{f"{degrees}°": math.radians(degrees) for degrees in (-90, -45, 0, 45, 90)}},
    "posture": {"Any": False, "Near the present one": True},
    "velocity": {
        "None": (0.0, 0.0, 0.0),
        **{
            f"{1e3 * _SPEED:g} mm/s along {sign}{name}": tuple((side * _SPEED * axis + 0.0).tolist())
            for name, axis in zip("xyz", np.eye(3), strict=True)
            for sign, side in (("+", 1), ("-", -1))
        },
    },
    "duration": {f"{seconds} s": float(seconds) for seconds in (1, 2, 5)},
}
"""For a menu, which takes no numbers: each key's values by their titles."""


@dataclass(frozen=True)
class GoalKeys:
    """What the goal handle's goals hold besides their pose, as in `PoseGoal`. A bad value raises `InputError`."""

    path: str = "free"
    via: tuple[Pose, ...] = ()
    tolerance: float = TOLERANCE
    approach: float = 0.0
    retreat: float = 0.0
    velocity: tuple[float, ...] = (0.0, 0.0, 0.0)
    duration: float = 2.0
    """Counts only with a velocity. No goal from a view moves for ever."""
    elbow: float | None = None
    posture: bool = False
    """Whether the arm's present posture is the preferred one."""

    def __post_init__(self) -> None:
        self.goal(Pose(), None)

    def goal(self, pose: Pose, present: Floats | None) -> PoseGoal:
        """The goal at `pose`, for an arm at the joint positions `present` (n,)."""
        moves = any(self.velocity)
        return PoseGoal(
            pose,
            path=self.path,
            via=self.via,
            tolerance=self.tolerance,
            approach=self.approach,
            retreat=self.retreat,
            velocity=np.array(self.velocity) if moves else None,
            duration=self.duration if moves else None,
            elbow=self.elbow,
            posture=present if self.posture else None,
        )


def describe_keys(goal: PoseGoal) -> str:
    """Those that differ from a plain goal's, such as `line, 2 via, within 5 mm`; empty if none does."""
    words = [] if goal.path == "free" else [goal.path]
    if goal.via:
        words.append(f"{len(goal.via)} via")
    words += [f"{key} {1e3 * metres:g} mm" for key in ("retreat", "approach") if (metres := getattr(goal, key))]
    if words:
        words.append(f"within {1e3 * goal.tolerance:g} mm")
    if goal.velocity is not None:
        lasting = "" if goal.duration is None else f" for {goal.duration:g} s"
        words.append(f"moving at {1e3 * math.hypot(*goal.velocity):.0f} mm/s{lasting}")
    if goal.elbow is not None:
        words.append(f"elbow {math.degrees(goal.elbow):.0f}°")
    if goal.posture is not None:
        words.append("preferred posture")
    return ", ".join(words)

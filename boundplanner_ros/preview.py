"""A motion that has been planned and simulated, but not made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arguments import require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError

FARTHEST = 1.0
"""Metres. A greater clearance is given as this."""


@dataclass(frozen=True, eq=False)
class Preview:
    """What the MPC would command for a goal, from rest to rest. `execute` makes the arm do it."""

    id: int
    """Names this motion to the planner that made it."""
    times: Floats
    """(m,): seconds from the start, one control period apart."""
    postures: Floats
    """(m, n): the joint positions, in radians. The arm trails them by its driver's filter time."""
    clearance: float
    """The least distance in metres from the body, tool and load to the scene, as commanded and as the lagging arm will
    move. It is taken once in each control period, and is at most 1."""
    closest: str = ""
    """What comes that close, in words; empty if nothing is near."""
    method: str = ""
    """How the path was found, as in `BoundedPath`."""

    @property
    def duration(self) -> float:
        """Seconds until the command is at rest at the goal."""
        return float(self.times[-1])

    def position_at(self, time: float) -> Floats:
        """The joint positions (n,) at `time` seconds from the start. The first and the last are held outside it."""
        return np.array([np.interp(time, self.times, joint) for joint in self.postures.T])

    def __str__(self) -> str:
        if not self.closest:
            return f"{self.duration:.2f} s, nothing within {FARTHEST:g} m"
        return f"{self.duration:.2f} s, least clearance {1e3 * self.clearance:.0f} mm ({self.closest})"


def preview_id(value: Preview | int) -> int:
    """The id of a preview, or that id itself. Raises `InputError` for anything else."""
    require(value, Preview | int, "the preview", "the Preview that `preview` returned, or its id")
    id = value.id if isinstance(value, Preview) else value
    if isinstance(id, bool) or not 0 < id < 2**32:
        raise InputError(f"{id} is no preview's id; give the one that the preview came with")
    return id

"""Cartesian routes for the tool through convex sets. All in the base frame, in metres and radians."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Route:
    """A reference path for the TCP, sampled at k >= 2 points at most 3 cm and 6° apart, and the sets that bound it."""

    sets: tuple[Floats, ...]
    """Each (m, 4): rows of a unit normal and an offset. A set is repeated where the path bends inside it."""
    via_poses: Floats
    """(len(sets) + 1, 4, 4): the start, a pose in each intersection of consecutive sets, and the goal."""
    positions: Floats
    """(k, 3)."""
    rotations: Floats
    """(k, 3, 3)."""
    set_indices: Ints
    """(k - 1,), never falling: the set that holds the tool at both ends of each piece."""

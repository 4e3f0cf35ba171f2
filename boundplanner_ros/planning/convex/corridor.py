"""A corridor of convex sets along a TCP path that is already known to be free.

These are the sets S_path,i with which the MPC bounds the TCP in Eq. (12). A set holds a sample of the path if that lies

    min(room, (c - margin) / 2)

deep in it, where c is the sample's distance from the world. So the MPC has room wherever there is any.

The path is covered greedily: each set is the one that holds it farthest, or a new one by Set-convex-hull. Each change
of set then moves back to where the path is deep inside both. Lengths are in metres, in the base frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.bvh import next_leaf
from boundplanner_ros.geometry.gjk import segment_gap
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.vectors import dot, vector
from boundplanner_ros.geometry.world import World, WorldArrays

ROOM = 0.03
"""Metres that a set leaves round the path where the world allows twice that."""
_MIN_ROOM = 0.001  # m
_ROUNDING = 1e-9  # m of depth
_DEEP_ENOUGH = 0.05  # m; a change of set gains nothing from lying deeper in both


def build_corridor(
    world: World,
    workspace: Floats,
    positions: Floats,
    margin: float,
    preferred: Sequence[Floats] = (),
    room: float = ROOM,
) -> tuple[tuple[Floats, ...], Ints]:
    """Few sets (m, 4), and for each piece of the polyline `positions` (k, 3) the index (k - 1,) of one that holds it.

    The `preferred` sets are used where they hold the path. A new set keeps `margin` from the world, but gives way where
    that would leave the path less than a millimetre.
    """
    if len(positions) < 2:
        raise InputError("a path needs two or more positions")
    positions = np.array(positions, float, order="C")
    free_space = FreeSpace([world], widened(workspace, positions, room + 0.01), margin)
    wanted = _wanted_depths(world.arrays, positions, float(margin), float(room))
    sets: list[Floats] = []
    set_indices = np.zeros(len(positions) - 1, np.int64)
    first = 0
    change = 0
    while first < len(positions) - 1:
        reaches = [_last_held(faces, positions, wanted, first) for faces in preferred]
        last = max(reaches, default=first)
        if last > first:
            faces = preferred[reaches.index(last)]
        else:
            faces, last = _new_set(free_space, positions, wanted, first)
            # The arm could not move along a face, or away from one that it stands on.
            _give_room(faces, positions[first : last + 1], float(min(_MIN_ROOM, margin, room)))
        if sets:
            change = _deepest_change(sets[-1], faces, positions, wanted, change + 1, first)
            set_indices[change:] = len(sets)
        sets.append(faces)
        first = last
    return tuple(sets), set_indices


def _new_set(free_space: FreeSpace, positions: Floats, wanted: Floats, first: int) -> tuple[Floats, int]:
    """A set that holds the path from sample `first` to a later one, and that sample. Bisection finds a far one."""
    best = None
    good = first
    bad = len(positions)
    last = bad - 1
    while bad - good > max(1, (good - first) // 3):
        faces = free_space.clear_hull_set(positions[first : last + 1], _ROUNDING)
        held = first if faces is None else _last_held(faces, positions, wanted, first)
        if held > good:
            best = faces
            good = held
        if held < last:
            bad = last
        last = (good + bad) // 2
    if best is None:  # The piece itself passes nearer to the world than its ends do.
        return free_space.hull_set(positions[first : first + 2]), first + 1
    return best, good


@kernel
def _wanted_depths(world: WorldArrays, positions: Floats, margin: float, room: float) -> Floats:
    """How deep (k,) a set has to hold each of `positions` (k, 3)."""
    wanted = np.empty(len(positions))
    end = len(world.nodes)
    for sample in range(len(positions)):
        point = vector(positions[sample])
        gap = margin + 2 * room
        leaf = next_leaf(world.nodes, 0, end, point, gap, 0.0)
        while leaf < end:
            shape = world.shapes[world.nodes[leaf].item]
            if not shape.touchable:
                gap = min(gap, segment_gap(shape, world.vertices, point, point, gap)[0])
            leaf = next_leaf(world.nodes, leaf + 1, end, point, gap, 0.0)
        wanted[sample] = max(gap - margin, 0.0) / 2 - _ROUNDING
    return wanted


@lean_kernel
def _depth(faces: Floats, point: Floats) -> float:
    depth = math.inf
    for face in range(len(faces)):
        depth = min(depth, faces[face, 3] - dot(vector(faces[face]), vector(point)))
    return depth


@lean_kernel
def _give_room(faces: Floats, positions: Floats, room: float) -> None:
    """Moves each of `faces` (m, 4) outwards until `positions` (k, 3) are `room` metres inside it."""
    for face in range(len(faces)):
        for sample in range(len(positions)):
            faces[face, 3] = max(faces[face, 3], dot(vector(faces[face]), vector(positions[sample])) + room)


@lean_kernel
def _last_held(faces: Floats, positions: Floats, wanted: Floats, first: int) -> int:
    """The last sample of the run that the set holds from `first` on; `first - 1` if there is none."""
    for sample in range(first, len(positions)):
        if _depth(faces, positions[sample]) < wanted[sample]:
            return sample - 1
    return len(positions) - 1


@lean_kernel
def _deepest_change(
    leaving: Floats, entering: Floats, positions: Floats, wanted: Floats, earliest: int, latest: int
) -> int:
    """The sample at which to change sets: the latest of those deepest in both, with the new set holding all after."""
    best = latest
    max_depth = -math.inf
    for sample in range(latest, earliest - 1, -1):
        depth = _depth(entering, positions[sample])
        if depth < wanted[sample] or max_depth >= _DEEP_ENOUGH:
            break
        depth = min(depth, _depth(leaving, positions[sample]))
        if depth > max_depth:
            best = sample
            max_depth = depth
    return best

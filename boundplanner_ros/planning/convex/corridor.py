"""A corridor of convex sets along a TCP path that is already known to be free.

These are the sets S_path,i with which the MPC bounds the TCP in Eq. (12). The path is covered greedily: each set is the
one that holds it farthest, or a new one by Set-convex-hull. Each change of set then moves back to where the path is
deep inside both. Lengths are in metres, in the base frame.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.polytope import depths
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World

_INSIDE = -1e-9  # m of depth
_DEEP_ENOUGH = 0.05  # m; a change of set gains nothing from lying deeper in both


def build_corridor(
    world: World,
    workspace: Floats,
    tool_vertices: Floats,
    positions: Floats,
    rotations: Floats,
    margin: float,
    preferred: Sequence[Floats] = (),
) -> tuple[tuple[Floats, ...], Ints]:
    """Few sets (m, 4), and for each piece of the polyline `positions` (k, 3) the index (k - 1,) of one that holds it.

    The `preferred` sets are used where they hold the TCP. Elsewhere a set is built round a stretch of the tool's sweep,
    from `tool_vertices` (v, 3) in the TCP frame and `rotations` (k, 3, 3). It keeps `margin` from the world, or where
    the sweep comes nearer, as much as the sweep does.
    """
    if len(positions) < 2 or len(rotations) != len(positions):
        raise InputError("a path needs two or more positions, and one rotation for each")
    known = [(faces, depths(faces, positions)) for faces in preferred]
    sweep: _Sweep | None = None
    chosen = []
    firsts = []
    first = 0
    while first < len(positions) - 1:
        last, best = max(((_last_inside(depth, first), i) for i, (_, depth) in enumerate(known)), default=(first, 0))
        if last > first:
            chosen.append(known[best])
        else:
            sweep = sweep or _Sweep(world, workspace, tool_vertices, positions, rotations, margin)
            faces, last = sweep.set_from(first)
            chosen.append((faces, depths(faces, positions)))
        firsts.append(first)
        first = last
    set_indices = np.zeros(len(positions) - 1, np.int64)
    change = 0
    for index in range(1, len(chosen)):
        change = _deepest_change(chosen[index - 1][1], chosen[index][1], change + 1, firsts[index])
        set_indices[change:] = index
    return tuple(faces for faces, _ in chosen), set_indices


def _last_inside(depth: Floats, first: int) -> int:
    """The last sample of the run that is inside from `first` on; `first - 1` if there is none."""
    outside = depth[first:] < _INSIDE
    count = int(outside.argmax())
    return first + count - 1 if outside[count] else len(depth) - 1


def _deepest_change(leaving: Floats, entering: Floats, earliest: int, latest: int) -> int:
    """The sample at which to change sets: the latest of those deepest in both, with the new set holding all after."""
    best = latest
    max_depth = -np.inf
    for sample in range(latest, earliest - 1, -1):
        if entering[sample] < _INSIDE or max_depth >= _DEEP_ENOUGH:
            break
        if (depth := min(leaving[sample], entering[sample])) > max_depth:
            best = sample
            max_depth = depth
    return best


class _Sweep:
    """The tool's vertices at each sample of the path."""

    def __init__(
        self, world: World, workspace: Floats, tool: Floats, positions: Floats, rotations: Floats, margin: float
    ) -> None:
        tool = np.vstack([np.zeros(3), tool])
        self._points = np.ascontiguousarray(tool @ rotations.transpose(0, 2, 1) + positions[:, None])
        self._free_space = FreeSpace([world], widened(workspace, self._points.reshape(-1, 3)), margin)

    def set_from(self, first: int) -> tuple[Floats, int]:
        """A set that holds the TCP from sample `first` to a later one, and that sample."""
        free_space = self._free_space
        points = self._points
        # If the hull is not free even for one piece (fingers round an object, say), the TCP's alone may be.
        for vertices in (points, points[:, :1]):
            faces = None
            good = first
            bad = len(points)
            last = bad - 1
            while bad - good > max(1, (good - first) // 3):
                hull = vertices[first : last + 1].reshape(-1, 3)
                found = free_space.clear_hull_set(hull, free_space.margin if last > first + 1 else 0.0)
                if found is None:
                    bad = last
                else:
                    faces = found
                    good = last
                last = (good + bad) // 2
            if faces is not None:
                depth = depths(faces, vertices.reshape(-1, 3)).reshape(len(points), -1).min(axis=1)
                return faces, max(good, _last_inside(depth, good))
        return free_space.hull_set(points[first : first + 2, 0]), first + 1

"""Sets that cut a route's corners. The graph alone keeps whatever detour its first few sets happen to make.

From each stop on the route, bisection finds a far sample such that the hull of the tool at both is free. That hull's
set replaces the stretch between them. The paper has no such step.
"""

from __future__ import annotations

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.sets import FreeSpace, Region
from boundplanner_ros.planning.convex.via_points import LONGEST_TURN


def straighten(
    free_space: FreeSpace, tool: Floats, held: Floats, positions: Floats, rotations: Floats
) -> tuple[list[Region], Floats]:
    """Hull sets round the vertices `tool` (v, 3) at pairs of a route's samples, each pair as far apart as is free.

    The first set holds the points `held` (h, 3), which include the tool at the start.
    Returns the sets and the poses (len(sets) + 1, 4, 4) where they meet; no sets if some stop has no free successor.
    """
    tools = tool @ rotations.transpose(0, 2, 1) + positions[:, None]
    chords = np.linalg.norm(rotations[1:] - rotations[:-1], axis=(1, 2))
    turned = np.concatenate([[0.0], np.cumsum(chords)]) / np.sqrt(2.0)
    regions = []
    stops = [0]
    while (first := stops[-1]) < len(positions) - 1:
        good = first
        bad = int(np.searchsorted(turned, turned[first] + LONGEST_TURN))
        last = bad - 1
        while bad - good > 1:
            if free_space.clear_hull_set(np.concatenate([held, tools[last]]), 0.999 * free_space.margin) is None:
                bad = last
            else:
                good = last
            last = (good + bad) // 2
        if good == first:
            return [], np.zeros((0, 4, 4))
        regions.append(free_space.hull_region(np.concatenate([held, tools[good]])))
        stops.append(good)
        held = tools[good]
    poses = np.zeros((len(stops), 4, 4))
    poses[:, :3, :3] = rotations[stops]
    poses[:, :3, 3] = positions[stops]
    poses[:, 3, 3] = 1.0
    return regions, poses

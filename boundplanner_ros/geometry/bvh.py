"""A bounding volume hierarchy (BVH) of axis-aligned boxes, for the broad phase of every distance query.

The nodes lie in depth-first order, and each names the first node after its descendants, so a traversal needs no stack.
Each also holds the highest speed below it: a query at another time grows the box by speed × time and needs no rebuild.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.vectors import ZERO, Vector, sub, vector

NODE = np.dtype(
    [
        ("centre", float, (3,)),
        ("half", float, (3,)),
        ("speed", float),  # of the fastest item below, in m/s
        ("skip", np.int32),  # the next node that is not below this one
        ("item", np.int32),  # -1 above the leaves; the children are then the next node and that node's `skip`
    ]
)
Records: TypeAlias = NDArray[Any]
"""An array of a structured type."""


def build_bvh(bounds: Floats, speeds: Floats) -> Records:
    """The 2 k - 1 `NODE`s over k items, with lower and upper corners `bounds` (k, 6) in m and `speeds` (k,) in m/s."""
    nodes = np.zeros(max(0, 2 * len(bounds) - 1), NODE)
    if len(bounds):
        bounds = np.ascontiguousarray(bounds, float)
        _split(nodes, bounds[:, :3] + bounds[:, 3:])
        _enclose(nodes, bounds, np.ascontiguousarray(speeds, float))
    return nodes


@kernel
def _split(nodes: Records, centres: Floats) -> None:
    """Halves each node's items across the axis along which their `centres` (k, 3) spread most. It reorders those."""
    order = np.arange(len(centres))
    spans = np.empty((len(nodes), 2), np.int64)
    spans[0, 0] = 0
    spans[0, 1] = len(order)
    for index in range(len(nodes)):
        first = spans[index, 0]
        last = spans[index, 1]
        node = nodes[index]
        node.skip = index + 2 * (last - first) - 1
        node.item = order[first] if last - first == 1 else -1
        if last - first == 1:
            continue
        lower = upper = vector(centres[first])
        for place in range(first + 1, last):
            x = centres[place, 0]
            y = centres[place, 1]
            z = centres[place, 2]
            lower = min(lower[0], x), min(lower[1], y), min(lower[2], z)
            upper = max(upper[0], x), max(upper[1], y), max(upper[2], z)
        spread = sub(upper, lower)
        middle = first
        split_axis = 0 if spread[0] >= max(spread[1], spread[2]) else 1 if spread[1] >= spread[2] else 2
        split_at = (lower[split_axis] + upper[split_axis]) / 2
        for place in range(first, last):
            if centres[place, split_axis] < split_at:
                order[place], order[middle] = order[middle], order[place]
                for axis in range(3):
                    centres[place, axis], centres[middle, axis] = centres[middle, axis], centres[place, axis]
                middle += 1
        if middle in (first, last):
            middle = (first + last) // 2
        second = index + 2 * (middle - first)
        spans[index + 1, 0] = first
        spans[index + 1, 1] = middle
        spans[second, 0] = middle
        spans[second, 1] = last


@kernel
def _enclose(nodes: Records, bounds: Floats, speeds: Floats) -> None:
    """Gives each node its box and speed, from the leaves up."""
    corners = np.empty((len(nodes), 6))
    for index in range(len(nodes) - 1, -1, -1):
        node = nodes[index]
        second = nodes[index + 1].skip if node.item < 0 else index
        node.speed = max(nodes[index + 1].speed, nodes[second].speed) if node.item < 0 else speeds[node.item]
        for axis in range(3):
            if node.item < 0:
                lower = min(corners[index + 1, axis], corners[second, axis])
                upper = max(corners[index + 1, axis + 3], corners[second, axis + 3])
            else:
                lower = bounds[node.item, axis]
                upper = bounds[node.item, axis + 3]
            corners[index, axis] = lower
            corners[index, axis + 3] = upper
            node.centre[axis] = (lower + upper) / 2
            node.half[axis] = (upper - lower) / 2


@lean_kernel
def is_near(node: Any, centre: Vector, half: Vector, reach: float, seconds: float) -> bool:
    """Whether anything below `node` can be within `reach` metres of a box after moving for `seconds`.

    The box is axis-aligned, with a `centre` and `half` extents in the BVH's frame.
    """
    x = max(abs(centre[0] - node.centre[0]) - node.half[0] - half[0], 0.0)
    y = max(abs(centre[1] - node.centre[1]) - node.half[1] - half[1], 0.0)
    z = max(abs(centre[2] - node.centre[2]) - node.half[2] - half[2], 0.0)
    reach = max(reach, 0.0) + node.speed * seconds
    return bool(x * x + y * y + z * z <= reach * reach)


@lean_kernel
def next_leaf(nodes: Records, index: int, end: int, point: Vector, reach: float, seconds: float) -> int:
    """The first leaf from `index` on that `is_near` to `point`, or `end`."""
    while index < end:
        if not is_near(nodes[index], point, ZERO, reach, seconds):
            index = nodes[index].skip
        elif nodes[index].item >= 0:
            return index
        else:
            index += 1
    return end

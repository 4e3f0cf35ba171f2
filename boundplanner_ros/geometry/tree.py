"""A tree of axis-aligned boxes, laid out so that it is walked without a stack."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from boundplanner_ros.arrays import Floats
from boundplanner_ros.geometry.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.vectors import Vector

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


def build_tree(bounds: Floats, speeds: Floats) -> Records:
    """The 2 k - 1 `NODE`s over k items with lower and upper corners `bounds` (k, 6), in depth-first order."""
    nodes = np.zeros(max(0, 2 * len(bounds) - 1), NODE)
    if len(bounds):
        _fill(nodes, np.ascontiguousarray(bounds, float), np.ascontiguousarray(speeds, float))
    return nodes


@kernel
def _fill(nodes: Records, bounds: Floats, speeds: Floats) -> None:
    order = np.empty(len(bounds), np.int64)
    for item in range(len(order)):
        order[item] = item
    spans = np.empty((len(nodes), 2), np.int64)
    spans[0, 0], spans[0, 1] = 0, len(order)
    for index in range(len(nodes)):
        first, last = spans[index, 0], spans[index, 1]
        node = nodes[index]
        node.skip, node.item = index + 2 * (last - first) - 1, order[first] if last - first == 1 else -1
        widest, split_axis, split_at = -1.0, 0, 0.0
        for axis in range(3):
            lower, upper, least, most = np.inf, -np.inf, np.inf, -np.inf
            for place in range(first, last):
                low, high = bounds[order[place], axis], bounds[order[place], axis + 3]
                lower, upper = min(lower, low), max(upper, high)
                least, most = min(least, low + high), max(most, low + high)
                node.speed = max(node.speed, speeds[order[place]])
            node.centre[axis], node.half[axis] = (lower + upper) / 2, (upper - lower) / 2
            if most - least > widest:
                widest, split_axis, split_at = most - least, axis, (least + most) / 2
        if last - first == 1:
            continue
        middle = first
        for place in range(first, last):
            if bounds[order[place], split_axis] + bounds[order[place], split_axis + 3] < split_at:
                order[place], order[middle] = order[middle], order[place]
                middle += 1
        if middle in (first, last):
            middle = (first + last) // 2
        second = index + 2 * (middle - first)
        spans[index + 1, 0], spans[index + 1, 1], spans[second, 0], spans[second, 1] = first, middle, middle, last


@lean_kernel
def is_near(node: Any, point: Vector, reach: float, seconds: float) -> bool:
    """Whether anything below `node` can be within `reach` of `point` after moving for `seconds`."""
    x = max(abs(point[0] - node.centre[0]) - node.half[0], 0.0)
    y = max(abs(point[1] - node.centre[1]) - node.half[1], 0.0)
    z = max(abs(point[2] - node.centre[2]) - node.half[2], 0.0)
    reach = max(reach, 0.0) + node.speed * seconds
    return bool(x * x + y * y + z * z <= reach * reach)


@lean_kernel
def next_leaf(nodes: Records, index: int, end: int, point: Vector, reach: float, seconds: float) -> int:
    """The first leaf from `index` on that `is_near`, or `end`."""
    while index < end:
        if not is_near(nodes[index], point, reach, seconds):
            index = nodes[index].skip
        elif nodes[index].item >= 0:
            return index
        else:
            index += 1
    return end

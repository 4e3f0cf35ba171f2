"""Joins the cells of a grid into rows, equal rows into slabs, and equal slabs into blocks."""

from __future__ import annotations

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import kernel


def join(spans: Ints, bounds: Floats) -> Floats:
    """Boxes (m, 6) round the `bounds` (k, 6) of blocks of cells. Both arguments are overwritten.

    `spans` (k, 6) holds each block's first and last cell, and is sorted by the x, then the y, then the z of the first.
    """
    count = len(spans)
    for axis in (2, 1, 0):
        count = _join_along(axis, spans[:count], bounds)
    return bounds[:count].copy()


@kernel
def _join_along(axis: int, spans: Ints, bounds: Floats) -> int:
    """Joins blocks that adjoin along `axis` and have the same cross-section, in place. Returns how many are left.

    As they are sorted, a block comes after the one that it extends.
    """
    a = (axis + 1) % 3
    b = (axis + 2) % 3
    size = 4
    while size < 2 * len(spans):
        size *= 2
    table = np.zeros(size, np.int32)  # For each line along the axis, the latest block that starts on it, plus one.
    count = 0
    for k in range(len(spans)):
        slot = ((spans[k, a] << 24 | spans[k, b]) * 0x2545F4914F6CDD1D >> 40) & (size - 1)
        while table[slot] and (spans[table[slot] - 1, a] != spans[k, a] or spans[table[slot] - 1, b] != spans[k, b]):
            slot = (slot + 1) & (size - 1)
        last = table[slot] - 1
        if (
            last >= 0
            and spans[last, axis + 3] + 1 == spans[k, axis]
            and spans[last, a + 3] == spans[k, a + 3]
            and spans[last, b + 3] == spans[k, b + 3]
        ):
            spans[last, axis + 3] = spans[k, axis + 3]
            for side in range(3):
                bounds[last, side] = min(bounds[last, side], bounds[k, side])
                bounds[last, side + 3] = max(bounds[last, side + 3], bounds[k, side + 3])
        else:
            for side in range(6):
                spans[count, side] = spans[k, side]
                bounds[count, side] = bounds[k, side]
            count += 1
            table[slot] = count
    return count

"""A binary heap for kernels: the first `size` places of `keys` and `queue`, with the least key first."""

from __future__ import annotations

from boundplanner_ros.arrays import Floats, Ints
from boundplanner_ros.geometry.compiled import lean_kernel


@lean_kernel
def push(keys: Floats, queue: Ints, size: int, key: float, entry: int) -> int:
    """Add an entry, and return the new size."""
    place = size
    while place > 0 and keys[(place - 1) // 2] > key:
        keys[place], queue[place] = keys[(place - 1) // 2], queue[(place - 1) // 2]
        place = (place - 1) // 2
    keys[place], queue[place] = key, entry
    return size + 1


@lean_kernel
def pop(keys: Floats, queue: Ints, size: int) -> int:
    """Drop the first entry, and return the new size."""
    size, place, child = size - 1, 0, 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[size] <= keys[child]:
            break
        keys[place], queue[place] = keys[child], queue[child]
        place, child = child, 2 * child + 1
    keys[place], queue[place] = keys[size], queue[size]
    return size

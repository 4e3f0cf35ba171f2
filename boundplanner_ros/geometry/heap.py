"""A binary min-heap for kernels: the first `size` places of `keys` and `queue`, with the smallest key first."""

from __future__ import annotations

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import lean_kernel


@lean_kernel
def push(keys: Floats, queue: Ints, size: int, key: float, entry: int) -> int:
    """Add an entry, and return the new size."""
    place = size
    while place > 0 and keys[(place - 1) // 2] > key:
        keys[place] = keys[(place - 1) // 2]
        queue[place] = queue[(place - 1) // 2]
        place = (place - 1) // 2
    keys[place] = key
    queue[place] = entry
    return size + 1


@lean_kernel
def pop(keys: Floats, queue: Ints, size: int) -> int:
    """Drop the first entry, and return the new size."""
    size = size - 1
    place = 0
    child = 1
    while child < size:
        if child + 1 < size and keys[child + 1] < keys[child]:
            child += 1
        if keys[size] <= keys[child]:
            break
        keys[place] = keys[child]
        queue[place] = queue[child]
        place = child
        child = 2 * child + 1
    keys[place] = keys[size]
    queue[place] = queue[size]
    return size

"""Banded normal equations, for Gauss-Newton steps inside kernels.

A cost Σ w_i (g_i . step - r_i)² is added term by term. Its minimiser solves

    (Σ w_i g_i g_i') step = Σ w_i r_i g_i.

A system of m unknowns is (m, width + 1). Row i holds the matrix's entries (i, i), (i, i + 1), ... and, last, the
right-hand side. No gradient g_i may be longer than the width.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import cast

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel

# An index of this type cannot count from the end, so numba leaves out its test for that: half the time of `solve`.
_index = cast(Callable[[int], int], np.uint64)


@lean_kernel
def add_row(system: Floats, first: int, gradient: Floats, wanted: float, weight: float) -> None:
    """Add the cost weight (gradient . step[first : first + len(gradient)] - wanted)²."""
    length = _index(len(gradient))
    for i in range(length):
        weighted = weight * gradient[i]
        if weighted != 0.0:
            row = system[_index(first) + i]
            row[-1] += weighted * wanted
            for j in range(length - i):
                row[j] += weighted * gradient[i + j]


@lean_kernel
def add_pull(system: Floats, index: int, wanted: float, weight: float) -> None:
    """Add the cost weight (step[index] - wanted)²."""
    system[index, 0] += weight
    system[index, -1] += weight * wanted


@lean_kernel
def assign(target: Floats, source: Floats) -> None:
    """Copy a vector. Slice assignment does the same, but takes numba seconds to compile."""
    for index in range(len(source)):
        target[index] = source[index]


@lean_kernel
def clear(system: Floats) -> None:
    """Remove all costs."""
    for i in range(system.shape[0]):
        for j in range(system.shape[1]):
            system[i, j] = 0.0


@lean_kernel
def solve(system: Floats, step: Floats) -> None:
    """Fill `step` (m,) with the minimiser, by Gaussian elimination (L D L'). This overwrites `system`."""
    count = len(system)
    width = system.shape[1] - 1
    for i in range(count):
        row = system[i]
        row[0] = 1 / max(row[0], 1e-12)
        used = min(width, count - i)
        while used > 1 and row[used - 1] == 0.0:
            used -= 1
        for offset in range(_index(1), _index(used)):
            factor = row[offset] * row[0]
            below = system[_index(i) + offset]
            below[-1] -= factor * row[-1]
            for j in range(_index(used) - offset):
                below[j] -= factor * row[offset + j]
    for i in range(count - 1, -1, -1):
        row = system[i]
        rest = row[-1]
        for offset in range(_index(1), _index(min(width, count - i))):
            rest -= row[offset] * step[_index(i) + offset]
        step[i] = rest * row[0]

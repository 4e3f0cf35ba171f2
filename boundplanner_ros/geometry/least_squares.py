"""Banded normal equations, for Gauss-Newton steps inside kernels.

A cost Σ w_i (g_i . step - r_i)² is added term by term. Its minimiser solves

    (Σ w_i g_i g_i') step = Σ w_i r_i g_i.

A system of m unknowns is (m, width + 1). Row i holds the matrix's entries (i, i), (i, i - 1), ... and, last, the
right-hand side. No gradient g_i may be longer than the width.
"""

from __future__ import annotations

import math

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel


@lean_kernel
def add_row(system: Floats, first: int, gradient: Floats, wanted: float, weight: float) -> None:
    """Add the cost weight (gradient . step[first : first + len(gradient)] - wanted)²."""
    for i in range(len(gradient)):
        weighted = weight * gradient[i]
        if weighted != 0.0:
            system[first + i, -1] += weighted * wanted
            for j in range(i + 1):
                system[first + i, i - j] += weighted * gradient[j]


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
    """Fill `step` (m,) with the minimiser, by Cholesky's method. This overwrites `system`."""
    count = len(system)
    width = system.shape[1] - 1
    for i in range(count):
        first = max(0, i - width + 1)
        rest = system[i, width]
        for j in range(first, i + 1):
            total = system[i, i - j]
            for k in range(first, j):
                total -= system[i, i - k] * system[j, j - k]
            if j < i:
                system[i, i - j] = total * system[j, 0]
                rest -= system[i, i - j] * step[j]
            else:
                system[i, 0] = 1 / math.sqrt(max(total, 1e-12))
        step[i] = rest * system[i, 0]
    for i in range(count - 1, -1, -1):
        step[i] *= system[i, 0]
        for j in range(max(0, i - width + 1), i):
            step[j] -= system[i, i - j] * step[i]

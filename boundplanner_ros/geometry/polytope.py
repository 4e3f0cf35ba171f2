"""Projections onto polytopes, by a small dense active-set method.

A polytope in d dimensions is an array (m, d + 1) of faces: a normal and an offset, with normal . x <= offset inside.

The one solver is `project`, for the quadratic programme (QP)

    min |x - point|²    subject to    A x <= b,

which is the paper's Eq. (4). The Chebyshev centre, closest points and the via-point QPs are all cast in this form.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel

TOLERANCE = 1e-9
"""How far outside a face a projected point may lie."""


def box_faces(bounds: Floats) -> Floats:
    """The faces (6, 4) of the axis-aligned box between the corners `bounds` (2, 3)."""
    faces = np.empty((6, 4))
    faces[:3, :3] = -np.eye(3)
    faces[:3, 3] = -bounds[0]
    faces[3:, :3] = np.eye(3)
    faces[3:, 3] = bounds[1]
    return faces


def depths(faces: Floats, points: Floats) -> Floats:
    """How far each of `points` (k, 3) is inside its nearest face, (k,); negative outside."""
    return np.asarray((faces[:, 3:] - faces[:, :3] @ points.T).min(axis=0))


def deepest_point(faces: Floats) -> Floats:
    """The Chebyshev centre (3,) of a bounded polytope with unit normals; a point outside if the polytope is empty.

    It is the x of the largest inscribed ball: max r subject to a . x + r <= b for each face (a, b).
    """
    # Projecting from far along a linear programme's objective solves that programme.
    centre_and_radius = np.array([0.0, 0.0, 0.0, 1e4 * (1.0 + np.abs(faces[:, 3]).max())])
    ball_faces = np.ones((len(faces), 5))
    ball_faces[:, :3] = faces[:, :3]
    ball_faces[:, 4] = faces[:, 3]
    project(ball_faces, centre_and_radius)
    return centre_and_radius[:3]


def closest_points(first: Floats, second: Floats, near: Floats) -> tuple[Floats, Floats]:
    """A closest pair of points (3,) of two non-empty polytopes; among equally close pairs, the one by `near` (3,)."""
    # The unknowns are half the gap and, scaled so that moving it costs next to nothing, the pair's middle.
    scale = 1e3
    faces = np.vstack([first, second])
    signs = np.repeat([-1.0, 1.0], [len(first), len(second)])[:, None]
    unknowns = np.concatenate([np.zeros(3), near / scale])
    project(np.hstack([signs * faces[:, :3], scale * faces[:, :3], faces[:, 3:]]), unknowns)
    return scale * unknowns[3:] - unknowns[:3], scale * unknowns[3:] + unknowns[:3]


@kernel
def project(faces: Floats, point: Floats) -> bool:
    """Move `point` (d,) to the nearest point of the polytope `faces` (m, d + 1). False if the polytope is empty.

    This is Goldfarb and Idnani's dual method: it needs no feasible start, and takes in one violated face at a time.
    """
    size = len(point)
    basis = np.empty((size + 1, size))  # orthonormal rows that span the active normals
    parts = np.empty((size + 1, size + 1))  # row i: active normal i in that basis
    active = np.empty(size + 1, np.int64)
    multipliers = np.empty(size + 1)
    rates = np.empty(size + 1)
    count = 0
    for _ in range(20 * size + len(faces)):
        face, excess = _most_violated(faces, point)
        if excess <= TOLERANCE:
            return True
        multiplier = 0.0
        while True:
            length = _orthogonalise(faces, face, basis, parts, count)
            blocking, step = _first_to_release(parts, multipliers, rates, count)
            if length == 0.0 and blocking < 0:
                return False
            reaches = length > 0.0 and excess <= step * length * length
            if reaches:
                step = excess / (length * length)
            for i in range(size):
                point[i] -= step * length * basis[count, i]
            for i in range(count):
                multipliers[i] -= step * rates[i]
            multiplier += step
            excess -= step * length * length
            if reaches:
                break
            count -= 1
            for i in range(blocking, count):
                active[i] = active[i + 1]
                multipliers[i] = multipliers[i + 1]
                _orthogonalise(faces, active[i], basis, parts, i)
        active[count] = face
        multipliers[count] = multiplier
        count += 1
    return False


@lean_kernel
def _most_violated(faces: Floats, point: Floats) -> tuple[int, float]:
    worst = 0
    worst_excess = -math.inf
    for face in range(len(faces)):
        excess = -faces[face, len(point)]
        for i in range(len(point)):
            excess += faces[face, i] * point[i]
        if excess > worst_excess:
            worst = face
            worst_excess = excess
    return worst, worst_excess


@lean_kernel
def _orthogonalise(faces: Floats, face: int, basis: Floats, parts: Floats, count: int) -> float:
    """Extend the first `count` rows of the basis by a face's normal. Returns the length of what is new in it."""
    size = basis.shape[1]
    whole = 0.0
    for i in range(size):
        basis[count, i] = faces[face, i]
        whole += faces[face, i] * faces[face, i]
    for index in range(count):
        part = 0.0
        for i in range(size):
            part += basis[index, i] * basis[count, i]
        for i in range(size):
            basis[count, i] -= part * basis[index, i]
        parts[count, index] = part
    rest = 0.0
    for i in range(size):
        rest += basis[count, i] * basis[count, i]
    if count == size or rest <= 1e-16 * whole:
        return 0.0
    length = math.sqrt(rest)
    for i in range(size):
        basis[count, i] /= length
    parts[count, count] = length
    return length


@lean_kernel
def _first_to_release(parts: Floats, multipliers: Floats, rates: Floats, count: int) -> tuple[int, float]:
    """The active face whose multiplier reaches zero first as the new face's rises (or -1), and that rise."""
    blocking = -1
    step = math.inf
    for index in range(count - 1, -1, -1):
        rate = parts[count, index]
        for later in range(index + 1, count):
            rate -= parts[later, index] * rates[later]
        rates[index] = rate / parts[index, index]
        if rates[index] > 1e-12 and multipliers[index] < step * rates[index]:
            blocking = index
            step = multipliers[index] / rates[index]
    return blocking, step

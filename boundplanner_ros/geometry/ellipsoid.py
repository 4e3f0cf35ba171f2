"""The maximum-volume inscribed ellipsoid (MVIE) of a polytope, of the paper's section II-A.

The ellipsoid is {c + L u : |u| <= 1}, with centre c and lower-triangular shape L: the paper's p_E and C_E. It solves

    max log det L    subject to    |L' a_i| + a_i . c <= b_i    for each face (a_i, b_i),

in 9 unknowns, or 6 with c fixed. The method is a primal-dual interior point method: each face has a slack s_i and a
multiplier z_i, and Newton steps follow s_i z_i = mu as the barrier parameter mu falls.

Kernels hold an ellipsoid as one array [L | c] of shape (3, 4), in metres.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.polytope import deepest_point
from boundplanner_ros.geometry.vectors import Vector, dot, vector

# Where each unknown stands in the (3, 4) array: L's diagonal, the rest of L, the centre.
_ROWS = np.array([0, 1, 2, 1, 2, 2, 0, 1, 2])
_COLUMNS = np.array([0, 1, 2, 0, 0, 1, 3, 3, 3])


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """The points `centre` (3,) + `shape` (3, 3) @ u with |u| <= 1, in metres. The shape is lower-triangular."""

    shape: Floats
    centre: Floats

    @property
    def mean_radius(self) -> float:
        """The radius of the ball with the same volume."""
        return float(self.shape[0, 0] * self.shape[1, 1] * self.shape[2, 2]) ** (1 / 3)

    @property
    def volume(self) -> float:
        """In cubic metres."""
        return 4 / 3 * math.pi * self.mean_radius**3


def inscribed_ellipsoid(faces: Floats, inside: Floats | None = None, *, fixed_centre: bool = False) -> Ellipsoid:
    """The largest ellipsoid in the bounded polytope `faces` (m, 4), to 0.01% of its volume.

    The search starts at `inside` (3,), by default the polytope's deepest point; `fixed_centre` keeps the centre there.
    """
    packed = np.zeros((3, 4))
    packed[:, 3] = deepest_point(faces) if inside is None else inside
    if inscribe(faces, packed, fixed_centre, 1e-4) == 0.0:
        raise InputError("an inscribed ellipsoid needs a bounded polytope and a point strictly inside it")
    return Ellipsoid(packed[:, :3], packed[:, 3])


@kernel
def inscribe(faces: Floats, ellipsoid: Floats, fixed_centre: bool, tolerance: float) -> float:
    """Fill in `ellipsoid` (3, 4) with the MVIE of `faces` (m, 4), starting from its centre.

    `tolerance` is about the share of the volume that may be missed.
    Returns det L in m³, or 0 if that centre is not inside.
    """
    count = len(faces)
    size = 6 if fixed_centre else 9
    slacks = np.empty(count)
    multipliers = np.empty(count)
    gradients = np.empty((count, 10))  # of each face's constraint, and last its residual
    system = np.empty((9, 9))
    step = np.empty(9)
    if not _start(faces, ellipsoid, fixed_centre, system, step):
        return 0.0
    barrier = min(1.0, 6.0 / count)
    for face in range(count):
        extent, distance = _extent_and_distance(faces, face, ellipsoid)
        slacks[face] = distance - extent
        multipliers[face] = barrier / slacks[face]
    for _ in range(100):
        _newton_system(faces, ellipsoid, slacks, multipliers, barrier, size, gradients, system, step)
        if not _factor(system, size):
            break
        _solve(system, step, size)
        share = _advance(ellipsoid, slacks, multipliers, barrier, size, gradients, step)
        gap = 0.0
        error = 0.0
        for face in range(count):
            gap += slacks[face] * multipliers[face]
            error += abs(gradients[face, 9]) * multipliers[face]
        change = max(abs(step[0]) / ellipsoid[0, 0], abs(step[1]) / ellipsoid[1, 1], abs(step[2]) / ellipsoid[2, 2])
        if gap + error + change * change < tolerance:
            break
        # Lowering the barrier while the ellipsoid is still growing would jam it against the nearest faces.
        if change < 0.2:
            barrier = max(gap * max(0.1, (1.0 - share) ** 2), 0.1 * error, 0.1 * tolerance) / count
    return _scale_to_touch(faces, ellipsoid)


@lean_kernel
def _start(faces: Floats, ellipsoid: Floats, fixed_centre: bool, system: Floats, step: Floats) -> bool:
    """Start from half the Dikin ellipsoid, which is inside and already has the polytope's proportions.

    That ellipsoid has (L L')⁻¹ = Σ a_i a_i' / (b_i - a_i . c)². A free centre first takes damped Newton steps away from
    the faces, towards the analytic centre.
    """
    for _ in range(100):
        if not _centring_system(faces, ellipsoid, system, step) or not _factor(system, 3):
            return False
        push = vector(step)
        _solve(system, step, 3)
        decrement = math.sqrt(dot(push, vector(step)))
        if fixed_centre or decrement < 0.7:
            break
        for i in range(3):
            ellipsoid[i, 3] += step[2 - i] / (1.0 + decrement)
    for i in range(3):
        ellipsoid[i, i] = 1.0 / system[2 - i, 2 - i]
    ellipsoid[1, 0] = -system[2, 1] * ellipsoid[0, 0] * ellipsoid[1, 1]
    ellipsoid[2, 1] = -system[1, 0] * ellipsoid[1, 1] * ellipsoid[2, 2]
    ellipsoid[2, 0] = -(system[2, 0] * ellipsoid[0, 0] + system[1, 0] * ellipsoid[1, 0]) * ellipsoid[2, 2]
    for i in range(6):
        ellipsoid[_ROWS[i], _COLUMNS[i]] /= 2
    return True


@lean_kernel
def _centring_system(faces: Floats, ellipsoid: Floats, system: Floats, rhs: Floats) -> bool:
    """Newton's system for the faces' log barrier at the centre. False if the centre is not inside.

    The axes are reversed, which makes the transposed inverse of the system's factor lower-triangular.
    """
    for i in range(3):
        rhs[i] = system[i, 0] = system[i, 1] = system[i, 2] = 0.0
    for face in range(len(faces)):
        distance = _extent_and_distance(faces, face, ellipsoid)[1]
        if not distance > 0.0:
            return False
        for i in range(3):
            rhs[2 - i] -= faces[face, i] / distance
            for j in range(3):
                system[2 - i, 2 - j] += faces[face, i] * faces[face, j] / (distance * distance)
    return True


@lean_kernel
def to_ball(ellipsoid: Floats, normal: Vector) -> Vector:
    """L' normal: a plane's normal in the coordinates where the ellipsoid is the unit ball."""
    x, y, z = normal
    return (
        ellipsoid[0, 0] * x + ellipsoid[1, 0] * y + ellipsoid[2, 0] * z,
        ellipsoid[1, 1] * y + ellipsoid[2, 1] * z,
        ellipsoid[2, 2] * z,
    )


@lean_kernel
def _extent_and_distance(faces: Floats, face: int, ellipsoid: Floats) -> tuple[float, float]:
    """From the centre towards a face (a, b): the ellipsoid's extent |L' a|, and the face's distance b - a . c."""
    x = faces[face, 0]
    y = faces[face, 1]
    z = faces[face, 2]
    u, v, w = to_ball(ellipsoid, (x, y, z))
    distance = faces[face, 3] - x * ellipsoid[0, 3] - y * ellipsoid[1, 3] - z * ellipsoid[2, 3]
    return math.sqrt(u * u + v * v + w * w), distance


@lean_kernel
def _newton_system(
    faces: Floats,
    ellipsoid: Floats,
    slacks: Floats,
    multipliers: Floats,
    barrier: float,
    size: int,
    gradients: Floats,
    system: Floats,
    rhs: Floats,
) -> None:
    """Fill in Newton's system, as its lower triangle, with the steps of the slacks and multipliers eliminated."""
    for i in range(9):
        rhs[i] = 1.0 / ellipsoid[i, i] if i < 3 else 0.0
        for j in range(i + 1):
            system[i, j] = rhs[i] * rhs[i] if i == j else 0.0
    for face in range(len(faces)):
        extent, distance = _extent_and_distance(faces, face, ellipsoid)
        u, v, w = to_ball(ellipsoid, (faces[face, 0], faces[face, 1], faces[face, 2]))
        along = (u / extent, v / extent, w / extent, 1.0)
        for i in range(9):
            gradients[face, i] = faces[face, _ROWS[i]] * along[_COLUMNS[i]]
        gradients[face, 9] = extent - distance + slacks[face]
        stiffness = multipliers[face] / slacks[face]
        curvature = multipliers[face] / extent
        push = barrier / slacks[face] + stiffness * gradients[face, 9]
        for i in range(size):
            rhs[i] -= push * gradients[face, i]
            weight = (stiffness - curvature if i < 6 else stiffness) * gradients[face, i]
            for j in range(i + 1):
                system[i, j] += weight * gradients[face, j]
        for i in range(6):
            for j in range(i + 1):
                if _COLUMNS[i] == _COLUMNS[j]:
                    system[i, j] += curvature * faces[face, _ROWS[i]] * faces[face, _ROWS[j]]


@lean_kernel
def _advance(
    ellipsoid: Floats, slacks: Floats, multipliers: Floats, barrier: float, size: int, gradients: Floats, step: Floats
) -> float:
    """Take as much of the step as keeps slacks, multipliers and L's diagonal positive. Returns that share."""
    # 1 / step length, so that each bound is a max.
    primal = 1.0
    dual = 1.0
    for i in range(3):
        primal = max(primal, -2.0 * step[i] / ellipsoid[i, i])
    for face in range(len(slacks)):
        change = -gradients[face, 9]
        for i in range(size):
            change -= gradients[face, i] * step[i]
        # The gradient has done its work, so its row keeps the steps of the slack and the multiplier.
        gradients[face, 0] = change
        gradients[face, 1] = (barrier - multipliers[face] * change) / slacks[face] - multipliers[face]
        primal = max(primal, -1.02 * change / slacks[face])
        dual = max(dual, -1.02 * gradients[face, 1] / multipliers[face])
    for i in range(size):
        ellipsoid[_ROWS[i], _COLUMNS[i]] += step[i] / primal
    for face in range(len(slacks)):
        slacks[face] += gradients[face, 0] / primal
        multipliers[face] += gradients[face, 1] / dual
    return 1.0 / max(primal, dual)


@lean_kernel
def _scale_to_touch(faces: Floats, ellipsoid: Floats) -> float:
    """Scale the ellipsoid about its centre until it touches a face. Returns det L, or 0 if it is degenerate."""
    scale = math.inf
    for face in range(len(faces)):
        extent, distance = _extent_and_distance(faces, face, ellipsoid)
        scale = min(scale, distance / extent)
    for i in range(6):
        ellipsoid[_ROWS[i], _COLUMNS[i]] *= scale
    determinant = ellipsoid[0, 0] * ellipsoid[1, 1] * ellipsoid[2, 2]
    return determinant if 0.0 < determinant < math.inf else 0.0


@lean_kernel
def _factor(matrix: Floats, size: int) -> bool:
    """Cholesky in place, on the lower triangle of the leading `size` rows. False unless positive definite."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            if i == j and not rest > 0.0:
                return False
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
    return True


@lean_kernel
def _solve(factor: Floats, rhs: Floats, size: int) -> None:
    """Solve F F' x = `rhs` in place, for the Cholesky factor F."""
    for i in range(size):
        for j in range(i):
            rhs[i] -= factor[i, j] * rhs[j]
        rhs[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            rhs[i] -= factor[j, i] * rhs[j]
        rhs[i] /= factor[i, i]

"""The maximum-volume ellipsoid inscribed in a polytope (MVIE).

Kernels hold an ellipsoid as (3, 4): a lower-triangular shape L beside the centre c, for the points c + L u with
|u| <= 1. They maximise log det L subject to |L' a| + a . c <= b for each face (a, b), by Newton steps on the
barrier problem's primal-dual conditions.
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
    """Fill in `ellipsoid` (3, 4), starting from its centre. Returns det L, or 0 if that centre is not inside."""
    count = len(faces)
    size = 6 if fixed_centre else 9
    slacks = np.empty(count)
    forces = np.empty(count)
    gradients = np.empty((count, 10))  # of each face's constraint, and last its residual
    system = np.empty((9, 9))
    step = np.empty(9)
    if not _start(faces, ellipsoid, fixed_centre, system, step):
        return 0.0
    barrier = min(1.0, 6.0 / count)
    for face in range(count):
        reach, room = _reach_and_room(faces, face, ellipsoid)
        slacks[face] = room - reach
        forces[face] = barrier / slacks[face]
    for _ in range(100):
        _newton_system(faces, ellipsoid, slacks, forces, barrier, size, gradients, system, step)
        if not _factor(system, size):
            break
        _solve(system, step, size)
        share = _advance(ellipsoid, slacks, forces, barrier, size, gradients, step)
        gap = 0.0
        error = 0.0
        for face in range(count):
            gap += slacks[face] * forces[face]
            error += abs(gradients[face, 9]) * forces[face]
        change = max(abs(step[0]) / ellipsoid[0, 0], abs(step[1]) / ellipsoid[1, 1], abs(step[2]) / ellipsoid[2, 2])
        if gap + error + change * change < tolerance:
            break
        # Lowering the barrier while the ellipsoid is still growing would jam it against the nearest faces.
        if change < 0.2:
            barrier = max(gap * max(0.1, (1.0 - share) ** 2), 0.1 * error, 0.1 * tolerance) / count
    return _scale_to_touch(faces, ellipsoid)


@lean_kernel
def _start(faces: Floats, ellipsoid: Floats, fixed_centre: bool, system: Floats, step: Floats) -> bool:
    """Half the Dikin ellipsoid, which is inside and already has the polytope's proportions.

    A free centre first takes damped Newton steps away from the faces, towards the analytic centre.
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
def _centring_system(faces: Floats, ellipsoid: Floats, system: Floats, side: Floats) -> bool:
    """Newton's system for the faces' log barrier at the centre. False if the centre is not inside.

    The axes are reversed, which makes the transposed inverse of the system's factor lower-triangular.
    """
    for i in range(3):
        side[i] = system[i, 0] = system[i, 1] = system[i, 2] = 0.0
    for face in range(len(faces)):
        room = _reach_and_room(faces, face, ellipsoid)[1]
        if not room > 0.0:
            return False
        for i in range(3):
            side[2 - i] -= faces[face, i] / room
            for j in range(3):
                system[2 - i, 2 - j] += faces[face, i] * faces[face, j] / (room * room)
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
def _reach_and_room(faces: Floats, face: int, ellipsoid: Floats) -> tuple[float, float]:
    """From the centre towards a face: how far the ellipsoid reaches, and how far the face is."""
    x = faces[face, 0]
    y = faces[face, 1]
    z = faces[face, 2]
    u, v, w = to_ball(ellipsoid, (x, y, z))
    room = faces[face, 3] - x * ellipsoid[0, 3] - y * ellipsoid[1, 3] - z * ellipsoid[2, 3]
    return math.sqrt(u * u + v * v + w * w), room


@lean_kernel
def _newton_system(
    faces: Floats,
    ellipsoid: Floats,
    slacks: Floats,
    forces: Floats,
    barrier: float,
    size: int,
    gradients: Floats,
    system: Floats,
    side: Floats,
) -> None:
    """Fill in the lower triangle and the right side, with the slacks' and forces' steps eliminated."""
    for i in range(9):
        side[i] = 1.0 / ellipsoid[i, i] if i < 3 else 0.0
        for j in range(i + 1):
            system[i, j] = side[i] * side[i] if i == j else 0.0
    for face in range(len(faces)):
        reach, room = _reach_and_room(faces, face, ellipsoid)
        u, v, w = to_ball(ellipsoid, (faces[face, 0], faces[face, 1], faces[face, 2]))
        along = (u / reach, v / reach, w / reach, 1.0)
        for i in range(9):
            gradients[face, i] = faces[face, _ROWS[i]] * along[_COLUMNS[i]]
        gradients[face, 9] = reach - room + slacks[face]
        stiffness = forces[face] / slacks[face]
        bend = forces[face] / reach
        push = barrier / slacks[face] + stiffness * gradients[face, 9]
        for i in range(size):
            side[i] -= push * gradients[face, i]
            weight = (stiffness - bend if i < 6 else stiffness) * gradients[face, i]
            for j in range(i + 1):
                system[i, j] += weight * gradients[face, j]
        for i in range(6):
            for j in range(i + 1):
                if _COLUMNS[i] == _COLUMNS[j]:
                    system[i, j] += bend * faces[face, _ROWS[i]] * faces[face, _ROWS[j]]


@lean_kernel
def _advance(
    ellipsoid: Floats, slacks: Floats, forces: Floats, barrier: float, size: int, gradients: Floats, step: Floats
) -> float:
    """Take as much of the step as keeps slacks, forces and L's diagonal positive. Returns that share."""
    # the inverse shares
    primal = 1.0
    dual = 1.0
    for i in range(3):
        primal = max(primal, -2.0 * step[i] / ellipsoid[i, i])
    for face in range(len(slacks)):
        change = -gradients[face, 9]
        for i in range(size):
            change -= gradients[face, i] * step[i]
        # The gradient has done its work, so its row keeps the slack's and the force's steps.
        gradients[face, 0] = change
        gradients[face, 1] = (barrier - forces[face] * change) / slacks[face] - forces[face]
        primal = max(primal, -1.02 * change / slacks[face])
        dual = max(dual, -1.02 * gradients[face, 1] / forces[face])
    for i in range(size):
        ellipsoid[_ROWS[i], _COLUMNS[i]] += step[i] / primal
    for face in range(len(slacks)):
        slacks[face] += gradients[face, 0] / primal
        forces[face] += gradients[face, 1] / dual
    return 1.0 / max(primal, dual)


@lean_kernel
def _scale_to_touch(faces: Floats, ellipsoid: Floats) -> float:
    scale = math.inf
    for face in range(len(faces)):
        reach, room = _reach_and_room(faces, face, ellipsoid)
        scale = min(scale, room / reach)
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
def _solve(factor: Floats, side: Floats, size: int) -> None:
    for i in range(size):
        for j in range(i):
            side[i] -= factor[i, j] * side[j]
        side[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            side[i] -= factor[j, i] * side[j]
        side[i] /= factor[i, i]

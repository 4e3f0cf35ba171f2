"""Three-vectors and rigid transforms as tuples, which kernels keep in registers."""

from __future__ import annotations

import math
from typing import TypeAlias

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel

Vector: TypeAlias = tuple[float, float, float]
Transform: TypeAlias = tuple[Vector, Vector, Vector, Vector]
"""A child frame's x, y and z axes and its origin, in the parent frame."""

ZERO: Vector = (0.0, 0.0, 0.0)
IDENTITY: Transform = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0), ZERO)


@lean_kernel
def vector(values: Floats) -> Vector:
    """The first three values."""
    return values[0], values[1], values[2]


@lean_kernel
def store(target: Floats, a: Vector) -> None:
    """Write `a` to the first three places of `target`."""
    target[0], target[1], target[2] = a


@lean_kernel
def add(a: Vector, b: Vector) -> Vector:
    """a + b."""
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@lean_kernel
def sub(a: Vector, b: Vector) -> Vector:
    """a - b."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@lean_kernel
def scale(a: Vector, factor: float) -> Vector:
    """factor * a."""
    return a[0] * factor, a[1] * factor, a[2] * factor


@lean_kernel
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """a + factor * b."""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@lean_kernel
def dot(a: Vector, b: Vector) -> float:
    """The scalar product."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@lean_kernel
def cross(a: Vector, b: Vector) -> Vector:
    """The vector product."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@lean_kernel
def norm(a: Vector) -> float:
    """The length."""
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@lean_kernel
def transform(matrix: Floats) -> Transform:
    """From a homogeneous (3, 4) or (4, 4) matrix."""
    return (
        (matrix[0, 0], matrix[1, 0], matrix[2, 0]),
        (matrix[0, 1], matrix[1, 1], matrix[2, 1]),
        (matrix[0, 2], matrix[1, 2], matrix[2, 2]),
        (matrix[0, 3], matrix[1, 3], matrix[2, 3]),
    )


@lean_kernel
def store_transform(matrix: Floats, frame: Transform) -> None:
    """Write the top three rows of a homogeneous matrix."""
    for column in range(4):
        matrix[0, column], matrix[1, column], matrix[2, column] = frame[column]


@lean_kernel
def rotate(frame: Transform, a: Vector) -> Vector:
    """A direction of the child frame, in the parent."""
    x, y, z, _ = frame
    return (
        x[0] * a[0] + y[0] * a[1] + z[0] * a[2],
        x[1] * a[0] + y[1] * a[1] + z[1] * a[2],
        x[2] * a[0] + y[2] * a[1] + z[2] * a[2],
    )


@lean_kernel
def unrotate(frame: Transform, a: Vector) -> Vector:
    """A direction of the parent frame, in the child."""
    return dot(frame[0], a), dot(frame[1], a), dot(frame[2], a)


@lean_kernel
def apply(frame: Transform, point: Vector) -> Vector:
    """A point of the child frame, in the parent."""
    return add(rotate(frame, point), frame[3])


@lean_kernel
def compose(outer: Transform, inner: Transform) -> Transform:
    """outer * inner."""
    return rotate(outer, inner[0]), rotate(outer, inner[1]), rotate(outer, inner[2]), apply(outer, inner[3])


@lean_kernel
def relative(seen_from: Transform, frame: Transform) -> Transform:
    """inverse(seen_from) * frame."""
    origin = unrotate(seen_from, sub(frame[3], seen_from[3]))
    return unrotate(seen_from, frame[0]), unrotate(seen_from, frame[1]), unrotate(seen_from, frame[2]), origin


@lean_kernel
def turn(axis: Vector, angle: float) -> Transform:
    """Exp(angle axis): the rotation by `angle` radians about the unit vector `axis`, by Rodrigues' formula."""
    sine = math.sin(angle)
    cosine = math.cos(angle)
    x, y, z = scale(axis, sine)
    along = scale(axis, 1.0 - cosine)
    return (
        add_scaled((cosine, z, -y), along, axis[0]),
        add_scaled((-z, cosine, x), along, axis[1]),
        add_scaled((y, -x, cosine), along, axis[2]),
        ZERO,
    )


@lean_kernel
def rotation_between(start: Transform, end: Transform) -> Vector:
    """Log(R_end R_start'): the rotation vector of the shortest turn from `start` to `end`, in the parent frame."""
    sine_axis = scale(add(add(cross(start[0], end[0]), cross(start[1], end[1])), cross(start[2], end[2])), 0.5)
    sine = norm(sine_axis)
    cosine = (dot(start[0], end[0]) + dot(start[1], end[1]) + dot(start[2], end[2]) - 1.0) / 2
    if sine > 1e-7:
        return scale(sine_axis, math.atan2(sine, cosine) / sine)
    if cosine > 0.0:
        return sine_axis
    # A half turn takes each axis to its mirror image in the axis of the turn.
    axis = add(start[0], end[0])
    for column in range(1, 3):
        other = add(start[column], end[column])
        if norm(other) > norm(axis):
            axis = other
    return scale(axis, math.pi / norm(axis))

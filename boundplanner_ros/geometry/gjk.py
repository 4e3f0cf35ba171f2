"""Distances between convex bodies, by the Gilbert-Johnson-Keerthi (GJK) algorithm.

The distance between A and B is that from the origin to their Minkowski difference A - B. For any unit normal n,

    gap(n) = min_{x in A} n . x - max_{y in B} n . y  <=  distance  <=  |v|    for every v in A - B.

GJK keeps a simplex of support points of A - B, takes its point v nearest the origin, and sets n = v / |v|, until the
two bounds meet. This solves the paper's Eq. (1), the closest points of a hull and an obstacle.

What is returned is always the lower bound, called the gap. An iteration that ends early can therefore understate a
distance, but never overstate it. Lengths are in metres, and all arguments of a call are in one frame.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.vectors import (
    ZERO,
    Transform,
    Vector,
    add_scaled,
    apply,
    cross,
    dot,
    norm,
    rotate,
    scale,
    sub,
    transform,
    unrotate,
    vector,
)

BOX = 0
CYLINDER = 1
HULL = 2
SHAPE = np.dtype(
    [
        ("pose", float, (3, 4)),
        ("half", float, (3,)),  # half extents; a cylinder's radius is the first; a sphere is a rounded box of size 0
        ("rounding", float),  # the body is everything this close to its core
        ("velocity", float, (3,)),
        ("kind", np.int32),
        ("first", np.int32),  # a hull's span of the vertex array, in its own frame
        ("last", np.int32),
        ("touchable", np.int32),
    ]
)
ShapeRecord: TypeAlias = Any
"""One element of an array of `SHAPE`."""
Triple: TypeAlias = tuple[Vector, Vector, Vector]
"""The corners that a simplex keeps from one iteration to the next."""

_TOLERANCE = 1e-6  # m
_ITERATIONS = 40


@lean_kernel
def farthest(points: Floats, direction: Vector) -> Vector:
    """The one of `points` (k, 3) that lies farthest along `direction`."""
    best = 0
    max_along = -math.inf
    for index in range(len(points)):
        along = points[index, 0] * direction[0] + points[index, 1] * direction[1] + points[index, 2] * direction[2]
        if along > max_along:
            best = index
            max_along = along
    return points[best, 0], points[best, 1], points[best, 2]


@lean_kernel
def support(shape: ShapeRecord, vertices: Floats, direction: Vector) -> Vector:
    """The support point: that of the shape's core, without its rounding, which lies farthest along `direction`."""
    pose = transform(shape.pose)
    x, y, z = unrotate(pose, direction)
    half = vector(shape.half)
    if shape.kind == BOX:
        return apply(pose, (math.copysign(half[0], x), math.copysign(half[1], y), math.copysign(half[2], z)))
    if shape.kind == CYLINDER:
        radial = half[0] / max(math.sqrt(x * x + y * y), 1e-150)
        return apply(pose, (x * radial, y * radial, math.copysign(half[2], z)))
    return apply(pose, farthest(vertices[shape.first : shape.last], (x, y, z)))


@lean_kernel
def primitive_gap(shape: ShapeRecord, point: Vector) -> tuple[float, Vector]:
    """Signed distance from a box, cylinder or sphere to `point`, and the unit normal towards it.

    A hull counts as its bounding box.
    """
    pose = transform(shape.pose)
    x, y, z = unrotate(pose, sub(point, pose[3]))
    across = (math.copysign(1.0, x), 0.0, 0.0)
    along = (0.0, math.copysign(1.0, y), 0.0)
    over_x = abs(x) - shape.half[0]
    over_y = abs(y) - shape.half[1]
    over_z = abs(z) - shape.half[2]
    if shape.kind == CYLINDER:
        radial = math.sqrt(x * x + y * y)
        over_x = radial - shape.half[0]
        over_y = -math.inf
        if radial > 1e-12:
            across = (x / radial, y / radial, 0.0)
    up = (0.0, 0.0, math.copysign(1.0, z))
    gap = max(over_x, over_y, over_z)
    if gap > 1e-12:
        away = add_scaled(add_scaled(scale(across, max(over_x, 0.0)), along, max(over_y, 0.0)), up, max(over_z, 0.0))
        gap = norm(away)
        normal = scale(away, 1.0 / gap)
    else:
        normal = across if gap == over_x else along if gap == over_y else up
    return gap - shape.rounding, rotate(pose, normal)


@lean_kernel
def simplex_step(corners: Triple, new: Vector) -> tuple[int, int, float, float, bool]:
    """The point nearest the origin among the tetrahedron's edges and faces that meet in `new`.

    Returns i, j, s, t and whether the origin is inside; the point is new + s (corners[i] - new) + t (corners[j] - new).
    Corners may coincide.
    """
    edges = sub(corners[0], new), sub(corners[1], new), sub(corners[2], new)
    volume = dot(edges[0], cross(edges[1], edges[2]))
    inside = abs(volume) > 1e-18
    total = 0.0
    best = (0, 0, 0.0, 0.0)
    min_squared = dot(new, new)
    for i in range(3):
        j = (i + 1) % 3
        a = edges[i]
        b = edges[j]
        aa = dot(a, a)
        ab = dot(a, b)
        bb = dot(b, b)
        na = -dot(new, a)
        nb = -dot(new, b)
        s = min(max(na / max(aa, 1e-300), 0.0), 1.0)
        point = add_scaled(new, a, s)
        if dot(point, point) < min_squared:
            best = (i, i, s, 0.0)
            min_squared = dot(point, point)
        area = aa * bb - ab * ab
        if area > 1e-13 * aa * bb:
            s = (na * bb - nb * ab) / area
            t = (nb * aa - na * ab) / area
            point = add_scaled(add_scaled(new, a, s), b, t)
            if s >= 0.0 and t >= 0.0 and s + t <= 1.0 and dot(point, point) < min_squared:
                best = (i, j, s, t)
                min_squared = dot(point, point)
        if inside:
            weight = -dot(new, cross(a, b)) / volume
            total += weight
            inside = weight >= 0.0 and total <= 1.0
    return best[0], best[1], best[2], best[3], inside


@lean_kernel
def blend(new: Vector, a: Vector, b: Vector, s: float, t: float) -> Vector:
    """new + s (a - new) + t (b - new)."""
    return add_scaled(add_scaled(scale(new, 1.0 - s - t), a, s), b, t)


@lean_kernel
def _swept_support(points: Floats, start: Transform, end: Transform, normal: Vector) -> Vector:
    """The support point against `normal` of the hull of `points` placed at both `start` and `end`."""
    backwards = scale(normal, -1.0)
    a = apply(start, farthest(points, unrotate(start, backwards)))
    b = apply(end, farthest(points, unrotate(end, backwards)))
    return a if dot(a, normal) <= dot(b, normal) else b


@lean_kernel
def hull_gap(
    shape: ShapeRecord, vertices: Floats, points: Floats, start: Transform, end: Transform, guess: Vector, enough: float
) -> tuple[float, Vector, Vector]:
    """The gap from a shape to the hull of `points` (k, 3) placed at both `start` and `end`.

    The search begins with the unit normal `guess` and stops once the gap exceeds `enough`.
    Returns the gap, the unit normal from the shape to the hull, and the hull's nearest point.
    An overlap gives a negative gap, at least as deep as the true one.
    """
    normal = guess
    best_normal = guess
    best = -math.inf
    nearest = ZERO
    corners = (ZERO, ZERO, ZERO)
    sources = (ZERO, ZERO, ZERO)
    length = math.inf
    for iteration in range(_ITERATIONS):
        source = _swept_support(points, start, end, normal)
        new = sub(source, support(shape, vertices, normal))
        if dot(new, normal) > best:
            best = dot(new, normal)
            best_normal = normal
        if iteration == 0:
            corners = (new, new, new)
            sources = (source, source, source)
            nearest = source
        if best - shape.rounding > enough or length - best < _TOLERANCE:
            break
        i, j, s, t, inside = simplex_step(corners, new)
        closest = blend(new, corners[i], corners[j], s, t)
        if inside or not 1e-9 < norm(closest) < length:
            break
        length = norm(closest)
        nearest = blend(source, sources[i], sources[j], s, t)
        corners = (new, corners[i], corners[j])
        sources = (source, sources[i], sources[j])
        normal = scale(closest, 1.0 / length)
    if best <= 0.0:
        best, best_normal = _min_penetration(shape, vertices, points, start, end, best, best_normal)
        nearest = _swept_support(points, start, end, best_normal)
    return best - shape.rounding, best_normal, nearest


@lean_kernel
def _min_penetration(
    shape: ShapeRecord, vertices: Floats, points: Floats, start: Transform, end: Transform, best: float, normal: Vector
) -> tuple[float, Vector]:
    """The largest gap, and its normal, among `best` and those along the axes of two overlapping bodies."""
    pose = transform(shape.pose)
    for trial in range(12):
        axis = scale(pose[trial % 3] if trial < 6 else start[trial % 3], 1.0 if trial % 2 else -1.0)
        if dot(axis, axis) > 0.5:
            gap = dot(sub(_swept_support(points, start, end, axis), support(shape, vertices, axis)), axis)
            if gap > best:
                best = gap
                normal = axis
    return best, normal


@lean_kernel
def segment_gap(shape: ShapeRecord, vertices: Floats, a: Vector, b: Vector, enough: float) -> tuple[float, Vector]:
    """As `hull_gap`, for the segment from `a` to `b`.

    The normal n at any point x of the segment gives the bound gap(x) + min(n . (a - x), n . (b - x)), which is exact
    at the nearest point. Two guesses at that point mostly spare the iteration.
    """
    along = sub(b, a)
    share = 0.5
    if shape.half[0] + shape.half[1] + shape.half[2] == 0.0:  # a sphere, whose nearest point is known
        centre = shape.pose[0, 3], shape.pose[1, 3], shape.pose[2, 3]
        share = min(max(dot(sub(centre, a), along) / max(dot(along, along), 1e-300), 0.0), 1.0)
    normal = ZERO
    for _ in range(2):
        gap, normal = primitive_gap(shape, add_scaled(a, along, share))
        slope = dot(normal, along)
        lean = max(slope * share, slope * (share - 1.0))
        if gap - lean > enough or (lean < _TOLERANCE and shape.kind != HULL):
            return gap - lean, normal
        share = 0.0 if slope > 0.0 else 1.0
    # Transforms that collapse everything to their origins make the segment a hull of any one point.
    gap, normal, _ = hull_gap(
        shape, vertices, vertices[:1], (ZERO, ZERO, ZERO, a), (ZERO, ZERO, ZERO, b), normal, enough
    )
    return gap, normal

"""Separating planes between a seed and a world's obstacles, nearest obstacle first: the paper's section II-A.

For a seed that is the convex hull S_ch of some points, Eq. (1) gives the closest points to an obstacle O_k,

    (p_ch, p_k) = argmin |p_k - p_ch|²    over p_ch in S_ch and p_k in O_k,

and with them the half-space a_k . x <= b_k, where a_k = (p_k - p_ch) / |p_k - p_ch| and b_k = a_k . p_k - margin.
For a seed that is an ellipsoid, a_k is the obstacle's normal where the ellipsoid would first touch it if it grew.

The BVH is searched best first. An obstacle, or a whole branch, that is already behind a plane costs one test and adds
no plane. What the tool may touch is no obstacle here. Lengths are in metres, in the base frame.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.ellipsoid import to_ball
from boundplanner_ros.geometry.gjk import (
    BOX,
    SHAPE,
    ShapeRecord,
    blend,
    farthest,
    hull_gap,
    primitive_gap,
    simplex_step,
    support,
)
from boundplanner_ros.geometry.heap import pop, push
from boundplanner_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    Vector,
    add_scaled,
    dot,
    norm,
    scale,
    store,
    store_transform,
    sub,
    vector,
)

TOO_CLOSE = -1
TOO_MANY = -2
_LARGE_BRANCH = 64  # nodes; measuring the gap to such a branch's box costs less than opening it in vain
_CLOUD = 2500  # nodes
_ROUNDING = 1e-7  # m; obstacles that are flush with a plane count as behind it


@kernel
def separate(
    shapes: Records,
    vertices: Floats,
    nodes: Records,
    points: Floats,
    ellipsoid: Floats,
    margin: float,
    min_gap: float,
    faces: Floats,
    count: int,
) -> int:
    """Add planes `margin` short of the obstacles to the first `count` of `faces` (m, 4), and return the new count.

    The seed is `ellipsoid` (3, 4), whose centre is then the only one of `points`. If that array is empty, the seed is
    the hull of `points` (k, 3), and a plane gives way where it would cut that hull.
    Returns `TOO_CLOSE` if the hull is within `min_gap` of an obstacle, and `TOO_MANY` if `faces` is too short.
    """
    keys = np.empty(len(nodes) + 1)
    queue = np.empty(len(nodes) + 1, np.int64)
    waiting = 0
    normals = np.empty((len(nodes), 3))
    scratch = np.empty(1, SHAPE)
    # Much of a cloud's wall is about equally near. Settling for nearly the nearest box spares opening all of it.
    head_start = 0.9 if len(nodes) > _CLOUD else 1.0
    centre, half = _bounds(points)
    if len(nodes):
        waiting = push(keys, queue, waiting, 0.0, 0)
    while waiting:
        key = keys[0]
        entry = queue[0]
        waiting = pop(keys, queue, waiting)
        # An entry is queued first by a cheap bound on its gap, and again once that gap is measured.
        index = entry // 2
        measured = entry % 2 == 1
        node = nodes[index]
        if _box_is_behind(faces, count, vector(node.centre), vector(node.half), margin):
            continue
        if node.item < 0 and (measured or node.skip - index < _LARGE_BRANCH):
            for side in range(2):
                child = nodes[index + 1].skip if side else index + 1
                gap = _box_gap(vector(nodes[child].centre), vector(nodes[child].half), centre, half, ellipsoid)
                waiting = push(keys, queue, waiting, max(gap, key), 2 * child)
            continue
        shape = shapes[node.item] if node.item >= 0 else scratch[0]
        if node.item < 0:
            _store_box(shape, node)
        if shape.touchable or (node.item >= 0 and _shape_is_behind(faces, count, shape, vertices, margin)):
            continue
        if not measured:
            gap, away = _seed_gap(shape, vertices, points, centre, ellipsoid)
            if node.item >= 0:
                if gap < min_gap:
                    return TOO_CLOSE
                store(normals[index], scale(away, -1.0))
            waiting = push(keys, queue, waiting, gap * (head_start if node.item >= 0 else 1.0), 2 * index + 1)
            continue
        if count == len(faces):
            return TOO_MANY
        normal = vector(normals[index])
        offset = _front(shape, vertices, normal) - margin
        if not len(ellipsoid):
            offset = max(offset, dot(farthest(points, normal), normal) + min(1e-6, abs(key) / 2))
        count = _add_face(faces, count, normal, offset)
    return count


@lean_kernel
def _bounds(points: Floats) -> tuple[Vector, Vector]:
    """The centre and half extents of the axis-aligned box round `points` (k, 3)."""
    lower = upper = vector(points[0])
    for index in range(len(points)):
        x, y, z = vector(points[index])
        lower = min(lower[0], x), min(lower[1], y), min(lower[2], z)
        upper = max(upper[0], x), max(upper[1], y), max(upper[2], z)
    half = scale(sub(upper, lower), 0.5)
    return sub(upper, half), half


@lean_kernel
def _store_box(shape: ShapeRecord, node: Any) -> None:
    store_transform(shape.pose, (IDENTITY[0], IDENTITY[1], IDENTITY[2], vector(node.centre)))
    store(shape.half, vector(node.half))
    shape.kind = BOX
    shape.rounding = 0.0
    shape.touchable = 0


@lean_kernel
def _seed_gap(
    shape: ShapeRecord, vertices: Floats, points: Floats, centre: Vector, ellipsoid: Floats
) -> tuple[float, Vector]:
    """The gap from a shape to the seed, and the unit normal towards the seed. For a hull this is Eq. (1)."""
    away = primitive_gap(shape, centre)[1]
    if len(ellipsoid):
        return _ellipsoid_gap(shape, vertices, ellipsoid, away)
    gap, away, _ = hull_gap(shape, vertices, points, IDENTITY, IDENTITY, away, math.inf)
    return gap, away


@lean_kernel
def _box_gap(centre: Vector, half: Vector, seed_centre: Vector, seed_half: Vector, ellipsoid: Floats) -> float:
    """A lower bound on the gap from the seed to what is in a box, in the ellipsoid's radii if there is one."""
    apart = sub(centre, seed_centre)
    x = math.copysign(max(abs(apart[0]) - half[0] - seed_half[0], 0.0), apart[0])
    y = math.copysign(max(abs(apart[1]) - half[1] - seed_half[1], 0.0), apart[1])
    z = math.copysign(max(abs(apart[2]) - half[2] - seed_half[2], 0.0), apart[2])
    if not len(ellipsoid):
        return norm((x, y, z))
    rows = vector(ellipsoid[0]), vector(ellipsoid[1]), vector(ellipsoid[2])
    across = x / dot(rows[0], rows[0]), y / dot(rows[1], rows[1]), z / dot(rows[2], rows[2])
    return dot((x, y, z), across) / max(norm(to_ball(ellipsoid, across)), 1e-300)


@lean_kernel
def _box_is_behind(faces: Floats, count: int, centre: Vector, half: Vector, margin: float) -> bool:
    for face in range(count):
        x, y, z = vector(faces[face])
        if dot((x, y, z), centre) - dot((abs(x), abs(y), abs(z)), half) - margin >= faces[face, 3] - _ROUNDING:
            return True
    return False


@lean_kernel
def _shape_is_behind(faces: Floats, count: int, shape: ShapeRecord, vertices: Floats, margin: float) -> bool:
    face = 0
    while face < count and _front(shape, vertices, vector(faces[face])) - margin < faces[face, 3] - _ROUNDING:
        face += 1
    return face < count


@lean_kernel
def _front(shape: ShapeRecord, vertices: Floats, normal: Vector) -> float:
    """Where the shape begins along a unit normal."""
    return float(dot(support(shape, vertices, scale(normal, -1.0)), normal) - shape.rounding)


@lean_kernel
def _add_face(faces: Floats, count: int, normal: Vector, offset: float) -> int:
    """Append a face, or tighten the one that has the same normal. Returns the new count."""
    for face in range(count):
        if norm(sub(vector(faces[face]), normal)) < 1e-9:
            faces[face, 3] = min(faces[face, 3], offset)
            return count
    faces[count, 0], faces[count, 1], faces[count, 2] = normal
    faces[count, 3] = offset
    return count + 1


@lean_kernel
def _ellipsoid_gap(shape: ShapeRecord, vertices: Floats, ellipsoid: Floats, away: Vector) -> tuple[float, Vector]:
    """By what factor the ellipsoid can grow until it touches the shape, and the shape's unit normal there.

    This is GJK in the coordinates where the ellipsoid is the unit ball. `away` is a first guess of the normal.
    """
    a, _, _ = vector(ellipsoid[0])
    b, c, _ = vector(ellipsoid[1])
    d, e, f = vector(ellipsoid[2])
    best = -math.inf
    best_away = away
    length = math.inf
    corners = (ZERO, ZERO, ZERO)
    for iteration in range(30):
        tip = add_scaled(support(shape, vertices, away), away, shape.rounding)
        apart = sub(vector(ellipsoid[:, 3]), tip)
        gap = dot(apart, away) / norm(to_ball(ellipsoid, away))
        if gap > best:
            best = gap
            best_away = away
        if best > (1.0 - 1e-6) * length:
            break
        x = apart[0] / a
        y = (apart[1] - b * x) / c
        new = x, y, (apart[2] - d * x - e * y) / f
        if iteration == 0:
            corners = new, new, new
        i, j, s, t, inside = simplex_step(corners, new)
        x, y, z = blend(new, corners[i], corners[j], s, t)
        if inside or not 1e-9 < norm((x, y, z)) < length:
            break
        length = norm((x, y, z))
        corners = (new, corners[i], corners[j])
        z /= f
        y = (y - e * z) / c
        away = (x - b * y - d * z) / a, y, z
        away = scale(away, 1.0 / norm(away))
    return best, best_away

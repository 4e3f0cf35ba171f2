"""Convex obstacles, the paper's O_k, packed into arrays for the kernels.

Every convex part becomes one `gjk.SHAPE` record, and a BVH is built over them.
Lengths are in metres, in the base frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.bvh import Records, build_bvh, next_leaf
from boundplanner_ros.geometry.gjk import BOX, CYLINDER, HULL, SHAPE, hull_gap, primitive_gap
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.geometry.vectors import IDENTITY, norm, sub, vector


@dataclass(frozen=True, eq=False)
class Solid:
    """One named obstacle in the base frame."""

    name: str
    parts: tuple[Convex, ...] = ()
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    """(m, 6): lower and upper corners of further, axis-aligned parts, such as a cloud's voxels."""
    velocity: Floats = field(default_factory=lambda: np.zeros(3))
    """(3,), in m/s."""
    touchable: bool = False
    """The tool and what it carries may touch it."""


class WorldArrays(NamedTuple):
    """A world as the kernels see it."""

    shapes: Records
    """Of `gjk.SHAPE`."""
    vertices: Floats
    """(v, 3), v >= 1: the hulls' vertices."""
    nodes: Records
    """Of `bvh.NODE`; a leaf's item is a shape."""


class World:
    """Solids at their places at time `stamp`, in seconds. It never changes."""

    def __init__(self, solids: Sequence[Solid] = (), stamp: float = 0.0) -> None:
        self.solids = tuple(solids)
        self.stamp = stamp
        self._ends = np.cumsum([len(solid.parts) + len(solid.boxes) for solid in self.solids], dtype=int)
        shapes = np.zeros(self._ends[-1] if self.solids else 0, SHAPE)
        vertices = [np.zeros((1, 3))]
        _pack_parts(self.solids, self._ends, shapes, vertices)
        for solid, end in zip(self.solids, self._ends.tolist(), strict=True):
            if len(solid.boxes):
                _pack_boxes(solid.boxes, shapes[end - len(solid.boxes) : end])
        if self.solids:
            counts = np.diff(self._ends, prepend=0)
            shapes["velocity"] = np.repeat([solid.velocity for solid in self.solids], counts, axis=0)
            shapes["touchable"] = np.repeat([solid.touchable for solid in self.solids], counts)
        self.arrays = WorldArrays(shapes, np.concatenate(vertices), shape_bvh(shapes))

    @property
    def moves(self) -> bool:
        """Whether any solid has a velocity."""
        return bool(len(self.arrays.nodes) and self.arrays.nodes["speed"][0] > 0)

    def name_of(self, shape_index: int) -> str:
        """The solid that a shape belongs to."""
        return self.solids[int(np.searchsorted(self._ends, shape_index, side="right"))].name

    def distance(self, points: Floats, radius: float = 0.0, limit: float = math.inf) -> tuple[float, int]:
        """Metres from the hull of `points` (k, 3), grown by `radius`, to the nearest shape, and its index.

        Gives (limit, -1) if nothing is nearer than `limit`.
        """
        gap, shape_index = _distance(self.arrays, finite_array(points, (-1, 3), "the points"), float(limit + radius))
        return (gap - radius, shape_index) if shape_index >= 0 else (limit, -1)

    def frozen(self, start: float, end: float) -> World:
        """A world at rest, in which each moving solid fills all that it passes between two times."""
        if not self.moves:
            return self
        return World([_swept(solid, start - self.stamp, end - self.stamp) for solid in self.solids], start)


def shape_bvh(shapes: Records) -> Records:
    """The BVH, of `bvh.NODE`, over an array of `gjk.SHAPE`."""
    bounds = np.empty((len(shapes), 6))
    speeds = np.empty(len(shapes))
    _measure(shapes, bounds, speeds)
    return build_bvh(bounds, speeds)


@lean_kernel
def _measure(shapes: Records, bounds: Floats, speeds: Floats) -> None:
    """Fill in each shape's axis-aligned `bounds` (k, 6) and its speed (k,)."""
    for index in range(len(shapes)):
        shape = shapes[index]
        speeds[index] = norm(vector(shape.velocity))
        for axis in range(3):
            half = shape.rounding
            for own_axis in range(3):
                half += abs(shape.pose[axis, own_axis]) * shape.half[own_axis]
            bounds[index, axis] = shape.pose[axis, 3] - half
            bounds[index, axis + 3] = shape.pose[axis, 3] + half


def _pack_parts(solids: Sequence[Solid], ends: Records, shapes: Records, vertices: list[Floats]) -> None:
    places = []
    poses = []
    halves = []
    numbers = []
    vertex_count = sum(map(len, vertices))
    for solid, end in zip(solids, ends.tolist(), strict=True):
        for place, part in enumerate(solid.parts, start=end - len(solid.boxes) - len(solid.parts)):
            shape = part.shape
            pose = part.pose
            first = vertex_count
            if isinstance(shape, Hull):
                lower = shape.vertices.min(axis=0)
                upper = shape.vertices.max(axis=0)
                kind = HULL
                half = tuple((upper - lower) / 2)
                pose = pose @ Pose((lower + upper) / 2)
                vertices.append(shape.vertices - (lower + upper) / 2)
                vertex_count += len(shape.vertices)
            elif isinstance(shape, Cylinder):
                kind = CYLINDER
                half = (shape.radius, shape.radius, shape.length / 2)
            else:
                kind = BOX
                half = tuple(shape.size / 2) if isinstance(shape, Box) else (0.0, 0.0, 0.0)
            places.append(place)
            poses.append(pose)
            halves.append(half)
            numbers.append((kind, first, vertex_count, shape.radius if isinstance(shape, Sphere) else 0.0))
    if places:
        shapes["pose"][places, :, :3] = [pose.rotation for pose in poses]
        shapes["pose"][places, :, 3] = [pose.position for pose in poses]
        shapes["half"][places] = halves
        for name, column in zip(("kind", "first", "last", "rounding"), np.transpose(numbers), strict=True):
            shapes[name][places] = column


def _pack_boxes(boxes: Floats, shapes: Records) -> None:
    """Column by column, which numpy does several times as fast."""
    shapes["kind"] = BOX
    for axis in range(3):
        lower = boxes[:, axis]
        upper = boxes[:, axis + 3]
        shapes["pose"][:, axis, axis] = 1.0
        shapes["pose"][:, axis, 3] = (lower + upper) / 2
        shapes["half"][:, axis] = (upper - lower) / 2


def _swept(solid: Solid, start: float, end: float) -> Solid:
    """A solid at rest that encloses all that `solid` passes from `start` to `end` seconds."""
    if not np.any(solid.velocity):
        return solid
    shifts = np.outer([start, end], solid.velocity)
    boxes = solid.boxes + np.concatenate([shifts.min(axis=0), shifts.max(axis=0)])
    parts = []
    for part in solid.parts:
        if start == end:
            parts.append(Convex(part.shape, Pose(shifts[0]) @ part.pose))
            continue
        vertices, radius = part.rounded_hull()
        vertices = vertices + CORNER_SIGNS * radius if radius else vertices
        parts.append(Convex(Hull(np.vstack([vertices + shift for shift in shifts]))))
    return replace(solid, parts=tuple(parts), boxes=boxes, velocity=np.zeros(3))


@lean_kernel
def _distance(world: WorldArrays, points: Floats, limit: float) -> tuple[float, int]:
    centre = vector(points[0])
    radius = 0.0
    nearest = -1
    for index in range(len(points)):
        radius = max(radius, norm(sub(vector(points[index]), centre)))
    index = next_leaf(world.nodes, 0, len(world.nodes), centre, radius + limit, 0.0)
    while index < len(world.nodes):
        shape = world.shapes[world.nodes[index].item]
        gap = hull_gap(shape, world.vertices, points, IDENTITY, IDENTITY, primitive_gap(shape, centre)[1], limit)[0]
        if gap < limit:
            limit = gap
            nearest = world.nodes[index].item
        index = next_leaf(world.nodes, index + 1, len(world.nodes), centre, radius + max(limit, 0.0), 0.0)
    return limit, nearest

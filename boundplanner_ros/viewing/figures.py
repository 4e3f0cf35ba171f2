"""Things to draw, in a form that every display can take. Lengths are in metres."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Box, Convex, Cylinder, Hull, Shape, Sphere

Colour: TypeAlias = tuple[float, float, float, float]
"""Red, green, blue and opacity, from 0 to 1."""

_SIDES = 32
_BOX_FACES = np.array([(1, 3, 2, 0), (6, 7, 5, 4), (4, 5, 1, 0), (3, 7, 6, 2), (2, 6, 4, 0), (5, 7, 3, 1)])


@dataclass(frozen=True, eq=False)
class Mesh:
    """`triangles` (t, 3, 3). If they come from a `file`, they are its triangles times `scale` (3,)."""

    triangles: Floats
    file: Path | None = None
    scale: Floats = field(default_factory=lambda: np.ones(3))


@dataclass(frozen=True, eq=False)
class Surface:
    """A shape in one colour."""

    shape: Shape | Mesh
    colour: Colour
    pose: Pose = field(default_factory=Pose)


@dataclass(frozen=True, eq=False)
class Lines:
    """`segments` (k, 2, 3), with k >= 1."""

    segments: Floats
    colour: Colour
    width: float


@dataclass(frozen=True, eq=False)
class Boxes:
    """Axis-aligned boxes by their lower and upper `corners` (m, 6), with m >= 1."""

    corners: Floats
    colour: Colour


Figure: TypeAlias = Surface | Lines | Boxes


@dataclass(frozen=True, eq=False)
class Group:
    """Figures that move together. While `figures` stays the same object, a display only has to move them."""

    figures: tuple[Figure, ...]
    pose: Pose = field(default_factory=Pose)


Layer: TypeAlias = Mapping[str, Group]


def surfaces(parts: Iterable[Convex], colour: Colour) -> tuple[Surface, ...]:
    """Convex parts in one colour."""
    return tuple(Surface(part.shape, colour, part.pose) for part in parts)


def grown(shape: Shape, thickness: float) -> Shape:
    """The shape with its surface moved out by about `thickness`."""
    if isinstance(shape, Box):
        return Box(shape.size + 2 * thickness)
    if isinstance(shape, Sphere):
        return Sphere(shape.radius + thickness)
    if isinstance(shape, Cylinder):
        return Cylinder(shape.radius + thickness, shape.length + 2 * thickness)
    return Hull(shape.vertices + thickness * np.sign(shape.vertices - shape.vertices.mean(axis=0)))


def polyline(points: Floats, colour: Colour, width: float) -> tuple[Lines, ...]:
    """The line through `points` (k, 3); nothing if they all coincide."""
    segments = np.stack([points[:-1], points[1:]], axis=1)
    segments = segments[np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1) > 1e-5]
    return (Lines(segments, colour, width),) if len(segments) else ()


def mesh_of(shape: Shape | Mesh) -> tuple[Floats, Ints]:
    """Vertices (v, 3) and outward triangles (t, 3). Triangles share vertices only where the surface is smooth."""
    if isinstance(shape, Sphere):
        latitudes = np.linspace(-np.pi / 2, np.pi / 2, _SIDES // 2 + 1)
        return _revolved(shape.radius * np.cos(latitudes), shape.radius * np.sin(latitudes))
    if isinstance(shape, Cylinder):
        return _revolved(shape.radius * np.array([0, 1, 1, 1, 1, 0]), np.repeat([-0.5, 0.5], 3) * shape.length)
    if isinstance(shape, Box):
        triangles = (CORNER_SIGNS * shape.size / 2)[_BOX_FACES[:, (0, 1, 2, 0, 2, 3)]]
    else:
        triangles = _hull_triangles(shape.vertices) if isinstance(shape, Hull) else shape.triangles
    vertices = triangles.reshape(-1, 3)
    return vertices, np.arange(len(vertices)).reshape(-1, 3)


def _revolved(radii: Floats, heights: Floats) -> tuple[Floats, Ints]:
    """A profile turned about z. A point that is given twice makes a sharp edge."""
    angles = np.arange(_SIDES) * 2 * np.pi / _SIDES
    rings = np.broadcast_arrays(np.outer(radii, np.cos(angles)), np.outer(radii, np.sin(angles)), heights[:, None])
    here = np.arange((len(radii) - 1) * _SIDES).reshape(-1, _SIDES)
    beside = np.roll(here, -1, axis=1)
    triangles = np.stack([here, beside, beside + _SIDES, here, beside + _SIDES, here + _SIDES], axis=-1)
    return np.stack(rings, axis=-1).reshape(-1, 3), triangles.reshape(-1, 3)


def _hull_triangles(vertices: Floats) -> Floats:
    from boundplanner_ros.scene.decomposition.hulls import area_normals, hull_of  # SciPy is slow to import.

    hull = hull_of(vertices)
    triangles = hull.points[hull.simplices]
    inward = (area_normals(triangles) * hull.equations[:, :3]).sum(axis=1) < 0
    return np.where(inward[:, None, None], triangles[:, ::-1], triangles)


def is_ground(part: Convex) -> bool:
    """Whether a part in the base frame lies wholly below the base. It is drawn faintly, and does not frame the view."""
    vertices, radius = part.rounded_hull()
    return bool(vertices[:, 2].max() + radius < 0.01)

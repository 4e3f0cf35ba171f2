"""Convex bodies, as obstacles and tools are made of. Lengths are in metres."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array, require_pose

CORNER_SIGNS = np.array([(x, y, z) for x in (-1.0, 1.0) for y in (-1.0, 1.0) for z in (-1.0, 1.0)])


def _require_positive(name: str, *lengths: float) -> None:
    lengths = tuple(as_number(length, name, "metres", finite=False) for length in lengths)
    if not all(math.isfinite(length) and length > 0 for length in lengths):
        raise InputError(f"{name} must be positive and finite, not {', '.join(f'{x:g}' for x in lengths)}")


@dataclass(frozen=True, eq=False)
class Box:
    """Centred on its frame; `size` (3,) holds the full extents."""

    size: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", finite_array(self.size, (3,), "a box's size"))
        _require_positive("a box's size", *self.size)


@dataclass(frozen=True)
class Cylinder:
    """Centred on its frame, with its axis along z."""

    radius: float
    length: float

    def __post_init__(self) -> None:
        _require_positive("a cylinder's radius and length", self.radius, self.length)


@dataclass(frozen=True)
class Sphere:
    """Centred on its frame."""

    radius: float

    def __post_init__(self) -> None:
        _require_positive("a sphere's radius", self.radius)


@dataclass(frozen=True, eq=False)
class Hull:
    """The convex hull of `vertices` (n, 3). It may be flat. Each query takes time in proportion to n."""

    vertices: Floats

    def __post_init__(self) -> None:
        object.__setattr__(self, "vertices", finite_array(self.vertices, (-1, 3), "a hull's vertices"))
        if not len(self.vertices):
            raise InputError("a hull needs at least one vertex")


Shape: TypeAlias = Box | Cylinder | Sphere | Hull


@dataclass(frozen=True, eq=False)
class Convex:
    """A shape at a pose in its owner's frame."""

    shape: Shape
    pose: Pose = field(default_factory=Pose)

    def __post_init__(self) -> None:
        require(self.shape, Shape, "a part's shape", "a Box, Cylinder, Sphere or Hull")
        require_pose(self.pose, "a part's pose")

    def rounded_hull(self) -> tuple[Floats, float]:
        """Vertices (n, 3) in the owner's frame and a radius about their hull that together enclose the shape.

        Exact but for a cylinder, which becomes a prism up to 2% wider.
        """
        shape = self.shape
        if isinstance(shape, Sphere):
            return self.pose.position[None].copy(), shape.radius
        if isinstance(shape, Box):
            return self.pose.apply(CORNER_SIGNS * shape.size / 2), 0.0
        if isinstance(shape, Hull):
            return self.pose.apply(shape.vertices), 0.0
        sides = 16
        angles = np.arange(sides) * 2 * np.pi / sides
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) * shape.radius / math.cos(math.pi / sides)
        ends = [np.column_stack([ring, np.full(sides, z)]) for z in (-shape.length / 2, shape.length / 2)]
        return self.pose.apply(np.vstack(ends)), 0.0

"""The shapes of shape_msgs, which MoveIt's messages and files share with ours. Lengths are in metres."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere

MAX_HULL_VERTICES = 10_000
PLANE_SIZE = (40.0, 40.0, 0.001)
"""The slab that stands for a plane."""
PRIMITIVES = {"box": 1, "sphere": 2, "cylinder": 3, "cone": 4, "prism": 5}
"""The types of shape_msgs/SolidPrimitive."""
_DIMENSIONS = {1: ("x", "y", "z"), 2: ("radius",), 3: ("height", "radius"), 4: ("height", "radius"), 5: ("height",)}


def primitive(kind: int, dimensions: Sequence[float], outline: Sequence[Sequence[float]] = ()) -> Shape:
    """A SolidPrimitive. A prism has an `outline` of x and y, and becomes its hull. Raises `InputError`."""
    given = list(dimensions)
    if kind not in _DIMENSIONS:
        raise InputError(f"a primitive's type is {kind}; choose 1 (box), 2 (sphere), 3 (cylinder), 4 (cone), 5 (prism)")
    names = _DIMENSIONS[kind]
    sizes = given[: len(names)]
    if len(sizes) < len(names) or any(given[len(names) :]) or not all(0 < size < math.inf for size in sizes):
        raise InputError(f"a primitive of type {kind} needs the positive dimensions [{', '.join(names)}], not {given}")
    if kind == PRIMITIVES["box"]:
        return Box(np.array(sizes))
    if kind == PRIMITIVES["sphere"]:
        return Sphere(sizes[0])
    if kind == PRIMITIVES["prism"]:
        if not 3 <= len(outline) <= MAX_HULL_VERTICES // 2:
            raise InputError(f"a prism's polygon needs 3 to {MAX_HULL_VERTICES // 2:,} points, not {len(outline):,}")
        return Hull(np.array([(x, y, z) for x, y in outline for z in (-sizes[0] / 2, sizes[0] / 2)]))
    cylinder = Cylinder(radius=sizes[1], length=sizes[0])
    if kind == PRIMITIVES["cylinder"]:
        return cylinder
    rims = Convex(cylinder).rounded_hull()[0]
    return Hull(np.vstack([rims[rims[:, 2] < 0], (0.0, 0.0, cylinder.length / 2)]))


def plane(coefficients: Sequence[float]) -> Convex:
    """A slab in the plane a x + b y + c z + d = 0. Raises `InputError`."""
    *direction, offset = finite_array(coefficients, (4,), "a plane's coefficients").tolist()
    if not (length := math.hypot(*direction)):
        raise InputError("a plane's normal is zero")
    x, y, z = (value / length for value in direction)
    nearest = np.array([x, y, z]) * -offset / length
    pose = Pose.from_rpy(nearest, (0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)))
    return Convex(Box(np.array(PLANE_SIZE)), pose)

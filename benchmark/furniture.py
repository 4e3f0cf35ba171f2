"""Random shelves, cages and tables for `clutter.py`, each with two places for the tool. Metres, base frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Shape, Sphere
from boundplanner_ros.scene.scene import Obstacle

LEVEL = np.pi / 2
DOWN = np.pi
"""Pitches of the tool."""


@dataclass(frozen=True)
class Spot:
    """A TCP pose, and how far the tool must back out of it to be in the open."""

    pose: Pose
    depth: float


Layout: TypeAlias = tuple[list[Obstacle], tuple[Spot, Spot], int]
"""The furniture, the start and the goal, and how many loose objects to add."""


def loose_object(name: str, position: Floats, rng: Generator) -> Obstacle:
    """A box, cylinder or sphere, turned any way."""
    size = rng.uniform(0.03, 0.2, 3)
    shapes: list[Shape] = [Box(size), Cylinder(size[0] / 3, size[1] * 2), Sphere(size[0] / 2)]
    return Obstacle(name, (Convex(shapes[rng.integers(3)]),), Pose.from_rpy(position, rng.uniform(-np.pi, np.pi, 3)))


class _Builder:
    """Builds on the floor at a random bearing, with x pointing away from the robot and 0 at the front."""

    def __init__(self, rng: Generator, nearest: float, farthest: float) -> None:
        self._rng = rng
        bearing = Pose.from_rpy((0, 0, 0), (0, 0, rng.uniform(-2.2, 2.2)))
        self._frame = bearing @ Pose.from_rpy((rng.uniform(nearest, farthest), 0, 0), (0, 0, rng.uniform(-0.3, 0.3)))
        self.obstacles = [Obstacle("floor", (Convex(Box(np.array([3, 3, 0.1]))),), Pose(np.array([0, 0, -0.05])))]

    def add(self, kind: str, shape: Shape, *position: float) -> None:
        pose = self._frame @ Pose(np.array(position))
        self.obstacles.append(Obstacle(f"{kind}_{len(self.obstacles)}", (Convex(shape),), pose))

    def box(self, kind: str, size: Sequence[float], *position: float) -> None:
        self.add(kind, Box(np.array(size)), *position)

    def spot(self, position: Sequence[float], pitch: float, depth: float) -> Spot:
        askew = Pose.from_rpy((0, 0, 0), self._rng.normal(0, (0.08, 0.08, 0.5)))
        return Spot(self._frame @ Pose.from_rpy(position, (0, pitch, 0)) @ askew, depth)

    def open_spot(self) -> Spot:
        """Anywhere round the robot, with the tool between level and down."""
        uniform = self._rng.uniform
        pose = Pose.from_rpy((uniform(0.4, 0.8), 0, uniform(0.15, 0.9)), (0, uniform(LEVEL, DOWN), uniform(-0.7, 0.7)))
        return Spot(Pose.from_rpy((0, 0, 0), (0, 0, uniform(-2.8, 2.8))) @ pose, 0.02)


def shelf(rng: Generator) -> Layout:
    """From one compartment to another, among cans."""
    build = _Builder(rng, 0.65, 0.8)
    width = rng.uniform(0.6, 1.1)
    depth = rng.uniform(0.3, 0.45)
    heights = np.cumsum([rng.uniform(0.1, 0.25), *rng.uniform(0.22, 0.34, 3)])
    for height in heights:
        build.box("board", (depth, width, 0.02), depth / 2, 0, height)
    for side in (-width / 2, width / 2):
        build.box("side", (depth, 0.02, heights[-1]), depth / 2, side, heights[-1] / 2)
    build.box("back", (0.02, width, heights[-1]), depth, 0, heights[-1] / 2)
    for height in rng.choice(heights[:-1], 6):
        build.add(
            "can", Cylinder(0.03, 0.14), rng.uniform(0.05, depth - 0.05), rng.uniform(-0.4, 0.4) * width, height + 0.08
        )
    start, goal = (
        build.spot((inside, rng.uniform(-0.3, 0.3) * width, heights[level : level + 2].mean()), LEVEL, inside + 0.08)
        for level, inside in zip(rng.permutation(3)[:2], rng.uniform(0.1, 0.24, 2), strict=True)
    )
    return build.obstacles, (start, goal), 3


def cage(rng: Generator) -> Layout:
    """From the open through the bars of a closed cage."""
    build = _Builder(rng, 0.62, 0.76)
    side = rng.uniform(0.55, 0.7)
    bottom = rng.uniform(0.1, 0.4)
    gap = rng.uniform(0.24, 0.3)
    middle = rng.uniform(-0.1, 0.1)
    centre = bottom + side / 2
    for offset in (-side / 2, side / 2):
        build.box("plate", (side, side, 0.02), side / 2, 0, centre + offset)
        build.box("wall", (side, 0.02, side), side / 2, offset, centre)
    build.box("back", (0.02, side, side), side, 0, centre)
    for offset in (-gap / 2, gap / 2):
        build.add("post", Cylinder(0.01, side), 0, middle + offset * 1.15, centre)
        build.box("bar", (0.02, side, 0.02), 0, 0, centre + offset)
    inside = rng.uniform(0.12, 0.28)
    return build.obstacles, (build.open_spot(), build.spot((inside, middle, centre), LEVEL, inside + 0.06)), 3


def table(rng: Generator) -> Layout:
    """From under a table to a place among the things on it, or back."""
    build = _Builder(rng, 0.65, 0.8)
    width = rng.uniform(0.9, 1.3)
    depth = rng.uniform(0.5, 0.8)
    height = rng.uniform(0.4, 0.6)
    build.box("top", (depth, width, 0.04), depth / 2, 0, height - 0.02)
    for x in (0.03, depth - 0.03):
        for y in (0.03 - width / 2, width / 2 - 0.03):
            build.box("leg", (0.05, 0.05, height - 0.04), x, y, height / 2 - 0.02)
    for size in rng.uniform(0.04, (0.12, 0.12, 0.3), (8, 3)):
        build.box("thing", size, rng.uniform(0.1, 0.9) * depth, rng.uniform(-0.45, 0.45) * width, height + size[2] / 2)
    inside = rng.uniform(0.1, 0.25)
    under = build.spot((inside, rng.uniform(-0.3, 0.3), height - 0.16), LEVEL + 0.15, inside + 0.06)
    above = build.spot((rng.uniform(0.0, 0.2), rng.uniform(-0.3, 0.3), height + 0.08), rng.uniform(1.8, 2.8), 0.1)
    return build.obstacles, (under, above) if rng.random() < 0.5 else (above, under), 3


def loose(rng: Generator) -> Layout:
    """Between two open places, through floating objects."""
    build = _Builder(rng, 0, 0)
    return build.obstacles, (build.open_spot(), build.open_spot()), 40


FAMILIES: dict[str, Callable[[Generator], Layout]] = {"shelf": shelf, "cage": cage, "table": table, "loose": loose}

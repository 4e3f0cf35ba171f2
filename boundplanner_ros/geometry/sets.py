"""The paper's three ways to build a collision-free convex set S = {x : A x <= b}, of its section II-A.

- Set-convex-hull (`FreeSpace.hull_set`) puts one round of separating planes round given points, by Eq. (1).
- MVIE (`FreeSpace.grow`) alternates between separating planes and their maximum-volume inscribed ellipsoid.
- MVIE-fixed-mid (`FreeSpace.grow` with `fixed_centre`) does the same with the ellipsoid's centre held at the seed.

A set is the array [A | b] of shape (m, 4), with unit normals, in metres in the base frame. Each starts from the six
faces of the workspace box, the paper's domain D.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.ellipsoid import Ellipsoid, inscribe
from boundplanner_ros.geometry.polytope import box_faces, depths
from boundplanner_ros.geometry.separation import TOO_CLOSE, TOO_MANY, separate
from boundplanner_ros.geometry.world import World

MIN_GROWTH = 0.002
"""By default, a set has converged once a round adds less than this share to its ellipsoid's volume."""
_NO_ELLIPSOID = np.zeros((0, 4))
_MAX_ROUNDS = 50


@dataclass(frozen=True, eq=False)
class Region:
    """A convex set `faces` (m, 4), with unit normals, and the ellipsoid that it was grown with."""

    faces: Floats
    ellipsoid: Ellipsoid


def widened(workspace: Floats, points: Floats, depth: float = 0.01) -> Floats:
    """The box `workspace` (2, 3), widened until `points` (k, 3) are at least `depth` metres inside it."""
    return np.array([np.minimum(workspace[0], points.min(0) - depth), np.maximum(workspace[1], points.max(0) + depth)])


class FreeSpace:
    """The paper's D_free: what is inside the box `workspace` (2, 3) and `margin` metres or more from all `worlds`."""

    def __init__(self, worlds: Sequence[World], workspace: Floats, margin: float) -> None:
        self.workspace = workspace
        self.margin = float(margin)
        self._worlds = [world.arrays for world in worlds if len(world.arrays.nodes)]
        self._faces = np.empty((64, 4))
        self._faces[:6] = box_faces(workspace)

    def hull_set(self, points: Floats) -> Floats:
        """Set-convex-hull, by Eq. (1): the faces (m, 4) of a set that holds `points` (k, 3) of the workspace.

        Where their hull is inside the margin or overlaps an obstacle, the set goes as far as the hull and no farther.
        """
        faces = self.clear_hull_set(points, -math.inf)
        assert faces is not None
        return faces

    def hull_region(self, points: Floats) -> Region:
        """`hull_set`, with its inscribed ellipsoid to 2% of the volume."""
        faces = self.hull_set(points)
        ellipsoid = np.zeros((3, 4))
        ellipsoid[:, 3] = points.mean(axis=0)
        if inscribe(faces, ellipsoid, False, 0.02) == 0.0:  # the set is flat
            ellipsoid[:, :3] = 0.0
            ellipsoid[:, 3] = points[0]
        return Region(faces, Ellipsoid(ellipsoid[:, :3], ellipsoid[:, 3].copy()))

    def clear_hull_set(self, points: Floats, min_gap: float) -> Floats | None:
        """As `hull_set`, but None if the hull is within `min_gap` of an obstacle."""
        return self._separate(points, _NO_ELLIPSOID, min_gap)

    def grow(self, seed: Floats, *, fixed_centre: bool = False, min_growth: float = MIN_GROWTH) -> Region | None:
        """MVIE, or MVIE-fixed-mid: a large set that holds `seed` (3,). None if the seed is not in free space.

        Planes and ellipsoid are found in turn, until the volume gains less than the share `min_growth` or the next
        set would leave the seed out.
        """
        ellipsoid = np.zeros((3, 4))
        region = None
        volume = 0.0
        ellipsoid[:, 3] = seed
        faces = self.clear_hull_set(seed[None], self.margin)
        for _ in range(_MAX_ROUNDS):
            if faces is None:
                break
            previous = volume
            volume = inscribe(faces, ellipsoid, fixed_centre, min_growth / 10)
            if volume <= previous:
                break
            region = Region(faces, Ellipsoid(ellipsoid[:, :3].copy(), ellipsoid[:, 3].copy()))
            if volume < previous * (1.0 + min_growth):
                break
            faces = self._separate(region.ellipsoid.centre[None], ellipsoid, -math.inf)
            if faces is not None and not fixed_centre and depths(faces, seed[None])[0] < 0.0:
                break
        return region

    def _separate(self, points: Floats, ellipsoid: Floats, min_gap: float) -> Floats | None:
        faces = self._faces.copy()
        count = 6
        points = np.ascontiguousarray(points, float)
        for shapes, vertices, nodes in self._worlds:
            count = separate(shapes, vertices, nodes, points, ellipsoid, self.margin, min_gap, faces, count)
            if count == TOO_CLOSE:
                return None
            if count == TOO_MANY:
                self._faces = np.resize(self._faces, (4 * len(faces), 4))
                return self._separate(points, ellipsoid, min_gap)
        return faces[:count]

"""The volume that a link's spheres may fill: the link, a skin round it, and what its neighbours always fill too.

Counting the neighbours saves most of the spheres, because a link's sharpest edges lie at its joints. The volume is
found on a grid of distances. Lengths are in metres, in the link's frame.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.robot.loading.surfaces import surface_points

CELLS_PER_SKIN = 1.6
"""Above 1, so that a closed surface's skin has no gaps on the grid."""
NEIGHBOUR_REACH = 0.06
"""Metres by which the volume may extend into a neighbour."""


@dataclass(frozen=True, eq=False)
class DistanceGrid:
    """The distance to a solid on a grid: 0 inside, accurate within the skin, and `2 * skin` far away."""

    origin: Floats
    skin: float
    distances: Floats

    @classmethod
    def around(cls, triangles: Floats, skin: float) -> DistanceGrid:
        """For the solid that triangles (t, 3, 3) bound. Holes narrower than the skin do no harm."""
        step = skin / CELLS_PER_SKIN
        points = surface_points(triangles, step / 2)
        origin = points.min(axis=0) - NEIGHBOUR_REACH - 2 * skin
        near = np.zeros(np.ceil((points.max(axis=0) + NEIGHBOUR_REACH + 2 * skin - origin) / step).astype(int), bool)
        near[tuple(np.rint((points - origin) / step).astype(int).T)] = True
        near = ndimage.maximum_filter(near, size=7)
        distances = np.full(near.shape, 2 * skin)
        found, _ = KDTree(points).query(origin + step * np.argwhere(near), distance_upper_bound=2 * skin)
        distances[near] = np.minimum(found, 2 * skin)
        regions, _ = ndimage.label(distances > step)
        distances[(regions > 0) & (regions != regions[0, 0, 0])] = 0.0
        return cls(origin, skin, distances)

    @property
    def step(self) -> float:
        """The side of a cell, in metres."""
        return self.skin / CELLS_PER_SKIN

    @property
    def volume(self) -> float:
        """Cubic metres of the solid, less a layer one cell thick."""
        return float(np.count_nonzero(self.distances == 0) * self.step**3)

    def at(self, points: Floats) -> Floats:
        """The distances (k,) at points (k, 3)."""
        cells = (points - self.origin).T / self.step
        return np.asarray(ndimage.map_coordinates(self.distances, cells, order=1, cval=2 * self.skin))

    def above(self, height: float) -> DistanceGrid:
        """The part of the solid and its skin whose z is over `height`."""
        low = self.origin[2] + self.step * np.arange(self.distances.shape[2]) < height
        return DistanceGrid(self.origin, self.skin, np.where(low, 2 * self.skin, self.distances))


Neighbour = tuple[DistanceGrid, Floats]
"""An adjacent link, and the poses (m, 4, 4) that our link takes in its frame over the joint's range."""


class FittingVolume:
    """The space within the skin of a link, or within that of a neighbour at every position of their joint."""

    def __init__(self, link: DistanceGrid, neighbours: Sequence[Neighbour] = ()) -> None:
        excess = link.distances - link.skin
        for neighbour in neighbours:
            excess = np.minimum(excess, _always_near(link, *neighbour) - link.skin)
        excess = np.pad(excess[1:-1, 1:-1, 1:-1], 1, constant_values=link.skin)
        self._walls = KDTree(link.origin + link.step * _zero_crossings(excess))
        self._depths = ndimage.distance_transform_edt(excess < 0)
        self._link = link

    def largest_spheres(self, centres: Floats) -> tuple[Floats, Floats]:
        """For centres (k, 3) inside: the radii (k,) that fit, and the directions (k, 3) in which they grow."""
        radii, nearest = self._walls.query(centres)
        return radii, (centres - self._walls.data[nearest]) / radii[:, None]

    def ridge(self) -> Floats:
        """Points (k, 3) about midway between walls, where the centres of large spheres lie."""
        flat = sum(slope**2 for slope in np.gradient(self._depths)) < 0.65
        return self._link.origin + self._link.step * np.argwhere(flat & (self._depths > CELLS_PER_SKIN))

    def core(self, spacing: float) -> Floats:
        """Points (k, 3) inside the link itself, about `spacing` apart."""
        every = max(1, round(spacing / self._link.step))
        cells = np.argwhere(self._link.distances[::every, ::every, ::every] == 0)
        return self._link.origin + self._link.step * every * cells


def _always_near(link: DistanceGrid, neighbour: DistanceGrid, poses: Floats) -> Floats:
    """On the link's grid, the greatest distance to the neighbour over all poses."""
    cells = np.argwhere(link.distances > 0)
    worst = np.zeros(len(cells))
    for pose in poses:
        worst = np.maximum(worst, neighbour.at((link.origin + link.step * cells) @ pose[:3, :3].T + pose[:3, 3]))
        near = worst < 1.9 * link.skin
        cells = cells[near]
        worst = worst[near]
    distances = np.full(link.distances.shape, 2 * link.skin)
    distances[tuple(cells.T)] = worst
    return distances


def _zero_crossings(values: Floats) -> Floats:
    """Where the values change sign along the grid's edges, as fractional cell indices (k, 3)."""
    crossings = []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        cells = np.argwhere(np.diff(values < 0, axis=axis))
        before = values[tuple(cells.T)]
        after = values[tuple((cells + step).T)]
        crossings.append(cells + (before / (before - after))[:, None] * step)
    return np.vstack(crossings)

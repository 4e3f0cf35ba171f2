"""The volume that a link's spheres may fill: the link, a skin round it, and what its neighbours always fill too.

Counting the neighbours saves most of the spheres, because a link's sharpest edges lie at its joints. The volume is
found on a grid of distances. Lengths are in metres, in the link's frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.shapes import CORNER_SIGNS

CELLS_PER_SKIN = 1.6
"""Above 1, so that a closed surface's skin has no gaps on the grid."""
NEIGHBOUR_REACH = 0.06
"""Metres by which the volume may extend into a neighbour."""
OUTSIDE = -2
"""In `FittingVolume.nearest`, a cell that is not in the volume."""
_UNKNOWN = -1
_EARLIER: NDArray[np.int64] = np.array(list(np.ndindex(3, 3, 3))[:13]) - 1
"""The steps (13, 3) to those of a cell's 26 neighbours that come before it in memory."""


@dataclass(frozen=True, eq=False)
class DistanceGrid:
    """The distance to a solid on a grid: 0 inside, accurate within the skin, and `2 * skin` far away."""

    origin: Floats
    skin: float
    distances: NDArray[np.float32]

    @classmethod
    def around(cls, points: Floats, skin: float) -> DistanceGrid:
        """For the solid whose surface has `points` (k, 3), under half a skin apart. Narrow holes do no harm."""
        step = skin / CELLS_PER_SKIN
        origin = points.min(axis=0) - NEIGHBOUR_REACH - 2 * skin
        shape = np.ceil((points.max(axis=0) + NEIGHBOUR_REACH + 2 * skin - origin) / step).astype(int)
        distances = np.full(shape, (2 * CELLS_PER_SKIN) ** 2, np.float32)
        _lower_to_squared_distances(distances, (points - origin) / step)
        np.sqrt(distances, out=distances)
        distances *= step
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

    @property
    def corners(self) -> Floats:
        """(8, 3): of a box that holds the solid and its skin."""
        half = self.step * np.array(self.distances.shape) / 2
        return np.asarray(self.origin + half + CORNER_SIGNS * (half - NEIGHBOUR_REACH))

    def above(self, height: float) -> DistanceGrid:
        """The part of the solid and its skin whose z is over `height`."""
        low = self.origin[2] + self.step * np.arange(self.distances.shape[2]) < height
        return DistanceGrid(self.origin, self.skin, np.where(low, np.float32(2 * self.skin), self.distances))

    def core(self, spacing: float) -> Floats:
        """Points (k, 3) inside the solid, about `spacing` apart."""
        every = max(1, round(spacing / self.step))
        return self.origin + self.step * every * np.argwhere(self.distances[::every, ::every, ::every] == 0)


Neighbour = tuple[DistanceGrid, Floats]
"""An adjacent link, and the poses (m, 4, 4) that our link takes in its frame over the joint's range."""


class FittingVolume:
    """The space within the skin of a link, or within that of a neighbour at every position of their joint.

    Its arrays are in cells: the point x of the link's frame is (x - origin) / step.
    """

    def __init__(self, link: DistanceGrid, neighbours: Sequence[Neighbour] = ()) -> None:
        self.origin = link.origin
        self.step = link.step
        excess = link.distances.copy()
        for neighbour in neighbours:
            _add_neighbour(excess, link, *neighbour)
        excess -= link.skin
        excess[[0, -1]] = excess[:, [0, -1]] = excess[:, :, [0, -1]] = link.skin
        self.walls, beside = _zero_crossings(excess)
        """(w, 3): points on the volume's boundary."""
        self.nearest = np.where(excess < 0, np.int32(_UNKNOWN), np.int32(OUTSIDE))
        """For each cell, the index of a wall point that is the nearest or very close to that; or `OUTSIDE`."""
        self.nearest[tuple(beside.T)] = np.arange(len(beside))
        for direction in (1, -1, 1):
            _hand_on_nearest(self.nearest, self.walls, direction)
        self._tree = KDTree(self.walls, leafsize=64, balanced_tree=False)

    def radius(self, centre: Floats) -> float:
        """That of the largest sphere that fits about `centre` (3,), both in cells."""
        return float(self._tree.query(centre)[0])


def _add_neighbour(distances: NDArray[np.float32], link: DistanceGrid, neighbour: DistanceGrid, poses: Floats) -> None:
    """Lowers `distances`, on the link's grid, to the greatest distance from the neighbour over all `poses`."""
    corners = ((neighbour.corners - poses[:, None, :3, 3]) @ poses[:, :3, :3] - link.origin) / link.step
    low = corners.min(axis=1).max(axis=0).astype(int).clip(0, distances.shape)
    high = (corners.max(axis=1).min(axis=0).astype(int) + 1).clip(0, distances.shape)
    shifts = poses[:, :3, :3] @ link.origin + poses[:, :3, 3] - neighbour.origin
    to_cells = np.concatenate([link.step * poses[:, :3, :3], shifts[..., None]], axis=2) / neighbour.step
    _lower_to_farthest(distances, np.array([low, high]), neighbour.distances, to_cells, 1.9 * neighbour.skin)


def _zero_crossings(values: NDArray[np.float32]) -> tuple[Floats, NDArray[np.int64]]:
    """Where the values change sign along the grid's edges, as fractional cells (k, 3), and each one's negative cell."""
    crossings = []
    negative = []
    for axis, step in enumerate(np.eye(3, dtype=int)):
        changes = np.diff(values < 0, axis=axis)
        cells = np.column_stack(np.unravel_index(np.flatnonzero(changes), changes.shape))
        before = values[tuple(cells.T)]
        after = values[tuple((cells + step).T)]
        crossings.append(cells + (before / (before - after))[:, None] * step)
        negative.append(cells + (after < 0)[:, None] * step)
    return np.vstack(crossings), np.vstack(negative)


@lean_kernel
def _lower_to_squared_distances(grid: NDArray[np.float32], points: Floats) -> None:
    """Lowers each cell within three of one of `points` (k, 3), which are in cells, to its squared distance from it."""
    for index in range(len(points)):
        x = points[index, 0]
        y = points[index, 1]
        z = points[index, 2]
        for i in range(int(x) - 2, int(x) + 4):
            for j in range(int(y) - 2, int(y) + 4):
                across = (i - x) * (i - x) + (j - y) * (j - y)
                for k in range(int(z) - 2, int(z) + 4):
                    squared = across + (k - z) * (k - z)
                    if squared < grid[i, j, k]:
                        grid[i, j, k] = squared


@lean_kernel
def _lower_to_farthest(
    grid: NDArray[np.float32], box: NDArray[np.int64], other: NDArray[np.float32], to_other: Floats, far: float
) -> None:
    """Lowers cells in `box` (2, 3) to the most, if under `far`, of `other` at images by `to_other` (m, 3, 4)."""
    for i in range(box[0, 0], box[1, 0]):
        for j in range(box[0, 1], box[1, 1]):
            for k in range(box[0, 2], box[1, 2]):
                limit = grid[i, j, k] if grid[i, j, k] < far else far
                worst = 0.0
                for pose in range(len(to_other)):
                    if worst >= limit:
                        break
                    move = to_other[pose]
                    x = move[0, 0] * i + move[0, 1] * j + move[0, 2] * k + move[0, 3]
                    y = move[1, 0] * i + move[1, 1] * j + move[1, 2] * k + move[1, 3]
                    z = move[2, 0] * i + move[2, 1] * j + move[2, 2] * k + move[2, 3]
                    distance = _interpolated(other, x, y, z)
                    worst = distance if distance > worst else worst
                if worst < limit:
                    grid[i, j, k] = worst


@lean_kernel
def _interpolated(grid: NDArray[np.float32], x: float, y: float, z: float) -> float:
    """Trilinear; infinite beyond the grid."""
    if not (0 <= x < grid.shape[0] - 1 and 0 <= y < grid.shape[1] - 1 and 0 <= z < grid.shape[2] - 1):
        return math.inf
    i = int(x)
    j = int(y)
    k = int(z)
    total = 0.0
    for a in range(2):
        for b in range(2):
            row = grid[i + a, j + b, k] * (k + 1 - z) + grid[i + a, j + b, k + 1] * (z - k)
            total += row * (x - i if a else i + 1 - x) * (y - j if b else j + 1 - y)
    return total


@lean_kernel
def _hand_on_nearest(nearest: NDArray[np.int32], walls: Floats, direction: int) -> None:
    """One sweep, forwards (1) or backwards (-1), in which a cell takes the best wall point of those just passed."""
    for a in range(nearest.shape[0]):
        i = a if direction > 0 else nearest.shape[0] - 1 - a
        for b in range(nearest.shape[1]):
            j = b if direction > 0 else nearest.shape[1] - 1 - b
            for c in range(nearest.shape[2]):
                k = c if direction > 0 else nearest.shape[2] - 1 - c
                best = wall = nearest[i, j, k]
                if wall == OUTSIDE:
                    continue
                least = math.inf
                for turn in range(len(_EARLIER) + 1):
                    if turn:
                        step = _EARLIER[turn - 1]
                        wall = nearest[i + direction * step[0], j + direction * step[1], k + direction * step[2]]
                    if wall >= 0:
                        x = walls[wall, 0] - i
                        y = walls[wall, 1] - j
                        z = walls[wall, 2] - k
                        if x * x + y * y + z * z < least:
                            least = x * x + y * y + z * z
                            best = wall
                nearest[i, j, k] = best

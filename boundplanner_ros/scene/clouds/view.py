"""The space that one frame of a camera has seen through.

Casting 300,000 rays through a grid takes far longer than a frame lasts. So the rays are sorted by direction into an
image of ranges, and each place in question is looked up in that. The image is a stereographic projection about the
rays' mean direction, which needs no camera model and maps the cone round a ball to a disc. Lengths are in metres.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.vectors import Transform, Vector, apply, dot, norm, transform, vector

MAX_RAY_GAP = 0.08
"""Where the image's bins are wider than this, too much could hide between the rays, and nothing counts as seen."""
_BIN_RAYS = 1.5
"""A bin's side, in typical gaps between rays."""
_MAX_BINS = 1024
_FILL_BINS = 3
"""An empty bin is a gap between rays if there are some this near on all sides. Otherwise it is a hole."""
_WIDEST = 3.0
"""tan(θ / 2) of the largest angle θ from the mean direction, 143°."""
_SAMPLES = 3000


class View(NamedTuple):
    """A frame's rays, as the kernels see them."""

    camera: Transform
    """From the base frame to one at the camera, whose z axis is the rays' mean direction."""
    ranges: Floats
    """(rows, columns): how far every ray of a bin is free. Zero where nothing is known."""
    scale: float
    """Bins per unit of the projection's coordinates (u, v) = (x, y) / (|p| + z)."""
    middle: tuple[float, float]
    """The column and row of (0, 0)."""


def view_of(points: Floats, sensor: Pose) -> View:
    """What the rays from the origin of the frame `sensor` to its `points` (k, 3) have passed through."""
    points = np.require(points, float, ["C", "W"])
    directions = _sample_directions(points)
    turn = _facing(directions.sum(axis=1))
    camera = transform(turn @ sensor.inverse().matrix[:3])
    directions = turn @ directions
    directions = directions.compress(directions[2] > (1 - _WIDEST**2) / (1 + _WIDEST**2), axis=1)
    if not directions.size:
        return View(camera, np.zeros((1, 1)), 1.0, (0.0, 0.0))
    places = directions[:2] / (1 + directions[2])
    least = places.min(axis=1)
    extent = np.maximum(places.max(axis=1) - least, 1e-3)
    gap = _ray_gap((places - least[:, None]) / extent[:, None], extent.prod(), max(len(points) / _SAMPLES, 1.0))
    scale = min(1 / (_BIN_RAYS * gap), _MAX_BINS / float(extent.max()))
    # With a border, as the sample may lack the outermost rays.
    column, row = (0.03 * extent - least) * scale
    nearest = np.full(np.ceil(1.06 * extent[::-1] * scale).astype(int), np.inf)
    view = View(camera, np.empty_like(nearest), scale, (float(column), float(row)))
    _sort_rays(points, turn, view, nearest)
    _fill_gaps(nearest, view.ranges)
    return view


def count_returns(points: Floats, nearest: float) -> int:
    """How many of the `points` (k, 3) are finite, and at least `nearest` from their frame's origin."""
    return _count_returns(np.require(points, float, ["C", "W"]), nearest)


def _sample_directions(points: Floats) -> Floats:
    """The unit vectors (3, m) of those that are valid among `_SAMPLES` of the `points` (k, 3)."""
    if len(points) > _SAMPLES:
        # Steps of the golden ratio, since even ones could pick a few columns of an image.
        points = points.take((np.arange(_SAMPLES) * 0.6180339887 % 1 * len(points)).astype(int), axis=0)
    sample = points.T.copy()
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(sample, axis=0)
    valid = (lengths > 0) & (lengths < math.inf)
    return sample.compress(valid, axis=1) / lengths[valid]


def _facing(direction: Floats) -> Floats:
    """A rotation (3, 3) whose last row is along `direction`."""
    length = np.linalg.norm(direction)
    z = direction / length if length > 1e-9 else np.array([0.0, 0.0, 1.0])
    x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


def _ray_gap(shares: Floats, area: float, weight: float) -> float:
    """The typical gap between rays, from a sample at `shares` (2, m) of a rectangle. Each stands for `weight` rays."""
    side = max(1, math.isqrt(shares.shape[1] // 24))
    tiles = (shares * (side - 1e-9)).astype(int)
    counts = np.bincount(tiles[0] * side + tiles[1])
    return math.sqrt(area / side**2 / (weight * np.median(counts[counts > 0])))


@lean_kernel
def _count_returns(points: Floats, nearest: float) -> int:
    count = 0
    for k in range(len(points)):
        square = points[k, 0] ** 2 + points[k, 1] ** 2 + points[k, 2] ** 2
        count += (square >= nearest * nearest) & (square < math.inf)
    return count


@lean_kernel
def _project(point: Vector, scale: float, middle: tuple[float, float]) -> Vector:
    """The column and row of a point in the camera's frame, and its distance. They are NaN for a missing return."""
    distance = norm(point)
    factor = scale / (distance + point[2])
    return point[0] * factor + middle[0], point[1] * factor + middle[1], distance


@lean_kernel
def _sort_rays(points: Floats, turn: Floats, view: View, nearest: Floats) -> None:
    """Gives each bin of `nearest` the length of its shortest ray."""
    rows, columns = nearest.shape
    x = vector(turn[0])
    y = vector(turn[1])
    z = vector(turn[2])
    for k in range(len(points)):
        point = points[k, 0], points[k, 1], points[k, 2]
        column, row, length = _project((dot(x, point), dot(y, point), dot(z, point)), view.scale, view.middle)
        if 0 <= row < rows and 0 <= column < columns:
            place = np.uint32(row), np.uint32(column)
            nearest[place] = min(nearest[place], length)


@lean_kernel
def _fill_gaps(nearest: Floats, ranges: Floats) -> None:
    """Copies `nearest`. An empty bin takes the shortest ray round it if each quadrant has one, and else zero."""
    rows, columns = nearest.shape
    for row in range(rows):
        for column in range(columns):
            shortest = nearest[row, column]
            for quadrant in range(4 if shortest == math.inf else 0):
                down = 1 if quadrant & 1 else -1
                right = 1 if quadrant & 2 else -1
                found = math.inf
                for i in range(row + down, min(max(row + down * (_FILL_BINS + 1), -1), rows), down):
                    for j in range(column + right, min(max(column + right * (_FILL_BINS + 1), -1), columns), right):
                        found = min(found, nearest[i, j])
                if found == math.inf:
                    shortest = 0.0
                    break
                shortest = min(shortest, found)
            ranges[row, column] = shortest


@lean_kernel
def free_beyond(view: View, point: Vector) -> float:
    """How far the rays towards `point`, in the base frame, go on past it. This is the quick part of `sees_through`."""
    column, row, distance = _project(apply(view.camera, point), view.scale, view.middle)
    if 0 <= row < view.ranges.shape[0] and 0 <= column < view.ranges.shape[1]:
        return float(view.ranges[np.uint32(row), np.uint32(column)] - distance)
    return -math.inf


@lean_kernel
def sees_through(view: View, centre: Vector, radius: float) -> bool:
    """Whether rays cover the ball of `radius` round `centre`, in the base frame, and all of them end beyond it."""
    rows, columns = view.ranges.shape
    column, row, distance = _project(apply(view.camera, centre), view.scale, view.middle)
    # The ball spans θ ± β, with s = tan(θ / 2) and t = tan(β / 2); tan((θ + β) / 2) - s = t (1 + s²) / (1 - s t).
    s = math.sqrt((column - view.middle[0]) ** 2 + (row - view.middle[1]) ** 2) / view.scale
    t = radius / (distance + math.sqrt(max(distance * distance - radius * radius, 0.0)))
    if not (t < 1 and s * t < 1 and 2 * distance / (view.scale * (1 + s * s)) <= MAX_RAY_GAP):
        return False
    half = max(t * (1 + s * s) / (1 - s * t) * view.scale, 1.0)
    if not (half <= row < rows - half and half <= column < columns - half):
        return False
    for i in range(int(row - half), int(row + half) + 1):
        for j in range(int(column - half), int(column + half) + 1):
            if view.ranges[i, j] <= distance + radius:
                return False
    return True

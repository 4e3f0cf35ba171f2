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

MAX_RAY_GAP = 0.08
"""Where the image's bins are wider than this, too much could hide between the rays, and nothing counts as seen."""
_BIN_RAYS = 1.5
"""A bin's side, in typical gaps between rays."""
_MAX_BINS = 1024
_FILL_BINS = 3
"""An empty bin is a gap between rays if there are some this near on all sides. Otherwise it is a hole."""
_WIDEST = 3.0
"""tan(θ / 2) of the largest angle θ from the mean direction, 143°."""
_SAMPLES = 4096


class View(NamedTuple):
    """A frame's rays, as the kernels see them."""

    camera: Floats
    """(3, 4): from the base frame to one at the camera, whose z axis is the rays' mean direction."""
    ranges: Floats
    """(rows, columns): how far every ray of a bin is free. Zero where nothing is known."""
    left: float
    top: float
    """The projection's coordinates (u, v) = (x, y) / (|p| + z) at the corner of the first bin."""
    step: float
    """A bin's side in those coordinates."""


def view_of(points: Floats, sensor: Pose) -> View:
    """What the rays from the origin of the frame `sensor` to its `points` (k, 3) have passed through."""
    points = np.require(points, float, ["C", "W"])
    count = min(len(points), _SAMPLES)
    # Steps of the golden ratio, since even ones could pick a few columns of an image.
    sample = points[(np.arange(count) * 0.6180339887 % 1 * len(points)).astype(int)] if count < len(points) else points
    with np.errstate(over="ignore", invalid="ignore"):
        lengths = np.linalg.norm(sample, axis=1)
    valid = (lengths > 0) & (lengths < math.inf)
    directions = sample[valid] / lengths[valid, None]
    turn = _facing(directions.sum(axis=0))
    directions = directions @ turn.T
    directions = directions[directions[:, 2] > (1 - _WIDEST**2) / (1 + _WIDEST**2)]
    camera = np.ascontiguousarray(turn @ sensor.inverse().matrix[:3])
    if not len(directions):
        return View(camera, np.zeros((1, 1)), 0.0, 0.0, 1.0)
    places = directions[:, :2] / (1 + directions[:, 2:])
    extent = np.maximum(np.ptp(places, axis=0), 1e-3)
    corner = places.min(axis=0) - 0.03 * extent  # The sample may lack the outermost rays.
    step = max(_BIN_RAYS * _ray_gap(places, extent, len(points) / count), float(extent.max()) / _MAX_BINS)
    nearest = np.zeros(np.ceil(1.06 * extent[::-1] / step).astype(int))
    view = View(camera, nearest, float(corner[0]), float(corner[1]), step)
    _sort_rays(points, turn, view)
    view = view._replace(ranges=nearest.copy())
    _fill_gaps(nearest, view.ranges)
    return view


def _facing(direction: Floats) -> Floats:
    """A rotation (3, 3) whose last row is along `direction`."""
    length = np.linalg.norm(direction)
    z = direction / length if length > 1e-9 else np.array([0.0, 0.0, 1.0])
    x = np.cross(np.eye(3)[np.abs(z).argmin()], z)
    x /= np.linalg.norm(x)
    return np.array([x, np.cross(z, x), z])


def _ray_gap(places: Floats, extent: Floats, weight: float) -> float:
    """The typical gap between rays, from a sample at `places` (k, 2) of which each stands for `weight` rays."""
    side = max(1, math.isqrt(len(places) // 24))
    tiles = ((places - places.min(axis=0)) / extent * (side - 1e-9)).astype(int)
    counts = np.bincount(tiles[:, 0] * side + tiles[:, 1])
    return math.sqrt(extent.prod() / side**2 / (weight * np.median(counts[counts > 0])))


@lean_kernel
def _sort_rays(points: Floats, turn: Floats, view: View) -> None:
    """Gives each bin the length of its shortest ray."""
    ranges = view.ranges
    rows, columns = ranges.shape
    scale = 1 / view.step
    for k in range(len(points)):
        x = points[k, 0]
        y = points[k, 1]
        z = points[k, 2]
        length = math.sqrt(x * x + y * y + z * z)
        shrink = 1 / (length + turn[2, 0] * x + turn[2, 1] * y + turn[2, 2] * z)
        column = ((turn[0, 0] * x + turn[0, 1] * y + turn[0, 2] * z) * shrink - view.left) * scale
        row = ((turn[1, 0] * x + turn[1, 1] * y + turn[1, 2] * z) * shrink - view.top) * scale
        if 0 <= row < rows and 0 <= column < columns and length < math.inf:  # False for a missing return.
            known = ranges[int(row), int(column)]
            ranges[int(row), int(column)] = min(known, length) if known else length


@lean_kernel
def _fill_gaps(nearest: Floats, ranges: Floats) -> None:
    """An empty bin with rays in all four quadrants round it takes the shortest of them."""
    rows, columns = nearest.shape
    for row in range(rows):
        for column in range(columns):
            if nearest[row, column]:
                continue
            shortest = math.inf
            for quadrant in range(4):
                down = 1 if quadrant & 1 else -1
                right = 1 if quadrant & 2 else -1
                found = math.inf
                for i in range(row + down, min(max(row + down * (_FILL_BINS + 1), -1), rows), down):
                    for j in range(column + right, min(max(column + right * (_FILL_BINS + 1), -1), columns), right):
                        if nearest[i, j]:
                            found = min(found, nearest[i, j])
                if found == math.inf:
                    shortest = 0.0
                    break
                shortest = min(shortest, found)
            ranges[row, column] = shortest


@lean_kernel
def sees_through(view: View, x: float, y: float, z: float, radius: float) -> bool:
    """Whether rays cover the ball of `radius` at (x, y, z) in the base frame, and all of them end beyond it."""
    camera = view.camera
    ranges = view.ranges
    rows, columns = ranges.shape
    across = camera[0, 0] * x + camera[0, 1] * y + camera[0, 2] * z + camera[0, 3]
    down = camera[1, 0] * x + camera[1, 1] * y + camera[1, 2] * z + camera[1, 3]
    ahead = camera[2, 0] * x + camera[2, 1] * y + camera[2, 2] * z + camera[2, 3]
    distance = math.sqrt(across * across + down * down + ahead * ahead)
    shrink = 1 / ((distance + ahead) * view.step)
    column = across * shrink - view.left / view.step
    row = down * shrink - view.top / view.step
    beyond = distance + radius
    if not (0 <= row < rows and 0 <= column < columns and distance > radius and ranges[int(row), int(column)] > beyond):
        return False
    # The ball spans θ ± β, with s = tan(θ / 2) and t = tan(β / 2); tan((θ + β) / 2) - s = t (1 + s²) / (1 - s t).
    s = math.sqrt(across * across + down * down) / (distance + ahead)
    t = radius / (distance + math.sqrt(distance * distance - radius * radius))
    if s * t >= 1 or 2 * view.step / (1 + s * s) * distance > MAX_RAY_GAP:
        return False
    half = max(t * (1 + s * s) / (1 - s * t) / view.step, 1.0)
    if not (half <= row < rows - half and half <= column < columns - half):
        return False
    for i in range(int(row - half), int(row + half) + 1):
        for j in range(int(column - half), int(column + half) + 1):
            if ranges[i, j] <= beyond:
                return False
    return True

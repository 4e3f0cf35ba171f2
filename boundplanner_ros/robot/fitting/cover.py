"""Covers points with few spheres that stay within a fitting volume. Lengths are in that volume's cells.

A sphere's radius is the largest that fits at its centre, so only centres are chosen. A point is the harder to cover,
the smaller the largest sphere that holds it, and hard points come first: sharp edges, and last the flat faces. Each
point that is still bare gets a sphere, which a random search moves to hold as much else as it can. The points are
sorted along one axis, so a sphere looks only at those beside it, and the time is linear in the length of a link.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.robot.fitting.fitting_volume import FittingVolume

DEPTH = 0.2
"""Cells by which a point must be inside its sphere, so that the surface between the points mostly is too."""
_SEARCH_STEPS = 600
_RIVALS = 250  # bare points at most that a search looks at
_HARDNESS = 5  # A point's worth falls with this power of its largest sphere's radius.
_CLASS_RATIO = 2.5  # between those radii, from one pass along the axis to the next


def cover(points: Floats, volume: FittingVolume, patience: int = 0) -> Floats:
    """Spheres (k, 4), as centre and radius, that hold `points` (p, 3). More `patience` searches for longer."""
    largest = np.empty((len(points), 4))
    _fill_largest(volume.nearest, volume.walls, points, largest)  # As they come, neighbours share cells in the cache.
    axis = int(np.ptp(points, axis=0).argmax())
    order = np.argsort(points[:, axis], kind="stable")
    points = points[order]
    largest = largest[order]
    along = points[:, axis].copy()
    worth = largest[:, 3] ** -_HARDNESS
    rng = np.random.default_rng(0)
    count = _SEARCH_STEPS * (1 + patience)
    steps = rng.normal(size=(count, 3)) * 0.4 * 0.02 ** rng.random((count, 1))
    holders = np.zeros(len(points), np.int32)
    bare = np.empty(len(points), np.int64)

    def beside(sphere: Floats, reach: float) -> slice:
        return slice(*along.searchsorted([sphere[axis] - reach, sphere[axis] + reach]))

    def hold(sphere: Floats, change: int) -> int:
        span = beside(sphere, sphere[3])
        return _hold(points[span], holders[span], sphere, change)

    spheres = []
    for seed in np.argsort(np.log(largest[:, 3]) // math.log(_CLASS_RATIO), kind="stable").tolist():
        if holders[seed]:
            continue
        sphere = largest[seed].copy()
        reach = sphere[3] + 2.5 * math.sqrt(3 * sphere[3])  # about two widths of the patch that it covers on a plane
        span = beside(sphere, reach)
        found = _list_bare(points[span], holders[span], sphere, reach, bare)
        rivals = span.start + bare[:found]
        shares = np.cumsum(worth[rivals])  # Drawn by their worth, they can be counted alike.
        if found:
            rivals = rivals[shares.searchsorted(shares[-1] * (np.arange(_RIVALS) + 0.5) / _RIVALS)]
        _search(volume.nearest, volume.walls, points[seed], points[rivals].T.copy(), steps, sphere)
        sphere = _exact(sphere[:3], points[seed], volume)
        hold(sphere, 1)
        holders[seed] = max(holders[seed], 1)
        spheres.append(sphere)
    needed = []
    for sphere in sorted(spheres, key=lambda sphere: sphere[3]):
        if hold(sphere, 0) <= 1:
            needed.append(sphere)
        else:
            hold(sphere, -1)
    return np.array(needed)


def _exact(centre: Floats, seed: Floats, volume: FittingVolume) -> Floats:
    """The sphere (4,) that truly fits, drawn towards `seed` until it holds that: the search can overrate a radius."""
    for share in (1.0, 0.9, 0.7, 0.4, 0.0):
        moved = seed + share * (centre - seed)
        radius = volume.radius(moved)
        if math.dist(moved, seed) <= radius - DEPTH / 2:
            break
    return np.append(moved, radius)


@lean_kernel
def _nearest_wall(nearest: NDArray[np.int32], walls: Floats, x: float, y: float, z: float) -> tuple[float, int]:
    """The distance to the nearest wall point that the eight cells round a point know of, and that wall point.

    The distance is 0 outside the volume.
    """
    inside = 0 <= x < nearest.shape[0] - 1 and 0 <= y < nearest.shape[1] - 1 and 0 <= z < nearest.shape[2] - 1
    if not inside or nearest[int(x + 0.5), int(y + 0.5), int(z + 0.5)] < 0:
        return 0.0, 0
    least = math.inf
    best = 0
    for corner in range(8):
        wall = nearest[int(x) + corner // 4, int(y) + corner // 2 % 2, int(z) + corner % 2]
        if wall >= 0:
            a = walls[wall, 0] - x
            b = walls[wall, 1] - y
            c = walls[wall, 2] - z
            if a * a + b * b + c * c < least:
                least = a * a + b * b + c * c
                best = wall
    return math.sqrt(least), best


@lean_kernel
def _fill_largest(nearest: NDArray[np.int32], walls: Floats, points: Floats, largest: Floats) -> None:
    """For each point, about the largest sphere that holds it: ever deeper, away from all the walls that were met."""
    for index in range(len(points)):
        x = y = z = 0.0
        depth = 0.0
        scale = 0.0
        misses = 0
        largest[index, 3] = -1.0
        while misses < 3:
            a = points[index, 0] + scale * x
            b = points[index, 1] + scale * y
            c = points[index, 2] + scale * z
            radius, wall = _nearest_wall(nearest, walls, a, b, c)
            if depth == 0.0 or (radius - DEPTH >= depth and radius > largest[index, 3]):
                largest[index, 0] = a
                largest[index, 1] = b
                largest[index, 2] = c
                largest[index, 3] = radius if radius > 1.0 else 1.0
                depth += 1.0 + 0.2 * depth
            else:
                misses += 1
            if radius == 0.0:
                break
            x += (a - walls[wall, 0]) / radius
            y += (b - walls[wall, 1]) / radius
            z += (c - walls[wall, 2]) / radius
            scale = depth / math.sqrt(x * x + y * y + z * z + 1e-12)


@lean_kernel
def _search(
    nearest: NDArray[np.int32], walls: Floats, seed: Floats, rivals: Floats, steps: Floats, sphere: Floats
) -> None:
    """Moves `sphere` (4,) by those of `steps` (s, 3), in radii, that lose none of `rivals` (3, r), nor ever `seed`."""
    best = -1
    for index in range(len(steps)):
        stride = sphere[3] if index else 0.0
        x = sphere[0] + stride * steps[index, 0]
        y = sphere[1] + stride * steps[index, 1]
        z = sphere[2] + stride * steps[index, 2]
        radius = _nearest_wall(nearest, walls, x, y, z)[0]
        limit = (radius - DEPTH) * (radius - DEPTH)
        a = seed[0] - x
        b = seed[1] - y
        c = seed[2] - z
        if radius < 1.0 or a * a + b * b + c * c > limit:
            continue
        count = 0
        for rival in range(rivals.shape[1]):
            a = rivals[0, rival] - x
            b = rivals[1, rival] - y
            c = rivals[2, rival] - z
            count += a * a + b * b + c * c <= limit
        if count > best or (count == best and radius > sphere[3]):
            best = count
            sphere[0] = x
            sphere[1] = y
            sphere[2] = z
            sphere[3] = radius


@lean_kernel
def _is_within(point: Floats, centre: Floats, radius: float) -> bool:
    a = point[0] - centre[0]
    b = point[1] - centre[1]
    c = point[2] - centre[2]
    return bool(a * a + b * b + c * c <= radius * radius)


@lean_kernel
def _list_bare(
    points: Floats, holders: NDArray[np.int32], centre: Floats, reach: float, bare: NDArray[np.int64]
) -> int:
    """Writes into `bare` the indices of the points within `reach` that no sphere holds, and returns how many."""
    count = 0
    for index in range(len(points)):
        if holders[index] == 0 and _is_within(points[index], centre, reach):
            bare[count] = index
            count += 1
    return count


@lean_kernel
def _hold(points: Floats, holders: NDArray[np.int32], sphere: Floats, change: int) -> int:
    """Adds `change` to the number of holders of each point in `sphere`, and returns the least; 0 without points."""
    least = 0
    for index in range(len(points)):
        if _is_within(points[index], sphere, sphere[3] - DEPTH):
            holders[index] += change
            if least == 0 or holders[index] < least:
                least = holders[index]
    return least

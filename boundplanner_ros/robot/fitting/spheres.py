"""Few spheres that enclose a link's triangles and stay within its fitting volume.

Points on the surface are covered first. The enclosure is then proved by subdividing the triangles, and any point found
outside is covered too. Spheres are arrays (k, 4) of x, y, z and radius, in metres in the link's frame.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from tqdm import tqdm

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.fitting.cover import cover
from boundplanner_ros.robot.fitting.fitting_volume import NEIGHBOUR_REACH, DistanceGrid, FittingVolume, Neighbour
from boundplanner_ros.robot.fitting.surfaces import (
    areas,
    groups_apart,
    halves,
    hull_surface,
    is_open,
    surface_points,
    thinned,
)
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.records import Chain

RESERVE = 0.0006
"""Metres of the overshoot that are kept for the grid's error and for closing the last crevices."""
CREVICE = 0.0003
"""Metres by which a sphere may grow to close a crevice; a deeper one gets a sphere of its own."""
MOUNT_HEIGHT = 0.05
"""The first link's spheres keep out of this much of the base's foot, or they would touch the table under it."""
MAX_PATCHES = 60_000
"""The largest surface of one solid, in squares whose side is the overshoot."""
MAX_ARM_PATCHES = 200_000
"""The same for all links together. It bounds the time."""
MAX_CUBES = 1_500_000
"""The largest box round one solid, in cubes whose side is the overshoot. It bounds the memory."""
BASE_FACTOR = 3
"""The base may be this much larger, as a rail is."""
MAX_OVERSHOOT = 0.05
_SPACING = 0.45  # of the overshoot, between the points on a surface
_COVERS = 3
_APART = 0.2  # m from which parts of one frame are fitted each by itself


def overshoots(chain: Chain, surfaces: Sequence[Floats], overshoot: float) -> list[float]:
    """For each frame, `overshoot`; or the least whole millimetres for one that is too large for so fine a fit."""
    sizes = np.array([areas(triangles).sum() for triangles in surfaces])
    least = np.zeros(len(surfaces))
    for frame, (name, triangles) in enumerate(zip(chain.link_names, surfaces, strict=True)):
        factor = 1 if frame else BASE_FACTOR
        for solid in groups_apart(triangles, _APART):
            box = np.ptp(solid.reshape(-1, 3), axis=0) + 2 * NEIGHBOUR_REACH
            by_area = math.sqrt(areas(solid).sum() / (factor * MAX_PATCHES))
            least[frame] = max(least[frame], by_area, (box.prod() / (factor * MAX_CUBES)) ** (1 / 3))
        if least[frame] > MAX_OVERSHOOT:
            raise InputError(
                f"{name}, with what is fixed to it, is too large ({np.ptp(triangles, axis=(0, 1)).max():.1f} m) to "
                "fit spheres to; name floors and walls in robot.ignored_links, and give them as obstacles instead"
            )
    # Where many links are large, the largest give way further, and a small wrist keeps its fine fit.
    while (sizes / least.clip(overshoot) ** 2).sum() > MAX_ARM_PATCHES and least.max() < MAX_OVERSHOOT:
        least = np.minimum(1.05 * least, MAX_OVERSHOOT)
    return [overshoot if each <= overshoot else math.ceil(1e3 * each) / 1e3 for each in least]


def fit_arm(chain: Chain, surfaces: Sequence[Floats], overshoot: float, patience: int = 0) -> list[Floats]:
    """Spheres (k, 4) for each frame, from its triangles (t, 3, 3), of which there may be none.

    In any posture they stick out of the arm by at most its `overshoots`. More `patience` takes longer and finds fewer.
    A bar on standard error shows the progress. Each frame's fit is cached, so another hand does not cost a whole arm.
    """
    allowed = overshoots(chain, surfaces, overshoot)
    joints = [array.tobytes() for array in (chain.placements, chain.axes, chain.prismatic, chain.lower, chain.upper)]

    @functools.lru_cache(maxsize=3)  # Their grids are large.
    def solids(frame: int) -> list[_Solid]:
        return [_Solid(each, allowed[frame]) for each in groups_apart(surfaces[frame], _APART)]

    def fit(frame: int) -> Floats:
        near = {each: solids(each) for each in range(len(surfaces)) if abs(each - frame) <= 1}
        spheres = [solid.fit(_neighbours(chain, near, frame, solid), patience) for solid in near[frame]]
        return np.vstack([np.empty((0, 4)), *spheres])

    sizes = [float(areas(triangles).sum()) + 1e-9 for triangles in surfaces]
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    title = "Fitting spheres to the links (first run only)"
    fitted = []
    with tqdm(desc=title, total=sum(sizes) * (1 + 1e-9), bar_format=layout, mininterval=0.5) as progress:
        for frame, size in enumerate(sizes):
            span = slice(max(frame - 1, 0), frame + 2)
            meshes = (triangles.tobytes() for triangles in surfaces[span])
            inputs = cache_key(repr((frame, allowed[span], patience)), *joints, *meshes)
            fitted.append(remembered(inputs, functools.partial(fit, frame), __name__))
            progress.update(size)
    return fitted


def fit_finer(
    chain: Chain, surfaces: Sequence[Floats], frame: int, overshoot: float, finer: float, patience: int = 0
) -> Floats:
    """As `fit_arm`, for one frame between two others, with the overshoot `finer`.

    Its spheres may still fill what its neighbours' may, by `overshoot`. That spares a ring of small ones at each joint.
    """
    solid = _Solid(surfaces[frame], finer)
    neighbours: list[Neighbour] = []
    for other, poses in ((frame - 1, _sweep(chain, frame - 1)), (frame + 1, np.linalg.inv(_sweep(chain, frame)))):
        grid = _Solid(surfaces[other], overshoot).grid
        nearer = grid.distances - np.float32(grid.skin - solid.grid.skin)
        neighbours.append((replace(grid, distances=nearer), np.asarray(poses, float)))
    return solid.fit(neighbours, patience)


class _Solid:
    """What triangles (t, 3, 3) bound. A mesh so open that it has no inside counts as its convex hull."""

    def __init__(self, triangles: Floats, overshoot: float) -> None:
        self.bottom = float(triangles[..., 2].min())
        self._triangles = triangles
        self._spacing = _SPACING * overshoot
        self._points = surface_points(triangles, self._spacing)
        self.grid = DistanceGrid.around(self._points, overshoot - RESERVE)
        if self.grid.volume < 0.01 * np.ptp(self._points, axis=0).prod() and is_open(triangles):
            both = np.vstack([self._points, surface_points(hull_surface(triangles), self._spacing)])
            self.grid = DistanceGrid.around(both, self.grid.skin)

    def fit(self, neighbours: Sequence[Neighbour], patience: int) -> Floats:
        volume = FittingVolume(self.grid, neighbours)
        bare = np.vstack([self._points, self.grid.core(6 * self._spacing)])
        spheres = np.empty((0, 4))
        unproved = self._triangles
        for attempt in itertools.count():
            if attempt < _COVERS:
                added = cover((bare - volume.origin) / volume.step, volume, patience) * volume.step
                added[:, :3] += volume.origin
            else:  # A sphere as large as the skin fits about any point of the surface.
                added = np.insert(bare, 3, self.grid.skin, axis=1)
            spheres = np.vstack([spheres, added])
            unproved = _unproved(unproved, spheres)
            if not len(unproved):
                break
            bare = thinned(unproved[:, 0], self._spacing)
        spheres[:, 3] += CREVICE
        return spheres


def _neighbours(chain: Chain, solids: dict[int, list[_Solid]], frame: int, solid: _Solid) -> list[Neighbour]:
    """What the spheres of `solid`, which is one of a frame's, may reach into."""
    if frame == 0:
        # The base's image in its foot stands for what it is bolted to.
        mirror = np.array([(1.0, 0, 0, 0), (0, 1, 0, 0), (0, 0, -1, 2 * solid.bottom), (0, 0, 0, 1)])
        found = [(solid.grid, mirror[None])]
    else:
        grids = [each.grid.above(each.bottom + MOUNT_HEIGHT) if frame == 1 else each.grid for each in solids[frame - 1]]
        found = [(grid, _sweep(chain, frame - 1)) for grid in grids]
    if frame < chain.joint_count:
        found += [(child.grid, np.asarray(np.linalg.inv(_sweep(chain, frame)), float)) for child in solids[frame + 1]]
    return [(grid, poses) for grid, poses in found if grid.skin <= solid.grid.skin]


def _sweep(chain: Chain, joint: int) -> Floats:
    """Poses (m, 4, 4) of a joint's child in its parent over its range, in an order that spreads quickly."""
    lower = chain.lower[joint]
    upper = chain.upper[joint] if chain.prismatic[joint] else min(chain.upper[joint], lower + math.tau)
    positions = np.linspace(lower, upper, 29)[np.arange(29) * 11 % 29]
    return np.asarray(chain.placements[joint] @ chain.motion(joint, positions))


def _unproved(triangles: Floats, spheres: Floats) -> Floats:
    """The pieces (t, 3, 3) of `triangles` whose first corner is outside all spheres.

    The rest is proved to be enclosed once the spheres have grown by `CREVICE`: it was cut until every piece lay in one.
    """
    axis = int(np.ptp(spheres[:, :3], axis=0).argmax())
    spheres = spheres[np.argsort(spheres[:, axis])]
    reach = spheres[:, 3].max() + CREVICE
    unproved = [np.empty((0, 3, 3))]
    while len(triangles):
        spans = spheres[:, axis].searchsorted(triangles[:, 0, axis, None] + (-reach, reach))
        gaps = np.empty((len(triangles), 2))
        _fill_gaps(triangles, spheres, spans, gaps)
        open_ = gaps[:, 0] > CREVICE
        bare = open_ & (gaps[:, 1] > 0.7 * CREVICE)
        unproved.append(triangles[bare])
        triangles = halves(triangles[open_ & ~bare])
    return np.vstack(unproved)


@lean_kernel
def _fill_gaps(triangles: Floats, spheres: Floats, spans: Ints, gaps: Floats) -> None:
    """For each triangle, how far (t, 2) it and its first corner stick out of the best of its span (t, 2) of spheres."""
    sphere = 0
    for index in range(len(triangles)):
        whole = first = math.inf
        for turn in range(spans[index, 0] - 1, spans[index, 1]):
            if turn >= spans[index, 0]:  # The sphere that held the last triangle comes first: it mostly holds this too.
                sphere = turn
            farthest = -math.inf
            for corner in range(3):
                x = triangles[index, corner, 0] - spheres[sphere, 0]
                y = triangles[index, corner, 1] - spheres[sphere, 1]
                z = triangles[index, corner, 2] - spheres[sphere, 2]
                gap = math.sqrt(x * x + y * y + z * z) - spheres[sphere, 3]
                farthest = gap if gap > farthest else farthest
                first = gap if corner == 0 and gap < first else first
                if gap > CREVICE:
                    break
            whole = farthest if farthest < whole else whole
            if whole <= CREVICE:
                break
        gaps[index, 0] = whole
        gaps[index, 1] = first

"""Few spheres that enclose a link's triangles and stay within its fitting volume.

A sphere's radius is the largest that fits at its centre, so only the centres are chosen. A greedy set cover of sampled
points gives the first ones. Spheres are then dropped for as long as gradient steps let the others cover for them. Last,
the enclosure is proved by subdividing the triangles, and any point found outside joins the samples.

Spheres are arrays (k, 4) of x, y, z and radius, in metres in the link's frame.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.fitting_volume import DistanceGrid, FittingVolume, Neighbour
from boundplanner_ros.robot.loading.surfaces import areas, halves, hull_surface, is_open, surface_points, thinned
from boundplanner_ros.robot.records import Chain

RESERVE = 0.0006
"""Metres of the overshoot that are kept for the grid's error and for closing the last crevices."""
CREVICE = 0.0003
"""Metres by which a sphere may grow to close a crevice; for a deeper one the spheres move."""
MOUNT_HEIGHT = 0.05
"""The first link's spheres keep out of this much of the base's foot, or they would touch the table under it."""
CANDIDATES = 2500
MAX_PATCHES = 80_000
"""The largest surface of one frame, in squares whose side is the overshoot."""


def fit_arm(chain: Chain, surfaces: Sequence[Floats], overshoot: float, patience: int = 0) -> list[Floats]:
    """Spheres (k, 4) for each frame, from its triangles (t, 3, 3), of which there may be none.

    In any posture they stick out of the arm by at most `overshoot`. More `patience` takes longer and finds fewer.
    """
    grids = [_solid(name, each, overshoot) for name, each in zip(chain.link_names, surfaces, strict=True)]
    fitted = []
    for frame, (triangles, grid) in enumerate(zip(surfaces, grids, strict=True)):
        if grid is None:
            fitted.append(np.empty((0, 4)))
            continue
        neighbours: list[Neighbour] = []
        if frame == 0:
            neighbours.append((grid, _mirror(triangles[..., 2].min())[None]))
        elif parent := grids[frame - 1]:
            parent = parent.above(surfaces[0][..., 2].min() + MOUNT_HEIGHT) if frame == 1 else parent
            neighbours.append((parent, _sweep(chain, frame - 1)))
        if frame < chain.joint_count and (child := grids[frame + 1]):
            neighbours.append((child, np.asarray(np.linalg.inv(_sweep(chain, frame)), float)))
        fitted.append(_fit_link(triangles, FittingVolume(grid, neighbours), overshoot, patience))
    return fitted


def _solid(name: str, triangles: Floats, overshoot: float) -> DistanceGrid | None:
    """What the triangles bound. A mesh so open that it has no inside counts as its convex hull."""
    if not len(triangles):
        return None
    size = np.ptp(triangles.reshape(-1, 3), axis=0)
    if max(areas(triangles).sum(), 4 * size.prod() ** (2 / 3)) > MAX_PATCHES * overshoot**2:
        raise InputError(
            f"{name}, with what is fixed to it, is too large ({size.max():.1f} m) for so fine a fit; "
            "raise robot.overshoot, and give tables and walls as obstacles instead"
        )
    grid = DistanceGrid.around(triangles, overshoot - RESERVE)
    if is_open(triangles) and grid.volume < 0.01 * size.prod():
        return DistanceGrid.around(hull_surface(triangles), grid.skin)
    return grid


def _mirror(height: float) -> Floats:
    """The reflection (4, 4) in a level plane. The base's image in its foot stands for what it is bolted to."""
    return np.array([(1.0, 0, 0, 0), (0, 1, 0, 0), (0, 0, -1, 2 * height), (0, 0, 0, 1)])


def _sweep(chain: Chain, joint: int) -> Floats:
    """Poses (m, 4, 4) of a joint's child in its parent over its range, in an order that spreads quickly."""
    positions = np.linspace(chain.lower[joint], chain.upper[joint], 29)[np.arange(29) * 11 % 29]
    return np.asarray(chain.placements[joint] @ chain.motion(joint, positions))


def _fit_link(triangles: Floats, volume: FittingVolume, spacing: float, patience: int) -> Floats:
    points = np.vstack([surface_points(triangles, spacing), volume.core(2 * spacing)])
    centres = _without_spares(_greedy_cover(points, volume), points, volume, patience)
    while True:
        spheres, exposed = _close_crevices(triangles, np.column_stack([centres, volume.largest_spheres(centres)[0]]))
        if not len(exposed):
            return spheres
        points = np.vstack([points, thinned(exposed, spacing / 4)])
        centres, covered = _settle(centres, points, volume, stride=0.0003)
        if not covered:
            gaps = _gaps(points, centres, volume.largest_spheres(centres)[0]).min(axis=1)
            centres = np.vstack([centres, _greedy_cover(points[gaps > 0], volume)])


def _gaps(points: Floats, centres: Floats, radii: Floats) -> Floats:
    """How far each point lies outside each sphere, (points, spheres)."""
    return np.asarray(cdist(points, centres) - radii)


def _greedy_cover(points: Floats, volume: FittingVolume) -> Floats:
    """Centres (k, 3) whose spheres cover the points, each chosen to cover most of the rest."""
    rng = np.random.default_rng(0)
    ridge = volume.ridge()
    chosen = []
    while len(points):
        wanted = rng.permutation(points)[:CANDIDATES]
        candidates = np.vstack([rng.permutation(ridge)[:CANDIDATES], wanted[:100]])
        radii = volume.largest_spheres(candidates)[0]
        covers = _gaps(wanted, candidates, radii) < 0
        counts = covers.sum(axis=0)
        enough = counts.max() / 8
        while counts[best := counts.argmax()] > enough:
            chosen.append(candidates[best])
            points = points[np.linalg.norm(points - candidates[best], axis=1) >= radii[best]]
            newly = covers[:, best].copy()
            counts -= covers[newly].sum(axis=0)
            covers[newly] = False
    return np.array(chosen)


def _without_spares(centres: Floats, points: Floats, volume: FittingVolume, patience: int) -> Floats:
    """Drop the least needed spheres for as long as the others can move to cover for them."""
    failures = 0
    batch = len(centres) // 5
    while len(centres) > 1 + failures and failures <= patience:
        kept = np.arange(len(centres))
        gaps = _gaps(points, centres, volume.largest_spheres(centres)[0])
        for _ in range(max(batch, 1)):
            kept = np.delete(kept, np.argsort(_need(gaps[:, kept]))[failures])
        moved, covered = _settle(centres[kept], points, volume, stride=0.002, steps=60 * (1 + patience))
        if covered:
            centres = moved
            failures = 0
            batch = min(batch, len(moved) // 5)
        elif batch > 1:
            batch //= 2
        else:
            failures += 1
    return centres


def _need(gaps: Floats) -> Floats:
    """For each sphere, the sum of the squared gaps that open without it."""
    second = np.partition(gaps, 1, axis=1)[:, 1]
    return np.bincount(gaps.argmin(axis=1), np.maximum(second, 0) ** 2, gaps.shape[1]).astype(float)


def _settle(
    centres: Floats, points: Floats, volume: FittingVolume, stride: float, steps: int = 60
) -> tuple[Floats, bool]:
    """Move the spheres towards their worst covered points, by Adam's rule, and say whether all are then covered."""
    momentum = np.zeros_like(centres)
    power = np.zeros((len(centres), 1))
    for step in range(steps):
        radii, growth = volume.largest_spheres(centres)
        all_gaps = _gaps(points, centres, radii)
        owners = all_gaps.argmin(axis=1)
        gaps = all_gaps[np.arange(len(points)), owners]
        if gaps.max() < 0:
            return centres, True
        weights = np.exp((gaps - gaps.max()) / (gaps.max() / 3 + CREVICE))
        outward = (points - centres[owners]) / np.maximum(gaps + radii[owners], 1e-9)[:, None] + growth[owners]
        pull = np.column_stack([np.bincount(owners, weights * part, len(centres)) for part in outward.T])
        momentum = 0.7 * momentum + 0.3 * pull
        power = 0.9 * power + 0.1 * (pull**2).sum(axis=1, keepdims=True)
        centres = centres + stride * (1 - step / steps) * momentum / np.sqrt(power + 1e-12)
    return centres, False


def _close_crevices(triangles: Floats, spheres: Floats) -> tuple[Floats, Floats]:
    """The spheres, grown a little, and points (k, 3) of the surface that still lie outside them.

    With no such point the enclosure is proved: each triangle was cut until every piece lay in one sphere.
    """
    growth = np.zeros(len(spheres))
    exposed = [np.empty((0, 3))]
    while len(triangles):
        gaps = _gaps(triangles.reshape(-1, 3), spheres[:, :3], spheres[:, 3]).reshape(len(triangles), 3, -1)
        outside = gaps.min(axis=2) > CREVICE / 2
        exposed.append(triangles[outside])
        whole = gaps.max(axis=1)
        held = whole.min(axis=1) <= CREVICE
        np.maximum.at(growth, whole[held].argmin(axis=1), whole[held].min(axis=1))
        triangles = halves(triangles[~held & ~outside.any(axis=1)])
    return np.column_stack([spheres[:, :3], spheres[:, 3] + growth]), np.vstack(exposed)

"""Small operations on surfaces, which are arrays (t, 3, 3) of triangles."""

from __future__ import annotations

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from boundplanner_ros._support.arrays import Floats, Ints


def areas(triangles: Floats) -> Floats:
    """The area (t,) of each triangle."""
    sides = triangles[:, 1:] - triangles[:, :1]
    return np.asarray(np.linalg.norm(np.cross(sides[:, 0], sides[:, 1]), axis=1) / 2)


def is_open(triangles: Floats) -> bool:
    """Whether some edge has no second triangle."""
    corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = np.sort(np.stack([corners, np.roll(corners, 1, axis=1)], axis=2).reshape(-1, 2), axis=1)
    return bool((np.unique(edges, axis=0, return_counts=True)[1] == 1).any())


def hull_surface(points: Floats) -> Floats:
    """The triangles (t, 3, 3) of the convex hull of points (..., 3), which may be flat."""
    points = points.reshape(-1, 3)
    return np.asarray(points[ConvexHull(points, qhull_options="QJ").simplices]) if len(points) > 3 else points[None]


def surface_points(triangles: Floats, spacing: float) -> Floats:
    """Points (k, 3) on triangles, about `spacing` apart: at their corners, along their edges, and in rows between."""
    first, second, apex = _by_longest_side(triangles)
    heights = 2 * areas(triangles) / (np.linalg.norm(second - first, axis=1) + 1e-12)
    owners, shares = _inner_shares(heights, spacing)
    row_starts, row_ends = (end[owners] + shares * (apex - end)[owners] for end in (first, second))
    starts = np.vstack([first, second, apex, row_starts])
    lines = np.vstack([second, apex, first, row_ends]) - starts
    owners, shares = _inner_shares(np.linalg.norm(lines, axis=1), spacing)
    return thinned(np.vstack([first, second, apex, starts[owners] + shares * lines[owners]]), 0.6 * spacing)


def _inner_shares(lengths: Floats, spacing: float) -> tuple[Ints, Floats]:
    """The cuts that divide `lengths` (m,) evenly into at most `spacing`: whose (k,) each is, and its share (k, 1)."""
    cuts = (lengths // spacing).astype(np.int64)
    owners = np.repeat(np.arange(len(cuts)), cuts)
    numbers = np.arange(len(owners)) - (np.cumsum(cuts) - cuts)[owners] + 1
    return owners, (numbers / (cuts[owners] + 1))[:, None]


def thinned(points: Floats, spacing: float) -> Floats:
    """The first of `points` (k, 3) in each cube of side `spacing`."""
    cells = ((points - points.min(axis=0)) / spacing).astype(np.int64)
    _, first = np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_index=True)
    return points[first]


def groups_apart(triangles: Floats, gap: float) -> list[Floats]:
    """The triangles in groups, between which there is empty space of at least `gap`."""
    if not len(triangles):
        return []
    cells = ((triangles - triangles.min(axis=(0, 1))) / gap).astype(np.int64)
    occupied = np.zeros(cells.max(axis=(0, 1)) + 1, bool)
    for box in np.unique(np.hstack([cells.min(axis=1), cells.max(axis=1) + 1]), axis=0):
        occupied[tuple(map(slice, box[:3], box[3:]))] = True
    labels = ndimage.label(ndimage.binary_fill_holes(occupied), np.ones((3, 3, 3)))[0][tuple(cells[:, 0].T)]
    return [triangles[labels == label] for label in np.unique(labels)]


def halves(triangles: Floats) -> Floats:
    """Each of the triangles cut in two across its longest side. The new corner comes first."""
    first, second, apex = _by_longest_side(triangles)
    middle = (first + second) / 2
    return np.concatenate([np.stack([middle, apex, first], axis=1), np.stack([middle, second, apex], axis=1)])


def _by_longest_side(triangles: Floats) -> list[Floats]:
    """The corners, three arrays (t, 3): the ends of the longest side, and the one opposite."""
    sides = triangles - np.roll(triangles, -1, axis=1)
    longest = np.einsum("tcx,tcx->tc", sides, sides).argmax(axis=1)
    return [triangles[np.arange(len(triangles)), (longest + shift) % 3] for shift in range(3)]

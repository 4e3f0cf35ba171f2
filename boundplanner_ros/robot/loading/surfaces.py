"""Small operations on surfaces, which are arrays (t, 3, 3) of triangles."""

from __future__ import annotations

import numpy as np
from scipy.spatial import ConvexHull

from boundplanner_ros._support.arrays import Floats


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
    """Points (k, 3) on triangles, about `spacing` apart."""
    rng = np.random.default_rng(0)
    chosen = np.repeat(np.arange(len(triangles)), rng.poisson(5 * areas(triangles) / spacing**2))
    inner = np.einsum("kc,kcx->kx", rng.dirichlet(np.ones(3), len(chosen)), triangles[chosen])
    return thinned(np.vstack([triangles.reshape(-1, 3), inner]), spacing)


def thinned(points: Floats, spacing: float) -> Floats:
    """The first of `points` (k, 3) in each cube of side `spacing`."""
    cells = ((points - points.min(axis=0)) // spacing).astype(np.int64)
    _, first = np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_index=True)
    return points[first]


def halves(triangles: Floats) -> Floats:
    """Each of the triangles cut in two across its longest side."""
    longest = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2).argmax(axis=1)
    first, second, apex = (triangles[np.arange(len(triangles)), (longest + shift) % 3] for shift in range(3))
    middle = (first + second) / 2
    return np.concatenate([np.stack([first, middle, apex], axis=1), np.stack([middle, second, apex], axis=1)])

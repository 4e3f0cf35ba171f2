"""Approximate convex decomposition: convex parts that enclose a mesh, by cutting space with planes.

The piece whose hull stands farthest off the mesh is cut in two, until all are within the tolerance.
Within a convex cell, the extreme points of a solid are vertices of its clipped triangles or corners of the cell. Their
hull therefore encloses the solid however the planes are chosen; the choice only decides how many parts it takes.
Lengths are in metres.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Convex
from boundplanner_ros.scene.decomposition.hulls import area_normals, corners_of, hull_of, largest_planes, simplified
from boundplanner_ros.scene.decomposition.triangles import ON_PLANE, Interior, clipped, closed_triangles, farthest

MAX_PIECES = 400
_TRIAL_TRIANGLES = 1000
"""Planes are compared on this many triangles."""
_FACE_BONUS = 0.9
"""Cuts along the mesh's own faces are preferred: they leave whole walls, though the first gains no volume."""


@dataclass(frozen=True, eq=False)
class _Piece:
    cell: ConvexHull
    triangles: Floats
    hull: ConvexHull
    gap: float
    """How far the piece's cover was seen to stand off the solid."""
    gap_point: Floats
    part: Convex | None
    """The cover, if it fits."""


def split(triangles: Floats, tolerance: float) -> tuple[tuple[Convex, ...], float]:
    """Parts that enclose triangles (t, 3, 3) and any volume that they bound, and their sampled overshoot.

    That is `tolerance`, unless `MAX_PIECES` were too few.
    """
    decomposer = _Decomposer(triangles, tolerance)
    points = triangles.reshape(-1, 3)
    corners = np.where(CORNER_SIGNS < 0, points.min(axis=0) - tolerance, points.max(axis=0) + tolerance)
    pieces = decomposer.pieces(corners, triangles)
    for _ in range(2 * MAX_PIECES):
        worst = max(pieces, key=lambda piece: piece.gap)
        if worst.part is not None or len(pieces) >= MAX_PIECES:
            break
        pieces.remove(worst)
        plane = decomposer.best_plane(worst)
        cells = clipped(worst.cell.points[worst.cell.simplices], plane)
        for cell, inside in zip(cells, clipped(worst.triangles, plane), strict=True):
            pieces += decomposer.pieces(np.vstack([cell, inside[: 0 if len(cell) else None]]).reshape(-1, 3), inside)
    parts = tuple(piece.part or simplified(piece.hull, tolerance / 2) for piece in pieces)
    return parts, max(piece.gap for piece in pieces)


def warm_up() -> None:
    """Loads the kernels, which would otherwise hold up the first mesh, by splitting two tetrahedra."""
    one = 0.1 * np.eye(4, 3)[[[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]]]
    split(np.vstack([one, one + 0.2]), 0.02)


class _Decomposer:
    def __init__(self, triangles: Floats, tolerance: float) -> None:
        closed = closed_triangles(triangles)
        self._interior = Interior(triangles[closed])
        self._has_sheets = not closed.all()
        self._tolerance = tolerance
        self._rng = np.random.default_rng(0)

    def pieces(self, cell_points: Floats, triangles: Floats) -> list[_Piece]:
        """The solid's piece in a cell, or none if the cell is empty."""
        if not len(cell_points):
            return []
        cell = hull_of(cell_points)
        corners = corners_of(cell)
        inward = corners.mean(axis=0) - corners
        nudged = corners + inward / np.linalg.norm(inward, axis=1, keepdims=True) * 20 * ON_PLANE
        points = np.vstack([triangles.reshape(-1, 3), corners[self._interior.holds(nudged)]])
        if not len(points):
            return []
        hull = hull_of(points)
        gap, point = self._gap(self._samples(hull, triangles), triangles)
        if gap > self._tolerance:
            return [_Piece(cell, triangles, hull, gap, point, None)]
        for slack in (self._tolerance / 2, self._tolerance / 20):
            part = simplified(hull, slack)
            gap, point = self._gap(self._samples(hull_of(part.rounded_hull()[0]), triangles), triangles)
            if gap <= self._tolerance:
                return [_Piece(cell, triangles, hull, gap, point, part)]
        return [_Piece(cell, triangles, hull, gap, point, None)]

    def best_plane(self, piece: _Piece) -> Floats:
        """The plane (unit normal and offset) that minimises the volume in the hulls of its two sides."""
        corners = corners_of(piece.hull)
        trial = self._some(piece.triangles, _TRIAL_TRIANGLES)
        centre = corners.mean(axis=0)
        directions = [*np.eye(3), *np.linalg.eigh(np.cov(corners.T))[1].T]
        halving = [np.append(normal, _middle(corners @ normal)) for normal in directions]
        through_gap = [np.append(normal, normal @ piece.gap_point) for normal in directions[:3]]
        faces = largest_planes(trial, 24)
        if self._has_sheets:  # A sheet has no back and may lie in the hull's surface, so it is peeled off.
            faces[:, 3] += np.sign(faces[:, :3] @ centre - faces[:, 3]) * 0.4 * self._tolerance
        choices = [
            (plane, weight)
            for planes, weight in ((list(faces), _FACE_BONUS), (halving + through_gap, 1.0))
            for plane in [plane for plane in planes if self._cuts(corners, plane)][:9]
        ]
        if not choices or not len(trial):
            return halving[-1]
        return min(choices, key=lambda choice: choice[1] * self._volume_after(trial, choice[0]))[0]

    def _cuts(self, corners: Floats, plane: Floats) -> bool:
        heights = corners @ plane[:3] - plane[3]
        return bool(min(heights.max(), -heights.min()) > self._tolerance / 4)

    def _volume_after(self, triangles: Floats, plane: Floats) -> float:
        hulls = [hull_of(side.reshape(-1, 3)) for side in clipped(triangles, plane) if len(side)]
        return float(sum(hull.volume + hull.area * self._tolerance / 4 for hull in hulls))

    def _some(self, triangles: Floats, count: int) -> Floats:
        """Up to `count` triangles, the large ones first of all."""
        if len(triangles) <= count:
            return triangles
        urgency = np.linalg.norm(area_normals(triangles), axis=1) / self._rng.exponential(size=len(triangles))
        return triangles[np.argpartition(-urgency, count)[:count]]

    def _samples(self, hull: ConvexHull, triangles: Floats) -> Floats:
        """Points of the hull: on its surface, in its volume, and just off the mesh, where they find small holes."""
        count = int(np.clip(1e7 / (len(triangles) + 1), 200, 1000))
        facets = hull.points[hull.simplices]
        corners = corners_of(hull)
        areas = np.linalg.norm(area_normals(facets), axis=1)
        chosen = facets[self._rng.choice(len(facets), count, p=areas / areas.sum())]
        surface = (chosen * self._rng.dirichlet(np.ones(3), count)[..., None]).sum(axis=1)
        centre = corners.mean(axis=0)
        volume = centre + (surface - centre) * self._rng.random((count, 1)) ** (1 / 3)
        some = self._some(triangles, count // 4)
        normals = area_normals(some)
        off = (
            some.mean(axis=1) + normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30) * 2 * self._tolerance
        )
        off = off[(off @ hull.equations[:, :3].T + hull.equations[:, 3] < 0).all(axis=1)]
        points = np.vstack([surface, volume[: count // 2], off, corners[:count]])
        return np.asarray(points + (centre - points) * 1e-3)

    def _gap(self, samples: Floats, triangles: Floats) -> tuple[float, Floats]:
        outside = samples[~self._interior.holds(samples)]
        if not len(outside) or not len(triangles):
            return self._tolerance, samples[0]
        gap, index = farthest(np.ascontiguousarray(triangles), outside, self._tolerance)
        return (gap if gap > self._tolerance * 1.0001 else self._tolerance), outside[index]


def _middle(values: Floats) -> float:
    return float(values.min() + values.max()) / 2

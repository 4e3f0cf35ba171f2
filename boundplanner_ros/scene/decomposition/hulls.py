"""Convex hulls of any point set, and simpler shapes that enclose them. Lengths are in metres."""

from __future__ import annotations

from itertools import permutations

import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Hull

MAX_VERTICES = 64
_THINNEST = 1e-4


def hull_of(points: Floats) -> ConvexHull:
    """The hull of points (k, 3), made a little thicker where it would be flat."""
    points = points - (centre := points.mean(axis=0))
    for direction in np.linalg.eigh(points.T @ points)[1].T:
        if np.ptp(points @ direction) < _THINNEST:
            points = np.vstack([points - direction * _THINNEST / 2, points + direction * _THINNEST / 2])
    return ConvexHull(points + centre, qhull_options="Q12")


def corners_of(hull: ConvexHull) -> Floats:
    """The hull's vertices (v, 3)."""
    return np.asarray(hull.points[hull.vertices])


def area_normals(triangles: Floats) -> Floats:
    """The normals (t, 3) of triangles (t, 3, 3), each as long as its triangle's area."""
    return np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0]) / 2


def largest_planes(triangles: Floats, count: int) -> Floats:
    """Up to `count` planes (p, 4), as unit normal and offset, that hold the most area of triangles (t, 3, 3)."""
    normals = area_normals(triangles)
    areas = np.linalg.norm(normals, axis=1)
    order = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas > 1e-14)]
    normals = normals[order] / areas[order, None]
    planes = np.column_stack([normals, (normals * triangles[order, 0]).sum(axis=1)])
    labels = np.round(planes * 1000).astype(np.int64) @ 2003 ** np.arange(4)
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    return planes[first[np.argsort(-np.bincount(group, areas[order]), kind="stable")[:count]]]


def simplified(hull: ConvexHull, slack: float) -> Convex:
    """A box that encloses the hull within about `slack`, or else a hull of at most `MAX_VERTICES` that encloses it."""
    corners = corners_of(hull)
    size, pose = _tightest_box(corners, largest_planes(hull.points[hull.simplices], 6)[:, :3])
    box = Convex(Box(size), pose)
    outer = box.rounded_hull()[0]
    if _most_violated(hull, outer)[0] <= slack:
        return box
    if len(corners) <= MAX_VERTICES // 4:
        return Convex(Hull(corners))
    normals = np.vstack([pose.rotation.T, -pose.rotation.T])
    while (worst := _most_violated(hull, outer))[0] > slack and len(normals) < MAX_VERTICES // 2 + 2:
        normals = np.vstack([normals, worst[1]])
        faces = np.column_stack([normals, -(corners @ normals.T).max(axis=0)])
        outer = HalfspaceIntersection(faces, corners.mean(axis=0), qhull_options="Q12").intersections
    return Convex(Hull(corners if len(corners) <= len(outer) else outer))


def _most_violated(hull: ConvexHull, points: Floats) -> tuple[float, Floats]:
    """How far the points reach beyond one of the hull's faces at most, and that face's normal."""
    beyond = (hull.equations[:, :3] @ points.T).max(axis=1) + hull.equations[:, 3]
    return float(beyond.max()), hull.equations[beyond.argmax(), :3]


def _tightest_box(points: Floats, normals: Floats) -> tuple[Floats, Pose]:
    """The size and pose of the smallest box round the points that is upright or lies along two of `normals`."""
    rotations = [np.eye(3)]
    for first, second in permutations(normals, 2):
        if (length := np.linalg.norm(third := np.cross(first, second))) > 0.1:
            rotations.append(np.column_stack([first, np.cross(third / length, first), third / length]))
    volumes = np.array([np.ptp(points @ rotation, axis=0).prod() for rotation in rotations])
    rotation = rotations[int(np.argmax(volumes <= volumes.min() * 1.001))]
    lower = (points @ rotation).min(axis=0)
    upper = (points @ rotation).max(axis=0)
    return upper - lower, Pose(rotation @ (lower + upper) / 2, rotation)

"""Queries on triangles (t, 3, 3), which need not form a tidy mesh. Lengths are in metres."""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros._support.compiled import kernel
from boundplanner_ros.geometry.pose import Pose

ON_PLANE = 1e-5
"""A vertex this close to a plane lies in it. It covers the rounding of single-precision files."""
_SKEW = Pose.from_rpy((0.0, 0.0, 0.0), (0.3713, 0.5897, 0.2341)).rotation
"""Rays are cast in this frame, so that they do not graze the edges of upright shapes."""


def closed_triangles(triangles: Floats) -> Flags:
    """Which triangles belong to a connected surface that bounds a volume, small holes aside."""
    vertices, index = np.unique(np.round(triangles.reshape(-1, 3), 7) + 0.0, axis=0, return_inverse=True)
    faces = index.reshape(-1, 3)
    tails = faces.ravel()
    heads = np.roll(faces, 1, axis=1).ravel()
    edges = coo_matrix((np.ones(len(tails)), (tails, heads)), shape=(len(vertices),) * 2).tocsr()
    count, surface = connected_components(edges, directed=False)
    rim = (edges - edges.T).tocoo()  # In a closed surface each edge is also walked the other way.
    lengths = np.linalg.norm(vertices[rim.row] - vertices[rim.col], axis=1) * np.abs(rim.data) / 2
    lower = np.full((count, 3), np.inf)
    upper = np.full((count, 3), -np.inf)
    np.minimum.at(lower, surface, vertices)
    np.maximum.at(upper, surface, vertices)
    closed = np.bincount(surface[rim.row], lengths, count) <= 0.1 * np.linalg.norm(upper - lower, axis=1)
    return np.asarray(closed[surface[faces[:, 0]]])


class Interior:
    """The volume that closed surfaces bound. They may overlap, and hold cavities."""

    def __init__(self, triangles: Floats) -> None:
        self._triangles = np.ascontiguousarray(triangles @ _SKEW)

    def holds(self, points: Floats) -> Flags:
        """Which of the points (k, 3) are inside."""
        skewed = points @ _SKEW
        order = np.argsort(skewed[:, 0])
        inside = np.zeros(len(points), bool)
        inside[order] = (_windings(self._triangles, skewed[order]) != 0).all(axis=1)
        return inside


def clipped(triangles: Floats, plane: Floats) -> tuple[Floats, Floats]:
    """The triangles behind a plane (unit normal and offset) and those before it; crossing ones are cut.

    One that lies in the plane goes to the side of its own back, where its solid is.
    """
    heights = triangles @ plane[:3] - plane[3]
    behind = (heights < -ON_PLANE).any(axis=1)
    before = (heights > ON_PLANE).any(axis=1)
    crossing = behind & before
    flat = np.flatnonzero(~behind & ~before)
    sides = triangles[flat, 1:] - triangles[flat, :1]
    behind[flat] = np.cross(sides[:, 0], sides[:, 1]) @ plane[:3] >= 0
    before[flat] = ~behind[flat]
    # Turn each crossing triangle so that its first vertex is alone on its side.
    above = heights[crossing] > 0
    tip_above = above.sum(axis=1) == 1
    turn = ((above == tip_above[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    crossed = np.flatnonzero(crossing)[:, None]
    tip, b, c = triangles[crossed, turn].transpose(1, 0, 2)
    h_tip, h_b, h_c = heights[crossed, turn].T[..., None]
    on_b = tip + (b - tip) * h_tip / (h_tip - h_b)
    on_c = tip + (c - tip) * h_tip / (h_tip - h_c)
    tips, *bases = (np.stack(corners, axis=1) for corners in ((tip, on_b, on_c), (on_b, b, c), (on_b, c, on_c)))
    return (
        np.concatenate([triangles[behind & ~crossing], tips[~tip_above], *(base[tip_above] for base in bases)]),
        np.concatenate([triangles[before & ~crossing], tips[tip_above], *(base[~tip_above] for base in bases)]),
    )


@kernel
def _windings(triangles: Floats, points: Floats) -> Floats:
    """Signed counts (k, 2) of the triangles below and above each point. The points are sorted by x."""
    windings = np.zeros((len(points), 2))
    for t in range(len(triangles)):
        ax = triangles[t, 0, 0]
        ay = triangles[t, 0, 1]
        az = triangles[t, 0, 2]
        bx = triangles[t, 1, 0]
        by = triangles[t, 1, 1]
        bz = triangles[t, 1, 2]
        cx = triangles[t, 2, 0]
        cy = triangles[t, 2, 1]
        cz = triangles[t, 2, 2]
        k = 0
        end = len(points)
        while k < end:
            middle = (k + end) // 2
            if points[middle, 0] < min(ax, bx, cx):
                k = middle + 1
            else:
                end = middle
        while k < len(points) and points[k, 0] <= max(ax, bx, cx):
            x = points[k, 0]
            y = points[k, 1]
            u = (bx - x) * (cy - y) - (by - y) * (cx - x)
            v = (cx - x) * (ay - y) - (cy - y) * (ax - x)
            w = (ax - x) * (by - y) - (ay - y) * (bx - x)
            if min(u, v, w) > 0 or max(u, v, w) < 0:
                side = 1 if (u * az + v * bz + w * cz) / (u + v + w) > points[k, 2] else 0
                windings[k, side] += 1.0 if u > 0 else -1.0
            k += 1
    return windings


@kernel
def farthest(triangles: Floats, points: Floats, floor: float) -> tuple[float, int]:
    """The largest distance from one of the points (k, 3) to the triangles, and its index; at least `floor` and 0."""
    worst = floor**2
    index = 0
    for k in range(len(points)):
        nearest = math.inf
        for t in range(len(triangles)):
            outside = 0.0
            for axis in range(3):
                a = triangles[t, 0, axis]
                b = triangles[t, 1, axis]
                c = triangles[t, 2, axis]
                x = points[k, axis]
                outside += max(min(a, b, c) - x, x - max(a, b, c), 0.0) ** 2
            if outside < nearest:
                nearest = min(nearest, _squared_distance(triangles[t], points[k]))
                if nearest <= worst:
                    break
        if nearest > worst:
            worst = nearest
            index = k
    return math.sqrt(worst), index


@kernel
def _squared_distance(triangle: Floats, point: Floats) -> float:
    """From `point` (3,) to `triangle` (3, 3): to its plane if the foot is inside it, and else to its nearest edge."""
    nearest = math.inf
    for corner in range(3):
        uu = uv = vv = up = vp = pp = 0.0
        for axis in range(3):
            origin = triangle[corner, axis]
            u = triangle[(corner + 1) % 3, axis] - origin
            v = triangle[(corner + 2) % 3, axis] - origin
            p = point[axis] - origin
            uu = uu + u * u
            uv = uv + u * v
            vv = vv + v * v
            up = up + u * p
            vp = vp + v * p
            pp = pp + p * p
        area = uu * vv - uv * uv
        along_u = vv * up - uv * vp
        along_v = uu * vp - uv * up
        if area > 1e-9 * uu * vv and along_u >= 0 and along_v >= 0 and along_u + along_v <= area:
            return pp - (along_u * up + along_v * vp) / area
        share = min(max(up / uu, 0.0), 1.0) if uu > 0 else 0.0
        nearest = min(nearest, pp - 2 * share * up + share * share * uu)
    return nearest

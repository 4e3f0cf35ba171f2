"""From polygons, strips and lines to triangles (t, 3, 3)."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError

MAX_TRIANGLES = 2_000_000


def check_count(count: int) -> None:
    """Refuses more triangles than a mesh may have."""
    if count > MAX_TRIANGLES:
        raise InputError(f"it has more than {MAX_TRIANGLES:,} triangles, which is the limit")


def joined(groups: Iterable[Floats]) -> Floats:
    """All the triangles of several arrays."""
    return np.concatenate([np.zeros((0, 3, 3)), *groups])


def corners_at(vertices: Floats, indices: Ints) -> Floats:
    """The points (..., 3) that `indices` (...) name among `vertices` (v, 3)."""
    if indices.size and not 0 <= indices.min() <= indices.max() < len(vertices):
        raise InputError(f"a face names a vertex that is not among its {len(vertices):,}")
    corners = np.asarray(vertices[indices], dtype=float)
    if not np.isfinite(corners).all():
        raise InputError("a vertex is NaN or infinite")
    return corners


def polygons(corners: Floats, sizes: Ints) -> Floats:
    """The triangles of polygons, which may be concave. Polygon k has the next `sizes[k]` of the `corners` (c, 3)."""
    if sizes.sum() != len(corners) or sizes.min(initial=0) < 0:
        raise InputError(f"its faces should have {sizes.sum():,} corners, but have {len(corners):,}")
    check_count(int(np.maximum(sizes - 2, 0).sum()))
    starts = np.cumsum(sizes) - sizes
    found = []
    for size in np.unique(sizes[sizes > 0]):
        outlines = corners[starts[sizes == size, None] + np.arange(size)]
        if size <= 3:
            found.append(outlines[:, np.minimum(np.arange(3), size - 1)])
            continue
        fans = fan(outlines)
        normals = _normals(fans)
        # A fan is the polygon itself unless one of its triangles faces the other way.
        folded = (np.einsum("ktx,kx->kt", normals, normals.sum(axis=1)) < 0).any(axis=1)
        found += [fans[~folded].reshape(-1, 3, 3), *(with_holes(outline, []) for outline in outlines[folded])]
    return joined(found)


def with_holes(outline: Floats, holes: Sequence[Floats]) -> Floats:
    """The triangles of one polygon (n, 3) less its `holes`, each (m, 3). One that crosses itself is filled."""
    from mapbox_earcut import triangulate_float64

    if len(outline) < 3:
        return polygons(outline, np.array([len(outline)]))
    normal = _normals(fan(outline)).sum(axis=0)
    axis = int(np.abs(normal).argmax())
    plane = [(axis + 1) % 3, (axis + 2) % 3][:: 1 if normal[axis] > 0 else -1]  # Seen so, the outline turns left.
    rings = [outline, *(hole[::-1] if _normals(fan(hole)).sum(axis=0) @ normal > 0 else hole for hole in holes)]
    points = np.vstack(rings)
    ends = np.cumsum([len(ring) for ring in rings])
    faces = triangulate_float64(np.ascontiguousarray(points[:, plane]), ends.astype(np.uint32)).reshape(-1, 3)
    areas = _normals(points[faces])[:, axis] * np.sign(normal[axis])
    faces[areas < 0] = faces[areas < 0, ::-1]
    wanted = abs(sum(_normals(fan(ring))[:, axis].sum() for ring in rings))
    if not len(faces) or abs(np.abs(areas).sum() - wanted) > 1e-6 * wanted:
        return fan(outline)  # It covers every point that the outline goes round.
    return np.asarray(points[np.array([*faces.tolist(), *_seams(faces.tolist(), ends)])])


def fan(corners: Floats) -> Floats:
    """The triangles (..., n - 2, 3, 3) that join the first of `corners` (..., n, 3) to each later edge."""
    later = np.arange(1, corners.shape[-2] - 1)
    return corners[..., np.column_stack([0 * later, later, later + 1]), :]


def strip(corners: Floats) -> Floats:
    """The triangles of each three successive `corners` (n, 3), all wound as the first."""
    first = np.arange(len(corners) - 2)
    return corners[np.column_stack([first + first % 2, first + 1 - first % 2, first + 2])]


def wires(starts: Floats, ends: Floats) -> Floats:
    """Lines from `starts` (n, 3) to `ends` (n, 3), as triangles without area. A cable may be drawn so."""
    return np.stack([starts, ends, ends], axis=1)


def transformed(triangles: Floats, matrix: Floats) -> Floats:
    """Under an affine map (4, 4). A mirror image is wound the other way, so that it still faces outwards."""
    placed = np.asarray(triangles @ matrix[:3, :3].T + matrix[:3, 3])
    return placed[:, ::-1] if np.linalg.det(matrix[:3, :3]) < 0 else placed


def _normals(triangles: Floats) -> Floats:
    return np.cross(triangles[..., 1, :] - triangles[..., 0, :], triangles[..., 2, :] - triangles[..., 0, :])


def _seams(faces: list[list[int]], ends: Ints) -> list[list[int]]:
    """Triangles without area that bring back the corners in a straight edge, which ear cutting may pass over.

    Without them the neighbouring faces would not meet this one edge to edge, and a solid would count as a sheet.
    """
    rings = [[*range(start, end), start] for start, end in pairwise([0, *ends.tolist()])]
    edges = Counter(edge for ring in rings for edge in pairwise(ring))
    edges.update(edge for a, b, c in faces for edge in ((b, a), (c, b), (a, c)))
    onward: dict[int, list[int]] = defaultdict(list)
    for (tail, head), count in edges.items():
        onward[tail] += [head] * (count - edges[head, tail])
    seams = []
    for start in list(onward):
        while onward[start]:
            corner = onward[start].pop()
            while (following := onward[corner].pop()) != start:
                seams.append([start, corner, following])
                corner = following
    return seams

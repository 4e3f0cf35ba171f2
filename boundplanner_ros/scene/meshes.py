"""From a triangle mesh to convex parts that enclose it, through the cache. Lengths are in metres."""

from __future__ import annotations

import json
import logging
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.cache import cache_folder, cache_key, cache_lock, source_key
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Hull
from boundplanner_ros.scene.formats.faces import MAX_TRIANGLES

TOLERANCE = 0.005
"""How far the parts are meant to stand off the mesh at most."""
LARGEST_PLAUSIBLE = 10.0
"""A mesh that is this large was probably drawn in millimetres."""
_LARGEST = 1000.0
_log = logging.getLogger(__name__)


def convex_parts(vertices: ArrayLike, triangles: ArrayLike, *, trust_size: bool = False) -> tuple[Convex, ...]:
    """Boxes and small hulls that together enclose a mesh, and its inside where it is closed. Raises `InputError`.

    Args:
        vertices: (v, 3).
        triangles: (t, 3) indices of vertices.
        trust_size: Whether to accept a size that suggests millimetres.
    """
    corners = _corners(vertices, triangles)
    size = float(np.ptp(corners.reshape(-1, 3), axis=0).max())
    if (size >= LARGEST_PLAUSIBLE and not trust_size) or np.abs(corners).max() > _LARGEST:
        raise InputError(
            f"the mesh is {size:.4g} m across and reaches {np.abs(corners).max():.4g} m from its origin, which "
            "suggests millimetres; in a scene file add `scale: 0.001` (or `scale: 1` if it is so large), "
            "elsewhere send metres"
        )
    key = cache_key(corners.tobytes(), source_key(__name__))
    path = cache_folder("meshes") / f"{key}.json"
    with cache_lock(f"mesh-{key}"):
        parts, overshoot = _load(path) or _decompose_and_store(corners, path)
    if overshoot > 2 * TOLERANCE:
        _log.warning("A mesh is so intricate that its %d parts stand up to %.0f mm off it", len(parts), overshoot * 1e3)
    return parts


def _corners(vertices: ArrayLike, triangles: ArrayLike) -> Floats:
    """The corners (t, 3, 3) of a mesh that has been checked."""
    if not np.size(triangles):
        raise InputError("the mesh has no triangles")
    if (count := np.size(triangles) // 3) > MAX_TRIANGLES:
        raise InputError(f"the mesh has {count:,} triangles, and the limit is {MAX_TRIANGLES:,}; export it coarser")
    points = finite_array(vertices, (-1, 3), "the mesh's vertices")
    indices = finite_array(triangles, (-1, 3), "the mesh's triangles")
    if indices.min() < 0 or indices.max() >= len(points) or (indices % 1).any():
        raise InputError(f"the mesh's triangles must be indices of its {len(points)} vertices, counted from 0")
    return points[indices.astype(np.int64)]


def _load(path: Path) -> tuple[tuple[Convex, ...], float] | None:
    try:
        stored = json.loads(path.read_text())
        parts = tuple(
            Convex(Box(np.array(size)) if size else Hull(np.array(vertices)), Pose.from_matrix(np.array(pose)))
            for size, vertices, pose in stored["parts"]
        )
        return parts, float(stored["overshoot"])
    except (OSError, ValueError, KeyError, TypeError, IndexError):
        return None  # Missing or damaged: it is made again.


def _decompose_and_store(corners: Floats, path: Path) -> tuple[tuple[Convex, ...], float]:
    from boundplanner_ros.scene.decomposition.parts import split  # A cached mesh needs neither scipy nor numba.

    _log.info("Splitting a mesh of %d triangles into convex parts; the result is cached", len(corners))
    parts, overshoot = split(corners, TOLERANCE)
    records = [
        (
            part.shape.size.tolist() if isinstance(part.shape, Box) else None,
            part.shape.vertices.tolist() if isinstance(part.shape, Hull) else None,
            part.pose.matrix.tolist(),
        )
        for part in parts
    ]
    try:
        path.with_suffix(".part").write_text(json.dumps({"parts": records, "overshoot": overshoot}))
        os.replace(path.with_suffix(".part"), path)
    except OSError as error:
        _log.warning("The mesh's parts could not be cached in %s: %s", path.parent, error.strerror)
    return parts, overshoot

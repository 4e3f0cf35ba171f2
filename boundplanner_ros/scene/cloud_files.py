"""A PCD or PLY file's points as a fixed obstacle. Lengths are in metres."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.formats.pcd import read_pcd
from boundplanner_ros.scene.formats.ply import has_surfaces, read_ply_points
from boundplanner_ros.scene.mesh_files import reading
from boundplanner_ros.settings.scene import SceneSettings

RANGE = 20.0
"""Points that are farther from the base are ignored."""
SMALLEST_PLAUSIBLE = 0.005
"""A cloud or mesh that is scaled to less was scaled by mistake."""
_READERS = {".pcd": read_pcd, ".ply": read_ply_points}


def is_cloud(path: Path) -> bool:
    """Whether the file holds only points. Raises `InputError` for a PLY file that cannot be read."""
    if path.suffix.lower() != ".ply":
        return path.suffix.lower() == ".pcd"
    with reading(path) as data:
        return not has_surfaces(data)


def cloud_boxes(path: Path, scale: Floats, pose: Pose, voxel: float = SceneSettings.voxel) -> Floats:
    """Boxes (m, 6) in the base frame round the file's points, which are scaled and then placed. Raises `InputError`."""
    from boundplanner_ros.scene.clouds.filtering import CloudFilter  # Other scenes should not cost numba's import.

    if path.suffix.lower() not in _READERS:
        raise InputError(f"{path} is not a PCD or PLY file; export it as one")
    with reading(path) as data:
        points = _READERS[path.suffix.lower()](data) * scale
    points = points[np.isfinite(points).all(axis=1) & points.any(axis=1)]
    if not len(points):
        raise InputError(f"{path} holds no point but NaNs and zeros")
    if scale.min() < 1 and (size := np.ptp(points, axis=0).max()) < SMALLEST_PLAUSIBLE:
        raise InputError(f"`scale` leaves the cloud {size * 1e3:.2g} mm across; if it is in metres already, remove it")
    if (typical := np.median(np.linalg.norm(pose.apply(points), axis=1))) > RANGE:
        raise InputError(f"the points of {path} lie about {typical:.0f} m away; for millimetres add `scale: 0.001`")
    return CloudFilter(path.name, SceneSettings(voxel=voxel, cloud_range=RANGE)).obstacle(points, pose).boxes

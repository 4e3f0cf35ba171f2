"""Obstacles and poses as scene files write them."""

from __future__ import annotations

import logging
import math
from pathlib import Path

import numpy as np

from boundplanner_ros._support.addresses import locate
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import Entry
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.scene.cloud_files import SMALLEST_PLAUSIBLE, cloud_boxes, is_cloud
from boundplanner_ros.scene.mesh_files import read_triangles
from boundplanner_ros.scene.meshes import convex_parts
from boundplanner_ros.scene.scene import Obstacle

ORIENTATION_KEYS = ("quat_xyzw", "quat_wxyz", "rpy", "rpy_deg")
POSE_KEYS = ("position", *ORIENTATION_KEYS)
_OBSTACLE_KEYS = ("id", "velocity", "touchable", "attached")
_SHAPE_KEYS = {
    "box": ("size",),
    "cylinder": ("radius", "length"),
    "sphere": ("radius",),
    "hull": ("vertices",),
    "mesh": ("file", "scale"),
    "cloud": ("file", "scale", "voxel"),
    "group": ("parts",),
}
_FAR = 100.0
"""Metres. A position or size beyond this was meant in millimetres."""
_THICK = 10.0
"""Metres. So was a shape that is this large in every direction."""


def read_angles(key: str, entry: Entry, count: int | None = None) -> list[float]:
    """Radians from a list under `key`, which holds degrees if it ends in `_deg`."""
    if key.endswith("_deg"):
        return [math.radians(angle) for angle in entry.numbers(count)]
    return entry.radians(count, f", or name the key {key}_deg")


def read_pose(entry: Entry) -> Pose:
    """The pose that a mapping's `position` and orientation give; each is optional."""
    keys = entry.mapping()
    position = read_lengths(keys["position"], 3) if "position" in keys else [0.0, 0.0, 0.0]
    if (orientation := entry.one_of(*ORIENTATION_KEYS)) is None:
        return Pose(np.array(position))
    key, value = orientation
    if key.startswith("rpy"):
        return Pose.from_rpy(position, read_angles(key, value, 3))
    with value.blamed():
        return Pose.from_quaternion(position, np.roll(value.numbers(4), -1 if key == "quat_wxyz" else 0))


def read_obstacle(entry: Entry, folder: Path) -> Obstacle:
    """One item of `obstacles`. Mesh paths are relative to `folder`."""
    boxes = _cloud_boxes(entry, folder)
    parts = () if len(boxes) else _parts(entry, folder, _OBSTACLE_KEYS)
    keys = entry.mapping()
    if _kind(entry) in ("box", "cylinder", "sphere"):
        entry.required("position")
    velocity = np.array(keys["velocity"].numbers(3) if "velocity" in keys else (0.0, 0.0, 0.0))
    touchable = "touchable" in keys and keys["touchable"].flag()
    with entry.blamed():
        return Obstacle(entry.required("id").text(), parts, read_pose(entry), velocity, touchable, boxes)


def read_parts(entry: Entry, folder: Path) -> tuple[Convex, ...]:
    """A list of shapes, each at its own pose, as the convex parts of one body."""
    if not entry.items():
        raise entry.error("needs at least one shape")
    placed = [(_parts(item, folder, ("id",)), read_pose(item)) for item in entry.items()]
    return tuple(Convex(part.shape, pose @ part.pose) for parts, pose in placed for part in parts)


def read_mesh(file: Entry, scale: Entry | None, folder: Path) -> tuple[Convex, ...]:
    """The convex parts of the mesh in `file`, which is relative to `folder`. `scale` holds one factor or three."""
    factors = _factors(scale)
    path = locate(file.text(), folder)
    if is_cloud(path):
        raise InputError(f"{path} is a point cloud, which can only be an obstacle of its own, of `type: cloud`")
    vertices = read_triangles(path).reshape(-1, 3) * factors
    if scale and min(factors) < 1 and (size := np.ptp(vertices, axis=0).max()) < SMALLEST_PLAUSIBLE:
        raise scale.error(
            f"this leaves the mesh {size * 1e3:.2g} mm across; if it is in metres already, remove the key"
        )
    return convex_parts(vertices, np.arange(len(vertices)).reshape(-1, 3), trust_size=scale is not None)


def read_length(entry: Entry) -> float:
    """Metres; one that suggests millimetres is refused."""
    return _in_metres(entry, [entry.number()])[0]


def read_lengths(entry: Entry, count: int) -> list[float]:
    """As `read_length`, for a list of `count`."""
    return _in_metres(entry, entry.numbers(count))


def require_metres(kind: str, sizes: list[float]) -> None:
    """Refuses a shape that is so large in every direction that it was meant in millimetres."""
    if min(sizes) >= _THICK:
        raise InputError(f"a {kind} of {min(sizes):g} m or more looks like millimetres; give metres")


def require_distinct(ids: list[str], entries: list[Entry]) -> None:
    """Refuses the first of `entries` whose id an earlier one has."""
    lines: dict[str, int] = {}
    for name, entry in zip(ids, entries, strict=True):
        if name in lines:
            raise entry.error(f"the id {name!r} is used on line {lines[name]} too; rename one")
        lines[name] = entry.line


def _kind(entry: Entry) -> str:
    if "type" not in entry.mapping():  # If it is misspelt, say that.
        entry.mapping({"type", *POSE_KEYS, *_OBSTACLE_KEYS, *(key for keys in _SHAPE_KEYS.values() for key in keys)})
    return entry.required("type").word(_SHAPE_KEYS)


def _parts(entry: Entry, folder: Path, other_keys: tuple[str, ...]) -> tuple[Convex, ...]:
    kind = _kind(entry)
    entry.mapping(("type", *_SHAPE_KEYS[kind], *POSE_KEYS, *other_keys))
    if kind == "group":
        return read_parts(entry.required("parts"), folder)
    with entry.blamed():
        if kind == "cloud":
            raise InputError("a point cloud can only be an obstacle of its own")
        if kind == "mesh":
            name = entry.required("file").text()
            if name.lower().endswith((".glb", ".gltf")) and not entry.one_of(*ORIENTATION_KEYS):
                remedy = "give `rpy_deg: [90, 0, 0]` to stand it upright, or [0, 0, 0] if it was drawn with z up"
                logging.getLogger(__name__).warning("glTF has y up, and %s keeps its axes; %s", name, remedy)
            return read_mesh(entry.required("file"), entry.mapping().get("scale"), folder)
        return (Convex(_shape(kind, entry)),)


def _cloud_boxes(entry: Entry, folder: Path) -> Floats:
    """The boxes (m, 6) of a cloud, or of a mesh whose file holds only points; none for any other obstacle."""
    kind = _kind(entry)
    with entry.blamed():
        keys = entry.mapping(("type", *_SHAPE_KEYS[kind], *POSE_KEYS, *_OBSTACLE_KEYS))
        path = locate(entry.required("file").text(), folder) if kind in ("mesh", "cloud") else None
        if path is None or (kind == "mesh" and not is_cloud(path)):
            return np.zeros((0, 6))
        voxel = [keys["voxel"].number()] if "voxel" in keys else []
        return cloud_boxes(path, np.array(_factors(keys.get("scale"))), read_pose(entry), *voxel)


def _factors(scale: Entry | None) -> list[float]:
    if scale is None:
        return [1.0]
    factors = scale.numbers(3) if isinstance(scale.value, list) else [scale.number()]
    if min(factors) <= 0:
        raise scale.error(f"must be above zero, not {min(factors):g}")
    return factors


def _shape(kind: str, entry: Entry) -> Shape:
    if kind == "hull":
        return Hull(np.array([read_lengths(item, 3) for item in entry.required("vertices").items()]).reshape(-1, 3))
    sizes: list[float] = []
    for key in _SHAPE_KEYS[kind]:
        value = entry.required(key)
        sizes += read_lengths(value, 3) if key == "size" else [read_length(value)]
        if min(sizes) <= 0:
            raise value.error(f"must be above zero, not {min(sizes):g}; `position` says where the shape is")
    require_metres(kind, sizes)
    return Box(np.array(sizes)) if kind == "box" else Cylinder(*sizes) if kind == "cylinder" else Sphere(*sizes)


def _in_metres(entry: Entry, lengths: list[float]) -> list[float]:
    if abs(largest := max(lengths, key=abs)) > _FAR:
        raise entry.error(f"{largest:g} looks like millimetres; give metres ({largest / 1000:g})")
    return lengths

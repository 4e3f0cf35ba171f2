"""Obstacles and poses as scene files write them."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from boundplanner_ros._support.entry import Entry
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.scene.mesh_files import locate, read_triangles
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
    "group": ("parts",),
}
_FAR = 100.0
"""Metres. A position or size beyond this was meant in millimetres."""
_THICK = 10.0
"""Metres. So was a shape that is this large in every direction."""
_SPECK = 0.005
"""Metres. A mesh that is scaled to less was scaled by mistake."""


def read_angles(key: str, entry: Entry, count: int | None = None) -> list[float]:
    """Radians from a list under `key`, which holds degrees if it ends in `_deg`."""
    if key.endswith("_deg"):
        return [math.radians(angle) for angle in entry.numbers(count)]
    return entry.radians(count, f", or name the key {key}_deg")


def read_pose(entry: Entry) -> Pose:
    """The pose that a mapping's `position` and orientation give; each is optional."""
    keys = entry.mapping()
    position = _lengths(keys["position"], 3) if "position" in keys else [0.0, 0.0, 0.0]
    if (orientation := entry.one_of(*ORIENTATION_KEYS)) is None:
        return Pose(np.array(position))
    key, value = orientation
    if key.startswith("rpy"):
        return Pose.from_rpy(position, read_angles(key, value, 3))
    with value.blamed():
        return Pose.from_quaternion(position, np.roll(value.numbers(4), -1 if key == "quat_wxyz" else 0))


def read_obstacle(entry: Entry, folder: Path) -> Obstacle:
    """One item of `obstacles`. Mesh paths are relative to `folder`."""
    parts = _parts(entry, folder, _OBSTACLE_KEYS)
    keys = entry.mapping()
    if _kind(entry) in ("box", "cylinder", "sphere"):
        entry.required("position")
    velocity = np.array(keys["velocity"].numbers(3) if "velocity" in keys else (0.0, 0.0, 0.0))
    touchable = "touchable" in keys and keys["touchable"].flag()
    with entry.blamed():
        return Obstacle(entry.required("id").text(), parts, read_pose(entry), velocity, touchable)


def read_parts(entry: Entry, folder: Path) -> tuple[Convex, ...]:
    """A list of shapes, each at its own pose, as the convex parts of one body."""
    if not entry.items():
        raise entry.error("needs at least one shape")
    placed = [(_parts(item, folder, ("id",)), read_pose(item)) for item in entry.items()]
    return tuple(Convex(part.shape, pose @ part.pose) for parts, pose in placed for part in parts)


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
        return _mesh_parts(entry, folder) if kind == "mesh" else (Convex(_shape(kind, entry)),)


def _mesh_parts(entry: Entry, folder: Path) -> tuple[Convex, ...]:
    factors = [1.0]
    if scale := entry.mapping().get("scale"):
        factors = scale.numbers(3) if isinstance(scale.value, list) else [scale.number()]
        if min(factors) <= 0:
            raise scale.error(f"must be above zero, not {min(factors):g}")
    path = locate(entry.required("file").text(), folder)
    vertices = read_triangles(path).reshape(-1, 3) * factors
    if scale and min(factors) < 1 and (size := np.ptp(vertices, axis=0).max()) < _SPECK:
        raise scale.error(
            f"this leaves the mesh {size * 1e3:.2g} mm across; if it is in metres already, remove the key"
        )
    return convex_parts(vertices, np.arange(len(vertices)).reshape(-1, 3), trust_size=scale is not None)


def _shape(kind: str, entry: Entry) -> Shape:
    if kind == "hull":
        return Hull(np.array([_lengths(item, 3) for item in entry.required("vertices").items()]).reshape(-1, 3))
    sizes: list[float] = []
    for key in _SHAPE_KEYS[kind]:
        value = entry.required(key)
        sizes += _lengths(value, 3 if key == "size" else None)
        if min(sizes) <= 0:
            raise value.error(f"must be above zero, not {min(sizes):g}; `position` says where the shape is")
    if min(sizes) >= _THICK:
        raise entry.error(f"a {kind} of {min(sizes):g} m or more looks like millimetres; give metres")
    return Box(np.array(sizes)) if kind == "box" else Cylinder(*sizes) if kind == "cylinder" else Sphere(*sizes)


def _lengths(entry: Entry, count: int | None) -> list[float]:
    lengths = [entry.number()] if count is None else entry.numbers(count)
    if abs(largest := max(lengths, key=abs)) > _FAR:
        raise entry.error(f"{largest:g} looks like millimetres; give metres ({largest / 1000:g})")
    return lengths

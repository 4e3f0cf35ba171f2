"""cuRobo's world YAML: obstacles by kind and name, each with a pose of x, y, z and a quaternion with w first."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from boundplanner_ros._support.entry import Entry
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Sphere
from boundplanner_ros.scene.meshes import convex_parts
from boundplanner_ros.scene.obstacle_entries import (
    read_length,
    read_lengths,
    read_mesh,
    require_distinct,
    require_metres,
)
from boundplanner_ros.scene.scene import Obstacle, Scene

_SHAPE_KEYS = {
    "cuboid": ("dims",),
    "sphere": ("radius", "position"),
    "cylinder": ("radius", "height"),
    "capsule": ("radius", "base", "tip"),
    "mesh": ("file_path", "vertices", "faces", "vertex_colors", "vertex_normals", "face_colors"),
}
_MAPS = {"blox": "an nvblox map", "voxel": "a voxel grid"}
WORLD_KEYS = (*_SHAPE_KEYS, *_MAPS)
"""Any of these shows a file to be of this kind."""
_COMMON_KEYS = ("pose", "scale", "color", "texture", "texture_id", "material")


def read_world(document: Entry, folder: Path) -> Scene:
    """Mesh paths are relative to `folder`. Raises `InputError`."""
    obstacles = []
    entries = []
    for kind, group in document.mapping(WORLD_KEYS).items():
        for entry in group.mapping().values() if group.value else ():
            if kind in _MAPS:
                raise entry.error(f"{_MAPS[kind]} is not read; export it as a mesh, and list that under `mesh:`")
            entry.mapping((*_SHAPE_KEYS[kind], *_COMMON_KEYS))
            with entry.blamed():
                parts = _mesh(entry, folder) if kind == "mesh" else _primitive(kind, entry)
                obstacles.append(Obstacle(entry.key, parts, _pose(kind, entry)))
            entries.append(entry)
    require_distinct([obstacle.id for obstacle in obstacles], entries)
    with document.blamed():
        return Scene(obstacles)


def _pose(kind: str, entry: Entry) -> Pose:
    if position := entry.mapping().get("position"):  # As in cuRobo, it goes before a sphere's pose.
        return Pose(np.array(read_lengths(position, 3)))
    if kind in ("capsule", "mesh") and "pose" not in entry.mapping():
        return Pose()
    pose = entry.required("pose")
    quat_wxyz = pose.numbers(7)[3:]
    with pose.blamed():
        return Pose.from_quaternion([read_length(item) for item in pose.items()[:3]], np.roll(quat_wxyz, -1))


def _primitive(kind: str, entry: Entry) -> tuple[Convex, ...]:
    if (scale := entry.mapping().get("scale")) and scale.value and scale.numbers(3) != [1.0, 1.0, 1.0]:
        raise scale.error(f"cuRobo scales only meshes; remove this, and give the {kind} its true size")
    if kind == "cuboid":
        sizes = read_lengths(entry.required("dims"), 3)
    else:
        sizes = [read_length(entry.required(key)) for key in ("radius", "height") if key in _SHAPE_KEYS[kind]]
    require_metres(kind, sizes)
    if kind == "capsule":
        return _capsule(entry, sizes[0])
    return (
        Convex(Box(np.array(sizes)) if kind == "cuboid" else Sphere(*sizes) if kind == "sphere" else Cylinder(*sizes)),
    )


def _capsule(entry: Entry, radius: float) -> tuple[Convex, ...]:
    base = np.array(read_lengths(entry.mapping()["base"], 3) if "base" in entry.mapping() else [0.0, 0.0, 0.0])
    tip = np.array(read_lengths(entry.required("tip"), 3))
    ends = Convex(Sphere(radius), Pose(base)), Convex(Sphere(radius), Pose(tip))
    if not (length := float(np.linalg.norm(tip - base))):
        return ends[:1]
    x, y, z = tip - base
    middle = Pose.from_rpy((base + tip) / 2, (0.0, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)))
    return (*ends, Convex(Cylinder(radius, length), middle))


def _mesh(entry: Entry, folder: Path) -> tuple[Convex, ...]:
    given = {key: value for key, value in entry.mapping().items() if value.value is not None}
    scale = given.get("scale")
    if "file_path" in given:
        return read_mesh(given["file_path"], scale, folder)
    vertices = np.array([vertex.numbers(3) for vertex in entry.required("vertices").items()]).reshape(-1, 3)
    faces = entry.required("faces")
    if all(isinstance(face.value, list) for face in faces.items()):
        indices = [index for face in faces.items() for index in face.numbers(3)]
    elif len(indices := faces.numbers()) % 3:
        raise faces.error(f"{len(indices)} indices do not make triangles")
    scaled = vertices * (scale.numbers(3) if scale else 1.0)
    return convex_parts(scaled, np.reshape(indices, (-1, 3)), trust_size=scale is not None)

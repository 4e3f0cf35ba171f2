"""A scene as the flat arrays of the Scene message, and back. Nothing here needs ROS."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, quaternions
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.scene.scene import Obstacle, Scene

BOX = 1
SPHERE = 2
CYLINDER = 3
HULL = 4

LAYOUT = {
    "revisions": "Q",
    "attached": "B",
    "touchable": "B",
    "poses": "d",
    "velocities": "d",
    "part_counts": "I",
    "box_counts": "I",
    "part_types": "B",
    "part_poses": "d",
    "part_sizes": "d",
    "vertex_counts": "I",
    "vertices": "d",
    "boxes": "d",
}
"""The type code of each numeric field."""


@dataclass(frozen=True)
class _Packed:
    obstacle: Obstacle
    fields: dict[str, bytes]


class ScenePacker:
    """Packs one scene after another, and works only on the obstacles that changed."""

    def __init__(self) -> None:
        self._packed: dict[tuple[str, bool], _Packed] = {}

    def pack(self, scene: Scene) -> tuple[list[str], dict[str, bytes]]:
        """The ids, and the bytes of each field of `LAYOUT`."""
        packed = {}
        for attached, obstacles in ((False, scene.obstacles), (True, scene.attached)):
            for name, obstacle in obstacles.items():
                known = self._packed.get((name, attached))
                if known is None or known.obstacle is not obstacle:
                    known = _Packed(obstacle, _pack(obstacle, attached, scene.version))
                packed[name, attached] = known
        self._packed = packed
        fields = {field: b"".join([item.fields[field] for item in packed.values()]) for field in LAYOUT}
        return [name for name, _ in packed], fields


class SceneUnpacker:
    """Unpacks one scene after another, and reuses the obstacles whose revision it has seen."""

    def __init__(self) -> None:
        self._known: dict[tuple[str, int], Obstacle] = {}

    def unpack(self, record: Any, stamp: float = 0.0) -> Scene:
        """From anything with the fields of the Scene message. Raises `InputError` if they do not fit together."""
        fields = _Fields(record)
        keys = list(zip(record.ids, fields.revisions.tolist(), strict=True))
        obstacles = [self._known.get(key) or fields.obstacle(index, key[0]) for index, key in enumerate(keys)]
        flags = fields.attached.tolist()
        free = [obstacle for obstacle, attached in zip(obstacles, flags, strict=True) if not attached]
        held = [obstacle for obstacle, attached in zip(obstacles, flags, strict=True) if attached]
        scene = Scene(free, int(record.version), stamp, held)
        # Revision 0 is a scene that no planner numbered, so it says nothing about sameness.
        self._known = {key: obstacle for key, obstacle in zip(keys, obstacles, strict=True) if key[1]}
        return scene


class _Fields:
    def __init__(self, record: Any) -> None:
        def read(name: str, *shape: int) -> Any:
            values = np.asarray(getattr(record, name), dtype=LAYOUT[name])
            if values.size != np.prod(shape):
                raise InputError(f"the scene message's {name} holds {values.size} numbers, not {np.prod(shape)}")
            return values.reshape(shape)

        count = len(record.ids)
        self.revisions = read("revisions", count)
        self.attached = read("attached", count)
        self.touchable = read("touchable", count)
        self.poses = read("poses", count, 7)
        self.velocities = read("velocities", count, 3)
        self.part_starts = _starts(read("part_counts", count))
        self.box_starts = _starts(read("box_counts", count))
        parts = int(self.part_starts[-1])
        self.part_types = read("part_types", parts)
        self.part_sizes = read("part_sizes", parts, 3)
        self.part_poses = read("part_poses", parts, 7)
        self.vertex_starts = _starts(read("vertex_counts", parts))
        self.vertices = read("vertices", int(self.vertex_starts[-1]), 3)
        self.boxes = read("boxes", int(self.box_starts[-1]), 6)

    def obstacle(self, index: int, name: str) -> Obstacle:
        parts = range(self.part_starts[index], self.part_starts[index + 1])
        return Obstacle(
            name,
            tuple(Convex(self._shape(part), _pose(self.part_poses[part])) for part in parts),
            _pose(self.poses[index]),
            self.velocities[index],
            bool(self.touchable[index]),
            self.boxes[self.box_starts[index] : self.box_starts[index + 1]],
        )

    def _shape(self, part: int) -> Shape:
        kind = self.part_types[part]
        size = self.part_sizes[part]
        if kind == BOX:
            return Box(size)
        if kind == SPHERE:
            return Sphere(float(size[0]))
        if kind == CYLINDER:
            return Cylinder(float(size[0]), float(size[1]))
        if kind == HULL:
            return Hull(self.vertices[self.vertex_starts[part] : self.vertex_starts[part + 1]])
        raise InputError(f"the scene message has a part of the unknown type {kind}")


def _starts(counts: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(counts, dtype=np.int64)])


def _pose(values: Floats) -> Pose:
    return Pose.from_quaternion(values[:3], values[3:])


def _flat_poses(poses: Iterable[Pose]) -> Floats:
    matrices = np.array([pose.matrix for pose in poses]).reshape(-1, 4, 4)
    return np.hstack([matrices[:, :3, 3], quaternions(matrices[:, :3, :3])])


def _describe(shape: Shape) -> tuple[int, Iterable[float]]:
    if isinstance(shape, Box):
        return BOX, shape.size
    if isinstance(shape, Sphere):
        return SPHERE, (shape.radius, 0.0, 0.0)
    if isinstance(shape, Cylinder):
        return CYLINDER, (shape.radius, shape.length, 0.0)
    return HULL, (0.0, 0.0, 0.0)


def _pack(obstacle: Obstacle, attached: bool, revision: int) -> dict[str, bytes]:
    shapes = [part.shape for part in obstacle.parts]
    described = [_describe(shape) for shape in shapes]
    vertices = [shape.vertices if isinstance(shape, Hull) else np.zeros((0, 3)) for shape in shapes]
    poses = _flat_poses([obstacle.pose, *(part.pose for part in obstacle.parts)])
    values = {
        "revisions": revision,
        "attached": attached,
        "touchable": obstacle.touchable,
        "poses": poses[0],
        "velocities": obstacle.velocity,
        "part_counts": len(shapes),
        "box_counts": len(obstacle.boxes),
        "part_types": [kind for kind, _ in described],
        "part_poses": poses[1:],
        "part_sizes": [size for _, size in described],
        "vertex_counts": [len(points) for points in vertices],
        "vertices": np.vstack(vertices) if vertices else [],
        "boxes": obstacle.boxes,
    }
    return {name: np.asarray(value, dtype=LAYOUT[name]).tobytes() for name, value in values.items()}

"""The geometry of the report's 3D replay. Poses are lists of 16 numbers in column order, as WebGL takes them."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import QhullError

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.evaluation.bags.decoding import UNREADABLE, Spool
from boundplanner_ros.evaluation.motion import Motion
from boundplanner_ros.evaluation.run import Run
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.viewing.arm import link_figures
from boundplanner_ros.viewing.figures import Mesh, is_ground, mesh_of
from boundplanner_ros.viewing.plan import SHOWN_SPACE, outline

MAX_SNAPSHOTS = 400
MAX_BYTES = 8 * 2**20
"""Of the scenes, and of the paths. Beyond either limit the replay shows an even selection."""
MAX_BOXES = 30_000
UNIT_BOX = Box(np.ones(3))
UNIT_CYLINDER = Cylinder(1.0, 1.0)
UNIT_SPHERE = Sphere(1.0)


@dataclass(frozen=True)
class Plan:
    """A recorded path as it is drawn."""

    line: Floats
    """(k, 3)."""
    sets: list[tuple[Floats, Floats]]
    """The corners (c, 3) and the edges (e, 2, 3) of each."""


def plan_of(paths: Spool, index: int, view: Floats = SHOWN_SPACE) -> Plan | None:
    """With its sets cut to the corners `view` (2, 3). None for a message that drops the path, or is damaged."""
    try:
        message = paths.message(index)
        line = finite_array(message.positions, (-1,), "the path").reshape(-1, 3)[message.progress >= 0]
        sets = np.split(message.faces.reshape(-1, 4), np.cumsum(message.face_counts, dtype=np.int64)[:-1])
        outlines = [outline(np.vstack([faces, box_faces(view)])) for faces in sets]
        return Plan(line, [found for found in outlines if len(found[1])]) if len(line) else None
    except (*UNREADABLE, QhullError):
        return None


def pack(values: ArrayLike) -> str:
    """As base64 of single-precision numbers."""
    return base64.b64encode(np.asarray(values, dtype="<f4").tobytes()).decode()


def replay_data(run: Run, motion: Motion, samples: Ints) -> dict[str, Any]:
    """The motion at `samples`, with the arm, the scenes and the plans."""
    robot = run.robot
    geometry = _Geometry()
    reach = np.vstack([motion.positions.min(axis=0), motion.positions.max(axis=0), np.zeros(3)])
    return {
        "postures": pack(motion.postures[samples]),
        "trail": pack(motion.positions[samples]),
        "centre": ((reach.min(axis=0) + reach.max(axis=0)) / 2 + (0.0, 0.0, 0.05)).tolist(),
        "distance": 1.1 + float(np.linalg.norm(np.ptp(reach, axis=0))),
        "joints": [
            {"placement": _columns(placement), "axis": axis.tolist(), "sliding": bool(sliding)}
            for placement, axis, sliding in zip(robot.placements, robot.axes, robot.prismatic, strict=True)
        ],
        "tcp": _columns(robot.tcp.matrix),
        "arm": [
            {"frame": frame, "colour": figure.colour, **geometry.solid(figure.shape, figure.pose)}
            for frame, figures in enumerate(link_figures(robot))
            for figure in figures
        ],
        "scenes": _scenes(run, geometry),
        "plans": _plans(run, geometry),
        "obstacles": geometry.obstacles,
        "arrays": list(geometry.arrays),
    }


def _selection(run: Run, spool: Spool, what: str) -> list[int]:
    count = min(len(spool), MAX_SNAPSHOTS, 1 + MAX_BYTES * len(spool) // max(spool.size, 1))
    if count < len(spool):
        run.notes.append(f"The replay shows {count} of the {len(spool)} {what}. This does not affect the figures.")
    return list(map(round, np.linspace(0, len(spool) - 1, count)))


def _scenes(run: Run, geometry: _Geometry) -> list[dict[str, Any]]:
    return [
        {
            "from": max(float(run.scenes.starts[index]) - run.start, 0.0),
            "stamp": scene.stamp - run.start,
            "obstacles": [geometry.obstacle(obstacle) for obstacle in scene.obstacles.values()],
            "carried": [geometry.solid(part.shape, part.pose) for part in scene.carried],
        }
        for index in _selection(run, run.recording.scenes, "scenes")
        if (scene := run.scenes.scene(index))
    ]


def _plans(run: Run, geometry: _Geometry) -> list[dict[str, Any]]:
    paths = run.recording.paths
    times = [time - run.start for time in (*paths.times, run.end)]
    return [
        {
            "from": times[index],
            "until": times[index + 1],
            "line": geometry.array(plan.line),
            "sets": [
                {"faces": geometry.solid(Hull(corners), Pose())["faces"], "edges": geometry.array(edges)}
                for corners, edges in plan.sets
            ],
        }
        for index in _selection(run, paths, "paths")
        if (plan := plan_of(paths, index))
    ]


class _Geometry:
    """Gathers arrays and obstacles, each once, and refers to them by their indices."""

    def __init__(self) -> None:
        self.arrays: dict[str, int] = {}
        self.obstacles: list[dict[str, Any]] = []
        self._obstacles: dict[Obstacle, int] = {}
        self._units: dict[Shape | Mesh, dict[str, int]] = {}

    def array(self, values: Floats) -> int:
        return self.arrays.setdefault(pack(values), len(self.arrays))

    def solid(self, shape: Shape | Mesh, pose: Pose, with_edges: bool = False) -> dict[str, Any]:
        unit, scale = _as_unit(shape)
        if unit is shape:
            drawn = self._mesh(shape, with_edges)
        else:
            drawn = self._units.get(unit) or self._units.setdefault(unit, self._mesh(unit, True))
        return {**drawn, "pose": _columns(pose.matrix * (*scale, 1.0))}

    def obstacle(self, obstacle: Obstacle) -> int:
        if obstacle not in self._obstacles:
            self._obstacles[obstacle] = len(self.obstacles)
            boxes = obstacle.boxes[:: 1 + len(obstacle.boxes) // MAX_BOXES]
            parts = [{**self.solid(x.shape, x.pose, True), "ground": is_ground(x)} for x in obstacle.placed_parts]
            cloud = self.array(boxes) if len(boxes) else None
            self.obstacles.append({"parts": parts, "boxes": cloud, "velocity": obstacle.velocity.tolist()})
        return self._obstacles[obstacle]

    def _mesh(self, shape: Shape | Mesh, with_edges: bool) -> dict[str, int]:
        vertices, triangles = mesh_of(shape)
        corners = vertices[triangles]
        normals = np.zeros_like(vertices)
        np.add.at(normals, triangles, np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])[:, None])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-30
        faces = {"faces": self.array(np.hstack([vertices, normals])[triangles])}
        return faces | ({"edges": self.array(sharp_edges(shape))} if with_edges else {})


def sharp_edges(shape: Shape | Mesh) -> Floats:
    """The edges (e, 2, 3) at which a shape's surface turns by more than 20°."""
    from trimesh import Trimesh

    mesh = Trimesh(*mesh_of(shape), validate=True)
    return np.asarray(mesh.vertices[mesh.face_adjacency_edges[mesh.face_adjacency_angles > np.radians(20)]])


def _as_unit(shape: Shape | Mesh) -> tuple[Shape | Mesh, tuple[float, ...]]:
    """A shape, and the scale along its axes that makes it `shape`."""
    if isinstance(shape, Box):
        return UNIT_BOX, tuple(shape.size)
    if isinstance(shape, Cylinder):
        return UNIT_CYLINDER, (shape.radius, shape.radius, shape.length)
    return (UNIT_SPHERE, (shape.radius,) * 3) if isinstance(shape, Sphere) else (shape, (1.0, 1.0, 1.0))


def _columns(matrix: Floats) -> list[float]:
    return list(map(float, matrix.T.round(5).ravel()))

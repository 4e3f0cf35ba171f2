"""Layers of figures as nodes of a viser scene."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import viser

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box
from boundplanner_ros.viewing.figures import Boxes, Colour, Figure, Group, Layer, Lines, Surface, mesh_of


class StageLayer:
    """One layer below the node `/name`. It sends only the groups that have changed."""

    def __init__(self, scene: viser.SceneApi, name: str) -> None:
        self.root = scene.add_frame(f"/{name}", show_axes=False)
        self.nodes: dict[str, list[Any]] = {}
        """What is drawn for each group."""
        self._scene = scene
        self._layer: Layer = {}
        self._frames: dict[str, viser.FrameHandle] = {}
        self._numbers = itertools.count()

    def show(self, layer: Layer) -> None:
        """Makes the scene's nodes match `layer`."""
        if layer is self._layer:
            return
        for key in self._layer.keys() - layer.keys():
            self._frames.pop(key).remove()
            del self.nodes[key]
        for key, group in layer.items():
            self._show_group(key, group, self._layer.get(key))
        self._layer = layer

    def _show_group(self, key: str, group: Group, old: Group | None) -> None:
        if old is None:
            # Numbered, because a slash in an obstacle's id would be read as a level of the tree.
            self._frames[key] = self._scene.add_frame(f"{self.root.name}/{next(self._numbers)}", show_axes=False)
        if old is None or old.pose is not group.pose:
            place(self._frames[key], group.pose)
        if old is None or old.figures is not group.figures:
            nodes = draw(self._scene, self._frames[key].name, group.figures)
            for surplus in self.nodes.get(key, [])[len(nodes) :]:
                surplus.remove()
            self.nodes[key] = nodes


def place(node: viser.SceneNodeHandle, pose: Pose) -> None:
    """Puts a node at `pose` in its parent."""
    node.position = pose.position
    node.wxyz = np.roll(pose.quat_xyzw, 1)


def pose_of(position: Floats, wxyz: Floats) -> Pose:
    """From viser's order of a quaternion. Raises `InputError` for NaN."""
    return Pose.from_quaternion(position, np.roll(wxyz, -1))


def rgb(colour: Colour) -> tuple[int, int, int]:
    """From 0 to 255."""
    red, green, blue = (round(255 * part) for part in colour[:3])
    return red, green, blue


def draw(scene: viser.SceneApi, parent: str, figures: Sequence[Figure]) -> list[Any]:
    """Adds figures as the children 0, 1, ... of `parent`, in place of earlier ones. One mesh serves each colour."""
    names = (f"{parent}/{number}" for number in itertools.count())
    by_colour: dict[Colour, list[Surface]] = {}
    nodes: list[Any] = []
    for figure in figures:
        if isinstance(figure, Lines):
            nodes.append(
                scene.add_line_segments(next(names), figure.segments, rgb(figure.colour), thickness=figure.width)
            )
        elif isinstance(figure, Boxes):
            nodes.append(_draw_boxes(scene, next(names), figure))
        else:
            by_colour.setdefault(figure.colour, []).append(figure)
    return nodes + [_draw_surfaces(scene, next(names), same) for same in by_colour.values()]


def _draw_surfaces(scene: viser.SceneApi, name: str, surfaces: list[Surface]) -> viser.MeshHandle:
    vertices = []
    triangles = []
    count = 0
    for surface in surfaces:
        own_vertices, own_triangles = mesh_of(surface.shape)
        vertices.append(surface.pose.apply(own_vertices))
        triangles.append(own_triangles + count)
        count += len(own_vertices)
    colour = surfaces[0].colour
    opacity = colour[3] if colour[3] < 1 else None
    return scene.add_mesh_simple(name, np.vstack(vertices), np.vstack(triangles), color=rgb(colour), opacity=opacity)


def _draw_boxes(scene: viser.SceneApi, name: str, boxes: Boxes) -> viser.BatchedMeshHandle:
    lower = boxes.corners[:, :3]
    upper = boxes.corners[:, 3:]
    return scene.add_batched_meshes_simple(
        name,
        *mesh_of(Box(np.ones(3))),
        batched_wxyzs=np.tile([1.0, 0.0, 0.0, 0.0], (len(lower), 1)),
        batched_positions=(lower + upper) / 2,
        batched_scales=np.maximum(upper - lower, 1e-3),
        batched_colors=rgb(boxes.colour),
        lod="off",
    )

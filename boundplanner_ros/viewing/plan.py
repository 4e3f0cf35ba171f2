"""The figures of a plan: its reference path and its convex sets, in the base frame."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.shapes import Hull
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.figures import Group, Layer, Lines, Surface, polyline

SHOWN_SPACE = np.array([[-10.0] * 3, [10.0] * 3])
"""An unbounded set is cut off at these corners."""
AXIS_LENGTH = 0.05


def path_layer(path: BoundedPath) -> Layer:
    """The reference path from its start on, with the TCP's axes at each via pose."""
    line = polyline(path.positions[path.progress >= 0], colours.PATH, 0.006)
    return {"path": Group((*line, *axes_at(path.via_poses)))}


def axes_at(poses: Floats) -> tuple[Lines, ...]:
    """The axes of frames at `poses` (k, 4, 4), with k >= 1."""
    origins = poses[:, :3, 3]
    return tuple(
        Lines(np.stack([origins, origins + AXIS_LENGTH * poses[:, :3, axis]], axis=1), colour, 0.004)
        for axis, colour in enumerate(colours.AXES)
    )


def set_layers(path: BoundedPath) -> tuple[Layer, Layer]:
    """The edges of the sets, and their faces."""
    edge_layer = {}
    face_layer = {}
    for index, faces in enumerate(path.sets):
        corners, edges = outline(faces)
        if len(edges):
            colour = colours.SETS[index % len(colours.SETS)]
            edge_layer[str(index)] = Group((Lines(edges, colour, 0.003),))
            face_layer[str(index)] = Group((Surface(Hull(corners), colours.faded(colour, 0.05)),))
    return edge_layer, face_layer


def outline(faces: Floats) -> tuple[Floats, Floats]:
    """The corners (c, 3) and edges (e, 2, 3) of a polytope with `faces` (m, 4); none if it has no inside."""
    faces = np.unique(np.vstack([faces, box_faces(SHOWN_SPACE)]).round(9), axis=0)
    normals = faces[:, :3]
    offsets = faces[:, 3]
    ball = linprog([0, 0, 0, -1], np.column_stack([normals, np.ones(len(faces))]), offsets, bounds=(None, None))
    if not ball.success or ball.x[3] < 1e-5:
        return np.zeros((0, 3)), np.zeros((0, 2, 3))
    corners = HalfspaceIntersection(np.column_stack([normals, -offsets]), ball.x[:3], qhull_options="Q12").intersections
    on_face = (np.abs(corners @ normals.T - offsets) < 1e-7).astype(int)
    return corners, corners[np.argwhere(np.triu(on_face @ on_face.T >= 2, k=1))]

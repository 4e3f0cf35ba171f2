"""Meshes and outlines, against volumes and counts that are known from geometry."""

import math

import numpy as np
import pytest
from scipy.spatial import ConvexHull

from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.shapes import Box, Cylinder, Hull, Sphere
from boundplanner_ros.viewing.figures import mesh_of
from boundplanner_ros.viewing.plan import outline

POINTS = np.random.default_rng(0).normal(size=(40, 3)) + 5


@pytest.mark.parametrize(
    ("shape", "volume"),
    [
        (Box(np.array([1.0, 2.0, 3.0])), 6.0),
        (Sphere(0.5), 4 / 3 * math.pi * 0.125),
        (Cylinder(0.5, 3.0), math.pi * 0.25 * 3),
        (Hull(POINTS), ConvexHull(POINTS).volume),
    ],
)
def test_a_mesh_is_closed_faces_outwards_and_has_its_shapes_volume(shape, volume):
    vertices, triangles = mesh_of(shape)
    assert np.linalg.det((vertices + 1.0)[triangles]).sum() / 6 == pytest.approx(volume, rel=0.02)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_flat_hull_is_drawn_too(count):
    vertices, _ = mesh_of(Hull(np.eye(3)[:count]))
    assert np.allclose(vertices.max(axis=0), np.eye(3)[:count].max(axis=0), atol=1e-3)


def test_a_box_with_doubled_and_idle_faces_has_its_twelve_edges():
    faces = box_faces(np.array([[0.0, 0, 0], [1, 2, 3]]))
    corners, edges = outline(np.vstack([faces, faces[:2], [1, 0, 0, 7]]))
    assert len(corners) == 8
    assert sorted(np.linalg.norm(edges[:, 0] - edges[:, 1], axis=1).round(9)) == [1] * 4 + [2] * 4 + [3] * 4


@pytest.mark.parametrize("seed", range(5))
def test_a_random_set_has_three_edges_at_each_corner(seed):
    normals = np.random.default_rng(seed).normal(size=(30, 3))
    faces = np.column_stack([normals / np.linalg.norm(normals, axis=1, keepdims=True), np.ones(30)])
    corners, edges = outline(faces)
    assert (len(corners), len(edges)) == (2 * 30 - 4, 3 * 30 - 6)  # By Euler's formula.
    assert np.allclose((corners @ faces[:, :3].T).max(axis=1), 1)


def test_an_unbounded_set_is_cut_off_and_an_empty_one_is_not_drawn():
    assert len(outline(np.array([[0.0, 0, 1, 0]]))[1]) == 12
    assert len(outline(np.array([[0.0, 0, 1, 0], [0, 0, -1, -1]]))[1]) == 0

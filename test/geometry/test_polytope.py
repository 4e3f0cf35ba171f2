import numpy as np
import pytest
from scipy.optimize import linprog, nnls

from boundplanner_ros.geometry.polytope import box_faces, closest_points, deepest_point, depths, project
from support.convex_sets import largest_ball


@pytest.mark.parametrize("size", [2, 3, 7, 21])
def test_projections_are_optimal_and_emptiness_agrees_with_a_linear_programme(size):
    rng = np.random.default_rng(size)
    empty = 0
    for _ in range(60):
        count = rng.integers(1, 6 * size)
        faces = np.column_stack([rng.normal(size=(count, size)), rng.normal(0.6, 1.0, count)])
        faces = np.vstack([faces, faces[:2]])
        wanted = rng.normal(0, 3, size)
        point = wanted.copy()
        feasible = linprog(np.zeros(size), faces[:, :-1], faces[:, -1], bounds=(None, None)).success
        assert project(faces, point) == feasible
        empty += not feasible
        if feasible:
            excesses = faces[:, :-1] @ point - faces[:, -1]
            assert excesses.max() < 1e-8
            # At the optimum, the step is a positive mix of the active faces' normals.
            active = np.vstack([faces[excesses > -1e-7, :-1], np.zeros(size)])
            assert nnls(active.T, wanted - point)[1] < 1e-6
    assert 0 < empty < 50


def test_the_deepest_point_agrees_with_a_linear_programme():
    rng = np.random.default_rng(0)
    for _ in range(30):
        normals = rng.normal(size=(10, 3))
        cuts = np.column_stack([normals / np.linalg.norm(normals, axis=1)[:, None], rng.normal(0.4, 0.4, 10)])
        faces = np.vstack([box_faces(np.array([[-1.0, -2.0, -1.0], [1.0, 2.0, 3.0]])), cuts])
        assert depths(faces, deepest_point(faces)[None])[0] == pytest.approx(largest_ball(faces)[1], abs=1e-5)


def test_closest_points_of_two_boxes():
    first, second = box_faces(np.array([[0, 0, 0], [1, 1, 1.0]])), box_faces(np.array([[2, 3, 0], [4, 4, 1.0]]))
    near, far = closest_points(first, second, np.array([0.0, 0.0, 0.3]))
    assert near == pytest.approx([1, 1, 0.3], abs=1e-5)
    assert far == pytest.approx([2, 3, 0.3], abs=1e-5)

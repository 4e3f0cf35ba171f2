import math

import numpy as np
import pytest

from boundplanner_ros.geometry.ellipsoid import inscribed_ellipsoid
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.sets import Region
from boundplanner_ros.planning.convex.graph import SetGraph, size_cost
from boundplanner_ros.settings.sets import SetSettings
from support.convex_sets import TOOL

START, GOAL = np.array([0.5, 0.0, 0.0]), np.array([3.5, 0.0, 0.0])


def box(xs, ys=(-1, 1), zs=(-1, 1)):
    faces = box_faces(np.array([xs, ys, zs], float).T)
    return Region(faces, inscribed_ellipsoid(faces))


def graph_of(*regions, tools=TOOL[None], **settings):
    graph = SetGraph(START, GOAL, np.array([2.0, 0, 0]), tools, SetSettings(**settings))
    graph.add(box((0, 1)), (graph.start,))
    graph.add(box((3, 4)), (graph.goal,))
    for region in regions:
        graph.add(region)
    return graph


def sequence(graph):
    path = graph.shortest_path()
    return path and [graph.sets.index(free) for free in path.sets]


def test_the_size_cost_is_the_papers():
    assert size_cost(box((0, 0.2), (0, 0.4), (0, 0.8)), SetSettings()) == pytest.approx(1 + 0.1 * math.tanh(0.3), 1e-5)


@pytest.mark.parametrize(("overlap", "expected"), [(0.081, [0, 2, 1]), (0.079, None), (-0.1, None)])
def test_an_intersection_counts_only_if_the_tool_fits(overlap, expected):
    assert sequence(graph_of(box((1 - overlap, 3.5)))) == expected


def test_gates_are_projections_of_start_and_goal():
    path = graph_of(box((0.8, 3.2), (0.3, 0.9))).shortest_path()
    assert np.array([gate.point for gate in path.gates[1:3]]) == pytest.approx(
        np.array([[0.84, 0.375, 0], [3.16, 0.375, 0]])
    )


def test_sets_that_touch_neither_end_are_joined_at_their_closest_points():
    islands = box((1.2, 1.6)), box((1.4, 2.6), (-0.5, 0.5)), box((2.2, 2.8))
    graph = graph_of(*islands, box((0.5, 1.35)), box((2.65, 3.5)))
    assert sequence(graph) == [0, 5, 2, 3, 4, 6, 1]
    assert graph.shortest_path().gates[4].point[0] == pytest.approx(2.2, abs=1e-4)


@pytest.mark.parametrize(("size_weight", "chosen"), [(0.0, 2), (0.5, 3)])
def test_the_size_cost_buys_a_detour_through_a_large_set(size_weight, chosen):
    narrow, wide = box((0.8, 3.2), (-0.1, 0.1), (-0.2, 0.1)), box((0.8, 3.2), (0.1, 2))
    assert sequence(graph_of(narrow, wide, size_weight=size_weight)) == [0, chosen, 1]


@pytest.mark.parametrize(("bias", "expected"), [(0.01, [0, 2, 3, 1]), (1.0, [0, 4, 1])])
def test_the_bias_buys_a_detour_through_fewer_sets(bias, expected):
    regions = box((0.8, 2.1), (-0.2, 0.2)), box((1.9, 3.2), (-0.2, 0.2)), box((0.8, 3.2), (0.4, 1))
    assert sequence(graph_of(*regions, bias=bias)) == expected


def test_no_edge_leads_through_a_set_that_the_tool_cannot_turn_in():
    tools = np.array([TOOL, TOOL[:, [0, 2, 1]], TOOL])
    for width in (0.16, 0.3):
        graph = SetGraph(START, GOAL, np.zeros(3), tools, SetSettings())
        graph.add(box((0, 4), (-width / 2, width / 2)), (graph.start, graph.goal))
        assert (graph.shortest_path() is not None) == (width > 0.17)


def test_forbidding_a_path_gives_the_next_best():
    graph = graph_of(box((0.8, 3.2), (-0.2, 0.2)), box((0.8, 3.2), (0.4, 1)))
    for expected in ([0, 2, 1], [0, 3, 1]):
        assert sequence(graph) == expected
        graph.forbid(graph.shortest_path(), 1)
    assert sequence(graph) is None

"""The planner's tuned kernels, each beside the plain formulation that it stands for."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from boundplanner_ros.geometry.gjk import hull_gap, segment_gap
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.geometry.vectors import IDENTITY
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.travel_time import efforts, travel_time
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import line_is_clear
from boundplanner_ros.robot.collision.contacts import ALL_FACES, CONTACT, FEW_FACES, find_contacts
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene

OPEN_BOX = load_scene("open_box")
SHAPES = Sphere(0.1), Box([0.3, 0.1, 0.2]), Cylinder(0.1, 0.3), Hull(np.random.default_rng(0).normal(0, 0.1, (12, 3)))


@pytest.fixture(scope="module")
def query():
    return PlanningQuery(Body(load_robot()), OPEN_BOX.scene.world, (0.005, 0.002), OPEN_BOX.start)


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: type(shape).__name__)
def test_a_segments_gap_is_that_of_gjk_on_its_two_ends(shape):
    rng = np.random.default_rng(1)
    shapes, vertices, _ = World([Solid("it", (Convex(shape, Pose.from_rpy((0.1, 0, 0), (1, 2, 3))),))]).arrays
    for _ in range(300):
        ends = rng.normal(0, 0.25, 3) + rng.normal(0, rng.choice([1e-4, 0.03, 0.3]), (2, 3))
        plain = hull_gap(shapes[0], vertices, ends, IDENTITY, IDENTITY, (1.0, 0.0, 0.0), np.inf)[0]
        gap = segment_gap(shapes[0], vertices, *map(tuple, ends.tolist()), np.inf)[0]
        assert gap == pytest.approx(plain, abs=2e-5) if plain > 0 else gap <= 1e-9
        assert segment_gap(shapes[0], vertices, *map(tuple, ends.tolist()), 0.02)[0] <= max(plain, 0.0) + 2e-5


def test_a_load_of_many_parts_is_as_near_as_its_nearest_part(query):
    rng = np.random.default_rng(2)
    robot = query.body.robot
    parts = [
        Convex(SHAPES[1] if index % 4 == 0 else Sphere(0.02), Pose(place))
        for index, place in enumerate(rng.uniform((-0.2, -0.2, 0.3), (0.2, 0.2, 0.5), (9, 3)))
    ]
    postures = rng.uniform(robot.lower, robot.upper, (200, 7))
    together = clearances(Body(robot, parts), query.world, postures, 0.3)
    plain = np.min([clearances(Body(robot, [part]), query.world, postures, 0.3) for part in parts], axis=0)
    np.testing.assert_allclose(together.clip(min=0), plain.clip(min=0), atol=2e-5)
    assert ((plain > 0) & (plain < clearances(query.body, query.world, postures, 0.3))).sum() > 5


def test_a_joint_path_is_clear_if_each_line_is(query):
    rng = np.random.default_rng(3)
    paths = [query.start + np.cumsum(rng.normal(0, 0.35, (4, 7)), axis=0) for _ in range(150)]
    plain = [all(line_is_clear(query.checker, *path[first : first + 2]) for first in range(3)) for path in paths]
    assert [joint_paths.lines_are_clear(query.checker, path) for path in paths] == plain
    assert 10 < sum(plain) < 140


def test_resampling_is_numpys_interpolation(query):
    path = np.cumsum(np.random.default_rng(4).normal(0, 0.3, (6, 7)), axis=0)[[0, 1, 2, 2, 3, 4, 5]]
    seconds = (np.abs(np.diff(path, axis=0)) / query.body.robot.speed).max(axis=1)
    np.testing.assert_allclose(joint_paths.durations(query, path), seconds)
    lines = [
        np.linspace(path[piece], path[piece + 1], int(np.ceil(time / 0.03)), endpoint=False)
        for piece, time in enumerate(seconds)
    ]
    np.testing.assert_allclose(joint_paths.subdivided(query, path, 0.03), np.vstack([*lines, path[-1]]), atol=1e-12)
    even = joint_paths._evenly_spaced(query, path, 0.1)
    clock = np.linspace(0, seconds.sum() + query.ramp, 100 * len(even) - 99)
    pace = np.interp(clock, [0, query.ramp, seconds.sum(), clock[-1]], [0, 1, 1, 0])
    times = cumulative_trapezoid(pace, clock, initial=0)[::100]
    plain = [np.interp(times, np.append(0, np.cumsum(seconds)), column) for column in path.T]
    np.testing.assert_allclose(even, np.transpose(plain), atol=1e-5)


@pytest.mark.parametrize(
    ("positions", "seconds"), [([0, 0.25], 1.0), ([0, 1, 4], 5.0), ([0, 0.25, 0], 2.0), ([0, 4, 4, 3.75], 6.0)]
)
def test_one_joints_travel_time_is_that_of_its_bang_bang_runs(positions, seconds):
    assert travel_time(np.array(positions, float)[:, None], np.ones(1), np.ones(1)) == pytest.approx(seconds)


def test_a_postures_effort_is_its_lines_travel_time_and_a_share_of_every_joints():
    rng = np.random.default_rng(5)
    start, postures = rng.normal(size=7), rng.normal(size=(9, 7))
    speed, acceleration = rng.uniform(1, 3, 7), rng.uniform(3, 9, 7)
    lines = [np.array([start, posture]) for posture in postures]
    slowest = [max(travel_time(line[:, [j]].copy(), speed[[j]], acceleration[[j]]) for j in range(7)) for line in lines]
    plain = slowest + 0.22 * (np.abs(postures - start) / speed).sum(axis=1)
    np.testing.assert_allclose(efforts(start, postures, speed, acceleration), plain)


def test_few_faces_hold_each_pairs_nearest_gap_or_most_of_its_deepest_overlap(query):
    body = query.body
    postures = np.random.default_rng(6).uniform(body.robot.lower, body.robot.upper, (150, 7))
    counts = np.zeros(2, int)
    for frames in np.ascontiguousarray(body.robot.frames(postures)[:, :, :3]):
        contacts = np.zeros((2, 2000), CONTACT)
        arguments = body.arrays, query.world.arrays, frames, frames, (0.0, 0.0), (0.05, 0.02)
        every = contacts[0, : find_contacts(*arguments, ALL_FACES, contacts[0])]
        few = contacts[1, : find_contacts(*arguments, FEW_FACES, contacts[1])]
        counts += len(every), len(few)
        for pair in set(every["pair"]):
            least = every["gap"][every["pair"] == pair].min()
            found = few["gap"][few["pair"] == pair].min()
            assert found == pytest.approx(least, abs=1e-5) if least > 0 else least - 1e-5 <= found <= least / 2
    assert counts[0] > 2 * counts[1] > 100

"""The proof of clearance, against coal on the real meshes and against dense sampling."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import cubic_is_clear, line_is_clear, make_checker, posture_is_clear
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.meshes import MeshChecker
from support.scenes import box

MARGINS = 0.005, 0.002


@pytest.fixture(scope="module")
def body():
    return Body(load_robot())


def scattered(rng, speed=0.0):
    shapes = Box(np.array([0.3, 0.2, 0.001])), Cylinder(0.02, 0.4), Sphere(0.06), Hull(rng.normal(0, 0.05, (9, 3)))
    obstacles = []
    for number, shape in enumerate(3 * shapes):
        bearing, rotation = rng.uniform(0, 2 * np.pi), Rotation.random(None, rng).as_matrix()
        position = (*rng.uniform(0.35, 0.8) * np.array([np.cos(bearing), np.sin(bearing)]), rng.uniform(0.2, 1.0))
        obstacles.append(Obstacle(str(number), (Convex(shape),), Pose(position, rotation), rng.normal(0, speed, 3)))
    return Scene(obstacles)


def test_distances_are_never_more_than_the_meshes_and_less_by_under_a_centimetre(body):
    rng, checker = np.random.default_rng(0), MeshChecker(body.robot)
    scene, postures = scattered(rng), rng.uniform(body.robot.lower, body.robot.upper, (60, 7))
    ours = clearances(body, scene.world, postures)[:, 0]
    true = np.array([checker.clearance(posture, scene) for posture in postures])
    assert 0 < (true <= 0).sum() < 40
    assert (ours[true <= 0] <= 1e-5).all()
    assert (ours <= true + 1e-5)[true > 0].all() and (ours > true - 0.01)[ours > 0].all()


@pytest.mark.parametrize("speed", [0.0, 0.3])
def test_the_distance_to_a_crowd_is_the_least_to_any_one_of_it(body, speed):
    rng = np.random.default_rng(2)
    crowd = [obstacle for _ in range(3) for obstacle in scattered(rng, speed).obstacles.values()]
    crowd = [replace(obstacle, id=str(number)) for number, obstacle in enumerate(crowd)]
    postures, times = rng.uniform(body.robot.lower, body.robot.upper, (300, 7)), rng.uniform(0, 0.5, 300)
    alone = np.min([clearances(body, Scene([each]).world, postures, 0.1, times)[:, 0] for each in crowd], axis=0)
    together = clearances(body, Scene(crowd).world, postures, 0.1, times)[:, 0]
    assert ((alone > 0) & (alone < 0.1)).sum() > 50
    np.testing.assert_allclose(together.clip(0), alone.clip(0), atol=1e-5)


@pytest.mark.parametrize("speed", [0.0, 0.3])
def test_a_piece_of_motion_is_proved_clear_only_if_it_is_and_nearly_always_then(body, speed):
    rng, times, blocked_between_clear_ends = np.random.default_rng(1), np.linspace(0, 0.3, 200), 0
    world = scattered(rng, speed).world
    space = make_checker(body, world, MARGINS)
    powers = np.stack([times**0, times, times**2 / 2, times**3 / 6], axis=1)
    for _ in range(400):
        cubic = rng.uniform(-1, 1, (4, 7)) * np.array([body.robot.upper, *np.outer([2, 5, 35], np.ones(7))])
        room = (clearances(body, world, powers @ cubic, 0.02, times) - MARGINS).min(axis=1)
        if cubic_is_clear(space, cubic, 0.3, 0.0):
            assert room.min() > -1e-5
        else:
            assert room.min() < 0.001
            blocked_between_clear_ends += min(room[0], room[-1]) > 0
    assert blocked_between_clear_ends > 5


def test_a_fast_swing_does_not_tunnel_through_a_foil(body):
    start, end = np.radians([[-170, 90, 0, 0, 0, 0, 0], [165, 90, 0, 0, 0, 0, 0]])
    space = make_checker(body, Scene([box("foil", (0.05, 1e-4, 0.05), (1.05, 0, 0.36))]).world, MARGINS)
    assert posture_is_clear(space, start, 0.0) and posture_is_clear(space, end, 0.0)
    assert not line_is_clear(space, start, end)
    assert line_is_clear(make_checker(body, Scene().world, MARGINS), start, end)

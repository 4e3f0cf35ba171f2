"""RRT-Connect in joint space, against coal on the real meshes, Pinocchio and SciPy's k-d tree."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.planning.joint.search import JointSearch, _nearest, _shortcut
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Scene
from support.meshes import MeshChecker
from support.motion import densified
from support.scenes import FLOOR, box

MARGINS = 0.01, 0.002
START = np.array([-0.9, 0.5, 0.0, -1.4, 0.0, 1.2, 0.0])
GOAL = np.array([0.9, 0.5, 0.0, -1.4, 0.0, 1.2, 0.0])
WALL = box("wall", (0.6, 0.02, 0.7), (0.65, 0, 0.35))


@pytest.fixture(scope="module")
def meshes():
    return MeshChecker(load_robot())


def checker_in(meshes, scene, tilt=None):
    return PlanningQuery(Body(meshes.robot), scene.world, MARGINS, START, tilt).checker


def search_in(meshes, scene, seed=0, tilt=None, goals=(GOAL,)):
    search = JointSearch(checker_in(meshes, scene, tilt), START, np.random.default_rng(seed))
    search.add_goals(np.array(goals))
    return search


@pytest.mark.parametrize("seed", range(3))
def test_the_path_round_a_wall_keeps_the_margin_on_the_meshes_and_the_joint_limits(meshes, seed):
    scene = Scene([FLOOR, WALL])
    joint_path = search_in(meshes, scene, seed).grow(400)
    assert meshes.contact(np.linspace(START, GOAL, 21), scene)
    np.testing.assert_array_equal(joint_path[[0, -1]], [START, GOAL])
    assert ((meshes.robot.lower < joint_path) & (joint_path < meshes.robot.upper)).all()
    (to_scene, _), (to_itself, _) = meshes.closest(densified(joint_path), scene, 0.02)
    assert to_scene >= MARGINS[0]
    assert to_itself >= MARGINS[1]


def test_the_path_keeps_the_tilt_limit(meshes):
    def up_in_tool(postures):
        return (meshes.frames(postures)[:, -1] @ meshes.tcp)[:, 2, :3]

    tilt = TiltLimit(up_in_tool(START)[0], 0.2)
    free, upright = (search_in(meshes, Scene([FLOOR, WALL]), tilt=limit).grow(400) for limit in (None, tilt))
    assert min(up_in_tool(densified(free)) @ tilt.axis) < np.cos(tilt.angle)
    assert min(up_in_tool(densified(upright)) @ tilt.axis) >= np.cos(tilt.angle)


def test_a_goal_in_an_obstacle_is_never_reached_and_a_later_goal_is(meshes):
    search = search_in(meshes, Scene([FLOOR, WALL]), goals=[(START + GOAL) / 2])
    assert search.grow(50) is None
    search.add_goals(GOAL[None])
    np.testing.assert_array_equal(search.grow(400)[-1], GOAL)
    assert search.samples == 450


def test_the_seed_decides_the_path(meshes):
    first, again, other = (search_in(meshes, Scene([FLOOR, WALL]), seed).grow(400) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_nearest_node_is_the_kd_trees(meshes):
    robot = meshes.robot
    nodes, samples = np.random.default_rng(0).uniform(robot.lower, robot.upper, (2, 200, 7))
    joints = Body(robot).arrays.joints
    expected = KDTree(nodes / robot.speed).query(samples / robot.speed)[1]
    assert [_nearest(joints, nodes, sample) for sample in samples] == expected.tolist()


def test_shortcuts_straighten_a_detour_in_free_space(meshes):
    rng = np.random.default_rng(0)
    line = np.linspace(START, GOAL, 6)
    detour = line.copy()
    detour[1:-1] += rng.normal(0, 0.1, (4, 7))
    np.testing.assert_allclose(_shortcut(checker_in(meshes, Scene()), detour, rng.random((200, 2))), line, atol=1e-12)

"""The elastic band and the path IK, against Pinocchio, coal and SciPy's minimiser."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.planning.joint.duration_cost import time_step
from boundplanner_ros.planning.joint.elastic_band import path_ik, relax
from boundplanner_ros.planning.joint.ik import NO_POSE, TURN_LEVER, WHOLE_POSE, Target
from boundplanner_ros.planning.joint.joint_paths import tightened
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Scene
from support.meshes import MeshChecker
from support.motion import densified
from support.scenes import box

MARGINS = 0.01, 0.002
START = np.array([-0.7, 0.5, 0.0, -1.4, 0.0, 1.2, 0.0])
END = np.array([0.7, 0.6, 0.3, -1.2, -0.3, 1.0, 0.5])
FIXED_END = Target(np.eye(4)[:3].copy(), NO_POSE)


@pytest.fixture(scope="module")
def meshes():
    return MeshChecker(load_robot())


def query_in(meshes, scene, tilt=None):
    return PlanningQuery(Body(meshes.robot), scene.world, MARGINS, START, tilt)


def tcp_poses(meshes, postures):
    return meshes.frames(postures)[:, -1] @ meshes.tcp


def changes(meshes, joint_path):
    """For each piece: the joints' times at their speed limits, the TCP's shift, and its rotation vector."""
    poses = tcp_poses(meshes, joint_path)
    turns = Rotation.from_matrix(poses[1:, :3, :3] @ poses[:-1, :3, :3].swapaxes(1, 2)).as_rotvec()
    return np.diff(joint_path, axis=0) / meshes.robot.speed, np.diff(poses[:, :3, 3], axis=0), turns


def bends(postures):
    return np.diff(np.pad(postures, ((1, 1), (0, 0)), mode="reflect"), 2, axis=0)


def plain_step(postures, speed):
    return (0.02**8 + ((np.diff(postures, axis=0) / speed) ** 8).sum() + ((bends(postures) / 5.0) ** 4).sum()) ** 0.125


def settled(query, target, joint_path):
    joint_path = joint_path.copy()
    for _ in range(1000):
        if relax(query.checker, target, query.body.robot.speed, query.acceleration, 500.0, joint_path)[1] < 1e-7:
            return joint_path
    pytest.fail("the band does not settle")


def test_in_free_space_the_band_settles_where_scipy_minimises_its_cost(meshes):
    guess = np.linspace(START, END, 6)
    guess[1:-1] += np.random.default_rng(0).normal(0, 0.15, (4, 7))
    band = settled(query_in(meshes, Scene()), FIXED_END, guess)
    lengths = np.array([np.linalg.norm(change, axis=1).sum() for change in changes(meshes, band)])
    weights = 5 / 2 * np.array([0.1, 0.4, 0.25]) / np.add(lengths, [0.05, 0.1, 0.3])
    held = plain_step(band, meshes.robot.speed)

    def cost(inner):
        postures = np.vstack([START, inner.reshape(-1, 7), END])
        tension = sum(weight * (part**2).sum() for weight, part in zip(weights, changes(meshes, postures), strict=True))
        roughness = 0.02 * 5 * held * ((bends(postures) / (5.0 * held**2)) ** 2).sum()
        return 5 * plain_step(postures, meshes.robot.speed) + roughness + tension

    best = minimize(cost, np.linspace(START, END, 6)[1:-1].ravel(), jac="3-point", tol=1e-7).x.reshape(-1, 7)
    np.testing.assert_array_equal(band[[0, -1]], [START, END])
    np.testing.assert_allclose(band[1:-1], best, atol=1e-4)


@pytest.mark.parametrize("distance", [0.3, 1.0, 3.0])
def test_the_duration_is_a_little_over_that_of_a_bang_bang_motion(distance):
    speed, acceleration = np.array([1.5]), np.array([5.0])
    top = min(1.5, np.sqrt(distance * 5.0))
    seconds = distance / top + top / 5.0
    clock = np.linspace(0, seconds, 801)
    positions = cumulative_trapezoid(np.minimum(5.0 * np.minimum(clock, seconds - clock), top), clock, initial=0)
    # The 8-norm of 17 bounds is at most 17^(1/8) times the largest.
    assert seconds <= 8 * time_step(positions[::100, None].copy(), speed, acceleration) <= 1.43 * seconds


def test_the_last_posture_keeps_a_goal_pose_and_uses_the_redundancy_to_shorten_the_path(meshes):
    query = query_in(meshes, Scene())
    goal = tcp_poses(meshes, END)[0]
    free = settled(query, Target(goal[:3].copy(), WHOLE_POSE), np.linspace(START, END, 6))
    fixed = settled(query, FIXED_END, np.linspace(START, END, 6))
    np.testing.assert_allclose(tcp_poses(meshes, free[-1])[0], goal, atol=1e-4)
    assert plain_step(free, meshes.robot.speed) < 0.99 * plain_step(fixed, meshes.robot.speed)


@pytest.mark.parametrize("gap", [0.005, 0.015, 0.025])
def test_the_reported_clearance_is_coals(meshes, gap):
    tcp = tcp_poses(meshes, START)[0, :3, 3]
    scene = Scene([box("table", (0.3, 0.3, 0.1), tcp - (0, 0, 0.05 + gap))])
    checker = query_in(meshes, scene).checker
    beyond_margin = relax(checker, FIXED_END, meshes.robot.speed, np.full(7, 5.0), 500.0, np.tile(START, (3, 1)))[0]
    assert beyond_margin + checker.margin == pytest.approx(meshes.clearance(START, scene), abs=2e-5)


@pytest.mark.parametrize("seed", range(3))
def test_a_colliding_line_is_pushed_clear_of_the_meshes(meshes, seed):
    rng = np.random.default_rng(seed)
    line = np.linspace(START, END, 12)
    tcp = tcp_poses(meshes, line[rng.integers(4, 8)])[0, :3, 3]
    scene = Scene([box("post", (0.1, 0.1, 0.3), tcp - (0, 0, rng.uniform(0.11, 0.14)))])
    band = tightened(query_in(meshes, scene), FIXED_END, line)
    assert meshes.contact(line, scene)
    np.testing.assert_allclose(band[[0, -1]], [START, END], atol=1e-9)
    assert meshes.clearance(densified(band), scene) >= MARGINS[0]


def test_the_band_pulls_a_tilted_path_inside_the_tilt_limit(meshes):
    tilt = TiltLimit(tcp_poses(meshes, START)[0, 2, :3], 0.1)
    # The ends differ in the first joint alone, so both are upright.
    guess = np.linspace(START, START * [-1, 1, 1, 1, 1, 1, 1], 9)
    guess[1:-1, 5] -= 0.5

    def largest_tilt(joint_path):
        return np.arccos(min(tcp_poses(meshes, densified(joint_path))[:, 2, :3] @ tilt.axis))

    assert largest_tilt(guess) > 0.4
    assert largest_tilt(tightened(query_in(meshes, Scene(), tilt), FIXED_END, guess)) <= tilt.angle


def test_the_path_ik_follows_a_cartesian_line_and_reports_its_error(meshes):
    ends = tcp_poses(meshes, [START, END])
    shares = np.linspace(0, 1, 9)
    turn = Rotation.from_matrix(ends[1, :3, :3] @ ends[0, :3, :3].T).as_rotvec()
    poses = np.linspace(ends[0, :3], ends[1, :3], 9)
    poses[:, :, :3] = Rotation.from_rotvec(np.outer(shares, turn)).as_matrix() @ ends[0, :3, :3]

    def largest_error(joint_path):
        reached = tcp_poses(meshes, joint_path)[:, :3]
        angles = Rotation.from_matrix(poses[:, :, :3] @ reached[:, :, :3].swapaxes(1, 2)).magnitude()
        return np.hypot(np.linalg.norm(reached[:, :, 3] - poses[:, :, 3], axis=1), TURN_LEVER * angles).max()

    joint_path, error = path_ik(query_in(meshes, Scene()).checker, np.ascontiguousarray(poses), START, END)
    np.testing.assert_allclose(joint_path[[0, -1]], [START, END], atol=1e-12)
    assert largest_error(joint_path) < 0.1 * largest_error(np.linspace(START, END, 9))
    assert error == pytest.approx(largest_error(joint_path), abs=5e-4)

"""Each clause of the safety rule refuses what breaks it."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.verifier import BLOCKED, LIMIT_NAMES, Verifier, limit_table, tcp_speed_bound
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import make_checker
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.motion import LimitSettings
from support.meshes import MeshChecker
from support.scenes import box

START = np.radians([0, 40, 0, -80, 0, 60, 0])


@pytest.fixture(scope="module")
def body():
    return Body(load_robot())


def move(joint, jerk, piece=0.2, start=START):
    """From rest to rest, by 2 jerk piece³."""
    jerks = np.outer([jerk, -jerk, -jerk, jerk], np.eye(7)[joint])
    return Trajectory.from_jerks(piece * np.arange(5), np.outer([1, 0, 0], start), jerks)


def verifier(body, obstacles=(), start=START, tilt=None, limits=None):
    space = make_checker(body, Scene(obstacles).world, (0.005, 0.002), tilt)
    limits = limit_table(body.robot, LimitSettings()) if limits is None else limits
    return Verifier(Trajectory.at_rest(start, 0.0), limits, space, 0.0)


def changed(trajectory, name, index, change):
    values = getattr(trajectory, name).copy()
    values[index] += change
    return replace(trajectory, **{name: values})


@pytest.mark.parametrize(
    ("flaw", "objection"),
    [
        (lambda good: good, ""),
        (lambda good: changed(good, "positions", (2, 3), np.nan), "it holds NaN or infinity, or its times do not rise"),
        (lambda good: changed(good, "positions", (slice(None), 3), 1e-5), "it jumps"),
        (lambda good: changed(good, "velocities", (2, 0), 1e-5), "it jumps"),
        (lambda good: changed(good, "times", slice(None), 0.01), "it jumps"),
        (lambda good: good.on_knots(good.times[:-1]), "it is not at rest within 2 s"),
        (lambda good: move(0, 1.0, piece=0.51), "it is not at rest within 2 s"),
        (lambda good: move(4, 36.0, piece=0.05), "it breaks the jerk limit of joint 5"),
    ],
)
def test_a_flaw_is_named(body, flaw, objection):
    assert verifier(body).judge(flaw(move(0, 10.0))).objection == objection


@pytest.mark.parametrize("seed", range(10))
def test_limits_hold_between_the_knots_as_dense_sampling_finds_them(body, seed):
    jerks = np.random.default_rng(seed).normal(0, 10, (8, 7))
    wandering = Trajectory.from_jerks(0.1 * np.arange(9), np.outer([1, 0, 0], START), jerks)
    positions, velocities, accelerations = wandering.sample(np.linspace(0, 0.8, 8001))
    peaks = np.max([-positions, positions, np.abs(velocities), np.abs(accelerations)], axis=1)
    limits = np.vstack([peaks + 1e-6, np.full((2, 7), np.inf)])
    assert verifier(body, limits=limits).motion_objection(wandering) == ""
    for limit, joint in np.ndindex(peaks.shape):
        if limit > 1 or abs(abs(peaks[limit, joint]) - abs(START[joint])) > 1e-5:
            tighter = limits.copy()
            tighter[limit, joint] -= 2e-6
            objection = verifier(body, limits=tighter).motion_objection(wandering)
            assert objection == f"it breaks the {LIMIT_NAMES[limit]} limit of joint {joint + 1}"


def test_the_tcp_speed_cap(body):
    turn, radius = move(0, 10.0), np.hypot(*body.robot.tcp_pose(START).position[:2])
    for share, objection in ((1.01, ""), (0.99, "it breaks the TCP speed limit")):
        limits = limit_table(body.robot, LimitSettings(tcp_speed=share * 0.4 * radius))
        assert verifier(body, limits=limits).judge(turn).objection == objection


@pytest.mark.parametrize("seed", range(5))
def test_the_tcp_speed_bound_holds_between_its_samples_and_is_tight(body, seed):
    jerks = np.random.default_rng(seed).uniform(-35, 35, (4, 7))
    wandering = Trajectory.from_jerks(0.1 * np.arange(5), np.outer([1, 0, 0], START), jerks)
    checker, times = MeshChecker(body.robot), np.linspace(0, 0.4, 2001)
    positions = (checker.frames(wandering.sample(times)[0])[:, -1] @ checker.tcp)[:, :3, 3]
    fastest = np.linalg.norm(np.diff(positions, axis=0), axis=1).max() / times[1]
    for slack in (0.5, 0.001):
        assert (
            fastest <= tcp_speed_bound(body.arrays, wandering.times, wandering.cubics, slack) <= fastest + slack + 1e-5
        )


def test_a_corner_that_only_the_lagging_arm_cuts_is_blocked(body):
    """The arm is still on its way along joint 1 when the command sets off along joint 2."""
    trailing = Lag(0.04, 0.0, START - 0.05 * np.eye(7)[0])
    command, standing = move(1, -10.0), Trajectory.at_rest(START, 0.0)
    tcp = body.robot.tcp_pose(START)
    post = box("post", (0.01, 0.01, 0.01), tcp.position + np.array([0.0, -0.1, 0.05]))
    space, limits = make_checker(body, Scene([post]).world, (0.005, 0.002)), limit_table(body.robot, LimitSettings())
    assert Verifier(standing, limits, space, 0.0, Lag(0.04, 0.0, START)).judge(command).objection == ""
    assert Verifier(standing, limits, space, 0.0, trailing).judge(command).objection == BLOCKED


def test_an_obstacle_between_two_knots_blocks_and_so_does_one_that_arrives_in_time(body):
    swing = move(0, 7.0, piece=0.45)
    position = body.robot.tcp_pose(swing.sample([0.68])[0][0]).position
    above = position - np.array([0, 0, 0.2])
    assert verifier(body, [box("speck", (0.01, 0.01, 0.01), position)]).judge(swing).objection == BLOCKED
    assert verifier(body, [box("speck", (0.01, 0.01, 0.01), above)]).judge(swing).objection == ""
    assert verifier(body, [box("speck", (0.01, 0.01, 0.01), above, (0, 0, 0.33))]).judge(swing).objection == BLOCKED


def test_the_tool_may_not_hit_the_arm_or_tilt_too_far(body):
    folded = np.radians([0, 60, 0, -118, 0, 30, 0])
    assert verifier(body, start=folded).judge(move(5, -6.0, 0.45, folded)).objection == ""
    assert verifier(body, start=folded).judge(move(5, 6.0, 0.45, folded)).objection == BLOCKED
    axis, nod = body.robot.tcp_pose(START).rotation[2], move(5, 10.0)
    assert verifier(body, tilt=TiltLimit(axis, 0.17)).judge(nod).objection == ""
    assert verifier(body, tilt=TiltLimit(axis, 0.15)).judge(nod).objection == BLOCKED


def test_a_start_past_a_limit_may_only_come_back(body):
    past = START + np.eye(7)[0] * (body.robot.upper[0] + 0.01)
    assert verifier(body, start=past).judge(move(0, -1.0, start=past)).objection == ""
    assert "upper position" in verifier(body, start=past).judge(move(0, 1.0, start=past)).objection

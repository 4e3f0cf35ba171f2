"""The closed loop runs problems as the runs file promises."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Waypoint, load_scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.cell import SCENE_FILE
from support.motion import peaks

CELL = load_scene(SCENE_FILE)
THERE, BACK = (waypoint.goal for waypoint in CELL.goals)
ONE_WAY = replace(CELL, goals=(Waypoint(THERE),))


@pytest.fixture(scope="module")
def loop():
    return ClosedLoop(load_robot())


@pytest.fixture(scope="module")
def one_way(loop):
    return loop.run(ONE_WAY)


def assert_rest_to_rest(run):
    np.testing.assert_array_equal(run.q[0], CELL.start)
    assert peaks(run.q, run.dt, 2).max() < 5.0 * 1.001 and peaks(run.q, run.dt, 3).max() < 35.0 * 1.001


def test_a_run_goes_from_rest_to_rest_at_the_goal(loop, one_way):
    assert (one_way.id, one_way.status, one_way.reason) == ("cell", "reached", "")
    assert_rest_to_rest(one_way)
    assert loop.robot.tcp_pose(one_way.q[-1]).distance_to(THERE.pose)[0] < 1e-3
    assert len(one_way.tick_ms) == len(one_way.q) - 1
    assert len(one_way.plan_ms) == 1 and one_way.methods == ("relaxed_line",)


def test_the_next_goal_is_unknown_until_the_tcp_is_near_this_one(loop, one_way):
    run = loop.run(replace(CELL, goals=(Waypoint(THERE, switch_within=0.3), Waypoint(BACK))))
    distances = [loop.robot.tcp_pose(posture).distance_to(THERE.pose)[0] for posture in one_way.q]
    switch = np.flatnonzero(np.array(distances) <= 0.3)[0]
    assert run.status == "reached"
    np.testing.assert_array_equal(run.q[: switch + 1], one_way.q[: switch + 1])
    assert not np.array_equal(run.q[switch + 10], one_way.q[switch + 10])
    assert_rest_to_rest(run)


def test_a_run_that_is_out_of_time_ends_at_rest_and_leaves_no_trace(loop, one_way):
    run = loop.run(CELL, time_limit=0.5)
    assert (run.status, run.reason) == ("failed", "goal 1: not reached within 0.5 s")
    assert_rest_to_rest(run)
    np.testing.assert_array_equal(loop.run(ONE_WAY).q, one_way.q)


def test_samples_are_10_ms_apart_at_most_whatever_the_period(loop):
    slow = ClosedLoop(loop.robot, load_settings(overrides={"mpc.period": 0.025, "mpc.lead": 0.05}))
    run = slow.run(replace(CELL, goals=(Waypoint(JointGoal(CELL.start - 0.05)),)))
    assert run.status == "reached" and run.dt == pytest.approx(0.025 / 3)
    assert_rest_to_rest(run)


def test_the_controllers_splines_reproduce_the_commanded_motion(loop):
    strict = ClosedLoop(loop.robot, load_settings(overrides={"sim.filter_time": 0}), lagging=True)
    run = strict.run(ONE_WAY)
    np.testing.assert_allclose([cycle.posture for cycle in strict.history.cycles], run.q, atol=1e-9)


def test_bad_problems_are_refused(loop):
    with pytest.raises(InputError, match="3 joint positions, but the robot has 7"):
        loop.run(replace(CELL, start=np.zeros(3)))
    with pytest.raises(InputError, match="no goals"):
        loop.run(replace(CELL, goals=()))


def test_the_library_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "library.py"))
    planned, moved = capsys.readouterr().out.splitlines()
    assert planned.startswith("planned through")
    assert moved.startswith("reached") and moved.endswith("0.400 0.450 0.300")

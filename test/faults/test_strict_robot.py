"""Faults of the driver and the network in simulated time, judged on the strict simulated robot's own motion."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.goal import GoalState
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.cell import SCENE_FILE
from support.meshes import MeshChecker
from support.motion import motion_fault

CELL = load_scene(SCENE_FILE)
THERE, BACK = (waypoint.goal for waypoint in CELL.goals)


@pytest.fixture(scope="module")
def checker():
    return MeshChecker(load_robot())


def set_off(problem=CELL, **options):
    loop = ClosedLoop(load_robot(), Settings(sim=SimSettings(**options)), lagging=True)
    loop.reset(problem.start, problem.scene)
    loop.set_goal(problem.goals[0].goal)
    return loop


def run_for(loop, seconds):
    for _ in range(round(100 * seconds)):
        loop.step()


def settle(loop):
    while loop.busy and loop.now < 30.0:
        loop.step()
    run_for(loop, 2.5)


def assert_safe(loop, checker):
    cycles = loop.history.cycles
    assert [fault for cycle in cycles for fault in (cycle.trip, *cycle.rejections) if fault] == []
    postures = np.array([cycle.posture for cycle in cycles])
    assert motion_fault(checker, loop.scene, postures, loop.settings.sim.period) == ""


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"command_loss": 0.2}, id="lbr with loss"),
        pytest.param({"distribution": "humble", "filter_time": 0.095, "period": 0.005}, id="old lbr"),
        pytest.param(
            {"filter_time": 0.0, "nan_velocities": True, "shuffle_joints": True, "noise": 1e-4}, id="no filter"
        ),
    ],
)
def test_a_goal_that_jumps_about_trips_no_guard(checker, options):
    loop, rng = set_off(**options), np.random.default_rng(0)
    for goal in (BACK, THERE) * 2 + (BACK,):
        run_for(loop, rng.uniform(0.2, 0.7))
        loop.set_goal(goal)
    settle(loop)
    assert loop.executive.state is GoalState.REACHED
    assert_safe(loop, checker)


def test_the_lagging_arm_reaches_into_the_open_box(checker):
    problem = load_scene("open_box")
    loop = set_off(problem)
    settle(loop)
    assert loop.robot.tcp_pose(loop.arm.posture).distance_to(problem.goals[0].goal.pose)[0] < 1e-3
    assert_safe(loop, checker)


def test_speed_does_not_dip_when_humble_replaces_a_command():
    loop = set_off(distribution="humble", filter_time=0.0)
    run_for(loop, 1.0)
    postures = [cycle.posture for cycle in loop.history.cycles]
    assert np.ptp(postures, axis=0).max() > 0.5
    np.testing.assert_allclose(postures[1:], loop.history.commanded[: len(postures) - 1], atol=1e-9)


@pytest.mark.parametrize("seconds", [0.05, 0.15, 0.3, 0.35])
def test_a_break_in_the_network_during_a_change_of_goal(checker, seconds):
    loop = set_off()
    run_for(loop, 0.6)
    loop.arm.configure(replace(loop.settings.sim, command_loss=1.0, state_loss=1.0))
    loop.set_goal(BACK)
    run_for(loop, seconds)
    loop.arm.configure(loop.settings.sim)
    settle(loop)
    assert_safe(loop, checker)


@pytest.mark.parametrize("moment", [0.3, 0.6, 1.2])
def test_a_break_in_the_network_during_a_stop(checker, moment):
    loop = set_off()
    run_for(loop, moment)
    loop.arm.configure(replace(loop.settings.sim, command_loss=1.0, state_loss=1.0))
    loop.controller.stop(loop.now)
    run_for(loop, 0.25)
    loop.arm.configure(loop.settings.sim)
    settle(loop)
    assert_safe(loop, checker)


def test_commands_that_come_too_late_are_noticed():
    loop = set_off(command_delay=2.5)
    settle(loop)
    run_for(loop, 1.0)
    assert loop.executive.state is GoalState.FAILED and "accepts our messages" in loop.executive.reason
    np.testing.assert_array_equal(loop.arm.posture, CELL.start)


def test_a_motion_starts_from_the_point_that_a_restarted_controller_holds(checker):
    loop = ClosedLoop(load_robot(), Settings(sim=SimSettings(filter_time=0.0)), lagging=True)
    loop.reset(CELL.start, CELL.scene)
    run_for(loop, 0.2)
    # Too near for a fault, and yet a step that breaks the jerk limit.
    loop.arm = type(loop.arm)(loop.robot, loop.settings.sim, CELL.start + 1e-4, loop.now)
    loop.history.cycles.clear()
    run_for(loop, 0.2)
    handle = loop.set_goal(THERE)
    settle(loop)
    assert handle.state is GoalState.REACHED
    assert_safe(loop, checker)

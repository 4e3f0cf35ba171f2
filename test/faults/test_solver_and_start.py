"""A solver that fails, and starts and scenes that make other planners refuse, halt or lurch."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.goal import GoalState, JointGoal, PoseGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Waypoint, load_scene
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.cell import SCENE_FILE
from support.meshes import MeshChecker
from support.motion import motion_fault, peaks

CELL = load_scene(SCENE_FILE)
THERE = CELL.goals[0].goal
SOLVE = Solver.solve


@pytest.fixture(scope="module")
def loop():
    return ClosedLoop(load_robot())


@pytest.fixture(scope="module")
def checker(loop):
    return MeshChecker(loop.robot)


def set_off(loop):
    loop.reset(CELL.start, CELL.scene)
    loop.set_goal(THERE)
    run_until(loop, 0.5)


def run_until(loop, seconds):
    while loop.busy and loop.now < seconds:
        loop.step()


def assert_safe(loop, checker):
    postures = loop.finish("").q
    assert motion_fault(checker, loop.scene, postures, loop.dt) == ""
    assert peaks(postures, loop.dt, 3).max() < 1.001 * loop.settings.limits.jerk


def nan_goes_in(solver):
    solver.problem.states[3] = np.nan
    return SOLVE(solver)


def bounds_contradict(solver):
    solver.problem.control_bounds[0] = solver.problem.control_bounds[1] + 1e6
    return SOLVE(solver)


def nan_comes_out_as_a_success(solver):
    SOLVE(solver)
    solver.problem.controls[2] = np.nan
    return True


def nonsense_comes_out_as_a_success(solver):
    SOLVE(solver)
    solver.problem.controls[:] = 1e4
    return True


@pytest.mark.parametrize(
    "broken", [nan_goes_in, bounds_contradict, nan_comes_out_as_a_success, nonsense_comes_out_as_a_success]
)
def test_the_solver_recovers(loop, checker, monkeypatch, broken):
    set_off(loop)
    with monkeypatch.context() as patch:
        patch.setattr(Solver, "solve", broken)
        run_until(loop, 0.7)
        assert not loop.controller.mpc.report.accepted
    run_until(loop, 20.0)
    assert loop.executive.state is GoalState.REACHED and len(loop.history.paths) == 1
    assert_safe(loop, checker)


def test_a_solver_that_stays_broken_leaves_the_arm_at_rest_and_says_so(loop, checker, monkeypatch):
    set_off(loop)
    monkeypatch.setattr(Solver, "solve", lambda _: False)
    run_until(loop, 20.0)
    assert loop.executive.state is GoalState.FAILED and "stalled" in loop.executive.reason and loop.at_rest
    assert_safe(loop, checker)


@pytest.mark.parametrize(("excess", "status"), [(0.005, "reached"), (0.2, "failed")])
def test_a_start_past_a_limit(loop, excess, status):
    inside = np.array([*CELL.start[:6], loop.robot.upper[6] - 0.2])
    start = np.array([*CELL.start[:6], loop.robot.upper[6] + excess])
    run = loop.run(replace(CELL, start=start, goals=(Waypoint(JointGoal(inside)),)))
    assert run.status == status and (status == "reached" or "lbr_A7" in run.reason)
    assert run.q[:, 6].max() <= start[6] + 1e-9


@pytest.mark.parametrize(("gap", "status"), [(0.002, "reached"), (-0.0002, "reached"), (-0.05, "failed")])
def test_a_start_at_an_obstacle_may_retreat(loop, gap, status):
    tcp = loop.robot.tcp_pose(CELL.start)
    plate = Obstacle("plate", (Convex(Box([0.3, 0.3, 0.1])),), tcp @ Pose([0.0, 0.0, 0.05 + gap]))
    goal = Waypoint(PoseGoal(tcp @ Pose([0.0, 0.0, -0.1])))
    run = loop.run(replace(CELL, scene=Scene([plate]), goals=(goal,)))
    assert run.status == status and (status == "reached" or "plate" in run.reason)
    assert max(tcp.inverse().apply(loop.robot.tcp_pose(posture).position)[2] for posture in run.q) < 1e-4


def test_a_halt_for_an_obstacle_continues_the_last_command(loop, checker):
    set_off(loop)
    loop.set_scene(CELL.scene.with_obstacles(Obstacle("crate", (Convex(Box([0.2, 0.2, 0.2])),), THERE.pose)))
    run_until(loop, 2.5)
    assert loop.executive.state is GoalState.WAITING and "crate" in loop.executive.reason and loop.at_rest
    assert_safe(loop, checker)

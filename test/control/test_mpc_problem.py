"""The pieces of the optimal control problem, each against something that shares no code with it."""

from functools import cache

import numpy as np
import pytest
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation, Slerp

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.mpc import layout
from boundplanner_ros.control.mpc.bounds import fill_bounds, fill_previous
from boundplanner_ros.control.mpc.constraints import fill_constraints
from boundplanner_ros.control.mpc.reference import fill_reference, make_reference, project
from boundplanner_ros.control.safety.corridor import make_corridor
from boundplanner_ros.control.safety.verifier import limit_table
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import make_checker
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.settings.motion import LimitSettings
from support.meshes import MeshChecker
from support.motion import peaks
from support.scenes import box

START = np.radians([0, 40, 0, -80, 0, 60, 0])
TURN = np.array([0.9, 0.2, -0.3, 0.2, 0.4, -0.3, 0.5])
STAGES = 11
KNOTS = 0.1 * np.arange(STAGES + 1)


@cache
def path():
    return Planner(load_robot()).plan(JointGoal(START + TURN), Scene(), Horizon.at_rest(START))


def problem_round(trajectory, progress):
    problem, along = layout.new_problem(7, STAGES), np.zeros((STAGES + 1, 4, 1))
    along[:, 0, 0] = progress
    fill_previous(trajectory.times, trajectory.cubics, along, problem)
    fill_reference(make_reference(path()), problem)
    return problem


def wandering(seed, jerk):
    jerks = np.random.default_rng(seed).normal(0, jerk, (STAGES, 7))
    return Trajectory.from_jerks(KNOTS, np.outer([1, 0, 0], START), jerks)


def test_the_reference_is_scipys_interpolation_and_its_tangent_a_finite_difference():
    samples = path()
    progress = np.linspace(0.05, samples.progress[-1] - 0.05, STAGES + 1)
    stages = problem_round(wandering(0, 0.0), progress).parameters
    turn = Slerp(samples.progress, Rotation.from_matrix(samples.rotations))
    for first, values in ((layout.POSITION, samples.positions), (layout.POSTURE, samples.postures)):
        line, width = interp1d(samples.progress, values, axis=0), values.shape[1]
        np.testing.assert_allclose(stages[:, first : first + width], line(progress), atol=1e-12)
        rates = (line(progress + 0.04) - line(progress - 0.04)) / 0.08
        np.testing.assert_allclose(stages[:, first + width : first + 2 * width], rates, atol=1e-10)
    rotations = stages[:, layout.ROTATION : layout.ROTATION + 9].reshape(-1, 3, 3).transpose(0, 2, 1)
    np.testing.assert_allclose(rotations, turn(progress).as_matrix(), atol=1e-9)
    rates = (turn(progress + 0.04) * turn(progress - 0.04).inv()).as_rotvec() / 0.08
    np.testing.assert_allclose(stages[:, layout.TURN_RATE : layout.TURN_RATE + 3], rates, atol=1e-8)


def test_postures_on_the_path_project_onto_their_own_places():
    samples, body = path(), Body(load_robot()).arrays
    progress = np.linspace(0.1, 0.6, STAGES + 1)
    postures = np.ascontiguousarray(interp1d(samples.progress, samples.postures, axis=0)(progress))
    found = project(make_reference(samples), body.joints, body.tcp, postures, 0.0)
    np.testing.assert_allclose(found, progress, atol=0.003)


@pytest.mark.parametrize("seed", range(5))
def test_knots_within_the_bounds_keep_the_speed_limit_between_them_and_the_previous_solution_is_admitted(seed):
    robot, previous = load_robot(), wandering(seed, 12.0)
    fastest = np.abs(previous.sample(np.linspace(0, KNOTS[-1], 4001))[1]).max(axis=0)
    limits = limit_table(robot, LimitSettings())
    limits[2] = 0.98 * fastest
    too_fast = problem_round(previous, 0.1)
    fill_bounds(Body(robot).arrays.joints, limits, too_fast)
    for values, bounds in ((too_fast.states, too_fast.state_bounds), (too_fast.controls, too_fast.control_bounds)):
        assert (bounds[0] <= values).all() and (values <= bounds[1]).all()
    # Round an arm at rest no bound is widened, and those bounds exclude each joint's excess between the knots.
    strict = problem_round(wandering(0, 0.0), 0.1)
    fill_bounds(Body(robot).arrays.joints, limits, strict)
    assert (np.abs(too_fast.states[1:, 1, :7]) > strict.state_bounds[1, 1:, 1, :7]).any(axis=0).all()
    assert np.abs(strict.state_bounds[:, -1, 1:, :7]).max() < 1e-4


def constraint_values(stages, problem):
    """(M, CONSTRAINTS): the constraints of `stages` at the motion in `problem`, without slack."""
    constraints = stages[:-1, layout.POSTURE + 14 :].reshape(STAGES, layout.CONSTRAINTS, -1)
    motion = np.concatenate([problem.states[:-1, :, :7], problem.controls[:, None, :7]], axis=1)
    factors, gradients = constraints[:, :, :4], constraints[:, :, layout.CONSTRAINT_GRADIENT :]
    return np.einsum("sco,son,scn->sc", factors, motion, gradients) + constraints[:, :, layout.CONSTRAINT_OFFSET]


@pytest.mark.parametrize("filter_time", [0.0, 0.04])
@pytest.mark.parametrize("seed", range(3))
def test_the_tightest_constraint_is_coals_clearance_to_first_order(seed, filter_time):
    robot, previous = load_robot(), wandering(seed, 0.02)
    meshes, margin = MeshChecker(robot), 0.005
    scene = Scene([box("table", (0.5, 0.5, 0.1), robot.tcp_pose(START).position - [0, 0, 0.062])])
    problem, corridor = problem_round(previous, 0.0), make_corridor(path())
    no_splits = np.full(len(corridor.ends) + 1, np.inf)  # Without the path's own sets.
    checker = make_checker(Body(robot), scene.world, (margin, 0.002))
    fill_constraints(
        checker, corridor, no_splits, np.inf, filter_time, START.copy(), previous.times, previous.cubics, problem
    )
    nudge = wandering(seed + 10, 0.02)
    nearby = Trajectory.from_jerks(KNOTS, previous.cubics[0, :3], (previous.cubics + nudge.cubics)[:-1, 3])
    for trajectory in (previous, nearby):
        tightest = constraint_values(problem.parameters, problem_round(trajectory, 0.0)).min(axis=1)
        for stage in range(3, STAGES):
            postures = trajectory.sample(KNOTS[stage] + np.array([0.0, 0.05, 0.1]))[0]
            assert tightest[stage] == pytest.approx(meshes.clearance(postures, scene) - margin, abs=1e-4)


def test_a_shorter_horizon_and_a_higher_jerk_weight_take_effect():
    def run(overrides):
        mpc = BoundMPC(load_robot(), load_settings(overrides=overrides))
        mpc.reset(START, Scene())
        mpc.follow(path())
        postures, longest = [START], 0.0
        while not mpc.done:
            now = 0.01 * (len(postures) - 1)
            trajectory = mpc.step(now, postures[-1])
            longest = max(longest, trajectory.rest_time - now)
            postures.append(trajectory.position_at(now + 0.01))
        assert mpc.reached, mpc.reason
        return longest, peaks(np.array(postures), 0.01, 3).max()

    usual, tuned = run({}), run({"mpc.horizon": 0.7, "mpc.jerk_weight": 1e-3})
    assert tuned[0] <= 0.73 + 1e-9 < usual[0]
    assert tuned[1] < 0.7 * usual[1]


def test_a_stall_names_what_is_in_the_way():
    robot = load_robot()
    mpc = BoundMPC(robot)
    mpc.reset(
        START, Scene([box("wall", (0.6, 0.6, 0.6), robot.tcp_pose(START + TURN).position + np.array([0, 0.2, 0]))])
    )
    assert mpc.done and "call follow" in mpc.reason
    mpc.follow(path())
    now, posture = 0.0, START
    while not mpc.done:
        posture = mpc.step(now, posture).position_at(now + 0.01)
        now += 0.01
    assert not mpc.reached and "stalled" in mpc.reason and "from 'wall'" in mpc.reason


def test_a_converged_solver_rests_until_something_changes_and_the_motion_is_as_quick(monkeypatch):
    def run(obstacle_at=None):
        mpc, solved, postures = BoundMPC(load_robot()), [], [START]
        mpc.reset(START, Scene())
        mpc.follow(path())
        solve = mpc.mpc._rti.solver.solve
        mpc.mpc._rti.solver.solve = lambda: solved.append(len(postures)) or solve()
        while not mpc.done:
            if len(postures) == obstacle_at:
                mpc.set_scene(Scene([box("far", (0.1, 0.1, 0.1), (-1.0, 0.0, 0.0))]))
            now = 0.01 * (len(postures) - 1)
            postures.append(mpc.step(now, postures[-1]).position_at(now + 0.01))
        return np.array(postures), solved

    resting, solved = run()
    assert len(solved) < len(resting) / 2
    idle = next(tick for tick in range(30, len(resting)) if tick not in solved)
    assert idle in run(obstacle_at=idle)[1]
    monkeypatch.setattr("boundplanner_ros.control.mpc.mpc._CONVERGED", 0.0)
    always, solved = run()
    assert len(solved) > 0.7 * len(always)
    assert np.abs(resting[:100] - always[:100]).max() < 0.005

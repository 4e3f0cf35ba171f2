"""`planner.method: paper`: the published method, judged on the real meshes."""

from dataclasses import replace
from functools import cache

import casadi as ca
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.mpc import layout
from boundplanner_ros.control.mpc.ocp import formulate
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Waypoint, load_problems, load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.scenes import box

PAPER = load_settings([], {"planner.method": "paper"})
BOXES = load_problems("open_box_placements")
SHELF = load_scene("shelf")


@cache
def planner():
    return Planner(load_robot(), PAPER)


@cache
def loop():
    return ClosedLoop(load_robot(), PAPER)


@cache
def meshes():
    return MeshChecker(load_robot())


def plan(problem):
    return planner().plan(problem.goals[0].goal, problem.scene, problem.start)


def followed(path, problem, ticks):
    """The MPC after so many ticks, and the TCP's positions. It has the default settings: the path selects the cost."""
    mpc = BoundMPC(load_robot())
    mpc.reset(problem.start, problem.scene)
    mpc.follow(path)
    postures = [problem.start]
    for tick in range(ticks):
        postures.append(mpc.step(0.01 * tick, postures[-1]).position_at(0.01 * (tick + 1)))
    return mpc, tcp_positions(postures)


def tcp_positions(postures):
    return (meshes().frames(postures)[:, -1] @ meshes().tcp)[:, :3, 3]


def outside(sets, points):
    """Metres (k,) by which each point is outside all of the sets."""
    return np.min([(points @ faces[:, :3].T - faces[:, 3]).max(axis=1) for faces in sets], axis=0)


@pytest.mark.parametrize("problem", [*BOXES, SHELF], ids=lambda problem: problem.id)
def test_the_papers_scenes_are_solved_without_contact_and_without_postures(problem):
    run = loop().run(problem)
    assert run.status == "reached", run.reason
    assert not motion_fault(meshes(), problem.scene, run.q, run.dt, 5.005, 35.035)
    assert np.linalg.norm(tcp_positions(run.q[-1])[0] - problem.goals[-1].goal.pose.position) < 1e-3
    assert set(run.methods) == {"paper"} and all(path.postures is None for path in run.paths)


def test_taking_the_sets_away_changes_the_motion():
    problem = BOXES[3]
    path = plan(problem)
    inside = followed(path, problem, 120)[1]
    free = followed(replace(path, sets=tuple(np.zeros((0, 4)) for _ in path.sets)), problem, 120)[1]
    assert np.linalg.norm(inside - free, axis=1).max() > 0.05
    assert outside(path.sets, inside).max() <= 0 < 0.01 < outside(path.sets, free).max()


@pytest.mark.parametrize("problem", BOXES[1:4], ids=lambda problem: problem.id)
def test_the_reference_turns_about_one_axis_and_keeps_the_whole_tool_clear(problem):
    path = plan(problem)
    turns = Rotation.from_matrix(path.rotations @ path.rotations[0].T).as_rotvec()
    assert np.linalg.norm(np.cross(turns, turns[-1]), axis=1).max() < 1e-6
    for tool in Body(load_robot()).tool_vertices @ path.rotations.transpose(0, 2, 1) + path.positions[:, None]:
        assert problem.scene.world.distance(tool)[0] > PAPER.limits.margin
    for piece, index in enumerate(path.set_indices):
        assert outside([path.sets[index]], path.positions[piece : piece + 2]).max() < 0


@pytest.mark.parametrize("ticks", [30, 70, 110])
def test_a_replanned_path_holds_the_present_motion_in_its_first_sets(ticks):
    problem = BOXES[5]
    mpc, positions = followed(plan(problem), problem, ticks)
    now = 0.01 * ticks
    path = planner().plan(load_robot().tcp_pose(problem.start), problem.scene, mpc.horizon(now), now)
    run_up = path.positions[path.progress <= 0]
    assert len(run_up) > 1 and np.linalg.norm(run_up[0] - positions[-1]) < 1e-6
    assert outside(path.sets[: path.set_indices[len(run_up) - 2] + 1], run_up).max() < 1e-6


def test_an_obstacle_that_appears_on_the_reference_is_planned_round():
    start = np.radians([-50, 40, 0, -80, 0, 60, 0])
    goal = load_robot().tcp_pose(start * [-1, 1, 1, 1, 1, 1, 1])
    path = planner().plan(goal, Scene(), start)
    post = Scene([box("post", (0.05, 0.05, 0.3), path.positions[len(path.positions) // 2] - [0, 0, 0.12])])
    assert planner().is_blocked(path, post, Horizon.at_rest(start), 0.0)
    assert not planner().is_blocked(planner().plan(goal, post, start), post, Horizon.at_rest(start), 0.0)
    assert not planner().is_blocked(path, post, replace(Horizon.at_rest(start), path_progress=0.9), 0.0)


def test_a_pure_turn_is_reached():
    turned = load_robot().tcp_pose(SHELF.start) @ Pose.from_rpy([0, 0, 0], [0, 0, 1.5])
    run = loop().run(replace(SHELF, goals=(Waypoint(PoseGoal(turned)),)))
    assert (run.status, run.methods) == ("reached", ("paper",))


def test_the_words_for_a_stall_name_a_joint_at_its_limit():
    assert "limit" not in planner().describe_surroundings(SHELF.scene, SHELF.start, 0.0)
    wound = SHELF.start + np.radians([0, 0, 0, 0, 0, 0, -174.5])
    assert planner().describe_surroundings(SHELF.scene, wound, 0.0).endswith(", and lbr_A7 is at its limit")


def test_goals_that_the_method_cannot_keep_to_are_refused_by_name():
    pose = SHELF.goals[0].goal.pose
    for goal, words in ((JointGoal(SHELF.start), "joint positions"), (PoseGoal(pose, path="line"), "path: line")):
        with pytest.raises(InputError, match=f"planner.method is paper.*{words}"):
            planner().plan(goal, SHELF.scene, SHELF.start)


def test_it_cannot_be_set_together_with_evasion():
    with pytest.raises(InputError, match=r"safety\.evade"):
        load_settings([], {"planner.method": "paper", "safety.evade": True})


def test_there_is_no_joint_search_to_fall_back_on():
    start = np.radians([-50, 40, 0, -80, 0, 60, 0])
    goal = load_robot().tcp_pose(start * [-1, 1, 1, 1, 1, 1, 1])
    walls = [box("front", (3, 0.02, 4), (1.7, 0, 0)), box("back", (3, 0.02, 4), (-1.7, 0, 0))]
    walls += [box("top", (1, 0.02, 2), (0, 0, 1.56)), box("floor", (4, 4, 1), (0, 0, -0.5))]
    with pytest.raises(PlanningError, match="convex sets lets the tool through"):
        planner().plan(goal, Scene(walls), start)


def test_the_velocity_errors_are_finite_differences_of_pinocchios_poses():
    ocp = formulate(load_robot(), PAPER.mpc)
    residuals = ca.Function("residuals", [ocp.state, ocp.parameters], [ocp.state_residuals[-6:]])
    position, velocity, rates = np.random.default_rng(0).normal(size=(3, 8))
    parameters = np.zeros(layout.parameter_count(7))
    parameters[layout.PAPER_WEIGHTS + 3 : layout.PAPER_WEIGHTS + 5] = 1.0
    parameters[layout.POSITION_RATE : layout.POSITION_RATE + 6] = rates[:6]
    before, after = meshes().frames(position[:7] + np.outer([-1e-6, 1e-6], velocity[:7]))[:, -1] @ meshes().tcp
    turn = Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).as_rotvec()
    expected = np.append(after[:3, 3] - before[:3, 3], turn) / 2e-6 - rates[:6] * velocity[7]
    found = residuals(np.concatenate([position, velocity, np.zeros(8)]), parameters)
    np.testing.assert_allclose(found.full().ravel(), expected, atol=1e-6)

"""Every kind of goal in the closed loop, judged on the real link meshes."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, GoalState, JointGoal, PoseGoal
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Problem, Waypoint, load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker
from support.motion import motion_fault, peaks
from support.scenes import FLOOR, box

START = np.radians([-38, 42, 0, -80, 0, 58, -38])
ACROSS = Pose.from_rpy((0.5, 0.4, 0.25), np.radians([180, 0, 180]))
FOIL = box("foil", (0.6, 0.001, 0.55), (0.7, 0, 0.275))


def patient_loop(**overrides):
    return ClosedLoop(load_robot(), load_settings(overrides={"planner.time_budget": 60, **overrides}))


@pytest.fixture(scope="module")
def loop():
    return patient_loop()


def tcp_motion(loop, problem):
    """The TCP's poses in a run that must reach its goal and keep every limit."""
    run, checker = loop.run(problem), MeshChecker(loop.robot)
    assert run.status == "reached", run.reason
    assert motion_fault(checker, problem.scene, run.q, run.dt) == ""
    assert peaks(run.q, run.dt, 2).max() < 5.001 and peaks(run.q, run.dt, 3).max() < 35.01
    return [Pose.from_matrix(matrix) for matrix in checker.frames(run.q)[:, -1] @ checker.tcp]


def going_to(goal, *obstacles):
    return Problem("test", START, Scene(obstacles), (Waypoint(goal),))


def assert_at(pose, wanted):
    metres, radians = pose.distance_to(wanted)
    assert metres < 1e-3 and radians < np.radians(0.2)


@pytest.mark.parametrize("name", ["open_box", "shelf"])
def test_the_papers_scenes(loop, name):
    problem = load_scene(name)
    assert_at(tcp_motion(loop, problem)[-1], problem.goals[-1].goal.pose)


def test_a_goal_at_the_start_moves_nothing(loop):
    here = loop.robot.tcp_pose(START)
    assert max(max(pose.distance_to(here)) for pose in tcp_motion(loop, going_to(PoseGoal(here), FLOOR))) < 1e-6


@pytest.mark.parametrize("rpy_deg", [(0, 0, 0.5), (0, 0, 90), (0, 0, 180), (0, 40, 0), (30, 0, 0)])
def test_a_pure_rotation_keeps_the_tcp_near_its_place(loop, rpy_deg):
    wanted = loop.robot.tcp_pose(START) @ Pose.from_rpy((0, 0, 0), np.radians(rpy_deg))
    poses = tcp_motion(loop, going_to(PoseGoal(wanted), FLOOR))
    assert_at(poses[-1], wanted)
    assert max(pose.distance_to(wanted)[0] for pose in poses) < 0.05


@pytest.mark.parametrize("obstacles", [(), (FLOOR, FOIL)], ids=["empty", "1 mm wall"])
def test_across(loop, obstacles):
    assert_at(tcp_motion(loop, going_to(PoseGoal(ACROSS), *obstacles))[-1], ACROSS)


def test_turning_the_tool_upside_down(loop):
    wanted = Pose((0.5, -0.3, 0.9))
    assert_at(tcp_motion(loop, going_to(PoseGoal(wanted), FLOOR))[-1], wanted)


def test_freedom_reaches_what_the_whole_pose_cannot(loop):
    cheeks = (box(name, (0.02, 0.3, 0.15), (0.5 + x, 0.4, 0.25)) for name, x in (("near", -0.07), ("far", 0.07)))
    slot, turned = (FLOOR, *cheeks), ACROSS @ Pose.from_rpy((0, 0, 0), (0, 0, np.pi / 2))
    assert "blocked" in loop.run(going_to(PoseGoal(turned), *slot)).reason
    end = tcp_motion(loop, going_to(PoseGoal(turned, Freedom.TOOL_AXIS), *slot))[-1]
    assert end.distance_to(turned)[0] < 1e-3 and end.rotation[2, 2] < -np.cos(np.radians(0.2))
    from_below = Pose(ACROSS.position)
    assert loop.run(going_to(PoseGoal(from_below), *slot)).status == "failed"
    end = tcp_motion(loop, going_to(PoseGoal(from_below, Freedom.ORIENTATION), *slot))[-1]
    assert end.distance_to(from_below)[0] < 1e-3


def test_a_posture_that_differs_only_in_the_elbow(loop):
    goal = PoseGoal(loop.robot.tcp_pose(START))
    farthest = loop.executive._steering.planner.goal_postures(goal, Scene([FLOOR]), START)[-1]
    assert np.abs(farthest - START).max() > 0.5
    tcp_motion(loop, going_to(JointGoal(farthest), FLOOR))
    np.testing.assert_allclose(loop.posture, farthest, atol=2e-3)


def test_a_tilt_limit_holds_over_a_wall(loop):
    def most_tilt(goal):
        poses = tcp_motion(loop, going_to(goal, FLOOR, FOIL))
        return max(np.arccos(min(-pose.rotation[2, 2], 1.0)) for pose in poses)

    assert most_tilt(PoseGoal(ACROSS, max_tilt=0.05)) <= 0.05 < most_tilt(PoseGoal(ACROSS))


def test_the_tcp_speed_cap_holds_and_is_used():
    loop = patient_loop(**{"limits.tcp_speed": 0.25, "limits.speed_scale": 0.25})
    positions = [pose.position for pose in tcp_motion(loop, going_to(PoseGoal(ACROSS), FLOOR))]
    assert 0.2 < np.linalg.norm(np.diff(positions, axis=0), axis=1).max() / loop.dt < 0.2505
    assert (peaks(np.array(loop.history.commanded), loop.dt, 1) <= 0.25 * loop.robot.speed).all()


@pytest.mark.parametrize("spare", [0.0, 0.001])
def test_a_goal_that_just_keeps_the_margin_is_reached_without_entering_it(loop, spare):
    margin = loop.settings.limits.margin
    goal = PoseGoal(Pose.from_rpy((0.5, 0.4, margin + spare), np.radians([180, 0, 180])))
    poses = tcp_motion(loop, going_to(goal, FLOOR))
    assert_at(poses[-1], goal.pose)
    assert len(loop.history.paths) == 1
    assert min(pose.position[2] for pose in poses) >= margin


def chest(gap):
    """A closed box round (0.55, 0), whose lid at 0.3 m has a hole that leaves `gap` to the tool's narrow sides."""
    half = 0.075 + gap
    sides = [box(f"side {s}", (0.4, 0.01, 0.3), (0.55, s * 0.2, 0.15)) for s in (-1, 1)]
    ends = [box(f"end {s}", (0.01, 0.4, 0.3), (0.55 + s * 0.2, 0, 0.15)) for s in (-1, 1)]
    rails = [box(f"rail {s}", (0.4, 0.2 - half, 0.004), (0.55, s * (0.2 + half) / 2, 0.3)) for s in (-1, 1)]
    lids = [box(f"lid {s}", (0.13, 0.4, 0.004), (0.55 + s * 0.135, 0, 0.3)) for s in (-1, 1)]
    return FLOOR, *sides, *ends, *rails, *lids


@pytest.mark.parametrize("options", [{}, {"approach": 0.25}])
def test_a_passage_that_just_keeps_the_margin_is_passed_in_and_out_without_entering_it(loop, options):
    margin = loop.settings.limits.margin
    goal = PoseGoal(Pose.from_rpy((0.55, 0, 0.11), np.radians([180, 0, 180])), **options)
    problem = going_to(goal, *chest(margin + 0.001))
    for wanted in (goal, PoseGoal(ACROSS, retreat=goal.approach)):
        problem = replace(problem, goals=(Waypoint(wanted),))
        assert_at(tcp_motion(loop, problem)[-1], wanted.pose)
        (path,) = loop.history.paths
        assert 0 < path.extra_clearance <= 0.001 and "line" in path.method.split("+")
        assert MeshChecker(loop.robot).clearance(np.array(loop.history.commanded), problem.scene) >= margin
        problem = replace(problem, start=loop.posture)


def test_a_line_through_a_passage_under_the_margin_is_refused_by_the_millimetre(loop):
    goal = PoseGoal(Pose.from_rpy((0.55, 0, 0.11), np.radians([180, 0, 180])), approach=0.25)
    reason = loop.run(going_to(goal, *chest(loop.settings.limits.margin - 0.001))).reason
    assert "the tool" in reason and "'rail" in reason and reason.endswith("short of limits.margin")


def test_a_joint_goal_on_two_limits_is_reached_without_passing_them(loop):
    robot = loop.robot
    posture = np.array([0.3, 0.5, 0.0, robot.lower[3], 0.0, 0.5, robot.upper[6]])
    run = loop.run(going_to(JointGoal(posture), FLOOR))
    assert run.status == "reached" and len(run.paths) == 1
    np.testing.assert_allclose(run.q[-1], posture, atol=1e-3)
    assert (robot.lower <= run.q).all() and (run.q <= robot.upper).all()


def test_the_wrist_is_modelled_finely_enough_to_reach_over_a_board_with_five_millimetres_to_spare():
    loop = patient_loop(**{"limits.margin": 0.001})
    goal = PoseGoal(Pose.from_rpy((0.8, -0.25, 0.84), (0, np.pi / 2, 0)))
    board = box("board", (0.5, 0.8, 0.02), (0.75, 0.0, 0.76))
    assert_at(tcp_motion(loop, going_to(goal, FLOOR, board))[-1], goal.pose)


def test_a_tight_goal_is_refused_by_the_millimetre_or_reached_with_a_smaller_margin(loop):
    goal = PoseGoal(Pose.from_rpy((0.5, 0.4, 0.004), np.radians([180, 0, 180])))
    assert "'floor', which is 1.0 mm short" in loop.run(going_to(goal, FLOOR)).reason
    assert_at(tcp_motion(patient_loop(**{"limits.margin": 0.001}), going_to(goal, FLOOR))[-1], goal.pose)


def test_a_stall_is_noticed_within_a_second_and_another_way_is_planned(loop):
    loop.reset(START, Scene([FLOOR]))
    loop.set_goal(PoseGoal(ACROSS))
    loop.step()
    # The controller is given a path that it cannot follow: its postures run into the floor.
    path = loop.history.paths[0]
    sunk = path.postures + np.outer(np.linspace(0, 1, len(path.postures)), np.eye(7)[1])
    poses = tcp_poses(Body(loop.robot), sunk)
    loop.controller.set_path(
        replace(path, postures=sunk, positions=poses[:, :3, 3], rotations=poses[:, :3, :3]), loop.now
    )
    headway = []
    while loop.busy and loop.now < 20:
        loop.step()
        headway += [loop.controller.horizon(loop.now).path_progress] * (len(loop.history.paths) == 1)
    assert loop.executive.state is GoalState.REACHED
    assert [path.method for path in loop.history.paths] == ["relaxed_line", "joint_search"]
    assert headway[-1] - headway[-101] > 0.01 and headway[-1] - headway[-75] < 0.02
    assert motion_fault(MeshChecker(loop.robot), loop.scene, np.array(loop.history.commanded), loop.dt) == ""


@pytest.mark.parametrize("ticks", [10, 17, 24, 38, 60])
def test_a_lowered_speed_holds_within_the_braking_time(ticks):
    loop = ClosedLoop(load_robot())
    loop.set_goal(JointGoal(loop.robot.home + np.array([2.0, 0, 0, 0, 0, 0, 0])))
    for tick in range(ticks + 100):
        if tick == ticks:
            loop.controller.set_limits(replace(loop.settings.limits, speed_scale=0.1))
        loop.step()
    speeds = np.abs(np.diff(loop.history.commanded[ticks + 65 :], axis=0)) / loop.dt / loop.robot.speed
    assert 0.05 < speeds.max() <= 0.1

"""The Panda and the UR5 reach round an obstacle, judged on their own meshes."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.evaluation.bags.robot_text import robot_from_text, robot_to_text
from boundplanner_ros.executive.controller_monitor import model_difference
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.scene.files import Problem, Waypoint
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.arms import arm, example_arm, example_settings
from support.meshes import MeshChecker, example_urdf


@pytest.mark.parametrize("name", ["panda", "ur5"])
def test_the_arm_reaches_round_a_post(name):
    robot, settings = example_arm(name), example_settings(name)
    start, end = (robot.home + np.eye(robot.joint_count)[0] * turn for turn in (-0.9, 0.9))
    x, y, z = robot.tcp_pose(robot.home).position
    post = Obstacle("post", (Convex(Cylinder(0.05, z + 0.15)),), Pose(np.array([x, y, (z + 0.15) / 2])))
    floor = Obstacle("floor", (Convex(Box(np.array([3, 3, 0.1]))),), Pose(np.array([0, 0, -0.05])))
    scene, goal, checker = Scene([post, floor]), robot.tcp_pose(end), MeshChecker(robot)
    assert "post" in checker.contact(np.linspace(start, end, 50), scene)

    run = ClosedLoop(robot, settings).run(Problem(name, start, scene, (Waypoint(PoseGoal(goal)),)))

    assert run.status == "reached", run.reason
    assert checker.contact(run.q, scene) == ""
    assert checker.clearance(run.q, scene) >= settings.limits.margin
    metres, radians = Pose.from_matrix(checker.frames(run.q[-1])[0, -1] @ checker.tcp).distance_to(goal)
    assert metres < 0.001
    assert radians < np.deg2rad(0.2)
    assert ((robot.lower <= run.q) & (run.q <= robot.upper)).all()
    assert (np.abs(np.diff(run.q, axis=0)) / run.dt <= robot.speed * 1.001).all()


def test_a_ur5_keeps_its_whole_ranges_and_moves_from_270_degrees():
    robot = example_arm("ur5")
    assert robot.upper == pytest.approx(np.pi * np.array([2, 2, 1, 2, 2, 2]))
    start = np.deg2rad([270, -90, 90, 270, -90, 0])
    near, far = start + 0.3, start - [3, 0, 0, 0.3, 0, 0]
    goals = Waypoint(PoseGoal(robot.tcp_pose(near))), Waypoint(JointGoal(far))
    run = ClosedLoop(robot, example_settings("ur5")).run(Problem("", start, Scene(), goals))
    assert run.status == "reached", run.reason
    assert np.abs(run.q - near).max(axis=1).min() < 0.01  # It has not unwound for the pose.
    assert run.q[-1] == pytest.approx(far, abs=0.003)
    assert MeshChecker(robot).contact(run.q[::3], Scene()) == ""


def test_a_panda_of_capsules_turns_its_hand_all_the_way_round():
    robot = arm(model=example_urdf("panda").replace("panda.urdf", "panda_collision.urdf"))
    checker, planner = MeshChecker(robot), Planner(robot)
    checker.links = [link for link in checker.links if link.frame > 3]  # Links 1 and 3 are drawn as overlapping.
    for wrist in (1.0, 2.6):
        start, end = (np.array([0, 0, 0, -1.5, 0, wrist, turn]) for turn in (-2.8, 2.8))
        assert checker.contact(planner.plan(JointGoal(end), Scene(), start).postures, Scene()) == ""


def test_partly_checked_pairs_and_missing_limits_reach_the_planner_node_unchanged():
    robot = replace(example_arm("ur5"), jerk=(10.0, *[np.inf] * 5))
    assert robot.partial_pairs and model_difference(robot, robot_from_text(robot_to_text(robot))) == ""
    assert "partial_pairs" in model_difference(robot, replace(robot, partial_pairs=()))

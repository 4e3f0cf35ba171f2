"""The closed loop in scenes of meshes, clouds, and things that move or are carried, judged on the real link meshes."""

import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Hull
from boundplanner_ros.goal import GoalState, PoseGoal
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import on_body
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.clouds.filtering import CloudFilter
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker
from support.scenes import FLOOR, box
from support.shapes import bin_mesh, surface_points

START = np.radians([-100, 42, 0, -80, 0, 58, 0])
ACROSS = PoseGoal(Pose.from_rpy((0.42, 0.5, 0.25), np.radians([180, 0, 230])))


@pytest.fixture(scope="module")
def loop():
    return ClosedLoop(load_robot())


def drive(loop, until=lambda: False, truth=None, seconds=30.0):
    """Steps while there is a goal, and asserts that nothing of `truth`, by default the loop's scene, was touched."""
    first, deadline = len(loop.history.commanded) - 1, loop.now + seconds
    while loop.busy and not until():
        assert loop.now < deadline, loop.executive.reason
        loop.step()
    postures = np.array(loop.history.commanded[first:])
    times = (first + np.arange(len(postures))) * loop.dt
    assert MeshChecker(loop.robot).contact(postures, truth or loop.scene, times) == ""


def tcp(loop):
    return loop.robot.tcp_pose(loop.posture)


def assert_reached(loop, goal):
    assert loop.executive.state is GoalState.REACHED, loop.executive.reason
    metres, radians = tcp(loop).distance_to(goal.pose)
    assert metres < 1e-3 and radians < np.radians(0.2)


def set_off(loop, seconds):
    loop.reset(START, Scene([FLOOR]))
    loop.set_goal(ACROSS)
    drive(loop, lambda: loop.now >= seconds)
    assert loop.at_rest == (seconds == 0)


@pytest.fixture(scope="module")
def undisturbed(loop):
    """The postures of the move across, and the index of the one in which the tool is straight ahead of the base."""
    set_off(loop, 0.0)
    drive(loop)
    postures = np.array(loop.history.commanded)
    return postures, int(np.argmin([abs(loop.robot.tcp_pose(posture).position[1]) for posture in postures]))


def test_reaching_into_a_bin_that_is_one_concave_mesh(loop, tmp_path):
    mesh = bin_mesh(taper=0.04)
    mesh.export(tmp_path / "bin.stl")
    (tmp_path / "cell.yaml").write_text("""
      start_deg: [-50, 42, 0, -80, 0, 58, 0]
      obstacles: [{id: bin, type: mesh, file: bin.stl, position: [0.55, 0.2, 0], rpy_deg: [0, 0, 20]}]
      goals: [{position: [0.55, 0.2, 0.04], rpy_deg: [180, 0, 200]}]""")
    problem = load_scene(tmp_path / "cell.yaml")
    triangles = tuple(Convex(Hull(corners)) for corners in mesh.triangles)
    loop.reset(problem.start, problem.scene)
    loop.set_goal(problem.goals[0].goal)
    drive(loop, truth=Scene([Obstacle("bin", triangles, problem.scene.obstacles["bin"].pose)]))
    assert_reached(loop, problem.goals[0].goal)


def test_reaching_into_the_open_box_seen_only_as_a_cloud_that_shows_the_arm_too(loop):
    problem, checker = load_scene("open_box"), MeshChecker(loop.robot)
    cell, cloud = surface_points(problem.scene.obstacles.values(), 100_000), CloudFilter("cloud", loop.settings.scene)

    def look():
        frames = checker.frames(loop.posture)[0]
        poses = [Pose.from_matrix(frames[link.frame] @ link.placement) for link in checker.links]
        arm = [pose.apply(link.geometry.vertices()) for pose, link in zip(poses, checker.links, strict=True)]
        seen = cloud.obstacle(np.vstack([cell, *arm]), on_robot=partial(on_body, Body(loop.robot), loop.posture))
        loop.set_scene(loop.scene.with_obstacles(seen))

    loop.reset(problem.start, Scene())
    loop.set_goal(problem.goals[0].goal)
    while loop.busy and loop.now < 20:
        look()
        for _ in range(20):
            loop.step()
    assert checker.contact(np.array(loop.history.commanded), problem.scene) == ""
    assert_reached(loop, problem.goals[0].goal)


def test_a_box_dropped_across_the_path_is_passed_without_a_new_goal(loop, undisturbed):
    postures, middle = undisturbed
    dropped = box("dropped", (0.2, 0.1, 0.3), loop.robot.tcp_pose(postures[middle]).position)
    assert MeshChecker(loop.robot).contact(postures, Scene([dropped]))
    set_off(loop, 0.3)
    loop.set_scene(loop.scene.with_obstacles(dropped))
    drive(loop)
    assert_reached(loop, ACROSS)


@pytest.mark.parametrize(
    ("velocity", "seen_at"), [((0.25, 0, 0), 0.3), ((-0.15, 0.2, 0), 0.1), ((0, 0, -0.25), 0.1), ((0, -0.25, 0), 0.0)]
)
def test_a_box_that_crosses_the_path_is_never_hit(loop, undisturbed, velocity, seen_at):
    postures, middle = undisturbed
    meeting = loop.robot.tcp_pose(postures[middle]).position + np.array([0, 0, 0.03])
    crossing = box("crossing", (0.12, 0.12, 0.12), meeting, velocity).after(-middle * loop.dt)
    assert MeshChecker(loop.robot).contact(postures, Scene([crossing]), np.arange(len(postures)) * loop.dt)
    set_off(loop, seen_at)
    loop.set_scene(loop.scene.with_obstacles(crossing.after(loop.now), stamp=loop.now))
    drive(loop)
    assert_reached(loop, ACROSS)


@pytest.mark.parametrize("leaving", ["removed", "driving off"])
def test_with_no_way_the_arm_waits_and_goes_on_when_it_clears(loop, leaving):
    crate = box("crate", (0.2, 0.2, 0.3), ACROSS.pose.position)
    set_off(loop, 0.3)
    loop.set_scene(loop.scene.with_obstacles(crate))
    drive(loop, lambda: loop.now >= 3.0)
    assert loop.executive.state is GoalState.WAITING and "crate" in loop.executive.reason and loop.at_rest
    off = loop.scene.moved("crate", crate.pose, np.array([0.15, 0.2, 0.0]), loop.now)
    loop.set_scene(loop.scene.without("crate") if leaving == "removed" else off)
    drive(loop)
    assert_reached(loop, ACROSS)


@pytest.fixture(scope="module")
def example():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "pick_and_place.py"))


def test_pick_and_place_touches_only_the_board_that_the_can_leaves(example):
    loop = example["set_up"]()
    for _, goal in example["steps"](loop):
        # The real fingers pass the can and the real can stays above the boards, so no contact is excused here.
        truth = Scene(
            [
                Obstacle(name, item.parts, Pose((0, 0, -1e-4)) @ item.pose)
                for name, item in loop.scene.obstacles.items()
            ],
            attached=loop.scene.attached.values(),
        )
        loop.set_goal(goal)
        drive(loop, truth=truth)
        assert_reached(loop, goal)
    assert loop.scene.obstacles["can"].pose.position == pytest.approx([0.8, -0.15, 0.305], abs=2e-3)


def test_a_grasp_is_refused_by_name_until_contact_is_allowed(example):
    loop = example["set_up"]()
    loop.set_goal(PoseGoal(example["level"](0.75, 0.2, 0.59)))
    drive(loop)
    assert loop.executive.state is GoalState.FAILED and "'can'" in loop.executive.reason


def test_a_carried_object_is_lifted_over_what_the_tool_alone_would_pass(loop, undisturbed):
    postures, middle = undisturbed
    ahead = loop.robot.tcp_pose(postures[middle]).position
    fence = box("fence", (0.5, 0.02, ahead[2] - 0.05), (ahead[0], 0, (ahead[2] - 0.05) / 2))
    grasp = loop.robot.tcp_pose(START)
    rod = Obstacle("rod", (Convex(Box(np.array([0.03, 0.03, 0.16]))),), grasp @ Pose(np.array([0, 0, 0.08])))
    scene, checker = Scene([FLOOR, fence, rod]).attach("rod", grasp), MeshChecker(loop.robot)
    assert "carried object" in checker.contact(postures, scene) and not checker.contact(postures, scene.without("rod"))
    loop.reset(START, scene)
    loop.set_goal(ACROSS)
    drive(loop)
    assert_reached(loop, ACROSS)

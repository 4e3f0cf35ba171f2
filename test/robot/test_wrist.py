"""The tool and its load against the wrist, judged by coal on the real meshes."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.geometry.world import World
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import make_checker, posture_is_clear
from boundplanner_ros.robot.collision.distances import nearest
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.arms import SMALL_ARM, arm, ball, example_arm
from support.meshes import MeshChecker
from support.six_joints import box, hung, limit, urdf

MARGINS = 0.005, 0.002
GRIPPER = "box 0.075 0.15 0.171 at 0 0 0.0855"


def bracket(radius, length):
    """A bar that reaches back from the standard gripper's root, beside the wrist. In the TCP frame."""
    return Convex(Box([0.02, 0.02, length]), Pose([radius, 0.0, -0.171 - length / 2]))


def wrist_postures(robot, rng, count):
    postures = np.tile(robot.home, (count, 1))
    postures[:, 4:] = rng.uniform(robot.lower[4:], robot.upper[4:], (count, 3))
    return postures


@pytest.mark.parametrize("held_as", ["tool", "load"])
def test_nothing_that_touches_the_wrist_is_called_clear(held_as):
    rng, standard = np.random.default_rng(0), arm()
    checker = MeshChecker(standard)
    clear = touching = 0
    for radius, length in rng.uniform((0.06, 0.05), (0.1, 0.11), (25, 2)):
        part = bracket(radius, length)
        body = Body(standard, [part]) if held_as == "load" else Body(replace(standard, tool=(*standard.tool, part)))
        space = make_checker(body, World(), MARGINS)
        scene = Scene(attached=[Obstacle("bar", (part,))])
        postures = wrist_postures(standard, rng, 12)
        called_clear = np.array([posture_is_clear(space, posture, 0.0) for posture in postures])
        clear += called_clear.sum()
        touching += any("link_6" in checker.contact(posture, scene) for posture in postures[:3])
        assert not called_clear.any() or checker.contact(postures[called_clear], scene) == ""
    assert clear > 60 and touching > 3


def test_a_tool_that_reaches_back_onto_the_wrist_is_refused_by_name():
    with pytest.raises(InputError, match=r"lbr_link_6 and the tool touch .* the tool's part 2"):
        arm(tool=(GRIPPER, "box 0.02 0.02 0.08 at 0.065 0 -0.04"))


def test_a_load_on_the_wrist_is_refused_by_name():
    robot = arm()
    scene = Scene(attached=[Obstacle("bar", (bracket(0.069, 0.09),))])
    with pytest.raises(PlanningError, match=r"the carried object is .* inside '?lbr_link_6"):
        Planner(robot).plan(JointGoal(robot.home + 0.1), scene, Horizon.at_rest(robot.home))


def test_a_part_that_sits_in_the_wrists_spheres_is_reported_at_every_load_and_shields_no_load(capsys):
    for _ in range(2):
        robot = arm(tool=("box 0.075 0.15 0.181 at 0 0 0.0805",), tcp_position=(0.0, 0.0, 0.171))
        assert "part 1 of the tool, a box, is always within the body model of lbr_link_6" in capsys.readouterr().err
    assert posture_is_clear(make_checker(Body(robot), World(), MARGINS), robot.home, 0.0)
    closest = nearest(Body(robot, [bracket(0.06, 0.07)]), World(), robot.home)
    assert (closest.part, closest.other) == ("the carried object", "lbr_link_6") and closest.distance < 0


def test_a_load_is_checked_against_a_link_that_slides_past_it(tmp_path):
    (path := tmp_path / "small.urdf").write_text(SMALL_ARM)
    robot = arm(model=str(path))
    body = Body(robot, [Convex(Box([0.08, 0.08, 0.04]), Pose([0.0, 0.0, -0.15]))])
    space = make_checker(body, World(), MARGINS)
    assert posture_is_clear(space, np.array([0.0, 0.0, 0.1]), 0.0)
    assert not posture_is_clear(space, np.array([0.0, 0.0, 0.02]), 0.0)


@pytest.mark.parametrize("model", ["iiwa14", "iiwa7"])
def test_the_standard_gripper_is_proved_off_the_wrist_and_costs_no_check_there(model, capsys):
    robot = arm(model=model)
    pairs = Body(robot).arrays.pairs
    assert pairs["near"][pairs["is_tool"] == 1].tolist() == [-1, 0, 1, 2, 3, 4, 5]
    assert "Warning" not in capsys.readouterr().err


@pytest.mark.parametrize("post", [box("0.02 0.004 0.1", "-0.08 0 0.05"), ball(0.01, "-0.08 0 0.05")])
@pytest.mark.parametrize(("tip", "touches"), [(0.069, False), (0.0705, True)])
def test_a_tool_is_exempt_from_the_wrist_only_if_it_never_touches_it(tmp_path, post, tip, touches):
    """A finger sweeps past a post on the link before, 1 mm short of it or 0.5 mm into it."""
    up = '<axis xyz="0 0 1"/>' + limit(-3, 3)
    pieces = [
        '<link name="base"/>',
        hung("a", "base", "0 0 0.1", post, "revolute", up),
        hung("b", "a", "0 0 0.05", "", "revolute", up),
        hung("tool0", "b"),
        hung("finger", "tool0", "0 0 0", box("0.002 0.002 0.01", f"0 {tip - 0.001} 0")),
    ]
    robot = arm(model=urdf(tmp_path, *pieces))
    postures = np.column_stack([np.zeros(600), np.linspace(-3, 3, 600)])
    space = make_checker(Body(robot), World(), MARGINS)
    assert bool(MeshChecker(robot).contact(postures, Scene())) == touches
    assert all(posture_is_clear(space, posture, 0.0) for posture in postures) != touches


def test_the_pandas_hand_is_proved_off_its_wrist():
    robot = example_arm("panda")
    assert {part for part, frame in robot.tool_exemptions if frame == 6} == set(range(len(robot.tool)))

"""Our model beside descriptions that a driver might publish."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import model_mismatch, with_driver_limits
from boundplanner_ros.scene.scene import Scene
from support.arms import arm, joint

AXES = ("0 0 1", "0 1 0", "0 0 1", "0 -1 0", "0 0 1", "0 1 0", "0 0 1")
RANGES = (170, 120, 170, 120, 170, 120, 175)


def driver_urdf(rises=(0, 0.36, 0, 0.42, 0, 0.4, 0), flange=0.126, offset=0.0, ranges=RANGES):
    """An iiwa away from the world's origin, with other link frames than ours, a gripper and ros2_control tags."""
    links = ["world", *(f"lbr_link_{number}" for number in range(8)), "lbr_link_ee", "finger"]
    limits = np.deg2rad(ranges) - (0.00005 if ranges is RANGES else 0)
    joints = [joint("stand", "fixed", "world", "lbr_link_0", '<origin xyz="1 0 0"/>')]
    for i, (x, z, axis, limit) in enumerate(zip((0, -offset, 0, offset, 0, 0, 0), rises, AXES, limits, strict=True)):
        inner = f'<origin xyz="{x} 0 {z}"/><axis xyz="{axis}"/><limit lower="{-limit}" upper="{limit}" velocity="10"/>'
        joints.append(joint(f"lbr_A{i + 1}", "revolute", links[i + 1], links[i + 2], inner))
    joints.append(joint("end", "fixed", "lbr_link_7", "lbr_link_ee", f'<origin xyz="0 0 {flange}" rpy="0 0 0"/>'))
    joints.append(joint("grip", "prismatic", "lbr_link_ee", "finger", '<limit lower="0" upper="0.04" velocity="1"/>'))
    control = '<ros2_control name="fri"><joint name="lbr_A1"/></ros2_control>'
    body = "".join(f'<link name="{name}"/>' for name in links) + "".join(joints)
    return f'<?xml version="1.0" encoding="utf-8"?><robot name="lbr">{body}{control}</robot>'


def with_base_mesh(address):
    collision = f'<collision><geometry><mesh filename="{address}"/></geometry></collision>'
    return driver_urdf().replace('<link name="lbr_link_0"/>', f'<link name="lbr_link_0">{collision}</link>')


@pytest.mark.parametrize("offset", [0.0, 0.00043624])
def test_the_same_arm_in_other_words_agrees(offset):
    assert model_mismatch(arm(), driver_urdf(offset=offset)) == ""


def test_our_own_description_and_a_tf_prefix_agree():
    assert model_mismatch(arm(), arm().urdf) == ""
    assert model_mismatch(replace(arm(), base_frame="lbr/lbr_link_0"), driver_urdf()) == ""


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (driver_urdf(rises=(0, 0.34, 0, 0.4, 0, 0.4, 0)), "up to 40 mm"),
        (driver_urdf(flange=0.152), "+26 mm from ours along its axis; check robot.flange_length"),
        (driver_urdf().replace("0 -1 0", "0 1 0"), "check robot.model"),
        (driver_urdf().replace('rpy="0 0 0"', 'rpy="0 0 1.5708"'), "90.0°"),
        (driver_urdf().replace("lbr_A", "joint_"), "joints are joint_1"),
        (driver_urdf().replace("lbr_link_ee", "tool0"), "driver.flange_frame"),
        (driver_urdf().replace('lower="-2.09', 'lower="2.09', 1).replace('upper="2.09', 'upper="3.09', 1), "no room"),
        (driver_urdf().replace('name="lbr"', 'name="med14"'), "an LBR Med 14, whose base is wider"),
        (with_base_mesh("package://lbr_description/meshes/med7/collision/link_0.stl"), "urdf/med7/med7.xacro"),
        ("", "not well-formed"),
        ("<robot/>", "no links"),
    ],
    ids=lambda value: value if len(value) < 80 else "urdf",
)
def test_a_difference_is_named(text, message):
    robot = arm()
    assert message in model_mismatch(robot, text)
    assert with_driver_limits(robot, text) is robot


def test_a_med_agrees_with_its_own_description_and_a_folder_makes_no_med():
    med = driver_urdf().replace('name="lbr"', 'name="med14"')
    assert model_mismatch(replace(arm(), urdf=med), med) == ""
    assert model_mismatch(arm(), with_base_mesh("file:///med7/lbr_description/meshes/iiwa14/collision/0.stl")) == ""


def test_the_tighter_of_each_limit_holds():
    robot = arm()
    text = driver_urdf(ranges=(169, 119, 169, 119, 169, 130, 174)).replace('velocity="10"', 'velocity="1"', 1)
    narrow = with_driver_limits(robot, text)
    assert model_mismatch(robot, text) == model_mismatch(narrow, text) == ""
    np.testing.assert_allclose(np.rad2deg([-narrow.lower, narrow.upper]), 2 * [[169, 119, 169, 119, 169, 120, 174]])
    np.testing.assert_array_equal(narrow.speed, [1.0, *robot.speed[1:]])
    np.testing.assert_array_equal(narrow.home, robot.home)
    assert with_driver_limits(narrow, text) is narrow
    assert with_driver_limits(robot, driver_urdf()) is robot


@pytest.mark.parametrize(
    "narrowed",
    [
        lambda: with_driver_limits(arm(), driver_urdf(ranges=(169, 119, 169, 80, 169, 119, 174))),
        lambda: arm(joint_min_deg=(-169, -119, -169, -80, -169, -119, -174), joint_max_deg=(169, *6 * (200,))),
    ],
    ids=["driver", "cabinet"],
)
def test_home_stays_a_goal_and_a_goal_beyond_the_tighter_range_fails_with_the_cause(narrowed):
    robot = narrowed()
    planner = Planner(robot)
    assert len(planner.goal_postures(JointGoal(robot.home), Scene(), robot.home)) == 1
    beyond = np.array([np.deg2rad(169.3), *robot.home[1:]])
    with pytest.raises(PlanningError, match=r"puts lbr_A1 at 2.955 rad, outside its usable range of -2.950 to 2.950"):
        planner.plan(JointGoal(beyond), Scene(), Horizon.at_rest(robot.home))


def test_the_cabinet_lowers_speed_limits_and_raises_none():
    speeds = np.rad2deg(arm(joint_speed_deg=7 * (90.0,)).speed)
    np.testing.assert_allclose(speeds, [85, 85, 90, 75, 90, 90, 90])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"joint_max_deg": (169.0,)}, "joint_max_deg has 1 numbers, but the arm has 7 joints"),
        ({"joint_max_deg": 7 * (2.9,)}, "looks like radians"),
        ({"joint_min_deg": 7 * (150.0,)}, "leaves lbr_A2 no room"),
        ({"joint_speed_deg": 7 * (0.0,)}, "joint_speed_deg is 0.0"),
        ({"joint_max_deg": 7 * (50.0,), "home": (0, -0.5, 0, -1.5, 0, 1.0, 0)}, "robot.home puts lbr_A6 at 1"),
    ],
)
def test_cabinet_limits_that_cannot_be_meant_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        arm(**settings)

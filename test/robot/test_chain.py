"""The chain is never guessed in silence, and nothing that a description holds is dropped."""

from itertools import pairwise

import numpy as np
import pytest
import trimesh

from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import load_robot, model_mismatch, with_driver_limits
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings.files import load_settings
from support.arms import arm, ball, joint
from support.six_joints import LINKS, box, hung, limit, six_joints, urdf

SIX = ("j1", "j2", "j3", "j4", "j5", "j6")
BARE = six_joints(flange="")
PART = box("0.02 0.01 0.05", "0 0 0.025")
PLATE = hung("plate", "l6", "0 0 0.1")
CAMERA = hung("camera_frame", "l6", "0.05 0 0.02")
HAND = hung("hand", "plate", inner=PART) + "".join(
    hung(name, "hand", "0 0 0.05", PART, "prismatic", limit(0, 0.04)) for name in ("left", "right")
)

TILT = hung("tilt", "l5", "0.07 0 0", ball(0.005, "0 0 0"), "revolute", limit(-1, 1))


def jaw(parent, name="jaw", kind="revolute", travel=1.1):
    return hung("palm", parent, "0 0 0.03", PART) + hung(name, "palm", "0 0.02 0.04", PART, kind, limit(0, travel))


def knuckles(parent, count):
    links = [parent, *(f"k{number}" for number in range(count))]
    return "".join(hung(b, a, "0 0 0.06", PART, "revolute", limit(0, 1)) for a, b in pairwise(links))


def two_arms(parent, apart):
    mounts = [
        joint(f"{side}mount", "fixed", parent, f"{side}base", f'<origin xyz="0 {y} 0.2"/>')
        for side, y in (("left_", apart / 2), ("right_", -apart / 2))
    ]
    return six_joints("left_") + six_joints("right_") + "".join(mounts)


WAIST = '<link name="floor"/>' + hung("torso", "floor", kind="revolute", motion='<axis xyz="0 0 1"/>' + limit(-2, 2))
ON_A_WAIST = WAIST + two_arms("torso", 0.7)


@pytest.mark.parametrize(
    ("text", "flange"),
    [
        (BARE, "l6"),
        (BARE + CAMERA, "l6"),
        (BARE + hung("l7", "l6", "0 0 0.03", ball(0.02, "0 0 0")), "l7"),
        (BARE + CAMERA + PLATE, "plate"),
        (BARE + PLATE + HAND + CAMERA, "plate"),
        (BARE + hung("mark", "l6", "0.05 0 0") + PLATE + HAND, "plate"),
        (BARE + hung("l6_shell", "l6", inner=ball(0.02, "0 0 0")) + PLATE, "plate"),
        (six_joints() + jaw("tool0"), "tool0"),
        (six_joints(flange="arm_tool0") + jaw("arm_tool0", "slider", "prismatic", 0.04), "arm_tool0"),
        (six_joints(flange="flange") + jaw("flange"), "flange"),
        (six_joints() + hung("turntable", "base", "0.5 0 0", kind="continuous"), "tool0"),
        (BARE + TILT, "l6"),
        (six_joints() + TILT.replace(limit(-1, 1), limit(-3, 3)), "tool0"),
        (BARE + hung("ft_sensor", "l6", "0 0 0.03") + hung("ee_link", "ft_sensor", "0 0 0.03"), "ee_link"),
        (six_joints() + knuckles("tool0", 3), "tool0"),
    ],
)
def test_a_flange_beyond_doubt_is_chosen_and_printed(tmp_path, capsys, text, flange):
    robot = arm(model=urdf(tmp_path, text), tcp_position=(0.0, 0.0, 0.15))
    assert (robot.flange_frame, robot.joint_names) == (flange, SIX)
    printed = capsys.readouterr().err
    assert f"base to the flange {flange}, by the 6 joints j1, j2" in printed and "TCP is at [0, 0, 0.15] m" in printed


@pytest.mark.parametrize(
    ("text", "candidates"),
    [
        (ON_A_WAIST, "left_tool0, right_tool0"),
        ('<link name="floor"/>' + two_arms("floor", 3), "left_tool0, right_tool0"),
        (BARE + PLATE + hung("mark", "l6", "0.05 0 0"), "plate, mark"),
        (BARE + jaw("l6"), "l6, jaw"),
        (BARE + PLATE + jaw("plate", "l7", "prismatic", 0.04), "plate, l7"),
        (BARE + PLATE + jaw("plate", "l7", "prismatic", 0.15), "plate, l7"),
        (BARE + PLATE + knuckles("plate", 2), "plate, k0, k1"),
        (BARE + hung("led", "l6", "0.05 0 0"), "l6, led"),
        (BARE + hung("ee", "l6", "0 0 0.05") + hung("bit", "ee", inner=PART, kind="continuous"), "ee, bit"),
    ],
)
def test_a_flange_in_doubt_is_asked_for_and_each_candidate_loads(tmp_path, text, candidates):
    with pytest.raises(InputError, match=rf"robot\.flange_link. The candidates: {candidates}$"):
        arm(model=urdf(tmp_path, text))
    for link in candidates.split(", "):
        assert arm(model=urdf(tmp_path, text), flange_link=link).flange_frame == link


def test_the_other_arm_is_part_of_the_body_and_said_to_stand_still(tmp_path, capsys):
    settings = {"robot.model": urdf(tmp_path, ON_A_WAIST), "robot.flange_link": "left_tool0"}
    robot = load_robot(load_settings(overrides=settings | {"driver.base_frame": "torso"}))
    assert robot.joint_count == 6 and np.count_nonzero(robot.sphere_frames == 0) == 11
    assert "standing at torso_joint=0, right_j1=0" in capsys.readouterr().err


def test_a_tool_that_is_only_drawn_is_kept_clear(tmp_path, capsys):
    model = urdf(tmp_path, six_joints(), hung("wand", "tool0", inner=box("0.06 0.06 0.2", "0 0 0.1", "visual")))
    (tmp_path / "a.yaml").write_text("obstacles: [{id: beam, type: box, size: [0.1, 0.6, 0.1], position: [0, 0, 1.3]}]")
    with pytest.raises(PlanningError, match=r"the tool is .* inside obstacle 'beam'"):
        Planner(arm(model=model)).plan(JointGoal(np.zeros(6)), load_scene(tmp_path / "a.yaml"), [0, 0.9, 0, 0, 0, 0])
    assert "the <visual> of wand is kept clear" in capsys.readouterr().err
    assert arm(model=model, ignored_links=("wand",)).tool == ()


def test_a_long_link_without_a_body_and_geometry_for_gazebo_alone_are_named(tmp_path, capsys):
    arm(model=urdf(tmp_path, six_joints().replace(LINKS["l2"], ""), f'<gazebo reference="l2">{PART}</gazebo>'))
    printed = capsys.readouterr().err
    assert "l2 is 0.40 m long but has no geometry" in printed and "within <gazebo> is not kept clear" in printed


@pytest.mark.parametrize(
    ("safety", "upper"), [("", np.inf), ('<safety_controller soft_lower_limit="-2" soft_upper_limit="2"/>', 2)]
)
def test_a_range_that_stands_for_none_is_none(tmp_path, safety, upper):
    robot = arm(model=urdf(tmp_path, six_joints().replace(limit(-2.9, 2.9), limit(-1e16, 1e16) + safety, 1)))
    assert robot.position_limits[1][0] == upper
    assert not model_mismatch(robot, (tmp_path / "arm.urdf").read_text())


def test_every_shape_of_a_collision_counts_and_a_quaternion_turns_it(tmp_path):
    shapes = '<geometry><box size="0.2 0.01 0.01"/><sphere radius="0.01"/></geometry>'
    inner = f'<collision><origin xyz="0 0 0.2" quat_xyzw="0 0 0.70710678 0.70710678"/>{shapes}</collision>'
    rod, _ = arm(model=urdf(tmp_path, six_joints(), hung("rod", "tool0", inner=inner))).tool
    assert np.ptp(rod.rounded_hull()[0], axis=0) == pytest.approx([0.01, 0.2, 0.01], abs=1e-6)


def test_a_renamed_package_is_found_by_the_setting_that_the_error_gives_and_a_vanishing_scale_is_refused(tmp_path):
    trimesh.creation.box((0.05, 0.05, 0.05)).export(tmp_path / "pad.stl")

    def padded(scale):
        mesh = f'<collision><geometry><mesh filename="package://pads/pad.stl" scale="{scale}"/></geometry></collision>'
        return urdf(tmp_path, six_joints(), hung("pad", "tool0", "0 0 0.1", mesh))

    with pytest.raises(InputError, match=rf"robot\.packages, as in \[pads={tmp_path}\]"):
        arm(model=padded("1 1 1"))
    (pad,) = arm(model=padded("-1 2 1"), packages=(f"pads={tmp_path}",)).tool
    assert np.ptp(pad.rounded_hull()[0], axis=0) == pytest.approx([0.05, 0.1, 0.05])
    for scale in ("0.001 0.001 0.001", "1 0 1"):
        with pytest.raises(InputError, match=r"link 'pad': its mesh is only .* mm; check its scale"):
            arm(model=padded(scale), packages=(f"pads={tmp_path}",))


@pytest.mark.parametrize(
    ("soft", "lower", "upper"),
    [
        ('soft_lower_limit="-2.7" soft_upper_limit="2.7"', -2.7, 2.7),
        ('soft_lower_limit="-9" soft_upper_limit="0"', -2.9, 0),
        ('soft_upper_limit="1"', -2.9, 1),
        ('soft_lower_limit="0" soft_upper_limit="0"', -2.9, 2.9),
        ("", -2.9, 2.9),
    ],
)
def test_soft_limits_hold_from_our_description_and_from_the_drivers(tmp_path, soft, lower, upper):
    plain = arm(model=urdf(tmp_path, six_joints()))
    robot = arm(
        model=urdf(tmp_path, six_joints().replace("<axis", f'<safety_controller {soft} k_velocity="9"/><axis', 1))
    )
    for each in (robot, with_driver_limits(plain, robot.urdf)):
        assert (each.lower[0], each.upper[0]) == (lower, upper)


def test_a_continuous_joint_needs_no_limit_element_but_another_needs_a_speed(tmp_path, capsys):
    text = six_joints(continuous=(1,)).replace(limit(-2.9, 2.9), "", 1)
    robot = arm(model=urdf(tmp_path, text))
    assert robot.speed[0] == 1.0 and "j1 has no speed limit, and keeps to 1 rad/s" in capsys.readouterr().err
    assert model_mismatch(robot, robot.urdf) == ""
    unknown = urdf(tmp_path, text.replace('velocity="1.5"', 'velocity="0"'))
    with pytest.raises(InputError, match=r"'j2' needs .*robot\.joint_speed_deg"):
        arm(model=unknown)
    assert np.rad2deg(arm(model=unknown, joint_speed_deg=(120.0,) * 6).speed) == pytest.approx(120)


def test_a_range_that_the_description_leaves_at_zero_may_come_from_the_settings(tmp_path):
    model = urdf(tmp_path, six_joints().replace(limit(-2.4, 2.4), limit(0, 0)))
    with pytest.raises(InputError, match=r"'j3' needs .*robot\.joint_min_deg"):
        arm(model=model)
    assert arm(model=model, joint_min_deg=(-90.0,) * 6, joint_max_deg=(90.0,) * 6).upper == pytest.approx(np.pi / 2)


def test_a_hand_that_always_meets_the_wrist_counts_as_part_of_the_last_link(tmp_path, capsys):
    cuff = '<collision><origin xyz="0.03 0 -0.07"/><geometry><sphere radius="0.02"/></geometry></collision>'
    robot = arm(model=urdf(tmp_path, six_joints(), hung("cuff", "tool0", inner=cuff)))
    assert robot.tool == () and np.count_nonzero(robot.sphere_frames == 6) == 2
    assert "they count as part of l6" in capsys.readouterr().err


def test_speed_limits_that_are_all_out_of_reach_are_lowered_unless_the_settings_give_them(tmp_path, capsys):
    model = urdf(tmp_path, six_joints().replace('velocity="1.5"', 'velocity="100"'))
    assert arm(model=model).speed == pytest.approx(4) and "keep to 4 rad/s" in capsys.readouterr().err
    assert arm(model=model, joint_speed_deg=(360.0,) * 6).speed == pytest.approx(2 * np.pi)

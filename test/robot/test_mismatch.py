"""Our model beside descriptions that a driver might publish."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.robot.model import model_mismatch
from support.arms import arm, joint

AXES = ("0 0 1", "0 1 0", "0 0 1", "0 -1 0", "0 0 1", "0 1 0", "0 0 1")


def driver_urdf(rises=(0, 0.36, 0, 0.42, 0, 0.4, 0), flange=0.126, offset=0.0):
    """An iiwa away from the world's origin, with other link frames than ours, a gripper and ros2_control tags."""
    links = ["world", *(f"lbr_link_{number}" for number in range(8)), "lbr_link_ee", "finger"]
    limits = np.deg2rad([170, 120, 170, 120, 170, 120, 175]) - 0.0002
    joints = [joint("stand", "fixed", "world", "lbr_link_0", '<origin xyz="1 0 0"/>')]
    for i, (x, z, axis, limit) in enumerate(zip((0, -offset, 0, offset, 0, 0, 0), rises, AXES, limits, strict=True)):
        inner = f'<origin xyz="{x} 0 {z}"/><axis xyz="{axis}"/><limit lower="{-limit}" upper="{limit}" velocity="10"/>'
        joints.append(joint(f"lbr_A{i + 1}", "revolute", links[i + 1], links[i + 2], inner))
    joints.append(joint("end", "fixed", "lbr_link_7", "lbr_link_ee", f'<origin xyz="0 0 {flange}" rpy="0 0 0"/>'))
    joints.append(joint("grip", "prismatic", "lbr_link_ee", "finger", '<limit lower="0" upper="0.04" velocity="1"/>'))
    control = '<ros2_control name="fri"><joint name="lbr_A1"/></ros2_control>'
    body = "".join(f'<link name="{name}"/>' for name in links) + "".join(joints)
    return f'<?xml version="1.0" encoding="utf-8"?><robot name="lbr">{body}{control}</robot>'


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
        (driver_urdf().replace('upper="2.09', 'upper="1.09', 1), "keeps lbr_A2 within -2.094 to 1.094"),
        (driver_urdf().replace('velocity="10"', 'velocity="1"', 1), "limits lbr_A1 to a speed of 1.000"),
        ("", "not well-formed"),
        ("<robot/>", "one tree"),
    ],
    ids=lambda value: value if len(value) < 80 else "urdf",
)
def test_a_difference_is_named(text, message):
    assert message in model_mismatch(arm(), text)

"""The shipped arms, their tools and names, and the cache."""

import numpy as np
import pinocchio as pin
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.shapes import Box, Cylinder, Hull, Sphere
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.driver import DriverSettings
from support.arms import arm

AXES = ((0, 0, 1), (0, 1, 0), (0, 0, 1), (0, -1, 0), (0, 0, 1), (0, 1, 0), (0, 0, 1))


def raised(height):
    return pin.SE3(np.eye(3), np.array([0.0, 0.0, height]))


@pytest.mark.parametrize(
    ("model", "shoulder", "upper_arm", "flange"), [("iiwa14", 0.36, 0.42, 0.126), ("iiwa7", 0.34, 0.40, 0.152)]
)
def test_the_tcp_follows_the_datasheet_chain(model, shoulder, upper_arm, flange):
    robot = arm(model=model, flange_length=flange)
    for posture in np.random.default_rng(0).uniform(robot.lower, robot.upper, (20, 7)):
        pose = pin.SE3.Identity()
        for rise, axis, angle in zip((0, shoulder, 0, upper_arm, 0, 0.4, 0), AXES, posture, strict=True):
            pose = pose * raised(rise) * pin.SE3(pin.exp3(np.array(axis) * angle), np.zeros(3))
        assert robot.tcp_pose(posture).matrix == pytest.approx((pose * raised(flange + 0.171)).homogeneous, abs=1e-12)


@pytest.mark.parametrize(
    ("model", "speeds"), [("iiwa14", [85, 85, 100, 75, 130, 135, 135]), ("iiwa7", [98, 98, 100, 130, 140, 180, 180])]
)
def test_limits_are_the_datasheets(model, speeds):
    robot = arm(model=model)
    assert np.rad2deg(robot.speed) == pytest.approx(speeds)
    assert np.rad2deg(robot.upper) == pytest.approx([170, 120, 170, 120, 170, 120, 175])
    assert robot.lower == pytest.approx(-robot.upper)
    assert np.rad2deg(robot.home) == pytest.approx([0, -30, 0, -90, 0, 60, 0])


def test_the_standard_gripper_reaches_from_the_flange_to_the_tcp():
    (gripper,) = arm().tool
    corners, _ = gripper.rounded_hull()
    assert corners.min(axis=0) == pytest.approx([-0.0375, -0.075, -0.171])
    assert corners.max(axis=0) == pytest.approx([0.0375, 0.075, 0.0])


def test_a_tool_of_several_parts_stays_on_the_flange_wherever_the_tcp_is():
    parts = (
        "box 0.04 0.1 0.05 at 0 0 0.025",
        "Cylinder 0.01 6e-2  at 0 0.04 0.08 rpy_deg 90 0 0",
        "sphere 0.01 at 0 -0.04 0.1",
        "hull 0 0 0 0.01 0 0 0 0.01 0.02",
    )
    robot = arm(tool=parts, tcp_position=(0.01, 0.0, 0.1), tcp_rpy_deg=(0.0, 30.0, 90.0))
    assert [type(part.shape) for part in robot.tool] == [Box, Cylinder, Sphere, Hull]
    tcp_on_flange = robot.link_frames[robot.flange_frame][1].inverse() @ robot.tcp
    assert tcp_on_flange.position == pytest.approx([0.01, 0, 0.1])
    assert tcp_on_flange.rotation == pytest.approx(pin.rpy.rpyToMatrix(0, np.pi / 6, np.pi / 2))
    finger = tcp_on_flange @ robot.tool[1].pose
    assert finger.position == pytest.approx([0, 0.04, 0.08])
    assert finger.rotation[:, 2] == pytest.approx([0, -1, 0])
    shown = pin.buildGeomFromUrdfString(pin.buildModelFromXML(robot.urdf), robot.urdf, pin.VISUAL).geometryObjects
    assert sum(item.name.startswith(robot.tcp_frame) for item in shown) == 4


def test_a_bare_flange_has_its_tcp_on_the_flange():
    robot = arm(tool=("none",))
    assert robot.tool == ()
    assert robot.tcp_pose(np.zeros(7)).position == pytest.approx([0, 0, 1.306])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model": "iiwa"}, "choose iiwa14 or iiwa7"),
        ({"tool": ("box 0.1 0.1",)}, "'box' with 2 numbers"),
        ({"tool": ("cone 0.1 0.1",)}, "cylinder RADIUS LENGTH"),
        ({"tool": ("box 0,1 0,1 0,1",)}, "decimals with a point"),
        ({"tool": ("box 75 150 171",)}, "metres"),
        ({"tool": ("sphere -0.1",)}, "positive"),
        ({"tool": ("sphere nan",)}, "finite"),
        ({"tool": ("sphere 0.1 at 0 0",)}, "`at`"),
        ({"tool": ("",)}, "write `box"),
        ({"tool": ("box 0.1 0.1 1.6",), "home": (0.0,) * 7}, "and the tool touch in the home posture"),
        ({"tcp_position": (0.1,)}, "x, y and z"),
        ({"home": (0.0, 0.0)}, "2 numbers, but the arm has 7"),
        ({"home": (0.0, -30.0, 0.0, -90.0, 0.0, 60.0, 0.0)}, "lbr_A2.*radians, not degrees"),
        ({"flange_link": "lbr_link_e"}, "did you mean 'lbr_link_ee'"),
    ],
)
def test_wrong_settings_are_refused_by_name(settings, message):
    with pytest.raises(InputError, match=message):
        arm(**settings)


def test_the_drivers_names_replace_ours_in_the_urdf_too():
    names = tuple(f"joint_{number}" for number in range(1, 8))
    robot = load_robot(Settings(driver=DriverSettings(joint_names=names, base_frame="a<b", flange_frame="tool0")))
    model = pin.buildModelFromXML(robot.urdf)
    assert robot.joint_names == names == tuple(model.names)[1:]
    assert (robot.base_frame, robot.flange_frame) == ("a<b", "tool0")
    assert all(model.existFrame(name) for name in robot.link_frames)
    assert robot.tcp_pose(robot.home).matrix == pytest.approx(arm().tcp_pose(robot.home).matrix)


@pytest.mark.parametrize("numbers", [range(1, 7), (2, 1, 3, 4, 5, 6, 7), (1, 1, 3, 4, 5, 6, 7)])
def test_driver_joints_that_are_missing_shuffled_or_doubled_are_refused(numbers):
    with pytest.raises(InputError, match=r"driver\.joint_names"):
        load_robot(Settings(driver=DriverSettings(joint_names=tuple(f"lbr_A{number}" for number in numbers))))


def test_the_cache_keeps_a_result_and_mends_a_damaged_one(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDPLANNER_CACHE", str(tmp_path))
    results = iter(["first", "second"])
    assert [remembered("key", lambda: next(results), "boundplanner_ros.errors") for _ in range(2)] == ["first", "first"]
    (kept,) = tmp_path.glob("robots/*")
    kept.write_bytes(kept.read_bytes()[:-3])
    assert remembered("key", lambda: next(results), "boundplanner_ros.errors") == "second"

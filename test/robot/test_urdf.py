"""Arms from the user's own URDF or xacro."""

import numpy as np
import pinocchio as pin
import pytest
import trimesh

from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.driver import DriverSettings
from boundplanner_ros.settings.robot import RobotSettings
from support.arms import SMALL_ARM, arm, ball, example_arm, joint
from support.meshes import example_urdf

RAM = ball(0.02, "0 0 0")


@pytest.fixture
def written(tmp_path):
    def write(text=SMALL_ARM, name="arm.urdf", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return str(tmp_path / name)

    return write


def mesh(address, scale="1 1 1"):
    return f'<collision><geometry><mesh filename="{address}" scale="{scale}"/></geometry></collision>'


def assert_links_agree(robot, text, locked):
    """Every link is where Pinocchio puts it, from the untouched description."""
    model = pin.buildModelFromXML(text)
    data = model.createData()
    for posture in np.random.default_rng(0).uniform(robot.lower, robot.upper, (5, robot.joint_count)):
        values = dict(zip(robot.joint_names, posture, strict=True)) | locked
        q = pin.integrate(model, pin.neutral(model), np.array([values[name] for name in list(model.names)[1:]]))
        pin.framesForwardKinematics(model, data, q)
        base = data.oMf[model.getFrameId(robot.base_frame)]
        for name, (frame, pose) in robot.link_frames.items():
            if name != robot.tcp_frame:
                expected = base.actInv(data.oMf[model.getFrameId(name, pin.BODY)]).homogeneous
                assert robot.frames(posture)[frame] @ pose.matrix == pytest.approx(expected, abs=1e-9), name


def test_continuous_slanted_and_sliding_joints_with_open_fingers(written):
    robot = arm(model=written())
    assert robot.joint_names == ("turn", "tilt", "push")
    assert (robot.base_frame, robot.flange_frame, len(robot.tool)) == ("floor", "ram", 2)
    assert robot.prismatic.tolist() == [False, False, True]
    assert robot.upper == pytest.approx([2 * np.pi, 1.5, 0.2])
    assert_links_agree(robot, SMALL_ARM, {"grip": 0.03, "follow": -0.03})
    assert sorted(part.pose.position[1] for part in robot.tool) == pytest.approx([-0.03, 0.03])


def test_the_base_may_be_any_fixed_link_and_fingers_may_be_locked_anywhere(written):
    settings = RobotSettings(model=written(), locked_joints=("grip = 0.01",))
    robot = load_robot(Settings(robot=settings, driver=DriverSettings(base_frame="foot")))
    assert robot.sphere_centres[0] == pytest.approx(np.zeros(3))
    assert_links_agree(robot, SMALL_ARM, {"grip": 0.01, "follow": -0.01})


@pytest.mark.parametrize(
    ("name", "flange", "locked"),
    [("panda", "panda_link8", {"panda_finger_joint1": 0.04, "panda_finger_joint2": 0.04}), ("ur5", "tool0", {})],
)
def test_published_descriptions_load_unchanged(name, flange, locked):
    assert example_arm(name).flange_frame == flange
    with open(example_urdf(name)) as file:
        assert_links_agree(example_arm(name), file.read(), locked)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_other_encodings_give_the_same_arm(written, encoding):
    robot = arm(model=written(SMALL_ARM.replace("\n", "\r\n"), encoding=encoding))
    assert_links_agree(robot, SMALL_ARM, {"grip": 0.03, "follow": -0.03})


def test_a_xacro_finds_its_package_and_a_changed_mesh_is_fitted_anew(tmp_path, written):
    (tmp_path / "package.xml").write_text("<package><name>cell</name></package>")
    space = '<robot name="small" xmlns:xacro="http://www.ros.org/wiki/xacro">'
    written(f'{space}<xacro:property name="unit" value="0.001"/></robot>', "units.xacro")
    head = space + '<xacro:arg name="part" default="none"/><xacro:include filename="$(find cell)/units.xacro"/>'
    ram = mesh("package://cell/$(arg part).stl", "${unit} ${unit} ${unit}")
    path = written(SMALL_ARM.replace('<robot name="small">', head).replace(RAM, ram), "arm.urdf.xacro")
    for radius in (20, 35):
        trimesh.creation.icosphere(2, radius).export(tmp_path / "ram.stl")
        robot = arm(model=path, xacro_arguments=("part:=ram",))
        (fitted,) = robot.sphere_radii[robot.sphere_frames == 3]
        assert radius <= fitted * 1000 <= radius + 7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</robot>", "", "not well-formed XML.*line"),
        ("robot", "sdf", "root element is <sdf>"),
        ('<link name="floor"/>', '<link name="floor"/><link name="floor"/>', "two links are named 'floor'"),
        ('<link name="floor"/>', '<link name="floor"/><link name="lost"/>', "roots are: floor, lost"),
        ('<child link="boom"/>', '<child link="bom"/>', "joint 'tilt'.*did you mean 'boom'"),
        ('<child link="boom"/>', "", "joint 'tilt' has no <child>"),
        ("</robot>", joint("brace", "fixed", "foot", "ram") + "</robot>", "closed loops"),
        ('"mount" type="fixed"', '"mount" type="floating"', "'mount' is of type 'floating'"),
        ('lower="-1" upper="1.5"', 'lower="-120" upper="120"', "'tilt'.*degrees"),
        ('lower="-1" upper="1.5"', 'lower="1" upper="-1"', "'tilt' needs a <limit> with lower below upper"),
        ('velocity="1.5"', 'velocity="0"', "'tilt' needs a <limit> with a positive velocity"),
        ('xyz="0 0 0.3"', 'xyz="0 0 0,3"', "'tilt' has xyz=\"0 0 0,3\""),
        ('xyz="0 0 0.3"', 'xyz="0 0 nan"', "3 finite numbers"),
        ('xyz="0 0 0.3"', 'xyz="0 0 300"', "joint 'tilt' is 300 m .*metres"),
        ('xyz="0 3 4"', 'xyz="0 0 0"', "axis of zero length"),
        ('<axis xyz="0 3 4"/>', '<mimic joint="turn"/>', "'tilt' of the arm mimics"),
        ('mimic joint="grip"', 'mimic joint="tilt"', "'follow' mimics 'tilt'"),
        (RAM, RAM + RAM.replace("collision", "colision"), "link 'ram', a <geometry> within <colision> would not count"),
        (RAM, '<geometry><sphere radius="1"/></geometry>', "link 'ram', a <geometry> within <link>"),
        (RAM, f'{RAM}<link name="inner">{RAM}</link>', "link 'ram', a <link> within <link>"),
        ("</robot>", RAM + "</robot>", "a <collision> within <robot> would not count"),
        ("</robot>", '<include filename="hand.urdf"/></robot>', "<include> is no part of URDF"),
        ("</robot>", f'<robot><link name="hand">{RAM}</link></robot></robot>', "a <robot> within another"),
        (RAM, RAM.replace("</geometry>", '</geometry><box size="1 1 1"/>'), "a <box> within <collision>"),
        (RAM, RAM.replace("origin", "Origin"), "link 'ram', a <Origin> would not count"),
        ('<axis xyz="0 3 4"/>', '<axes xyz="0 3 4"/>', "joint 'tilt', a <axes> would not count"),
        ('lower="0" upper="0.2"', 'lower="0" upper="200"', "'push'.*millimetres"),
        (RAM, RAM.replace("xyz", "pos"), "origin of link 'ram' has 'pos'"),
        (RAM, RAM.replace("<geometry>", '<origin xyz="0 0 1"/><geometry>'), "'ram' is placed twice"),
        (RAM, RAM.replace("<sphere", '<origin xyz="0 0 1"/><sphere'), "<origin> within a <geometry>"),
        (RAM, RAM.replace("radius", 'scale="2 2 2" radius'), "sphere has a scale"),
        (RAM, mesh("missing.stl").replace("collision", "visual"), r"link 'ram'.*missing\.stl"),
        ('"push" type="prismatic"', '"push" type="planar"', "'push' is of type 'planar'"),
        ('<axis xyz="0 3 4"/>', '<safety_controller soft_lower_limit="2"/>', "soft limits 2 to 1.5"),
        (RAM, "<collision/>", "'ram' has a <collision> without a geometry"),
        (RAM, RAM.replace("sphere", "capsule"), "<capsule> is no URDF geometry"),
        (RAM, ball(-1, "0 0 0"), "link 'ram'.*positive"),
        (RAM, ball(20, "0 0 0"), "link 'ram' reaches 20 m.*millimetres"),
        (RAM, mesh("missing.stl"), r"missing\.stl"),
        (RAM, mesh("package://nowhere/ram.stl"), r"package 'nowhere' was not found.*robot\.packages"),
        ('sphere radius="0.05"', 'box size="9.9 9.9 9.9"', "too large.*as obstacles"),
        ("<link", "<xacro:oops/><link", "xacro cannot expand"),
    ],
)
def test_a_flawed_description_is_refused_with_the_file_and_the_cause(written, old, new, message):
    assert old in SMALL_ARM
    with pytest.raises(InputError, match=f"arm.urdf: .*{message}"):
        arm(model=written(SMALL_ARM.replace(old, new)))


@pytest.mark.parametrize(
    ("entry", "message"),
    [("grip", "as name=value"), ("grip=wide", "numbers"), ("grip=1", "outside its range"), ("tilt=0", "off the chain")],
)
def test_wrong_locked_joints_are_refused(written, entry, message):
    with pytest.raises(InputError, match=message):
        arm(model=written(), locked_joints=(entry,))


def test_a_package_that_a_xacro_needs_is_named(written):
    text = '<robot xmlns:xacro="http://www.ros.org/wiki/xacro"><xacro:include filename="$(find lost)/a"/></robot>'
    with pytest.raises(InputError, match="expand it: the package 'lost' was not found"):
        arm(model=written(text, "arm.xacro"))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.urdf"):
        arm(model=str(tmp_path / "absent.urdf"))

"""MoveIt's SRDF and joint_limits.yaml."""

import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text, robot_to_text
from boundplanner_ros.nodes._bringup.launch_plan import launch_plan
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.limits import acceleration_and_jerk
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings.files import load_settings
from support.six_joints import box, hung, limit, six_joints, urdf

JAW = hung("jaw", "tool0", "0 0 0.05", box("0.02 0.01 0.05"), "prismatic", limit(0, 0.04))
CHAIN = '<group name="arm"><chain base_link="base" tip_link="tool0"/></group>'
JOINTS = "".join(f'<joint name="j{number}"/>' for number in (6, 1, 2, 3, 4, 5))
HAND = '<group name="hand"><link name="jaw"/></group><group name="both"><group name="arm"/><group name="hand"/></group>'
WRIST = '<group name="wrist"><chain base_link="l3" tip_link="l6"/></group>'


def state(name, values):
    joints = "".join(f'<joint name="j{number}" value="{value}"/>' for number, value in enumerate(values, 1))
    return f'<group_state name="{name}" group="arm">{joints}</group_state>'


@pytest.fixture
def load(tmp_path):
    """Through a settings file, which names the others relative to itself."""

    def load(srdf=None, limits=None, **settings):
        urdf(tmp_path, six_joints(continuous=(6,)), JAW)
        lines = ["robot.model: arm.urdf"]
        if srdf is not None:
            (tmp_path / "arm.srdf").write_text(f'<?xml version="1.0"?>\n<robot name="arm">{srdf}</robot>')
            lines.append("robot.srdf: arm.srdf")
        if limits is not None:
            (tmp_path / "joint_limits.yaml").write_text(limits)
            lines.append("robot.joint_limits: joint_limits.yaml")
        (tmp_path / "cell.yaml").write_text("\n".join(lines))
        return load_robot(load_settings(tmp_path / "cell.yaml", {f"robot.{k}": v for k, v in settings.items()}))

    return load


@pytest.mark.parametrize(
    ("srdf", "group", "base", "flange", "count"),
    [
        (CHAIN + HAND, "", "base", "tool0", 6),
        (f'<group name="arm">{JOINTS}</group>{HAND}', "", "base", "l6", 6),
        (f'<group name="arm">{JOINTS}<joint name="tool0_joint"/></group>', "", "base", "tool0", 6),
        (CHAIN.replace("tool0", "l4"), "", "base", "l4", 4),
        (CHAIN + WRIST, "wrist", "l3", "l6", 3),
        ("", "", "base", "tool0", 6),
    ],
)
def test_the_group_gives_the_chain(load, srdf, group, base, flange, count):
    robot = load(srdf, group=group)
    assert (robot.base_frame, robot.flange_frame, robot.joint_count) == (base, flange, count)


@pytest.mark.parametrize(
    ("srdf", "group", "message"),
    [
        (CHAIN + WRIST, "", r"robot\.group. The candidates: arm, wrist"),
        (CHAIN, "arms", "did you mean 'arm'"),
        (None, "arm", r"give that file in robot\.srdf"),
        ('<group name="arm"><joint name="j1"/><joint name="j3"/></group>', "arm", "no serial chain"),
        ('<group name="arm"><joint name="elbow"/></group>', "", "'elbow' is not in the URDF"),
        (CHAIN.replace("tool0", "tool1"), "", "'tool1', does not exist"),
        (CHAIN + state("up", [0, 0, 0, 0, 0, "1,5"]), "", "state 'up' has value=\"1,5\""),
        ("<group", "", r"robot\.srdf .*not well-formed"),
        ('<link name="base"/>', "", "names a URDF"),
    ],
)
def test_a_wrong_srdf_or_group_is_refused_with_the_cause(load, srdf, group, message):
    with pytest.raises(InputError, match=message):
        load(srdf, group=group)


def test_disabled_pairs_are_not_checked_and_all_others_are(load):
    def checked(robot):
        return {(pair["near"], pair["far"], pair["is_tool"]) for pair in Body(robot).arrays.pairs}

    srdf = '<disable_collisions link1="l4" link2="base"/><disable_collisions link1="jaw" link2="l1"/>'
    srdf += '<disable_default_collisions link="l5"/><enable_collisions link1="l5" link2="base"/>'
    srdf += '<disable_collisions link1="gone" link2="l1"/>'
    robot = robot_from_text(robot_to_text(load(srdf)))
    assert checked(load()) - checked(robot) == {(0, 4, 0), (1, 6, 1), (1, 5, 0), (2, 5, 0)}


def test_named_postures_are_kept_and_ready_is_home(load):
    srdf = CHAIN + state("ready", [0, 0.4, 0.9, 0, 0.6, 0]) + state("folded", [0, 2, 0, 0, 0, 0]) + state("half", [1])
    robot = load(srdf + '<virtual_joint name="v" type="fixed" parent_frame="world" child_link="base"/>')
    postures = robot_from_text(robot_to_text(robot)).postures
    assert set(postures) == {"ready", "folded"} and postures["folded"][1] == pytest.approx(1.99)
    assert robot.home == pytest.approx(postures["ready"]) == [0, 0.4, 0.9, 0, 0.6, 0]
    assert robot.link_frames["world"][0] == 0


LIMITS = """\
default_velocity_scaling_factor: 0.1
joint_limits:
  j1: {has_velocity_limits: true, max_velocity: 1.0, has_acceleration_limits: true, max_acceleration: 0.7}
  j2: {has_velocity_limits: true, max_velocity: 9, has_acceleration_limits: false, max_acceleration: 0}
  j3: {has_jerk_limits: true, max_jerk: 10, has_deceleration_limits: true, max_deceleration: -2}
  j4:
    has_position_limits: true
    min_position: !degrees -90.0
    max_position: 5
  j5: {has_velocity_limits: false, max_velocity: 0.1, max_acceleration: 50}
  j6: {has_position_limits: false, angle_wraparound: true}
  jaw_joint: {has_velocity_limits: true, max_velocity: 0.1}
"""


@pytest.mark.parametrize("wrapped", [False, True])
def test_the_tightest_limits_hold(load, capsys, wrapped):
    text = "/**:\n ros__parameters:\n" + "".join(f"  {line}\n" for line in LIMITS.splitlines()) if wrapped else LIMITS
    robot = robot_from_text(robot_to_text(load(limits=text)))
    acceleration, jerk = acceleration_and_jerk(robot, load_settings().limits)
    assert robot.speed.tolist() == [1, 1.5, 1.5, 1.5, 1.5, 1.5] and robot.continuous_joints == ("j6",)
    assert (acceleration.tolist(), jerk.tolist()) == ([0.7, 5, 2, 5, 5, 5], [35, 35, 10, 35, 35, 35])
    assert (robot.lower[3], robot.upper[3]) == pytest.approx((-np.pi / 2, 2.9))
    assert "default_velocity_scaling_factor not applied" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("j2:", "j22:", "line 4.*no such joint; did you mean 'j2'"),
        ("max_jerk", "max_jrek", "line 5.*did you mean 'max_jerk'"),
        ("max_acceleration: 0.7", "max_acceleration: 0", "line 3.*must be above 0"),
        (", max_acceleration: 0.7", "", "'max_acceleration' is missing"),
        ("max_velocity: 1.0", "max_velocity: .nan", "not a finite number"),
        ("max_position: 5", "max_position: -2", "leaves j4 no room"),
        (LIMITS, "", "has no `joint_limits:`"),
        (LIMITS, "joint_limits: {jaw_joint: {}}", "for none of j1"),
    ],
)
def test_wrong_joint_limits_are_refused_with_the_place(load, old, new, message):
    with pytest.raises(InputError, match=rf"joint_limits\.yaml.*{message}"):
        load(limits=LIMITS.replace(old, new))


def test_a_named_posture_is_a_goal_and_a_start(load, tmp_path):
    robot = load(CHAIN + state("ready", [0, 0.4, 0.9, 0, 0.6, 0]) + state("aside", [1, 0.4, 0.9, 0, 0.6, 0]))
    planner = Planner(robot)
    (tmp_path / "a.yaml").write_text("start: ready\nobstacles: []\ngoals: [{posture: aside}, {joints: aside}]")
    cell = load_scene(tmp_path / "a.yaml")
    for goal in ("aside", *cell.goals):
        assert planner.plan(goal, cell.scene, cell.start).postures[[0, -1], 0] == pytest.approx([0, 1])
    with pytest.raises(InputError, match="no posture 'asides'; did you mean 'aside'"):
        planner.plan("asides", cell.scene, "ready")


def test_one_launch_line_gives_every_node_the_files(load, tmp_path):
    load(CHAIN, LIMITS)
    given = dict.fromkeys(("scene", "driver", "settings", "only"), "") | {"group": "arm"}
    given |= dict.fromkeys(("hardware", "view", "record", "rviz", "use_sim_time"), "false")
    files = {"model": "arm.urdf", "srdf": "arm.srdf", "joint_limits": "joint_limits.yaml"}
    programs = launch_plan(given | {name: str(tmp_path / file) for name, file in files.items()})
    wanted = {f'robot.{name}:="{tmp_path / file}"' for name, file in files.items()} | {'robot.group:="arm"'}
    assert len(programs) == 3 and all(wanted <= set(program.arguments) for program in programs)

"""Joints are what the robot says: without limits, reported within ±π, few, or each with limits of its own."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.control.safety.delivery import Sent
from boundplanner_ros.control.safety.supervisor import Supervisor
from boundplanner_ros.control.safety.turns import TurnCounter
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text, robot_to_text
from boundplanner_ros.executive.controller_monitor import model_difference
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.robot.model import with_driver_limits
from boundplanner_ros.scene.files import Problem, Waypoint, load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.arms import arm, ball
from support.six_joints import hung, limit, six_joints, urdf

BENT = np.array([0, 0.4, 0.9, 0, 0.6, 0])
FIRST, LAST = np.eye(6)[[0, 5]]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return urdf(tmp_path_factory.mktemp("arm"), six_joints(continuous=(1, 4, 6)))


def moved(robot, start, *goals, lagging=False, **settings):
    loop = ClosedLoop(robot, load_settings(overrides=settings), lagging=lagging)
    run = loop.run(Problem("", start, Scene(), tuple(map(Waypoint, goals))))
    assert run.status == "reached", run.reason
    return run


@pytest.mark.parametrize("turned", [7.0, -200.0])
def test_a_continuous_joint_starts_anywhere_and_does_not_unwind(model, turned):
    robot = arm(model=model)
    start = BENT + turned * LAST
    run = moved(robot, start, PoseGoal(robot.tcp_pose(start + 0.5 * FIRST)))
    assert run.q[-1] == pytest.approx(start + 0.5 * FIRST, abs=0.01)


def test_a_continuous_joint_takes_the_short_way_and_may_turn_on_and_on(model):
    goals = [JointGoal(BENT + angle * LAST) for angle in (-2.0, 0.0, 2.0, -2.0)]
    run = moved(arm(model=model), BENT + 3.0 * LAST, *goals)
    assert run.q[-1, 5] == pytest.approx(4 * np.pi - 2.0, abs=0.01)


@pytest.mark.parametrize("setpoints", [True, False])
def test_crossing_pi_with_wrapped_joint_states_is_no_fault(model, setpoints):
    robot = arm(model=model)
    goals = [PoseGoal(robot.tcp_pose(BENT + angle * FIRST)) for angle in (np.pi, 3.4)]
    settings = {"sim.wrap_angles": True, "sim.noise": 1e-5, "driver.read_controller_state": setpoints}
    run = moved(robot, BENT + 3.0 * FIRST, *goals, lagging=True, **settings)
    assert run.q[-1] == pytest.approx(BENT + 3.4 * FIRST, abs=0.01)


def test_no_turn_is_made_up_for_an_arm_that_was_moved_unseen(model):
    counter = TurnCounter(arm(model=model))
    reported = BENT - 2.9 * FIRST
    for held, expected in ((3.0, -2.9), (2 * np.pi - 2.9, 2 * np.pi - 2.9)):
        setpoint = Setpoint(0.0, BENT + held * FIRST, np.zeros(6), None)
        assert counter.counted(reported, None, setpoint, None, 0.0)[0] == pytest.approx(expected)


def test_a_continuous_joint_keeps_limits_that_the_cabinet_or_the_driver_gives(model):
    robot = arm(model=model)
    assert robot_from_text(robot_to_text(robot)).continuous_joints == ("j1", "j4", "j6")
    assert with_driver_limits(robot, robot.urdf) is robot
    assert (
        with_driver_limits(robot, robot.urdf.replace('"j4" type="continuous"', '"j4" type="revolute"')).upper[3] == 2.9
    )
    assert model_difference(robot, with_driver_limits(robot, robot.urdf.replace("continuous", "revolute"))) == ""
    cabled = arm(model=model, joint_min_deg=(-540.0,) * 6, joint_max_deg=(540.0,) * 6)
    assert not cabled.continuous.any()
    assert cabled.position_limits[1] == pytest.approx([3 * np.pi, 2, 2.4, 3 * np.pi, 2, 3 * np.pi])


def test_each_joint_keeps_its_own_acceleration_and_jerk(model):
    robot = replace(arm(model=model), acceleration=(np.inf, 0.8, *[np.inf] * 4))
    settings = {"limits.acceleration": "1, 5, 5, 5, 5, 5", "limits.jerk": [35, 35, 4, 35, 35, 35]}
    run = moved(robot, BENT, JointGoal(BENT + 0.8), **settings)
    acceleration, jerk = (np.abs(np.diff(run.q, order, axis=0)).max(axis=0) / run.dt**order for order in (2, 3))
    assert (acceleration <= [1, 0.8, 5, 5, 5, 5]).all() and acceleration[:2].min() > 0.7
    assert (jerk <= [35, 35, 4.001, 35, 35, 35]).all() and jerk.max() > 5


@pytest.mark.parametrize(("parting", "unambiguous"), [(FIRST, False), (LAST, True)])
def test_commands_count_as_one_only_within_each_joints_own_jerk(model, parting, unambiguous):
    robot = replace(arm(model=model), jerk=(3.0, *[np.inf] * 5))
    delivery = Supervisor(robot, load_settings(overrides={"driver.filter_time": 0.04})).delivery
    delivery.restart(*(Sent(Trajectory.at_rest(BENT + step * parting, 0.0), 0.0, None) for step in (0.0, 1e-5)))
    assert delivery.is_unambiguous(0.0) == unambiguous


def test_limits_for_another_number_of_joints_are_refused(model):
    with pytest.raises(InputError, match=r"limits\.jerk has 3 numbers, but the arm has 6 joints"):
        Planner(arm(model=model), load_settings(overrides={"limits.jerk": [30, 30, 30]}))


@pytest.fixture(scope="module")
def scara(tmp_path_factory):
    up = '<axis xyz="0 0 1"/>'
    pieces = [
        '<link name="base"/>',
        hung("a", "base", "0 0 0.42", ball(0.04, "0.15 0 0"), "revolute", up + limit(-2.3, 2.3)),
        hung("b", "a", "0.3 0 0", ball(0.035, "0.15 0 0"), "revolute", up + limit(-2.4, 2.4)),
        hung("c", "b", "0.25 0 -0.25", ball(0.02, "0 0 0"), "prismatic", up + limit(0, 0.2)),
        hung("d", "c", "0 0 -0.05", ball(0.015, "0 0 0"), "revolute", up + limit(-3.1, 3.1)),
    ]
    return Planner(arm(model=urdf(tmp_path_factory.mktemp("scara"), *pieces)))


@pytest.mark.parametrize(
    ("position", "roll"),
    [((0.35, 0.2, 0.2), 3.1416 - np.pi), ((0.35, 0.2, 0.2), np.deg2rad(0.197)), ((0.55098, 0, 0.2), np.deg2rad(0.19))],
)
def test_four_joints_reach_a_pose_that_they_meet_within_the_tolerance(scara, position, roll):
    goal = Pose.from_rpy(position, (roll, 0, 0))
    run = moved(scara.robot, [0.5, 0.5, 0.1, 0], PoseGoal(goal))
    metres, radians = scara.robot.tcp_pose(run.q[-1]).distance_to(goal)
    assert metres < 0.001 and radians < np.deg2rad(0.2)


def test_with_no_obstacle_near_an_arm_is_said_to_be_in_its_own_way(tmp_path):
    up = '<axis xyz="0 0 1"/>' + limit(-2, 2)
    pieces = (
        hung("a", "base", "0 0 0.3", "", "revolute", up),
        hung("b", "a", "0 0 0", ball(0.02, "0.3 0 0"), "prismatic", '<axis xyz="0 0 1"/>' + limit(-0.02, 0.02)),
    )
    robot = arm(model=urdf(tmp_path, f'<link name="base">{ball(0.1, "0.3 0 0.3")}</link>', *pieces), home=(1.0, 0.0))
    with pytest.raises(PlanningError, match="the arm is in its own way"):
        Planner(robot).plan(JointGoal([-1, 0]), Scene(), [1, 0], attempt=Attempt(max_samples=100))


def test_a_miss_is_shared_between_position_and_orientation(tmp_path):
    """One joint swings the TCP at 0.12 m, so a radian that the goal lacks can be traded for 0.12 m."""
    swing = hung("a", "base", "0 0 0.3", ball(0.02, "0.1 0 0"), "revolute", '<axis xyz="0 0 1"/>' + limit(-2, 2))
    robot = arm(model=urdf(tmp_path, '<link name="base"/>', swing, hung("tool0", "a", "0.12 0 0")))
    position = robot.tcp_pose([0.5]).position
    near, far = (Pose.from_rpy(position, (0, 0, 0.5 + np.deg2rad(0.2 * k) + 0.001 * k / 0.12)) for k in (0.96, 1.01))
    planner = Planner(robot)
    metres, radians = robot.tcp_pose(planner.plan(near, Scene(), [0.0]).postures[-1]).distance_to(near)
    assert metres < 0.001 and radians < np.deg2rad(0.2)
    with pytest.raises(PlanningError, match="out of reach"):
        planner.plan(far, Scene(), [0.0])


@pytest.mark.parametrize(("position", "roll"), [((0.35, 0.2, 0.2), 0.0035), ((0.55101, 0, 0.2), 0.0)])
def test_a_pose_beyond_the_tolerance_is_out_of_reach(scara, position, roll):
    with pytest.raises(PlanningError, match="out of reach"):
        scara.plan(Pose.from_rpy(position, (roll, 0, 0)), Scene(), [0.5, 0.5, 0.1, 0])


def test_a_prismatic_joint_is_spoken_of_in_metres(scara):
    with pytest.raises(PlanningError, match=r"c_joint at 0\.3 m, outside .* to 0\.200 m"):
        scara.plan(JointGoal([0, 0, 0.3, 0]), Scene(), [0.5, 0.5, 0.1, 0])
    with pytest.raises(PlanningError, match=r"c_joint starts 0\.100 m past"):
        scara.plan(JointGoal([0, 0, 0.1, 0]), Scene(), [0.5, 0.5, 0.3, 0])


@pytest.mark.parametrize("told", [False, True])
def test_metres_stay_metres_among_degrees(scara, tmp_path, told):
    (tmp_path / "a.yaml").write_text(
        "start_deg: [10, 30, 0.05, 0]\nobstacles: []\ngoals: [{joints_deg: [0, 90, 0.15, 0]}]"
    )
    cell = load_scene(tmp_path / "a.yaml", scara.robot if told else None)
    path = scara.plan(cell.goals[0], cell.scene, cell.start)
    assert path.postures[0] == pytest.approx([np.pi / 18, np.pi / 6, 0.05, 0])
    assert path.postures[-1] == pytest.approx([0, np.pi / 2, 0.15, 0])


def test_a_long_rail_or_a_wound_joint_is_not_taken_for_degrees(tmp_path):
    (tmp_path / "a.yaml").write_text("start: [7, 0, 0, 20.5]\nobstacles: []\ngoals: [{joints: [25, 0, 0, 0]}]")
    assert load_scene(tmp_path / "a.yaml").start.tolist() == [7, 0, 0, 20.5]
    assert load_settings(overrides={"robot.home": [7, 0, 0], "sim.start": "25, 0, 7"}).sim.start == (25, 0, 7)


@pytest.mark.parametrize("roll", [3.14 - np.pi, np.deg2rad(-0.195)])
@pytest.mark.parametrize("keys", [{"path": "line"}, {"approach": 0.04}])
def test_four_joints_follow_a_line_to_a_pose_with_pi_rounded(scara, keys, roll):
    goal = Pose.from_rpy((0.35, 0.2, 0.2), (roll, 0, 0))
    path = scara.plan(PoseGoal(goal, **keys), Scene(), [-0.2, 1.2, 0.1, 0])
    assert scara.robot.tcp_pose(path.postures[-1]).distance_to(goal) == pytest.approx((0, -roll), abs=1e-5)

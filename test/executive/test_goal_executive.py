"""The executive's decisions, with the real planner, a scripted controller and time as a number."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.bounded_path import Horizon, Progress
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text, robot_to_text
from boundplanner_ros.executive.controller_monitor import ControllerStatus, model_difference
from boundplanner_ros.executive.driver import Driver
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.executive.scene_monitor import SceneUpdate
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull
from boundplanner_ros.goal import GoalState, JointGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.files import load_settings
from support.scenes import box

SETTINGS = load_settings(overrides={"planner.time_budget": 60})
ROBOT = load_robot()
LEFT, RIGHT = (JointGoal(ROBOT.home + turn * np.eye(7)[0]) for turn in (0.5, -0.5))
BAD = SceneUpdate(lambda scene: scene.without("ghost"))
GOOD = SceneUpdate(lambda scene: scene.with_obstacles(box("far", (0.1, 0.1, 0.1), (3, 0, 0))))


class Bench(Driver):
    """An executive, and all that it has ordered. `meanwhile` is called once, during its next slow work."""

    def __init__(self, adopt=True):
        self.paths, self.stops, self.events = [], [], []
        self.meanwhile = None
        self.executive = GoalExecutive(ROBOT, SETTINGS, self)
        self.executive.scenes.set_scene(Scene())
        if adopt:
            self.executive.adopt(ROBOT, SETTINGS)
        self.hear()

    def hear(self, now=0.0, state="ready", epoch=1, reason="", posture=ROBOT.home, **horizon):
        horizon = replace(Horizon.at_rest(posture, now), **horizon)
        self.executive.hear(ControllerStatus(now, state, reason, epoch, horizon), now)

    def start(self, goal=LEFT, now=0.0):
        handle = self.executive.submit(goal, now)
        self.executive.step(now)
        return handle

    def send_scene(self, scene):
        self.scene = scene

    def send_path(self, path, epoch):
        self.paths.append(path)

    def stop(self, reason):
        self.stops.append(reason)

    def report(self, handle):
        self.events.append((handle.id, handle.state.value))

    def warn(self, text):
        self.warning = text

    @contextmanager
    def unlocked(self):
        yield
        interruption, self.meanwhile = self.meanwhile, None
        if interruption:
            interruption()


@pytest.fixture
def bench():
    return Bench()


def test_a_goal_is_reached_only_when_the_controller_says_so_of_its_path(bench):
    handle = bench.start()
    for progress, path_id in ((Progress.REACHED, 0), (Progress.MOVING, 1)):
        bench.hear(posture=LEFT.posture, progress=progress, path_id=path_id)
        bench.executive.step(0.0)
        assert handle.state is GoalState.ACTIVE
    bench.hear(posture=LEFT.posture, progress=Progress.REACHED, path_id=1)
    bench.executive.step(0.0)
    assert bench.events == [(1, "active"), (1, "active"), (1, "reached")] and bench.paths == [handle.path]


def test_the_newest_of_a_burst_pre_empts_without_a_brake_and_a_bad_goal_does_not(bench):
    first, skipped = bench.start(), bench.executive.submit(LEFT, 0.0)
    last = bench.start(RIGHT)
    bad = bench.executive.refuse("no such frame", 0.0)
    assert [each.state.value for each in (first, skipped, last, bad)] == ["preempted", "preempted", "active", "refused"]
    assert bench.paths == [first.path, last.path] and bench.executive.latest is last


def test_a_goal_that_arrives_during_a_plan_does_not_waste_it(bench):
    bench.meanwhile = lambda: bench.executive.submit(RIGHT, 0.0)
    assert bench.start().path is not None


def test_a_plan_is_dropped_if_its_goal_was_cancelled_meanwhile(bench):
    first = bench.start()
    bench.meanwhile = lambda: bench.executive.cancel("enough")
    assert bench.start(RIGHT).state is GoalState.CANCELLED
    assert bench.paths == [first.path, None]


@pytest.mark.parametrize(
    ("status", "now", "cause"),
    [
        ({"state": "fault", "epoch": 2, "reason": "it broke"}, 0.0, "fault: it broke"),
        ({"epoch": 2, "reason": "stopped on request"}, 0.0, "stopped on request"),
        ({}, 1.1, "fallen silent"),
    ],
)
def test_no_goal_outlives_its_controller(bench, status, now, cause):
    handle = bench.start()
    bench.hear(**status)
    bench.executive.supervise(now)
    assert handle.state is GoalState.FAILED and cause in handle.reason and bench.paths[-1] is None


def test_timeouts_run_on_the_steady_clock_and_the_other_must_agree_with_the_controllers(bench):
    handle = bench.start()
    bench.executive.hear(bench.executive.controller.status, now=3.0, steady=1.1)
    bench.executive.step(3.0, steady=1.1)
    assert "clock is -3 s from the planner's" in handle.reason


@pytest.mark.parametrize(("state", "outcome"), [("ready", "active"), ("disabled", "refused")])
def test_a_goal_may_overtake_the_news_of_an_enable(bench, state, outcome):
    bench.hear(state="disabled")
    handle = bench.start()
    assert not bench.events
    bench.hear(0.1, state)
    bench.executive.step(0.2)
    assert handle.state.value == outcome


def test_an_unanswered_refusal_fails_the_present_goal_and_the_one_behind_it(bench):
    present = bench.start()
    bench.executive.scenes.receive_update(BAD, 0.0)
    behind = bench.executive.submit(RIGHT, 0.0)
    bench.executive.scenes.step()
    assert [(each.state.value, each.reason) for each in (present, behind)] == [("failed", *bench.stops)] * 2
    assert "'ghost'" in behind.reason and bench.paths == [present.path, None]


def test_no_path_is_sent_until_the_controller_has_acted_on_a_stop(bench):
    bench.executive.scenes.receive_update(BAD, 0.0)
    bench.executive.scenes.step()
    early = bench.start()
    assert early.state is GoalState.FAILED and "'ghost'" in early.reason and not bench.paths
    bench.executive.step(0.4)
    assert len(bench.stops) == 1
    bench.executive.step(0.6)
    assert len(bench.stops) == 2
    bench.hear(0.7, epoch=2)
    assert bench.start(now=1.2).path is not None and len(bench.stops) == 2


def test_an_answered_refusal_stops_nothing(bench):
    handle, answers = bench.start(), []
    for update in (BAD, GOOD):
        bench.executive.scenes.receive_update(replace(update, answer=lambda *answer: answers.append(answer)), 0.0)
    bench.executive.scenes.step()
    assert "'ghost'" in answers[0][0] and answers[1] == ("", bench.scene.version)
    assert handle.state is GoalState.ACTIVE and not bench.stops


def test_a_goal_waits_for_the_updates_before_it(bench):
    bench.executive.scenes.receive_update(GOOD, 0.0)
    handle = bench.start()
    assert not bench.paths
    bench.executive.scenes.step()
    bench.executive.step(0.0)
    assert handle.path.scene_version == bench.scene.version == 1


def test_a_slow_update_brakes_the_arm_even_during_a_plan(bench):
    first = bench.start()

    def update_drags_on():
        bench.executive.scenes.receive_update(GOOD, 0.0)
        bench.executive.supervise(0.4)

    bench.meanwhile = update_drags_on
    handle = bench.start(RIGHT)
    assert handle.state is GoalState.WAITING and bench.paths == [first.path, None]
    bench.executive.scenes.step()
    bench.executive.step(0.5)
    assert handle.state is GoalState.ACTIVE and bench.paths[-1].scene_version == 1


def test_a_goal_keeps_its_tilt_axis_when_it_is_planned_afresh(bench):
    handle = bench.start(replace(LEFT, max_tilt=0.1))
    axis = handle.path.tilt.axis
    bench.executive.scenes.receive_update(GOOD, 0.0)
    bench.executive.step(0.4)
    bench.executive.scenes.step()
    bench.hear(0.5, posture=ROBOT.home + 0.101 * np.eye(7)[5])
    bench.executive.step(0.5)
    assert handle.plan_count == 2
    np.testing.assert_array_equal(handle.path.tilt.axis, axis)


def test_a_goal_that_never_moved_the_arm_does_not_reset_the_tilt_axis(bench):
    axis = bench.start(replace(LEFT, max_tilt=0.1)).path.tilt.axis
    bench.hear(posture=ROBOT.home + 0.08 * np.eye(7)[5])
    assert bench.start(JointGoal(np.full(7, 9.0))).state is GoalState.FAILED
    np.testing.assert_array_equal(bench.start(replace(RIGHT, max_tilt=0.1)).path.tilt.axis, axis)


def test_narrower_limits_of_the_controller_hold_for_the_present_goal_too(bench):
    handle, upper = bench.start(), ROBOT.upper.copy()
    upper[0] = LEFT.posture[0] - 0.1
    bench.executive.adopt(robot_from_text(robot_to_text(replace(ROBOT, upper=upper))), SETTINGS)
    bench.executive.step(0.0)
    assert handle.state is GoalState.FAILED and ROBOT.joint_names[0] in handle.reason
    assert bench.start(RIGHT).path is not None


def test_no_goal_is_taken_until_the_controller_is_known_to_drive_our_robot():
    bench = Bench(adopt=False)
    for cause in ("has not said which robot", "differs from the planner's in sphere_radii"):
        handle = bench.start()
        bench.executive.step(0.2)
        assert handle.state is GoalState.REFUSED and cause in handle.reason
        bench.executive.adopt(replace(ROBOT, sphere_radii=ROBOT.sphere_radii + 0.001), SETTINGS)
    bench.executive.adopt(ROBOT, SETTINGS)
    assert bench.start().path is not None


def test_a_robot_equals_its_own_text_but_not_one_with_another_tool():
    shapes = Box([0.1, 0.1, 0.1]), Cylinder(0.02, 0.1), Hull(np.eye(3))
    robot = replace(ROBOT, tool=tuple(Convex(shape, Pose.from_rpy([0, 0, 0.1], [1, 2, 3])) for shape in shapes))
    assert model_difference(robot, robot_from_text(robot_to_text(robot))) == ""
    for tool in (robot.tool[:2], robot.tool[::-1], (*robot.tool[:2], Convex(Hull(np.eye(3))))):
        assert "in tool;" in model_difference(robot, replace(robot, tool=tool))


def test_a_cloud_in_an_earlier_planners_scene_is_overdue(bench):
    held = Scene([Obstacle("cloud:camera", boxes=[[2, 2, 2, 3, 3, 3]])], version=7)
    bench.executive.scenes.take_over(held, Scene([box("new", (1, 1, 1), (5, 0, 0))]), 1, 0.0)
    assert set(bench.scene.obstacles) == {"cloud:camera", "new"} and bench.scene.version > 7
    assert bench.executive.scenes.clouds.age(0.01) > SETTINGS.safety.cloud_timeout

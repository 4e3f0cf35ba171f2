"""Clouds and updates that are in doubt, in the closed loop."""

import numpy as np
import pytest

from boundplanner_ros.executive.cloud_sources import MAX_SOURCES
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import GoalState, JointGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.motion import peaks
from support.scenes import box

ROBOT = load_robot()
FAR_GOAL = JointGoal(ROBOT.home + np.eye(7)[0])
CAMERA = Pose([-1.5, 0, 0.5])
POST = np.linspace([0.5, 0, -0.3], [0.5, 0, 0.5], 1000)
"""In the camera's frame."""
TIMEOUT = 0.3


def slow_loop(**overrides):
    settings = {"limits.speed_scale": 0.2, "safety.cloud_timeout": TIMEOUT, "safety.auto_enable": False}
    return ClosedLoop(ROBOT, load_settings(overrides={"planner.time_budget": 60, **settings, **overrides}))


def film(loop, seconds, points=POST, age=0.0):
    for tick in range(round(seconds / loop.settings.mpc.period)):
        if tick % 5 == 0:
            loop.send_cloud(points, CAMERA, age=age)
        loop.step()


def boxes(loop):
    return loop.scene.obstacles["cloud:camera"].boxes


def assert_stopped_gently(loop):
    postures = loop.finish("").q
    assert not loop.controller.enabled and np.abs(postures[-1] - FAR_GOAL.posture).max() > 0.5
    assert peaks(postures, loop.dt, 3).max() < 1.001 * loop.settings.limits.jerk


@pytest.mark.parametrize(
    ("points", "age", "cause"),
    [
        pytest.param(POST[:0], 0.0, "no valid points", id="empty"),
        pytest.param(POST * np.nan, 0.0, "no valid points", id="NaN"),
        pytest.param(POST + np.inf, 0.0, "no valid points", id="infinite"),
        pytest.param(POST * 0, 0.0, "no valid points", id="zeros"),
        pytest.param(POST * 0.03, 0.0, "no valid points", id="a cloth on the lens"),
        pytest.param(np.vstack([POST[:9], POST[9:] * np.nan]), 0.0, "only 9 valid points", id="speckles among NaN"),
        pytest.param(POST[:9], 0.0, "only 9 valid points of up to 1,000", id="speckles alone"),
        pytest.param(POST + 9, 2.0, "2 s old on arrival", id="backlog"),
        pytest.param(POST + 9, -5.0, "5 s in the future", id="future"),
        pytest.param(POST + 9, None, "stamp is zero", id="no stamp"),
    ],
)
def test_an_unusable_cloud_keeps_the_obstacles_and_stops_the_arm_after_the_timeout(points, age, cause):
    loop = slow_loop()
    handle = loop.set_goal(FAR_GOAL)
    film(loop, 0.1)
    before = boxes(loop)
    film(loop, TIMEOUT - 0.1, points, age)
    assert handle.state is GoalState.ACTIVE
    film(loop, 0.1, points, age)
    assert handle.state is GoalState.FAILED and cause in handle.reason
    assert len(before) and boxes(loop) is before
    assert_stopped_gently(loop)


@pytest.mark.parametrize("view", ["beyond the range", "the robot"])
def test_a_camera_that_sees_no_obstacle_is_healthy(view):
    loop = slow_loop(**{"scene.cloud_memory": 0})
    film(loop, 0.05)
    elbow = CAMERA.inverse().apply(ROBOT.frames(ROBOT.home)[4, :3, 3] + POST / 100)
    film(loop, 2 * TIMEOUT, POST + 9 if view == "beyond the range" else elbow)
    assert loop.controller.enabled and not len(boxes(loop)) and not loop.history.refusals


def test_a_cloud_ages_from_its_stamp_and_an_older_one_does_not_replace_it():
    loop = slow_loop()
    film(loop, 0.01, age=0.1)
    film(loop, 0.01, POST + 9, age=0.2)
    assert loop.executive.scenes.clouds.age(loop.now) == pytest.approx(0.12)
    assert len(boxes(loop)) and "older than the one before" in loop.history.refusals[-1]


def test_the_arm_goes_on_when_the_camera_sees_again_or_is_removed():
    loop = slow_loop()
    film(loop, 0.4, POST[:0])
    assert not loop.controller.enable(loop.now)[0]
    film(loop, 0.05)
    assert loop.controller.enable(loop.now) == (True, "enabled")
    film(loop, 0.4, POST[:0])
    assert not loop.controller.enable(loop.now)[0]
    loop.remove_clouds()
    loop.step()
    assert loop.controller.enable(loop.now) == (True, "enabled") and not loop.scene.obstacles


@pytest.mark.parametrize("remedy", [{"scene.cloud_stamps": False}, {"safety.cloud_timeout": 0}])
def test_stamps_can_be_waived(remedy):
    loop = slow_loop(**remedy)
    for age in (None, 100.0, -100.0):
        film(loop, TIMEOUT + 0.1, age=age)
    assert loop.controller.enabled and len(boxes(loop)) and not loop.history.refusals


def test_a_cropped_cloud_may_shrink_if_the_share_is_lowered():
    loop = slow_loop(**{"scene.cloud_min_share": 0})
    film(loop, 0.05)
    film(loop, 0.05, POST[:1])
    assert len(boxes(loop)) == 1 and not loop.history.refusals


def test_a_refused_first_cloud_is_not_the_one_that_is_required():
    loop = slow_loop(**{"safety.require_cloud": True})
    film(loop, 0.25, POST * np.nan)
    assert "require_cloud" in loop.controller.enable(loop.now)[1]
    film(loop, 0.05)
    assert loop.controller.enable(loop.now) == (True, "enabled")


def test_a_camera_too_many_stops_the_arm():
    loop = slow_loop()
    loop.step()
    for number in range(MAX_SOURCES + 1):
        assert loop.controller.enabled
        loop.send_cloud(POST, CAMERA, frame=f"camera {number}")
    assert "more than 16 frames" in loop.controller.reason


def test_a_refused_update_stops_the_arm_until_an_enable():
    loop = slow_loop()
    handle = loop.set_goal(FAR_GOAL)
    film(loop, 0.3)
    loop.update_scene(lambda scene: scene.with_obstacles(box("crate", (0.1, 0.1, -0.1), (0.5, 0.3, 0.5))))
    film(loop, 1.0)
    assert handle.state is GoalState.FAILED and "must be positive" in handle.reason
    assert "must be positive" in loop.controller.reason
    assert_stopped_gently(loop)
    refused = loop.set_goal(FAR_GOAL)
    film(loop, 0.3)
    assert refused.state is GoalState.REFUSED and "call enable" in refused.reason
    while not loop.controller.enable(loop.now)[0]:
        assert loop.now < 3.0
        loop.step()
    taken = loop.set_goal(FAR_GOAL)
    film(loop, 0.05)
    assert taken.state is GoalState.ACTIVE and taken.path is not None

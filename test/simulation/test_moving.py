"""Moving goals, servo streams and giving way, judged on the simulated robot's own motion and the real meshes."""

import numpy as np
import pytest

import boundplanner_ros as bp
from boundplanner_ros.goal import GoalState
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.scenes import FLOOR, box

ROBOT = bp.load_robot()
CHECKER = MeshChecker(ROBOT)
WALL = box("wall", (0.3, 0.04, 0.4), (0.55, 0, 0.2))
START = np.array([-0.46365, 0.45465, 0.0, -1.47461, 0.0, 1.21233, -0.46365])
"""The tool points down at (0.5, -0.25, 0.3)."""


def down(position):
    return bp.Pose.from_rpy(position, [0, np.pi, 0])


def begin(*obstacles, lagging=True, start=START, **overrides):
    loop = bp.ClosedLoop(ROBOT, bp.load_settings(overrides={"planner.time_budget": 60, **overrides}), lagging=lagging)
    loop.reset(start, bp.Scene([FLOOR, *obstacles]))
    return loop


def run(loop, seconds, message=None):
    """Steps, with a servo `message(time)` in every third period. Returns the stream's handle."""
    handle = None
    for tick in range(round(seconds / 0.01)):
        if message and tick % 3 == 0:
            handle = loop.servo(message(loop.now))
        loop.step()
    return handle


def finish(loop):
    """The times (k,) and the TCP's poses (k, 4, 4) of a motion that comes to rest and keeps the rule."""
    while loop.busy or not loop.controller.is_at_rest(loop.now):
        loop.step()
        assert loop.now < 15
    cycles = loop.history.cycles
    postures = np.array([cycle.posture for cycle in cycles] or loop.history.commanded)
    times = np.array([cycle.time for cycle in cycles]) if cycles else loop.dt * np.arange(len(postures))
    assert motion_fault(CHECKER, bp.Scene(), postures, 0.01, 5.001, 35.01) == ""
    assert CHECKER.contact(postures[::2], loop.scene, times[::2]) == ""
    return times, CHECKER.frames(postures)[:, -1] @ CHECKER.tcp


def here():
    return ROBOT.tcp_pose(START)


def shifted(shift):
    return bp.Pose(here().position + shift, here().rotation)


@pytest.mark.parametrize("lagging", [True, False])
def test_the_arm_itself_matches_a_moving_goal_whether_it_lags_or_not_and_then_reaches_it(lagging):
    loop, velocity = begin(lagging=lagging), np.array([0, 0.25, 0])
    handle = loop.set_goal(bp.PoseGoal(here(), velocity=velocity, duration=1.8))
    run(loop, 1.4)
    assert handle.caught_up
    times, tcp = finish(loop)
    errors = np.linalg.norm(tcp[:, :3, 3] - here().position - np.outer(times.clip(0, 1.8), velocity), axis=1)
    assert errors[(times > 1.0) & (times < 1.5)].max() < 0.001 and errors[-1] < 0.001
    assert handle.state is GoalState.REACHED and handle.plan_count == 0


def test_the_planner_meets_a_goal_again_that_has_passed_through_a_wall():
    loop = begin(WALL)
    handle = loop.set_goal(bp.PoseGoal(down([0.5, -0.25, 0.3]), velocity=[0, 0.25, 0], duration=2.6))
    _, tcp = finish(loop)
    assert handle.state is GoalState.REACHED and handle.plan_count > 0
    np.testing.assert_allclose(tcp[-1, :3, 3], [0.5, 0.4, 0.3], atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"velocity": [1.0, 0, 0]}, "out of reach"), ({"velocity": [0, 0.1, 0], "path": "line"}, "takes no line")],
)
def test_a_moving_goal_that_cannot_be_kept_up_with_fails_with_the_cause(keys, cause):
    loop = begin()
    handle = loop.set_goal(bp.PoseGoal(here(), **keys))
    finish(loop)
    assert handle.state is GoalState.FAILED and cause in handle.reason


def test_a_noisy_stream_is_followed_and_the_arm_brakes_when_it_stops():
    loop, rng, velocity = begin(), np.random.default_rng(0), np.array([0, 0.25, 0])
    handle = run(loop, 1.8, lambda time: shifted(velocity * time + rng.normal(0, 1e-3, 3)))
    times, tcp = finish(loop)
    errors = np.linalg.norm(tcp[:, :3, 3] - here().position - np.outer(times, velocity), axis=1)
    assert errors[(times > 1.2) & (times < 1.8)].max() < 0.004
    assert (handle.state, handle.plan_count) == (GoalState.CANCELLED, 0) and loop.now < 2.8
    assert len(loop.history.goal_events) < 8


def test_a_twist_stops_at_a_wall_and_comes_back_at_once():
    loop = begin(WALL)
    handle = run(loop, 1.7, lambda _: bp.Twist([0, 0.15, 0]))
    assert handle.state is GoalState.WAITING
    run(loop, 0.6, lambda _: bp.Twist([0, -0.1, 0], in_tool_frame=True))  # The tool's y axis is the base's.
    _, tcp = finish(loop)
    assert np.ptp(tcp[:, [0, 2], 3], axis=0).max() < 0.003
    assert tcp[:, 1, 3].max() > -0.115 and tcp[-1, 1, 3] < tcp[:, 1, 3].max() - 0.04


def test_a_twist_that_is_too_fast_for_the_joints_keeps_its_direction():
    loop = begin(**{"limits.speed_scale": 0.15})
    run(loop, 1.2, lambda _: bp.Twist([0, 0, 0.5]))
    _, tcp = finish(loop)
    assert np.ptp(tcp[:, :2, 3], axis=0).max() < 0.003 and np.ptp(tcp[:, 2, 3]) > 0.05


@pytest.mark.parametrize("end", ["stop", "cancel", "goal"])
def test_a_stream_does_not_override_what_has_ended_it_until_it_has_paused(end):
    loop, still = begin(), lambda _: bp.Twist()
    first = run(loop, 0.1, still)
    {
        "stop": lambda: loop.controller.stop(loop.now),
        "cancel": lambda: loop.executive.cancel("enough"),
        "goal": lambda: loop.set_goal(bp.JointGoal(START)),
    }[end]()
    assert run(loop, 0.9, lambda _: bp.Twist([0, 0, 0.1])) is first and first.done
    assert loop.controller.enabled and np.abs(loop.posture - START).max() < 1e-3
    run(loop, 0.6)
    assert not run(loop, 0.1, still).done


def test_messages_that_say_nothing_new_do_not_keep_the_arm_going():
    loop = begin()
    handle = loop.servo(bp.Twist([0, 0, 0.1]))
    while not handle.done:
        loop.servo(bp.Twist([0, 0, 0.1]), age=loop.now)
        loop.step()
    assert loop.now < 0.25
    for target, age, cause in ((here(), 0.6, "s ago"), (here(), -1.0, "future"), (START, 0.0, "a Pose or a Twist")):
        with pytest.raises(bp.InputError, match=cause):
            loop.servo(target, age=age)
    with pytest.raises(bp.InputError, match="give m/s"):
        bp.Twist([100, 0, 0])


def ball_at(point, velocity, seconds, radius=0.04):
    return bp.Obstacle("ball", bp.Sphere(radius), bp.Pose(point - seconds * np.array(velocity)), velocity)


def test_by_default_an_arm_at_rest_does_not_start_by_itself():
    loop = begin(ball_at(here().position, [0, 0.4, 0], 1.0))
    run(loop, 1.0)
    assert np.array_equal(loop.posture, START)


@pytest.mark.parametrize("aim", ["elbow", "tool"])
def test_the_arm_gives_way_with_its_elbow_if_that_will_do_and_returns(aim):
    elbow = CHECKER.frames(START)[0, 4, :3, 3] + [0, 0, 0.07]
    ball = ball_at(elbow, [0.2, 0.35, 0], 1.8) if aim == "elbow" else ball_at(here().position, [0.2, 0.35, 0], 0.9)
    loop = begin(ball, **{"safety.evade": True})
    times = np.linspace(0, 3, 60)
    assert CHECKER.contact(np.tile(START, (60, 1)), loop.scene, times)
    run(loop, 3.2)
    _, tcp = finish(loop)
    moved = np.linalg.norm(tcp[:, :3, 3] - here().position, axis=1).max()
    assert moved < 0.003 if aim == "elbow" else moved > 0.03
    assert np.abs(loop.posture - START).max() < 0.003


def test_a_slow_arm_does_not_take_a_way_out_that_is_only_just_in_time():
    ball = bp.Obstacle("ball", bp.Sphere(0.05), bp.Pose([-0.668, 0.644, 0.778]), [0.223, -0.329, -0.047])
    start = np.array([-0.111, -0.683, -0.785, -1.048, 0.379, 0.917, 1.123])
    loop = begin(ball, start=start, **{"safety.evade": True, "limits.speed_scale": 0.33, "limits.margin": 0.0065})
    assert CHECKER.contact(np.tile(start, (60, 1)), loop.scene, np.linspace(0, 3, 60))
    run(loop, 3.0)
    finish(loop)


def test_an_arm_that_a_stream_holds_gives_way_too():
    loop = begin(ball_at(here().position, [0.2, 0.35, 0], 1.2), **{"safety.evade": True})
    handle = run(loop, 3.5, lambda _: here())
    assert handle.caught_up
    assert np.linalg.norm(finish(loop)[1][:, :3, 3] - here().position, axis=1).max() > 0.03


def test_after_a_stop_the_arm_neither_evades_nor_returns():
    loop = begin(ball_at(here().position, [0.2, 0.35, 0], 2.0), **{"safety.evade": True, "safety.auto_enable": False})
    run(loop, 1.6)
    loop.controller.stop(loop.now)
    run(loop, 1.6)
    aside = loop.posture
    assert loop.controller.enable(loop.now)[0] and np.abs(aside - START).max() > 0.05
    run(loop, 0.5)
    np.testing.assert_allclose(loop.posture, aside, atol=1e-4)


def test_an_arm_whose_waiting_goal_is_cancelled_does_not_return():
    loop = begin(ball_at(here().position, [0.2, 0.35, 0], 1.2), **{"safety.evade": True})
    handle = run(loop, 1.3, lambda _: here())
    assert handle.state is GoalState.WAITING and loop.history.paths[-1].method == "evasion"
    loop.executive.cancel("enough", handle)
    run(loop, 2.8)
    assert loop.at_rest and np.abs(loop.posture - START).max() > 0.03


def test_an_enable_does_not_set_off_a_stream_that_was_running_before_it():
    loop, above = begin(**{"safety.auto_enable": False}), lambda _: shifted([0, 0, 0.1])
    loop.controller.stop(loop.now)
    refused = run(loop, 0.5, above)
    assert loop.controller.enable(loop.now)[0]
    assert run(loop, 0.3, above) is refused and refused.state is GoalState.REFUSED
    assert np.abs(loop.posture - START).max() < 1e-3
    run(loop, 0.6)
    assert not run(loop, 0.1, above).done

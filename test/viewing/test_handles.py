"""What gestures send, and above all what they must not."""

import time
from types import SimpleNamespace
from unittest.mock import Mock, call

import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.preview import Preview
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.viewing.goal_keys import CHOICES
from boundplanner_ros.viewing.handles import GOAL, Action, Commands, Handles
from boundplanner_ros.viewing.picture import Picture
from boundplanner_ros.viewing.readout import Readout


def ball(name, *position, **more):
    return Obstacle(name, (Convex(Sphere(0.1)),), Pose(np.array(position)), **more)


def at(*position):
    return Pose.from_rpy(position, (np.pi, 0, np.pi))


SCENE = Scene([ball("near", 0.5, 0.4, 0.4), ball("far", 2, 0, 0), ball("cart", 0, -1, 0, velocity=np.ones(3))])


class Desk:
    def __init__(self, **overrides):
        self.picture, self.sent = Picture(load_robot(), 1.0), Mock(spec=Commands)
        self.handles = Handles(self.picture, load_settings(overrides=overrides), self.sent)
        self.handles.know_arm(simulated=True)
        self.picture.show_posture(self.picture.robot.home)
        self.picture.show_scene(SCENE)
        self.check(0.0)

    def check(self, now):
        """Lets frames pass, with the clock held at `now`, until the goal's pose has its verdict."""
        deadline = time.monotonic() + 600
        self.handles.update(now)
        while (verdict := self.handles.reach.verdict) is None or verdict.pose is not self.handles.goal:
            assert time.monotonic() < deadline
            time.sleep(0.002)
            self.handles.update(now)
        return verdict

    def drag(self, handle, pose, now, user="me"):
        self.handles.grab(handle, user, self.handles.pose_of(handle), now)
        self.handles.move(handle, user, pose, now)


@pytest.fixture
def desk():
    return Desk()


def test_the_verdict_follows_the_scene_as_well_as_the_pose(desk):
    desk.handles.place_goal(at(0.5, 0.4, 0.4), 1.0)
    first = desk.check(1.0)
    assert "near" in first.objection
    desk.picture.show_scene(SCENE.without("near"))
    while desk.check(2.0) is first:
        time.sleep(0.002)
    assert desk.handles.reach.verdict.objection == ""
    assert not desk.sent.mock_calls


def test_following_sends_each_reachable_pose_once_and_no_other(desk):
    desk.handles.choose(Action.FOLLOW, 1.0)
    good, blocked = at(0.5, 0, 0.4), at(0.5, 0.4, 0.4)
    desk.drag(GOAL, good, 1.0)
    desk.check(1.0)
    desk.check(1.3)
    desk.handles.move(GOAL, "me", blocked, 1.5)
    desk.check(1.5)
    assert desk.sent.mock_calls == [call.go(good)]


def test_a_live_drag_is_a_stream_for_as_long_as_the_hand_moves_and_never_while_goals_are_previewed(desk):
    desk.handles.choose(Action.LIVE, 1.0)
    pose = at(0.5, 0, 0.4)
    desk.drag(GOAL, pose, 1.0)
    for now in (1.0, 1.04, 2.1):
        desk.handles.update(now)
    desk.handles.release(GOAL, "me", pose, 2.2)
    desk.handles.preview_first = True
    desk.drag(GOAL, at(0.5, 0, 0.5), 3.0)
    desk.handles.update(3.0)
    assert desk.sent.mock_calls == [call.servo(pose), call.servo(pose), call.go(pose)]


def test_a_drag_that_was_never_released_sends_nothing_when_the_way_clears(desk):
    desk.handles.choose(Action.FOLLOW, 1.0)
    desk.drag(GOAL, at(0.5, 0.4, 0.4), 1.0)
    desk.check(1.0)
    desk.picture.show_scene(Scene())
    while desk.check(60.0).objection:
        time.sleep(0.002)
    assert not desk.sent.mock_calls


def test_after_stop_the_rest_of_a_drag_sends_nothing(desk):
    desk.drag(GOAL, at(0.5, 0, 0.4), 1.0)
    desk.handles.choose(Action.STOP, 1.1)
    desk.handles.release(GOAL, "me", at(0.5, 0, 0.5), 1.2)
    assert desk.sent.mock_calls == [call.stop()]


def test_a_second_user_gets_the_handle_only_when_the_first_has_gone_quiet(desk):
    desk.drag(GOAL, at(0.5, 0, 0.4), 1.0)
    for now in (1.5, 3.0):
        pose = at(0.4, 0, now)
        desk.drag(GOAL, pose, now, "you")
        desk.handles.release(GOAL, "you", pose, now)
    desk.handles.release(GOAL, "me", at(0.5, 0, 0.4), 3.1)
    assert desk.sent.mock_calls == [call.go(pose)]


def test_the_handle_goes_to_another_programs_goal_unless_it_is_in_use(desk):
    mine, theirs = at(0.5, 0, 0.4), at(0.3, 0.3, 0.6)
    desk.drag(GOAL, mine, 1.0)
    desk.handles.adopt_goal(theirs, 9.0)
    desk.handles.release(GOAL, "me", mine, 9.0)
    desk.handles.adopt_goal(theirs, 9.5)
    assert desk.handles.goal is mine
    desk.handles.adopt_goal(theirs, 11.0)
    assert desk.handles.goal is theirs
    assert desk.sent.mock_calls == [call.go(mine)]


def test_an_obstacle_moves_during_its_drag_and_its_handle_returns_if_the_scene_did_not_follow(desk):
    handles, poses = desk.handles, [at(1, 0, height) for height in (0.1, 0.2, 0.3)]
    desk.drag("obstacle/far", poses[0], 1.0)
    handles.update(1.0)
    handles.move("obstacle/far", "me", poses[1], 1.01)
    handles.update(1.01)
    handles.release("obstacle/far", "me", poses[2], 1.02)
    assert desk.sent.mock_calls == [call.move_obstacle("far", poses[0]), call.move_obstacle("far", poses[2])]
    assert handles.pose_of("obstacle/far") is poses[2]
    handles.update(3.0)
    assert handles.pose_of("obstacle/far") is SCENE.obstacles["far"].pose


def test_an_obstacle_that_is_removed_in_mid_drag_stays_removed(desk):
    desk.drag("obstacle/far", at(1, 0, 0), 1.0)
    desk.picture.show_scene(SCENE.without("far"))
    desk.handles.update(1.0)
    desk.handles.release("obstacle/far", "me", at(1, 0, 0), 1.1)
    assert not desk.sent.mock_calls


@pytest.mark.parametrize(("count", "names"), [(0, []), (1, ["near"]), (30, ["near", "far"])])
def test_only_the_nearest_standing_obstacles_have_handles(count, names):
    handles = Desk(**{"view.draggable_obstacles": count}).handles
    assert [obstacle.id for obstacle in handles.obstacles.values()] == names


@pytest.mark.parametrize("allowed", [False, True])
def test_beside_a_real_arm_obstacles_move_only_if_the_settings_say_so(allowed):
    desk = Desk(**{"view.drag_real_obstacles": allowed})
    desk.drag("obstacle/far", at(1, 0, 0), 1.0)
    desk.handles.know_arm(simulated=False)
    desk.handles.release("obstacle/far", "me", at(1, 0, 0), 1.1)
    desk.handles.grab("obstacle/near", "me", SCENE.obstacles["near"].pose, 2.0)
    desk.handles.release("obstacle/near", "me", at(1, 0, 0), 2.1)
    assert (len(desk.handles.obstacles), len(desk.sent.mock_calls)) == ((2, 2) if allowed else (0, 0))


def test_beside_a_real_arm_every_gesture_only_previews_and_execute_runs_what_is_shown(desk):
    handles, home = desk.handles, desk.picture.robot.home
    handles.know_arm(simulated=False)
    handles.choose(Action.FOLLOW, 1.0)
    desk.drag(GOAL, at(0.5, 0, 0.4), 1.0)
    desk.check(1.0)
    desk.check(1.3)
    handles.release(GOAL, "me", at(0.5, 0, 0.4), 1.4)
    handles.go_above(at(0.5, 0, 0), 2.0)
    handles.go_near(np.array([0.5, 0, 0.2]), 2.0)
    for action in (Action.GO, Action.HOME, Action.PREVIEW):
        handles.choose(action, 3.0)
    assert [name for name, *_ in desk.sent.mock_calls] == 6 * ["preview"]

    shown = Preview(7, np.arange(2.0), np.array([home, home]), 1.0)
    for change in (lambda: handles.place_goal(at(0.4, 0, 0.4), 4.0), lambda: handles.set_keys(path="line")):
        desk.picture.show_preview(shown)
        change()
        with pytest.raises(InputError, match="no preview"):
            handles.choose(Action.EXECUTE, 4.0)
    desk.picture.show_preview(shown)
    handles.choose(Action.EXECUTE, 5.0)
    assert desk.sent.mock_calls[6:] == [call.execute(7)]


@pytest.mark.parametrize("setting", [False, True])
def test_what_was_ticked_for_the_simulated_arm_does_not_hold_for_a_real_one(setting):
    handles = Desk(**{"view.preview_real_goals": setting}).handles
    assert not handles.preview_first
    handles.preview_first = not setting
    handles.know_arm(simulated=False)
    assert handles.preview_first is setting


def test_the_keys_stay_for_later_goals_but_via_poses_serve_one(desk):
    handles, corner = desk.handles, at(0.5, 0, 0.5)
    for key, choices in CHOICES.items():
        for value in choices.values():
            handles.set_keys(**{key: value})
    with pytest.raises(InputError, match="tolerance"):
        handles.set_keys(tolerance=0.0)
    handles.place_goal(corner, 1.0)
    handles.choose(Action.ADD_VIA, 1.0)
    assert desk.picture.layers["via"] and handles.key_words == (
        "line, 1 via, retreat 200 mm, approach 200 mm, within 50 mm, moving at 50 mm/s for 5 s, elbow 90°, "
        "preferred posture"
    )
    for _ in range(2):
        handles.choose(Action.GO, 2.0)
    first, second = (each.args[0] for each in desk.sent.go.mock_calls)
    assert (first.via, second.via, second.path) == ((corner,), (), "line") and not desk.picture.layers["via"]
    np.testing.assert_equal(second.posture, desk.picture.posture)


def test_a_click_that_shifts_the_handle_by_a_pixel_sends_nothing_but_a_drag_can_end_that_near(desk):
    start = desk.handles.goal
    near = start @ Pose.from_rpy((0.003, 0, 0), (0.02, 0, 0))
    desk.drag(GOAL, near, 1.0)
    desk.handles.release(GOAL, "me", near, 1.1)
    assert desk.handles.goal is start and not desk.sent.mock_calls
    desk.drag(GOAL, start @ Pose(np.array([0.006, 0, 0])), 2.0)
    desk.handles.release(GOAL, "me", near, 2.1)
    assert desk.sent.mock_calls == [call.go(near)]


def test_the_stand_off_lies_along_the_configured_tool_axis():
    desk = Desk(**{"view.goal_rpy_deg": (0, 90, 0), "view.stand_off": 0.25})
    desk.handles.go_near(np.array([0.8, 0.1, 0.5]), 1.0)
    assert np.allclose(desk.sent.go.call_args.args[0].position, [0.55, 0.1, 0.5])
    with pytest.raises(InputError, match="roll, pitch and yaw"):
        load_settings(overrides={"view.goal_rpy_deg": (0, 90)})


def test_the_status_says_when_it_is_old():
    readout = Readout()
    fields = {"reason": "", "planner_alive": False, "method": "", "speed_scale": 0.25, "tcp_speed": 0.25}
    readout.status, readout.status_at, readout.joints_at = SimpleNamespace(state="ready", **fields), 10.0, 10.0
    fresh, old = ({line.label: line.text for line in readout.lines(None, now)} for now in (10.5, 20.0))
    assert fresh == {"Arm": "ready", "Planner": "no word from the planner node", "Speed": "25%, TCP at most 0.25 m/s"}
    assert old.keys() == {"Arm", "Joints"} and "no word" in old["Arm"]

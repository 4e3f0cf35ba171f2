"""The RViz helper in the real graph, used through a client that follows RViz's protocol."""

import math

import numpy as np
import pytest
from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import Header
from visualization_msgs.msg import InteractiveMarkerControl as Control
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import Marker

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import pose_from_message, pose_to_message, posture_from_message
from boundplanner_ros.robot.model import load_robot
from support.graph import live_graph
from support.rviz import PATIENT, open_rviz

SETTINGS = {
    "view.goal_height": 0.55,
    "view.stand_off": 0.2,
    "driver.fixed_frames": ("world lbr_link_0 -1 0 0 0 0 0",),
    **PATIENT,
}
DOWN = Pose.from_rpy((0, 0, 0), (math.pi, 0, math.pi)).rotation
IN_THE_WALL = Pose(np.array([-0.65, 0.2, 0.3]), DOWN)


class Session:
    """RViz, and what the rest of the system sees."""

    def __init__(self, running, rviz):
        self.running, self.rviz, self.robot = running, rviz, load_robot(running.graph.settings)
        self.goals, self.events, self.joints = [], [], None
        topics.GOAL.subscribe(rviz.node, lambda goal: self.goals.append(pose_from_message(goal.pose)))
        topics.GOAL_EVENTS.subscribe(rviz.node, self.events.append)
        joint_states = topics.joint_states(running.graph.settings.driver)
        joint_states.subscribe(rviz.node, lambda message: setattr(self, "joints", message))
        rviz.until(lambda: self.joints and "Handle: reachable" in rviz.status, 600)

    @property
    def posture(self):
        return posture_from_message(self.joints, self.robot.joint_names)

    @property
    def tcp(self):
        return self.robot.tcp_pose(self.posture)

    def arrive_at(self, pose):
        self.rviz.until(lambda: max(self.tcp.distance_to(pose)) < 0.004 and "Arm: ready" in self.rviz.status)

    def drag(self, name, pose):
        self.rviz.press(name)
        self.rviz.move(pose)
        self.rviz.release()

    def settle(self):
        """Returns when the helper has handled all earlier feedback, for it takes feedback in order."""
        for _ in range(2):
            self.toggle_follow()

    def toggle_follow(self):
        def titles():
            return [entry.title for entry in self.rviz.handles["goal"].menu_entries if "Follow" in entry.title]

        before = titles()
        self.rviz.choose("Follow while dragging")
        self.rviz.until(lambda: titles() != before)


@pytest.fixture(scope="module")
def shared():
    with live_graph(scene="open_box", rviz_helper=True, overrides=SETTINGS) as running, open_rviz() as rviz:
        yield Session(running, rviz)


@pytest.fixture
def session(shared):
    # `arrive_at` returns before the goal has ended, which must not happen during a later test.
    shared.rviz.until(lambda: not shared.events or shared.events[-1].state not in ("active", "waiting"))
    shared.rviz.choose("Reset to TCP")
    shared.settle()
    shared.goals.clear()
    shared.events.clear()
    yield shared
    assert not shared.running.exited()


def shifted(pose, *shift):
    return Pose(pose.position + shift, pose.rotation)


def hue(markers):
    colour = markers[0].color if markers else None
    return colour and ("green" if colour.g > 2 * colour.r else "red" if colour.r > 2 * colour.g else "grey")


def goal_hue(rviz):
    return hue(rviz.handles["goal"].controls[0].markers)


def test_the_goal_is_a_tool_shaped_marker_with_six_degrees_of_freedom_and_a_menu(session):
    goal = session.rviz.handles["goal"]
    (tool,) = goal.controls[0].markers
    assert tool.type == Marker.CUBE
    assert [tool.scale.x, tool.scale.y, tool.scale.z] == pytest.approx([0.075, 0.15, 0.171], abs=0.003)
    assert tool.pose.position.z == pytest.approx(-0.171 / 2)
    for mode in (Control.MOVE_AXIS, Control.ROTATE_AXIS):
        turns = [control.orientation for control in goal.controls if control.interaction_mode == mode]
        axes = [Pose.from_quaternion((0, 0, 0), (q.x, q.y, q.z, q.w)).rotation[:, 0] for q in turns]
        assert np.allclose(axes, np.eye(3))
    titles = [entry.title for entry in goal.menu_entries]
    assert titles[:6] == ["Go", "Stop", "Home", "Reset to TCP", "[ ] Follow while dragging", "Enable"]


def test_a_drag_moves_the_arm_on_release_and_all_of_the_motion_is_drawn(session):
    rviz, target = session.rviz, shifted(session.tcp, 0.1, 0.15, -0.05)
    rviz.press("goal")
    rviz.move(target)
    rviz.until(lambda: hue(rviz.markers("Goal while dragging")) == "green")
    assert not session.goals
    rviz.release()
    rviz.until(lambda: rviz.markers("MPC horizon"))
    session.arrive_at(target)
    assert len(session.goals) == 1
    rviz.until(lambda: "Goal: reached" in rviz.status and not rviz.markers("MPC horizon"))
    rviz.until(lambda: rviz.markers("Convex sets") and rviz.markers("Faces of the sets"))
    for display, tolerance in (("Reference path", 1e-3), ("Travelled path", 0.012)):
        end = rviz.until(lambda display=display: rviz.markers(display))[0].points[-1]
        assert math.dist((end.x, end.y, end.z), target.position) < tolerance
    assert len(rviz.markers("Obstacles")) == 6
    rviz.until(lambda: not rviz.markers("Goal while dragging"))
    assert rviz.resets == 0


def test_the_colour_follows_the_drag_and_the_marker_is_not_snatched_from_the_hand(session):
    rviz = session.rviz
    rviz.press("goal")
    held = rviz.handles["goal"]
    for pose, colour in ((IN_THE_WALL, "red"), (session.tcp, "green"), (Pose(np.array([3.0, 0, 0])), "red")):
        rviz.move(pose)
        rviz.until(lambda colour=colour: hue(rviz.markers("Goal while dragging")) == colour)
    assert rviz.handles["goal"] is held
    rviz.move(IN_THE_WALL)
    rviz.release()
    rviz.until(lambda: goal_hue(rviz) == "red" and "Goal: failed" in rviz.status and "wall_left" in rviz.status)
    rviz.choose("Reset to TCP")
    rviz.until(lambda: goal_hue(rviz) == "green" and max(rviz.pose("goal").distance_to(session.tcp)) < 1e-3)


def test_a_live_drag_takes_the_arm_along_before_any_goal_is_sent(session):
    rviz, start = session.rviz, session.tcp
    target = shifted(start, 0, 0, 0.04)
    rviz.choose("Drive live")
    rviz.press("goal")
    while session.tcp.distance_to(start)[0] < 0.03:
        target = shifted(target, 0, 0, 0.0002)
        assert target.distance_to(start)[0] < 0.1
        rviz.move(target)
        rviz.run_for(0.1)
    assert not session.goals
    rviz.release()
    rviz.choose("Drive live")
    session.arrive_at(target)


def test_follow_moves_the_arm_before_the_release_and_home_brings_it_back(session):
    rviz, target = session.rviz, shifted(session.tcp, 0, -0.06, 0)
    session.toggle_follow()
    rviz.press("goal")
    while not session.goals:
        target = shifted(target, 0, -0.0005, 0)
        rviz.move(target)
        rviz.run_for(0.1)
    rviz.until(lambda: any(event.state == event.REACHED for event in session.events))
    rviz.release()
    session.toggle_follow()
    rviz.choose("Home")
    rviz.until(lambda: np.allclose(session.posture, session.robot.home, atol=0.004))
    session.arrive_at(rviz.pose("goal"))


def test_stop_halts_the_arm_short_of_the_goal_and_go_sends_it_again(session):
    rviz, start = session.rviz, session.tcp
    target = Pose(np.array([0.3, -0.5, 0.5]), start.rotation)
    session.drag("goal", target)
    rviz.until(lambda: session.tcp.distance_to(start)[0] > 0.002)
    rviz.choose("Stop")
    rviz.until(lambda: session.events[-1].state in ("failed", "cancelled", "reached"))
    assert session.events[-1].state != "reached"
    rviz.until(
        lambda: "Arm: stopping" not in rviz.status and "Arm: ready" in rviz.status and "active" not in rviz.status
    )
    rviz.choose("Go")
    session.arrive_at(target)


@pytest.mark.parametrize(("frame", "x"), [("lbr_link_0", 0.4), ("world", 1.4)])
def test_the_two_tools_give_goals_with_the_configured_height_and_stand_off(session, frame, x):
    rviz = session.rviz
    rviz.goal_pose(x, -0.4, -0.5, frame)
    rviz.until(lambda: session.goals)
    turned = Pose.from_rpy((0.4, -0.4, 0.55), (math.pi, 0, math.pi - 0.5))
    assert max(session.goals[0].distance_to(turned)) < 1e-9
    rviz.publish_point(x, -0.4, 0.3, frame)
    above = Pose(np.array([0.4, -0.4, 0.5]), DOWN)
    rviz.until(lambda: len(session.goals) == 2 and max(rviz.pose("goal").distance_to(above)) < 1e-9)
    session.arrive_at(above)


def test_an_obstacle_is_dragged_by_its_knob_and_a_click_gives_it_arrows(session):
    rviz, name = session.rviz, "obstacle/overhead"
    assert len(rviz.handles[name].controls) == 1
    rviz.press(name)
    rviz.release()
    rviz.until(lambda: len(rviz.handles[name].controls) == 7)
    target = shifted(rviz.pose(name), 0, 0, 0.3) @ Pose.from_rpy((0, 0, 0), (0, 0, 0.4))
    session.drag(name, target)

    def drawn_there():
        return any(max(pose_from_message(each.pose).distance_to(target)) < 1e-6 for each in rviz.markers("Obstacles"))

    rviz.until(drawn_there)
    assert not session.goals


def test_clicks_and_bad_messages_move_nothing(session):
    rviz, far = session.rviz, shifted(session.tcp, 0, 0, 0.1)
    nan = pose_to_message(far)
    nan.position.x = math.nan
    rviz.press("goal")
    rviz.release()
    rviz.send("goal", Feedback.MOUSE_UP, pose=pose_to_message(far))
    rviz.send("goal", Feedback.MENU_SELECT, menu_entry_id=99)
    for event in (Feedback.MOUSE_DOWN, Feedback.MOUSE_UP, Feedback.KEEP_ALIVE, Feedback.BUTTON_CLICK):
        rviz.send("nothing", event, pose=pose_to_message(far))
    for fault, words in (({"pose": nan}, "must be finite"), ({"header": Header(frame_id="map")}, "'map'")):
        rviz.press("goal")
        rviz.move(far)
        rviz.send("goal", Feedback.POSE_UPDATE, **fault)
        rviz.release()
        rviz.until(lambda words=words: words in rviz.status)
    rviz.goal_pose(0.5, 0.0, 0.0, "odom")
    rviz.until(lambda: "unknown frame 'odom'" in rviz.status)
    rviz.publish_point(math.inf, 0.0, 0.0)
    rviz.until(lambda: "must be finite" in rviz.status)
    session.settle()
    assert not session.goals


def test_a_preview_is_played_as_a_ghost_with_the_menus_keys_and_only_execute_moves_the_arm(session):
    rviz, start, details = session.rviz, session.tcp, []
    topics.GOAL_DETAILS.subscribe(rviz.node, details.append)
    target = shifted(start, 0, 0, 0.05)
    rviz.choose("Execute")
    rviz.until(lambda: "no preview to execute" in rviz.status)
    rviz.choose("Preview first")
    rviz.choose("Path", "Line")
    rviz.choose("Tolerance", "5 mm")
    rviz.until(lambda: "Keys: line, within 5 mm" in rviz.status)
    session.drag("goal", target)
    rviz.until(lambda: "least clearance" in rviz.status)
    tool = session.robot.tool[0].pose
    for pose in (target, start):
        rviz.until(
            lambda pose=pose: any(
                max(pose_from_message(marker.pose).distance_to(pose @ tool)) < 0.004
                for marker in rviz.markers("Ghost arm")
            )
        )
    assert rviz.markers("Previewed path") and not session.events and max(session.tcp.distance_to(start)) < 0.004
    rviz.choose("Execute")
    session.arrive_at(target)
    rviz.until(lambda: not rviz.markers("Ghost arm") and not rviz.markers("Previewed path"))
    assert [(each.goal.path, each.goal.tolerance, each.preview_id > 0) for each in details] == [("line", 0.005, True)]
    rviz.choose("Preview first")
    rviz.choose("Path", "Free")
    rviz.choose("Tolerance", "1 mm")


def test_the_control_loop_never_waits_for_the_helper(session):
    for topic in (topics.HORIZON, topics.joint_states(session.running.graph.settings.driver)):
        readers = session.rviz.node.get_subscriptions_info_by_topic(topic.name)
        (helper,) = [reader for reader in readers if "rviz_helper" in reader.node_name]
        assert helper.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT


def test_after_a_reset_or_a_restart_everything_is_shown_again_and_no_goal_is_sent(session):
    rviz = session.rviz
    rviz.displays["Obstacles"].clear()
    rviz.until(lambda: len(rviz.markers("Obstacles")) == 6)
    rviz.press("goal")
    rviz.move(IN_THE_WALL)
    session.running.restart("rviz_helper")
    rviz.until(lambda: "goal" in rviz.handles and max(rviz.pose("goal").distance_to(session.tcp)) < 1e-3)
    rviz.connect()
    rviz.release()
    session.settle()
    assert not session.goals

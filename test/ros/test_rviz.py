"""The real RViz with the shipped configuration, started by our launch files and worked with the mouse."""

import json
import math
import re
import time
from contextlib import contextmanager

import numpy as np
import pytest
from visualization_msgs.msg import InteractiveMarkerFeedback

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._display.handle_markers import MENU, NAMESPACE, SCALE, SUBMENUS
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import pose_from_message
from boundplanner_ros.viewing.handles import Action
from ros.cell import launched
from ros.desktop import RvizWindow, virtual_display
from ros.driver import fri_driver, ros2, spinning_node
from support.commands import BOUNDPLANNER, finished, wait_until
from support.graph import START_SECONDS

SCENE = """
format_version: 1
start_deg: [0, 28.6, 0, -74.5, 0, 76.9, 0]
obstacles:
  - {id: table, type: box, size: [2, 2, 0.1], position: [0, 0, -0.05]}
  - {id: crate, type: box, size: [0.2, 0.2, 0.2], position: [0.1, -0.6, 0.1]}
"""
CRATE_TOP, CRATE_KNOB = np.array([0.1, -0.6, 0.2]), np.array([0.2, -0.5, 0.2])
DOWN = Pose.from_rpy((0, 0, 0), (math.pi, 0, math.pi))
ARROW, RING = 0.75 * SCALE, 0.57 * SCALE
"""How far from a handle's origin its arrows and its rings can be gripped."""
PRECISION = 0.015
"""Metres: a few pixels."""


class Desk:
    """RViz's window, and what comes of working it."""

    def __init__(self, launch, arm, node):
        self.launch, self.arm, self.window = launch, arm, RvizWindow()
        self.goals, self.events, self.feedback = [], [], []
        topics.GOAL.subscribe(node, lambda goal: self.goals.append(pose_from_message(goal.pose)))
        topics.GOAL_EVENTS.subscribe(node, self.events.append)
        feedback = topics.Topic(f"{NAMESPACE}/feedback", InteractiveMarkerFeedback, topics.reliable(1000))
        feedback.subscribe(node, self.feedback.append)
        wait_until(lambda: self.shows(arm.tcp_pose, "green") or time.sleep(1), START_SECONDS)

    def shows(self, pose, colour):
        """Whether the tool-shaped handle is at `pose`, in green or red."""
        x, y = self.window.pixel(along(pose, 0, 0, -0.08)).astype(int)
        patch = np.array(self.window.screenshot(), int)[y - 6 : y + 7, x - 6 : x + 7]
        red, green, blue = np.median(patch, axis=(0, 1))
        return green > max(red, blue) + 20 if colour == "green" else red > max(green, blue) + 40

    def choose(self, action, handle):
        """Opens the menu of the goal's handle, which is at the pose `handle`, and picks an entry."""
        seen = len(self.feedback)
        self.window.choose(along(handle, 0, 0, -0.08), list(MENU.values()).index(action), len(MENU) + len(SUBMENUS))
        wait_until(lambda: any(MENU.get(each.menu_entry_id) is action for each in self.feedback[seen:]), 20)

    @contextmanager
    def reaching(self):
        """The block must send a goal, which the arm then reaches."""
        seen = len(self.events)
        yield
        wait_until(lambda: any(event.state in ("reached", "refused", "failed") for event in self.events[seen:]))
        assert self.events[-1].state == "reached", self.events[-1].reason


@contextmanager
def open_desk(folder, launch_file):
    (folder / "cell.yaml").write_text(SCENE)
    with (
        virtual_display(),
        launched(launch_file, f"scene:={folder / 'cell.yaml'}") as (launch, arm),
        spinning_node("desk") as node,
    ):
        yield Desk(launch, arm, node)


@pytest.fixture(scope="class")
def simulated(tmp_path_factory):
    with open_desk(tmp_path_factory.mktemp("rviz"), "sim.launch.py") as desk:
        yield desk


def along(pose, *offset):
    return pose.apply(np.array(offset, float))


class TestWithTheSimulatedArm:
    """Each test starts with the handle on the TCP, and leaves it there."""

    @pytest.mark.parametrize(
        "part", [(0, 0, ARROW), (0.6 * RING, 0, 0.8 * RING), (0, 0, -0.06)], ids=["arrow", "ring", "tool"]
    )
    def test_a_click_on_an_arrow_a_ring_or_the_tool_sends_nothing(self, simulated, part):
        desk, start, seen = simulated, simulated.arm.tcp_pose, len(simulated.feedback)
        desk.window.click(along(start, *part), hold=1.0)
        wait_until(lambda: InteractiveMarkerFeedback.MOUSE_UP in [each.event_type for each in desk.feedback[seen:]])
        last = desk.feedback[-1]
        print(f"RViz moved {last.control_name} by {pose_from_message(last.pose).distance_to(start)}")
        desk.choose(Action.RESET, start)
        assert not desk.goals

    def test_a_drag_on_an_arrow_moves_the_arm_on_release(self, simulated):
        desk, start, sent = simulated, simulated.arm.tcp_pose, len(simulated.goals)
        with desk.reaching(), desk.window.dragging(along(start, 0, 0, ARROW), along(start, 0, 0, ARROW + 0.1)):
            assert len(desk.goals) == sent
        shift, turn = desk.arm.tcp_pose.distance_to(Pose(along(start, 0, 0, 0.1), start.rotation))
        assert shift < PRECISION and turn < 0.01 and len(desk.goals) == sent + 1

    def test_a_ring_turns_the_tool_where_it_is(self, simulated):
        desk, start = simulated, simulated.arm.tcp_pose
        grip, drop = (along(start, RING * math.sin(angle), 0, RING * math.cos(angle)) for angle in (0.6, 0.9))
        with desk.reaching():
            desk.window.drag(grip, drop)
        shift, turn = desk.arm.tcp_pose.distance_to(start)
        assert shift < 0.005 and turn == pytest.approx(0.3, abs=0.08)

    def test_the_handle_turns_red_inside_the_table_and_reset_brings_it_back(self, simulated):
        desk, start = simulated, simulated.arm.tcp_pose
        depth = (start.position[2] + 0.01) / -start.rotation[2, 2]
        sunk = Pose(along(start, 0, 0, depth), start.rotation)
        with desk.window.dragging(along(start, 0, 0, ARROW), along(sunk, 0, 0, ARROW)):
            wait_until(lambda: desk.shows(sunk, "red"))
        wait_until(lambda: desk.events[-1].state == "failed")
        desk.choose(Action.RESET, sunk)
        wait_until(lambda: desk.shows(start, "green"))

    def test_2d_goal_pose_sends_the_tool_above_the_arrow(self, simulated):
        desk = simulated
        desk.window.send("key", "g")
        with desk.reaching():
            desk.window.drag((0.55, -0.2, 0), (0.95, 0.0, 0))
        shift, turn = desk.arm.tcp_pose.distance_to(Pose.from_rpy((0.55, -0.2, 0.4), (0, 0, math.atan(0.5))) @ DOWN)
        assert shift < PRECISION and turn < 0.05

    def test_publish_point_sends_the_tool_over_a_surface(self, simulated):
        desk = simulated
        desk.window.send("key", "u")
        with desk.reaching():
            desk.window.click(CRATE_TOP)
        shift, turn = desk.arm.tcp_pose.distance_to(Pose(CRATE_TOP + np.array([0, 0, 0.1])) @ DOWN)
        assert shift < PRECISION and turn < 0.02

    def test_the_menu_sends_the_arm_home(self, simulated):
        desk, robot = simulated, simulated.arm.robot
        wait_until(lambda: desk.shows(desk.arm.tcp_pose, "green"))
        with desk.reaching():
            desk.choose(Action.HOME, desk.arm.tcp_pose)
        assert max(desk.arm.tcp_pose.distance_to(robot.tcp_pose(robot.home))) < 0.01

    def test_an_obstacle_follows_its_knob(self, simulated):
        desk, before = simulated, simulated.arm.scene.obstacles["crate"].pose.position
        step = 0.15 * desk.window.rightwards
        desk.window.drag(CRATE_KNOB, CRATE_KNOB + step)
        wait_until(lambda: np.linalg.norm(desk.arm.scene.obstacles["crate"].pose.position - before - step) < PRECISION)

    def test_rviz_has_logged_no_error(self, simulated):
        assert not re.findall(r"\[rviz2-\d+\].*ERROR.*", simulated.launch.output)


def test_a_drag_moves_the_arm_through_the_real_driver_and_their_bag_is_evaluated(tmp_path):
    with fri_driver() as driver, open_desk(tmp_path, "iiwa.launch.py") as desk:
        arm, start = desk.arm, desk.arm.tcp_pose
        with ros2("bag", "record", "--all", "--output", tmp_path / "bag") as recorder:
            for topic in (topics.GOAL_EVENTS.name, topics.INFO.name, topics.SCENE.name, "/lbr/joint_states"):
                recorder.wait_for(f"Subscribed to topic '{topic}'", 120)
            desk.choose(Action.PREVIEW_FIRST, start)  # Unticks it.
            with desk.reaching():
                desk.window.drag(along(start, 0, 0, ARROW), along(start, 0, 0, ARROW + 0.15))
            arm.stop()
        assert (
            np.linalg.norm(arm.robot.tcp_pose(driver.cabinet.posture).position - along(start, 0, 0, 0.15)) < PRECISION
        )
        assert driver.alive and not driver.guard_trips and not driver.rejections

        desk.choose(Action.ENABLE, arm.tcp_pose)
        wait_until(lambda: arm.status.state == "ready")
        desk.choose(Action.STOP, arm.tcp_pose)
        wait_until(lambda: arm.status.state == "disabled")

        version = arm.scene.version
        desk.window.drag(CRATE_KNOB, CRATE_KNOB + 0.15 * desk.window.rightwards)
        assert {each.marker_name for each in desk.feedback} == {"goal"} and arm.scene.version == version

    status, output = finished(*BOUNDPLANNER, "evaluate", tmp_path / "bag", "--out", tmp_path / "report")
    assert status == 0, output
    (goal,) = json.loads((tmp_path / "report" / "metrics.json").read_text())["bags"][0]["goals"]
    assert goal["state"] == "reached" and goal["collisions"] == 0
    assert goal["position_length_m"] == pytest.approx(0.15, abs=PRECISION)

"""The shipped RViz configuration, against RViz's names and against the helper under each driver profile."""

import numpy as np
import pytest
from rclpy.qos import QoSCompatibility, qos_check_compatible

from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes.rviz_helper import MARKERS
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.drivers import DRIVERS
from support.graph import live_graph
from support.rviz import CONFIG, entries, open_rviz, qos_of

DISPLAY = {"Class", "Enabled", "Name", "Value"}
# The classes and their properties as RViz's Jazzy and Humble sources spell them. RViz ignores unknown keys silently.
KNOWN = {
    "Grid": DISPLAY | {"Alpha", "Cell Size", "Color", "Plane", "Plane Cell Count", "Reference Frame"},
    "MarkerArray": DISPLAY | {"Topic"},
    "InteractiveMarkers": DISPLAY
    | {"Enable Transparency", "Interactive Markers Namespace", "Show Axes", "Show Descriptions"},
    "Interact": {"Class", "Hide Inactive Objects"},
    "MoveCamera": {"Class"},
    "FocusCamera": {"Class"},
    "Measure": {"Class"},
    "SetGoal": {"Class", "Topic"},
    "PublishPoint": {"Class", "Single click", "Topic"},
}


def test_every_class_and_property_is_one_of_rvizs():
    for entry in CONFIG["Displays"] + CONFIG["Tools"]:
        assert set(entry) <= KNOWN[entry["Class"].removeprefix("rviz_default_plugins/")]
    assert CONFIG["Tools"][0]["Class"].endswith("/Interact")  # The first tool is the default, and only it drags.


def test_each_marker_topic_has_a_display_that_gets_its_latched_message():
    displays = {entry["Topic"]["Value"]: qos_of(entry["Topic"]) for entry in entries("Displays", "MarkerArray")}
    assert displays.keys() == {topic.name for topic in MARKERS.values()}
    for topic in MARKERS.values():
        assert qos_check_compatible(topic.qos, displays[topic.name])[0] != QoSCompatibility.ERROR
        assert topic.qos.durability == displays[topic.name].durability


@pytest.mark.parametrize("driver", DRIVERS)
def test_it_shows_the_arm_and_sends_goals_under_each_driver_profile(driver):
    with live_graph(driver=driver, rviz_helper=True, only=["sim_robot", "rviz_helper"], wait=False) as running:
        robot = load_robot(running.graph.settings)
        with open_rviz(running.graph.settings.driver.base_frame) as rviz:
            goals = []
            topics.GOAL.subscribe(rviz.node, goals.append)
            rviz.until(lambda: rviz.markers("Robot") and "no word from the MPC node" in rviz.status)
            tcp = robot.tcp_pose(robot.home)
            assert max(rviz.pose("goal").distance_to(tcp)) < 1e-3
            tool = rviz.markers("Robot")[-1].pose.position
            assert np.allclose([tool.x, tool.y, tool.z], tcp.apply(robot.tool[0].pose.position), atol=1e-3)

            rviz.until(lambda: "only Execute moves the arm" in rviz.status)  # No MPC shows that this arm is simulated.
            rviz.choose("Preview first")
            rviz.until(lambda: goals or rviz.goal_pose(0.5, 0.1, 0.0) or rviz.run_for(0.2))
            assert goals[0].header.frame_id == rviz.fixed_frame

            rviz.choose("Stop")
            rviz.until(lambda: "no node offers /boundplanner/stop" in rviz.status)

"""The doctor's ear, against endpoints that are set up as drivers set theirs up, and its judgement."""

import math
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from rclpy.duration import Duration
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros.cli.doctor import judge_ticks
from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.nodes._bringup.doctor import driver_findings
from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._bringup.findings import Heard, Report, controller_findings, joint_state_findings
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import to_stamp
from boundplanner_ros.nodes._ros.visitor import visiting_node
from boundplanner_ros.robot.model import load_robot

SETTINGS = Graph(hardware=True).settings
NAMES = SETTINGS.driver.joint_names


def faults(findings):
    """The text of each finding that needs mending, by subject; a warning's is marked."""
    found = {}
    for finding in findings:
        if finding.fix:
            key = finding.subject + ("" if finding.blocking else "?")
            found[key] = f"{found.get(key, '')} {finding.detail} {finding.fix}"
    return found


def judged(names=NAMES, period=0.01, ahead=0.0, position=0.0, until=1.0):
    reports = [Report(now, now + ahead, dict.fromkeys(names, position)) for now in np.arange(0, 1, period)]
    return faults(joint_state_findings(Heard(reports, until), NAMES, SETTINGS))


def test_shuffled_and_further_joints_are_no_fault():
    assert judged(names=["finger", *reversed(NAMES)]) == {}


@pytest.mark.parametrize(
    ("driver", "subject", "words"),
    [
        ({"names": [f"joint_a{number}" for number in range(1, 8)]}, "joint names", "--driver iiwa_ros2"),
        ({"names": [f"A{number}" for number in range(1, 8)]}, "joint names", "driver.joint_names"),
        ({"position": math.nan}, "joint names", "not a number"),
        ({"period": 0.05}, "rate?", "20 Hz"),
        ({"period": 0.5}, "rate", "gaps of up to 500 ms"),
        ({"until": 2.0}, "rate", "gaps of up to 1010 ms"),
        ({"ahead": 0.008}, "clock?", "0.0080 s ahead of"),
        ({"ahead": 0.03}, "clock", "0.0300 s ahead of"),
        ({"ahead": -37.0}, "clock", "37.0000 s behind"),
    ],
)
def test_each_fault_of_the_joint_states_is_told_apart(driver, subject, words):
    found = judged(**driver)
    assert list(found) == [subject]
    assert words in found[subject]


def test_a_silent_topic_is_answered_with_those_that_exist():
    heard = Heard(topics={"/joint_states": "sensor_msgs/msg/JointState", "/c": "trajectory_msgs/msg/JointTrajectory"})
    assert "There is /joint_states:" in faults(joint_state_findings(heard, NAMES, SETTINGS))["joint states"]
    assert "There is /c:" in faults(controller_findings(heard, SETTINGS))["controller"]


def test_a_subscriber_is_no_controller_until_it_reports_its_state():
    heard = Heard(controllers={"/logger": ""})
    assert "/logger listens, but reports no state" in faults(controller_findings(heard, SETTINGS))["controller"]
    heard.setpoints = [Setpoint(stamp, np.zeros(7), np.zeros(7)) for stamp in np.arange(0, 1, 0.02)]
    assert "state_publish_rate" in faults(controller_findings(heard, SETTINGS))["controller?"]
    heard.setpoints = [Setpoint(stamp, np.zeros(7), np.zeros(7)) for stamp in np.arange(0, 1, 0.01)]
    assert faults(controller_findings(heard, SETTINGS)) == {}


def test_late_ticks_are_a_warning_until_they_are_the_rule():
    assert faults([judge_ticks(np.full(100, 2.0), 10.0)]) == {}
    assert list(faults([judge_ticks(np.r_[np.full(95, 2.0), np.full(5, 12.0)], 10.0)])) == ["solver?"]
    assert list(faults([judge_ticks(np.full(100, 12.0), 10.0)])) == ["solver"]


@contextmanager
def badly_set_up_driver():
    """The wrong model, a late clock, a QoS that we cannot meet, a second commander, and the controller's defaults."""
    with visiting_node("controller") as (node, executor):
        node.declare_parameter("open_loop_control", False)
        demanding = topics.reliable(1)
        demanding.deadline = Duration(seconds=0.01)
        node.create_subscription(JointTrajectory, SETTINGS.driver.command_topic, print, demanding)
        node.create_publisher(JointTrajectory, SETTINGS.driver.command_topic, 1)
        iiwa7 = load_robot(Graph(hardware=True, overrides={"robot.model": "iiwa7"}).settings)
        topics.description(SETTINGS.driver).publisher(node).publish(String(data=iiwa7.urdf))
        states = topics.joint_states(SETTINGS.driver).publisher(node)

        def report():
            message = JointState(name=NAMES, position=[0.0] * 7)
            message.header.stamp = to_stamp(time.time() - 5.0)
            states.publish(message)

        node.create_timer(0.01, report)
        thread = threading.Thread(target=executor.spin)
        thread.start()
        try:
            yield
        finally:
            executor.shutdown()
            thread.join()


def test_a_badly_set_up_driver_is_seen_through_over_dds():
    with private_domain(), badly_set_up_driver():
        found = faults(driver_findings(load_robot(SETTINGS), SETTINGS, 3.0))
    assert "does not match ours" in found["controller"]
    assert "also publishes" in found["controller"]
    assert "open_loop_control is false" in found["controller?"]
    assert "behind our clock" in found["clock"]
    assert "40 mm" in found["model"]
    assert not {"joint states", "joint names", "network?"} & set(found)

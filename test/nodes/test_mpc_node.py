"""The MPC node alone, against a driver that the test plays."""

import json
import subprocess
import sys

import pytest
from sensor_msgs.msg import JointState
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros.evaluation.bags.robot_text import robot_from_text
from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import load_settings
from support.commands import terminal
from support.graph import START_SECONDS, live_graph
from support.probe import PATIENCE, Probe


def test_each_thing_that_is_wrong_with_a_driver_is_named_until_it_is_mended():
    robot, driver = load_robot(), Settings().driver
    with live_graph(only=["mpc"], wait=False, overrides={"safety.auto_enable": False}), Probe() as probe:
        node, names = probe.node, [f"joint_{number}" for number in range(1, 8)]

        def expect(words):
            probe.wait(lambda: probe.statuses and words in probe.status.reason, words, START_SECONDS)
            assert probe.status.state == "disabled"

        def report():
            state = JointState(name=names, position=robot.home.tolist())
            state.header.stamp = node.get_clock().now().to_msg()
            states.publish(state)

        expect("no joint states have arrived")
        states, commands = topics.joint_states(driver).publisher(node), []
        node.create_timer(0.01, report)
        expect("no position for lbr_A1")
        names[:] = robot.joint_names
        expect(f"no trajectory controller subscribes to {driver.command_topic}")
        node.create_subscription(JointTrajectory, driver.command_topic, commands.append, topics.latched())
        expect("QoS")
        topics.command(driver).subscribe(node, commands.append)
        expect("call enable")
        descriptions = topics.description(driver).publisher(node)
        descriptions.publish(String(data=load_robot(load_settings(overrides={"robot.model": "iiwa7"})).urdf))
        expect("mm")
        assert not probe.call(topics.ENABLE).success
        descriptions.publish(String(data=robot.urdf))
        probe.wait(lambda: probe.call(topics.ENABLE).success, "the enable")
        probe.wait_for_state("ready")
        infos = probe.collect(topics.INFO)
        narrow = robot.urdf.replace(f'upper="{robot.upper[1]}"', 'upper="2.0"')
        descriptions.publish(String(data=narrow))
        probe.wait(lambda: infos and robot_from_text(infos[-1].robot).upper[1] == 2.0, "the driver's narrower range")
        assert commands == []


def test_a_command_topic_that_is_remapped_to_a_real_driver_makes_the_arm_a_real_one():
    (mpc,) = Graph(only=["mpc"]).nodes()
    remap = ["--ros-args", "-r", f"{Settings().driver.command_topic}:=/arm/controller/joint_trajectory"]
    with private_domain(), terminal(*mpc.command, *remap), Probe() as probe:
        infos = probe.collect(topics.INFO)
        probe.wait(lambda: infos and probe.statuses and "description" in probe.status.reason, "the MPC", START_SECONDS)
        probe.wait(lambda: probe.node.count_publishers("/arm/controller/joint_trajectory"), "its publisher")
    settings = json.loads(infos[-1].settings)
    assert [settings[name] for name in ("limits.speed_scale", "limits.margin", "safety.auto_enable")] == [
        0.25,
        0.02,
        False,
    ]


@pytest.mark.parametrize(
    ("parameter", "mend"),
    [("limits.speed:=0.1", "speed_scale"), ("scen:=shelf", "'scene'"), ("safety.clock_tolerance:=0.05", "mpc.lead")],
)
def test_a_wrong_parameter_ends_the_node_with_the_mend(parameter, mend):
    command = [sys.executable, "-m", "boundplanner_ros.nodes.planner", "--ros-args", "-p", parameter]
    done = subprocess.run(command, capture_output=True, text=True, timeout=START_SECONDS + PATIENCE)
    assert done.returncode == 2 and mend in done.stderr and "Traceback" not in done.stderr

"""ros2_control on its mock hardware, in the place of a driver: the programs to start, and their parameters."""

from __future__ import annotations

import xml.etree.ElementTree as ElementTree
from collections.abc import Sequence

import yaml

from boundplanner_ros._support.cache import cached_file
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.nodes._bringup.controller_files import overrides_path
from boundplanner_ros.nodes._bringup.graph import MOCK_NAMESPACE
from boundplanner_ros.nodes._bringup.program import Program
from boundplanner_ros.robot.model import Robot

_CONTROLLERS = ("joint_state_broadcaster", "joint_trajectory_controller")


def mock_programs(robot: Robot, start: Sequence[float], use_sim_time: bool) -> list[Program]:
    """The programs of an arm that begins in the posture `start` (n,), with all its topics below `MOCK_NAMESPACE`."""
    description: dict[str, object] = {"robot_description": mock_description(robot, start), "use_sim_time": use_sim_time}
    nodes: dict[str, dict[str, object]] = {
        "robot_state_publisher": description,
        "controller_manager": description,  # Humble's reads it from here, and Jazzy's from the topic.
        "joint_trajectory_controller": {"joints": list(robot.joint_names)},
    }
    # Copies, since ROS's parser refuses the alias that YAML writes for a repeated object.
    text = yaml.safe_dump({f"/**/{node}": {"ros__parameters": dict(values)} for node, values in nodes.items()})
    own = cached_file("mock", text.encode(), ".yaml")
    files = (share_path("config", "drivers", "controllers", "mock.yaml"), overrides_path(), own)
    namespace = ["--ros-args", "-r", f"__ns:={MOCK_NAMESPACE.rstrip('/')}"]
    # Its frames may have the names of a real arm's.
    frames = ["-r", "/tf:=tf", "-r", "/tf_static:=tf_static", "--params-file", str(own)]
    parameters = [word for file in files for word in ("--params-file", str(file))]
    manager = ["--controller-manager", f"{MOCK_NAMESPACE}controller_manager", "--controller-manager-timeout", "120"]
    return [
        Program("robot_state_publisher", "robot_state_publisher", namespace + frames, essential=True),
        Program(
            "controller_manager", "ros2_control_node", namespace + parameters, essential=True, plugins=_CONTROLLERS
        ),
        Program("controller_manager", "spawner", [*_CONTROLLERS, *manager], essential=True),
    ]


def mock_description(robot: Robot, start: Sequence[float]) -> str:
    """The robot's URDF, with mock hardware whose joints begin at `start` (n,) and follow their commands at once."""
    add = ElementTree.SubElement
    urdf = ElementTree.fromstring(robot.urdf)
    for real_hardware in urdf.findall("ros2_control"):  # An own URDF may name the plugin that drives the real arm.
        urdf.remove(real_hardware)
    system = add(urdf, "ros2_control", name="mock", type="system")
    hardware = add(system, "hardware")
    add(hardware, "plugin").text = "mock_components/GenericSystem"
    add(hardware, "param", name="calculate_dynamics").text = "true"
    for name, position in zip(robot.joint_names, start, strict=True):
        joint = add(system, "joint", name=name)
        add(joint, "command_interface", name="position")
        for interface, value in (("position", float(position)), ("velocity", 0.0)):
            add(add(joint, "state_interface", name=interface), "param", name="initial_value").text = repr(value)
    return ElementTree.tostring(urdf, encoding="unicode")

"""The graph as a launch description. This is the only module that needs `launch` and `launch_ros`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes.graph import Graph
from boundplanner_ros.resources import share_path
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.drivers import DRIVERS

_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_REFUSED_TO_START = 2


def launch_description(*, hardware: bool) -> LaunchDescription:
    """The arguments, and the nodes that they select, for the real arm or the simulated one."""
    profile = f"{', '.join(DRIVERS)}, or a settings file that names the driver's topics, joints and frames."
    arguments = {
        "scene": ("", "A scene file, or the name of a shipped scene: open_box or shelf."),
        "driver": (DRIVERS[0], profile) if hardware else ("", f"Rehearse with a driver's names and limits: {profile}"),
        "model": (
            "",
            "iiwa14, iiwa7, or a URDF or xacro file. Empty leaves it to the settings, whose default is iiwa14.",
        ),
        "settings": ("", "Settings files, separated by commas. Later ones take precedence."),
        "rviz": ("true", "Start RViz, with the goal marker."),
        "view": ("false", "Serve a live 3D view on localhost."),
        "record": ("false", "true writes a bag named by the date into the working folder; or give the bag's folder."),
        "only": ("", "Start just these nodes on this computer, separated by commas, as in planner,rviz_helper."),
        "use_sim_time": ("false", "Take the time from /clock."),
    }
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]
    nodes = OpaqueFunction(function=lambda context: _nodes(context.launch_configurations, hardware))
    return LaunchDescription([*declared, nodes])


def _nodes(given: Mapping[str, str], hardware: bool) -> list[Any]:
    record = _FLAGS.get(given["record"].lower(), given["record"])
    graph = Graph(
        scene=given["scene"],
        settings_files=_words(given["settings"]),
        overrides={"robot.model": given["model"]} if given["model"] else {},
        driver=given["driver"],
        hardware=hardware,
        record=record if isinstance(record, str) else "" if record else None,
        rviz_helper=_flag(given, "rviz"),
        view=_flag(given, "view"),
        use_sim_time=_flag(given, "use_sim_time"),
        only=_words(given["only"]),
    )
    nodes = graph.nodes()
    actions = [
        Node(
            package="boundplanner_ros",
            executable=node.name,
            arguments=node.arguments,
            output="screen",
            emulate_tty=True,
            on_exit=_end_launch_if_refused if node.essential else None,
        )
        for node in nodes
    ]
    return actions + [_rviz(graph) for node in nodes if node.name == "rviz_helper"]


def _rviz(graph: Graph) -> Any:
    layout = str(share_path("config", "boundplanner.rviz"))
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", layout, "-f", load_robot(graph.settings).base_frame],
        parameters=[{"use_sim_time": graph.use_sim_time}],
    )


def _end_launch_if_refused(event: Any, _context: Any) -> list[Any]:
    """Bad input ends the launch. After any other end the rest run on: the arm is safe without any one node."""
    return [Shutdown(reason=f"{event.process_name} could not start")] if event.returncode == _REFUSED_TO_START else []


def _flag(given: Mapping[str, str], name: str) -> bool:
    if given[name].lower() not in _FLAGS:
        raise InputError(f"{name}:={given[name]} must be true or false")
    return _FLAGS[given[name].lower()]


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]

"""The graph as a launch description.

`ros2 launch` runs on the system's Python, which may lack our libraries, so this module imports none of them.
"""

from __future__ import annotations

import json
import subprocess
from collections.abc import Mapping
from typing import Any

from ament_index_python import get_package_prefix
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.resources import DRIVERS

_REFUSED_TO_START = 2


def launch_description(*, hardware: bool) -> LaunchDescription:
    """The arguments, and the nodes that they select, for the real arm or the simulated one."""
    profile = f"{', '.join(DRIVERS)}, or a settings file that names the driver's topics, joints and frames."
    arguments = {
        "scene": ("", "A scene file, or the name of a shipped scene: open_box or shelf."),
        "driver": (DRIVERS[0], profile) if hardware else ("", f"Rehearse with a driver's names and limits: {profile}"),
        "model": ("", "iiwa14, iiwa7, or a URDF or xacro file. Empty leaves it to the settings."),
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

    def start(context: Any) -> list[Any]:
        return _nodes({name: context.launch_configurations[name] for name in arguments} | {"hardware": str(hardware)})

    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _nodes(given: Mapping[str, str]) -> list[Any]:
    program = f"{get_package_prefix('boundplanner_ros')}/lib/boundplanner_ros/launch_plan"
    plan = subprocess.run([program, json.dumps(given)], stdout=subprocess.PIPE, text=True, check=False)
    if plan.returncode:
        raise BoundPlannerError("no node was started, for the reason above; `boundplanner doctor` checks the install")
    return [
        Node(
            on_exit=_end_launch_if_refused if process.pop("essential") else None,
            output="screen",
            emulate_tty=True,
            **process,
        )
        for process in json.loads(plan.stdout)
    ]


def _end_launch_if_refused(event: Any, _context: Any) -> list[Any]:
    """Bad input ends the launch. After any other end the rest run on: the arm is safe without any one node."""
    return [Shutdown(reason=f"{event.process_name} could not start")] if event.returncode == _REFUSED_TO_START else []

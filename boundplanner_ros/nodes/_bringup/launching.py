"""The graph as a launch description.

`ros2 launch` runs on the system's Python, which may lack our libraries, so this module imports none of them.
"""

from __future__ import annotations

import json
import os
import shutil
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes._bringup.program import Program

_PACKAGE = "boundplanner_ros"
_REFUSED_TO_START = 2
_TIED_TO_LAUNCH = "setpriv --pdeathsig TERM --"
"""Launch stops its processes only after Ctrl-C. With this prefix Linux stops them, however launch ends."""


def launch_description(*, hardware: bool) -> LaunchDescription:
    """The arguments, and the nodes that they select, for the real arm or the simulated one."""
    profile = f"{', '.join(DRIVERS)}, or a settings file that names the driver's topics, joints and frames."
    arguments = {
        "scene": ("", "A scene file, or the name of a shipped scene: open_box or shelf."),
        "driver": (DRIVERS[0], profile) if hardware else ("", f"Rehearse with a driver's names and limits: {profile}"),
        "model": ("", "iiwa14, iiwa7, or a URDF or xacro file. Empty leaves it to the settings."),
        "srdf": ("", "MoveIt's SRDF: the group's chain, the disabled pairs and the named postures."),
        "group": ("", "The arm's group in that SRDF, if it has several."),
        "joint_limits": ("", "MoveIt's joint_limits.yaml."),
        "moveit_namespace": ("", "The namespace of a move_group whose planning scene is to be followed."),
        "settings": ("", "Settings files, separated by commas. Later ones take precedence."),
        "rviz": ("true", "Start RViz, with the goal marker."),
        "view": ("false", "Serve a live 3D view on localhost."),
        "record": ("false", "true writes a bag named by the date into the working folder; or give the bag's folder."),
        "only": ("", "Start just these nodes on this computer, separated by commas, as in planner,rviz_helper."),
        "use_sim_time": ("false", "Take the time from /clock."),
    }
    if hardware:
        arguments["mock"] = ("false", "Start ros2_control on mock hardware below /mock, in the place of the driver.")
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in arguments.items()
    ]

    def start(context: Any) -> list[Any]:
        return _nodes({name: context.launch_configurations[name] for name in arguments} | {"hardware": str(hardware)})

    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _nodes(given: Mapping[str, str]) -> list[Any]:
    planner = _path(Program(_PACKAGE, "launch_plan", ()))
    command = [*_TIED_TO_LAUNCH.split(), planner, json.dumps(given)]
    plan = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if plan.returncode:
        raise BoundPlannerError("no node was started, for the reason above; `boundplanner doctor` checks the install")
    return [_node(Program(**fields)) for fields in json.loads(plan.stdout)]


def _node(program: Program) -> Any:
    """Raises now if something is missing. Launch itself would find that out after it has started the others."""

    def end_launch_if_refused(event: Any, context: Any) -> list[Any]:
        """Bad input ends the launch. After any other end our nodes run on: the arm is safe without any one."""
        refused = event.returncode == _REFUSED_TO_START if program.package == _PACKAGE else event.returncode != 0
        return [Shutdown(reason=f"{event.process_name} failed")] if refused and not context.is_shutdown else []

    _path(program)
    return Node(
        package=program.package,
        executable=program.executable,
        exec_name=program.executable,  # Otherwise the log would name the prefix.
        arguments=program.arguments,
        additional_env=program.environment,
        prefix=[_TIED_TO_LAUNCH, " ", LaunchConfiguration("launch-prefix", default="")],
        on_exit=end_launch_if_refused if program.essential else None,
        output="screen",
        emulate_tty=True,
    )


def _path(program: Program) -> str:
    prefixes = get_packages_with_prefixes()
    way_out = f", or launch with {program.spared_by}" if program.spared_by else ""
    for package in (program.package, *program.plugins):
        if package not in prefixes:
            debian_name = f"ros-{os.environ.get('ROS_DISTRO', 'jazzy')}-{package.replace('_', '-')}"
            raise BoundPlannerError(f"no node was started, as {package} is missing; install {debian_name}{way_out}")
    folder = Path(prefixes[program.package], "lib", program.package)
    if path := shutil.which(program.executable, path=folder):
        return path
    raise BoundPlannerError(f"no node was started, as {folder} has no {program.executable}; install it again{way_out}")

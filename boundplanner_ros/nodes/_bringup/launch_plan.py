"""Turns launch arguments into the programs to start. `launching` runs this with the nodes' Python."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.mock import mock_programs
from boundplanner_ros.nodes._bringup.program import Program
from boundplanner_ros.nodes._ros.transport import transport_variables
from boundplanner_ros.robot.model import Robot, load_robot

_FLAGS = {"true": True, "1": True, "false": False, "0": False}
_SETTINGS = {name: f"robot.{name}" for name in ("model", "srdf", "group", "joint_limits")}
_SETTINGS["moveit_namespace"] = "scene.moveit_namespace"


def launch_plan(given: Mapping[str, str]) -> list[Program]:
    """The programs in the order of starting. Raises `InputError`."""
    record = _FLAGS.get(given["record"].lower(), given["record"])
    graph = Graph(
        scene=given["scene"],
        settings_files=_words(given["settings"]),
        overrides={setting: given[name] for name, setting in _SETTINGS.items() if given.get(name)},
        driver=given["driver"],
        hardware=_flag(given, "hardware"),
        mock="mock" in given and _flag(given, "mock"),
        record=record if isinstance(record, str) else "" if record else None,
        rviz_helper=_flag(given, "rviz"),
        view=_flag(given, "view"),
        use_sim_time=_flag(given, "use_sim_time"),
        only=_words(given["only"]),
    )
    nodes = graph.nodes()
    robot = load_robot(graph.settings)
    ours = [Program("boundplanner_ros", node.name, node.arguments, node.essential) for node in nodes]
    others = _mock(graph, robot) if graph.mock and (not graph.only or "mock" in graph.only) else []
    if any(node.name == "rviz_helper" for node in nodes):
        layout = ["-d", str(share_path("config", "boundplanner.rviz")), "-f", robot.base_frame]
        clock = ["--ros-args", "-p", f"use_sim_time:={json.dumps(graph.use_sim_time)}"]
        others.append(Program("rviz2", "rviz2", layout + clock, spared_by="rviz:=false"))
    return ours + [replace(program, environment=transport_variables()) for program in others]


def _mock(graph: Graph, robot: Robot) -> list[Program]:
    start = graph.start or tuple(robot.home)
    if len(start) != robot.joint_count:
        raise InputError(f"the start posture has {len(start)} joints, but {robot.name} has {robot.joint_count}")
    return mock_programs(robot, start, graph.use_sim_time)


def _flag(given: Mapping[str, str], name: str) -> bool:
    if given[name].lower() not in _FLAGS:
        raise InputError(f"{name}:={given[name]} must be true or false")
    return _FLAGS[given[name].lower()]


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def main(argv: Sequence[str]) -> int:
    """Takes the launch arguments as one JSON object, and prints the plan as JSON."""
    try:
        print(json.dumps([asdict(program) for program in launch_plan(json.loads(argv[0]))]))
    except BoundPlannerError as error:
        print(f"boundplanner: {error}", file=sys.stderr)
        return 2
    return 0

"""Turns launch arguments into the processes to start. `launching` runs this with the nodes' Python."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes.graph import Graph
from boundplanner_ros.resources import share_path
from boundplanner_ros.robot.model import load_robot

_FLAGS = {"true": True, "1": True, "false": False, "0": False}


def launch_plan(given: Mapping[str, str]) -> list[dict[str, Any]]:
    """The `package`, `executable` and `arguments` of each process, and whether it is `essential`."""
    record = _FLAGS.get(given["record"].lower(), given["record"])
    graph = Graph(
        scene=given["scene"],
        settings_files=_words(given["settings"]),
        overrides={"robot.model": given["model"]} if given["model"] else {},
        driver=given["driver"],
        hardware=_flag(given, "hardware"),
        record=record if isinstance(record, str) else "" if record else None,
        rviz_helper=_flag(given, "rviz"),
        view=_flag(given, "view"),
        use_sim_time=_flag(given, "use_sim_time"),
        only=_words(given["only"]),
    )
    nodes = graph.nodes()
    base_frame = load_robot(graph.settings).base_frame
    plan = [_process("boundplanner_ros", node.name, node.arguments, node.essential) for node in nodes]
    if any(node.name == "rviz_helper" for node in nodes):
        layout = ["-d", str(share_path("config", "boundplanner.rviz")), "-f", base_frame]
        clock = ["--ros-args", "-p", f"use_sim_time:={json.dumps(graph.use_sim_time)}"]
        plan.append(_process("rviz2", "rviz2", layout + clock, essential=False))
    return plan


def _process(package: str, executable: str, arguments: list[str], essential: bool) -> dict[str, Any]:
    return {"package": package, "executable": executable, "arguments": arguments, "essential": essential}


def _flag(given: Mapping[str, str], name: str) -> bool:
    if given[name].lower() not in _FLAGS:
        raise InputError(f"{name}:={given[name]} must be true or false")
    return _FLAGS[given[name].lower()]


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def main(argv: Sequence[str]) -> int:
    """Takes the launch arguments as one JSON object, and prints the plan as JSON."""
    try:
        print(json.dumps(launch_plan(json.loads(argv[0]))))
    except BoundPlannerError as error:
        print(f"boundplanner: {error}", file=sys.stderr)
        return 2
    return 0

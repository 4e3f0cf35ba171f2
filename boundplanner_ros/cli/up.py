"""`boundplanner up`: the node graph without `ros2 launch`, until Ctrl-C."""

from __future__ import annotations

import os
import signal
import sys
import time
from argparse import ArgumentParser, Namespace

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.nodes._bringup.domain import default_to_localhost
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph
from boundplanner_ros.nodes._ros.transport import is_confined


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    parser.add_argument("--scene", default="", metavar="FILE", help="a scene file, or open_box or shelf")
    parser.add_argument(
        "--record", nargs="?", const="", metavar="DIR", help="write a bag, by default named by the date"
    )
    parser.add_argument("--view", action="store_true", help="serve a live 3D view on localhost")
    add_settings_options(parser)
    parser.add_argument(
        "--driver", default="", help=f"{', '.join(DRIVERS)} or a profile file; without --hardware it is only imitated"
    )
    parser.add_argument("--hardware", action="store_true", help="command the real arm through its running driver")
    parser.add_argument(
        "--only", action="append", default=[], metavar="NODE", help="start just this node here; may be repeated"
    )
    parser.epilog = "ROS_DOMAIN_ID is honoured. Unless ROS_AUTOMATIC_DISCOVERY_RANGE is set, it is taken as LOCALHOST."


def run(arguments: Namespace) -> int:
    """Run the graph. The status is 1 if a node ended before it was told to."""
    graph = Graph(
        scene=arguments.scene,
        settings_files=arguments.settings,
        overrides=overrides(arguments),
        driver=arguments.driver,
        hardware=arguments.hardware,
        record=arguments.record,
        rviz_helper=True,
        view=arguments.view,
        only=arguments.only,
    )
    running = RunningGraph(graph)
    default_to_localhost()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    reach = "on this computer only" if is_confined() else "open to other computers"
    _say(f"Starting {', '.join(running.nodes)} on ROS domain {os.environ.get('ROS_DOMAIN_ID') or 0}, {reach}.")
    ended: dict[str, str] = {}
    with running:
        try:
            running.wait_until_ready(report=lambda missing: _say(f"Waiting for {missing}"))
            _say(_next_step(graph))
            _watch(running, ended)
        except KeyboardInterrupt:
            _say("Stopping.")
    return 1 if ended else 0


def _next_step(graph: Graph) -> str:
    if graph.settings.safety.auto_enable:
        return "Ready. Send a goal, as with `boundplanner goal 0.5 0.2 0.45 --down`. Ctrl-C stops."
    return "Ready. The arm stays still until it is enabled, as with `boundplanner goal --enable`. Ctrl-C stops."


def _watch(running: RunningGraph, ended: dict[str, str]) -> None:
    """Report each node that ends, until none is left. The others run on: the arm is safe without any one of them."""
    while len(ended) < len(running.nodes):
        for name, sentence in running.exited().items():
            if name not in ended:
                ended[name] = sentence
                _say(f"boundplanner: {sentence}. To start it again, repeat this command with `--only {name}`.")
        time.sleep(0.2)


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

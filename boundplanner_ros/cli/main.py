"""The `boundplanner` command. Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import importlib
import signal
import sys
from collections.abc import Sequence

from boundplanner_ros import __version__
from boundplanner_ros.errors import BoundPlannerError, InputError

COMMANDS = {
    "demo": "run the paper's scenes on the simulated robot, and write a bag and a report",
    "up": "start the nodes, by default with the simulated robot, until Ctrl-C",
    "goal": "send a goal to the running nodes and wait for the result",
    "simulate": "run problem files in simulated time, without ROS",
    "evaluate": "turn bags into metrics and a report",
    "doctor": "check the install and the robot's driver, without moving anything",
    "compile": "compile all that a robot and its settings need, so that nothing waits for it later",
    "controllers": "print the driver's controller file, with the values that our commands need",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one subcommand. The status is 0 on success, 2 for bad input and 1 for any other failure."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="boundplanner", description="Online motion planning for robot arms.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    try:
        for name, summary in COMMANDS.items():
            subparser = subparsers.add_parser(name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
            if words[:1] == [name]:  # Importing them all would take seconds.
                command = importlib.import_module(f"boundplanner_ros.cli.{name}")
                command.add_arguments(subparser)
        arguments = parser.parse_args(words)
        return int(command.run(arguments))
    except (BoundPlannerError, OSError) as error:
        print(f"boundplanner: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT

"""`boundplanner controllers`: prints the whole controller file to start a driver with."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.nodes._bringup.controller_files import drivers_file, with_overrides
from boundplanner_ros.nodes._bringup.graph import Graph


def add_arguments(parser: ArgumentParser) -> None:
    """The options of the command."""
    parser.add_argument("file", nargs="?", type=Path, help="the driver's controller file; by default the installed one")
    parser.add_argument("--driver", default=DRIVERS[0], help=f"{', '.join(DRIVERS)} or a profile file (%(default)s)")
    parser.add_argument("--distro", choices=("humble", "jazzy"), help="the driver's ROS; by default the sourced one")


def run(arguments: Namespace) -> int:
    """Print the file."""
    topic = Graph(driver=arguments.driver, hardware=True).settings.driver.command_topic
    controller = topic.rpartition("/")[0].rpartition("/")[2]
    path = arguments.file or drivers_file(arguments.driver)
    print(with_overrides(path, controller, arguments.distro or ""), end="")
    return 0

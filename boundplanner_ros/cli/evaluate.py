"""`boundplanner evaluate`: bags to metrics and a report, with no ROS running."""

from __future__ import annotations

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.evaluation.evaluate import evaluate
from boundplanner_ros.evaluation.output.figures import printable
from boundplanner_ros.evaluation.output.tables import comparison_text, goals_text
from boundplanner_ros.settings.files import load_settings


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    parser.add_argument("bags", type=Path, nargs="+", metavar="BAG", help="a rosbag2 folder, or an .mcap or .db3 file")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="for metrics.json, goals.csv and report.html (./NAME_report)"
    )
    add_settings_options(parser)
    parser.epilog = (
        "Settings count only for a bag that lacks /boundplanner/info. "
        "A failed goal or a collision is a result, not an error: the status is 0 if the report was written."
    )


def run(arguments: Namespace) -> int:
    """Evaluate the bags and print a table."""
    paths = [path.expanduser() for path in arguments.bags]
    out = (arguments.out or _default_folder(paths)).expanduser()
    bags = evaluate(paths, out, load_settings(arguments.settings, overrides(arguments)), progress=True)
    for bag in bags:
        for note in bag["notes"]:
            print(printable(f"{bag['name']}: {note}"), file=sys.stderr)
    print(goals_text(bags[0]) if len(bags) == 1 else comparison_text(bags))
    print(printable(f"report: {out / 'report.html'}"))
    return 0


def _default_folder(paths: list[Path]) -> Path:
    path = paths[0].resolve()
    name = path.name if path.is_dir() else path.parent.name if path.name == "metadata.yaml" else path.stem
    return Path(f"{name if len(paths) == 1 else 'comparison'}_report")

"""The options that several commands share."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

from boundplanner_ros.errors import InputError


def add_settings_options(parser: ArgumentParser) -> None:
    """`--settings`, a list of files, and `--set`, which `overrides` reads."""
    parser.add_argument(
        "--settings", type=Path, action="append", default=[], metavar="FILE", help="a settings file; may be repeated"
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="SECTION.FIELD=VALUE", help="one setting; may be repeated"
    )


def overrides(arguments: Namespace) -> dict[str, object]:
    """The values given with `--set`, by name."""
    values: dict[str, object] = {}
    for assignment in arguments.set:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write section.field=value, as in limits.margin=0.01")
        values[name] = value
    return values

"""What docs/interfaces.md promises exists, and it leaves out no topic, service, command or method of the client."""

import importlib
import re
from pathlib import Path

from boundplanner_ros.cli.main import COMMANDS
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.settings import Settings

PAGE = (Path(__file__).parents[2] / "docs" / "interfaces.md").read_text(encoding="utf-8")


def rows(heading):
    """The code spans in each cell of each row of the table whose first column has `heading`."""
    lines = PAGE.partition(f"\n| {heading} |")[2].partition("\n\n")[0].splitlines()[2:]
    assert lines
    return [[re.findall("`(.+?)`", cell) for cell in line.split("|")[1:]] for line in lines]


def test_every_python_name_exists():
    for (module,), names, *_ in rows("Module of `boundplanner_ros`"):
        assert set(names) <= set(dir(importlib.import_module(f"boundplanner_ros.{module}")))


def test_the_client_has_just_the_listed_members():
    listed = {name for row in rows("`Client`") for name in row[0]}
    assert listed == {name for name in vars(Client) if not name.startswith("_")}


def test_every_topic_service_and_command_is_named():
    names = [topic.name for topic in topics.all_topics(Settings().driver)]
    names += [value for name, value in vars(topics).items() if name.isupper() and isinstance(value, str)]
    names += [f"boundplanner {command}" for command in COMMANDS]
    assert [name for name in names if f"`{name}`" not in PAGE] == []

"""All that release 0.1.0 offered still works. Its examples that need the nodes run in nodes/test_graph_goals.py."""

import json
import runpy
from pathlib import Path

import pytest

from support import surface

FOLDER = Path(__file__).parents[1] / "released"
RELEASED = json.loads((FOLDER / "surface.json").read_text())

pytestmark = pytest.mark.filterwarnings("ignore:.* has moved to :DeprecationWarning")


def lost(released, present):
    """By key, the items that are gone."""
    gone = {key: sorted(set(items) - set(present.get(key, ()))) for key, items in released.items()}
    return {key: items for key, items in gone.items() if items}


@pytest.fixture(scope="module")
def names():
    return surface.python_names()


def test_every_module_path_imports_and_leads_somewhere():
    for path in RELEASED["modules"]:
        if path == "nodes.launching":  # Its successor imports ROS's `launch`, which has no wheel.
            assert surface.module(path) and (surface.PACKAGE / "nodes/_bringup/launching.py").is_file()
        else:  # An earlier path imports its successor only when a name is looked up.
            assert not hasattr(surface.module(path), "no_such_name")


def test_every_class_keeps_its_members(names):
    assert lost(RELEASED["members"], names["members"]) == {}


def test_every_call_keeps_its_parameters_and_new_ones_are_optional(names):
    for name, released in RELEASED["signatures"].items():
        present = names["signatures"][name]
        positional = [parameter for parameter in released if "KEYWORD_ONLY" not in parameter]
        assert present[: len(positional)] == positional, name
        assert set(released) <= set(present), name
        assert all("=" in parameter or "VAR_" in parameter for parameter in set(present) - set(released)), name


def test_every_setting_remains_with_its_type():
    assert RELEASED["settings"].items() - surface.settings().items() == set()


def test_every_message_is_the_same_on_the_wire():
    present = surface.messages()
    assert lost(RELEASED["messages"], present) == {}
    for name, lines in RELEASED["messages"].items():  # Constants may be added, as they are not sent.
        assert [line for line in present[name] if "=" not in line] == [line for line in lines if "=" not in line]


def test_every_topic_service_and_flag_remains():
    assert set(RELEASED["topics"]) - set(surface.topics()) == set()
    assert lost(RELEASED["commands"], surface.commands()) == {}


@pytest.mark.parametrize(
    ("name", "ending"), [("library", "TCP at 0.400 0.450 0.300"), ("pick_and_place", "stands at 0.800 -0.150 0.30")]
)
def test_a_released_example_runs(name, ending, capsys):
    runpy.run_path(str(FOLDER / "examples" / f"{name}.py"), run_name="__main__")
    assert ending in capsys.readouterr().out.splitlines()[-1]

"""The pip build, the colcon build and the install page describe one package."""

import re
import xml.etree.ElementTree as ElementTree
from pathlib import Path

import pytest

from boundplanner_ros import __version__, resources
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes.graph import Graph

ROOT = Path(__file__).parents[1]


def cmake_words(start):
    return set(re.search(rf"{re.escape(start)} ([^)]+)\)", (ROOT / "CMakeLists.txt").read_text())[1].split())


def test_package_xml_has_the_version_and_the_message_packages():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == __version__
    assert {entry.text for entry in manifest.findall("depend")} == cmake_words("set(message_packages")


def test_colcon_installs_an_executable_for_each_node():
    everything = Graph(record="", rviz_helper=True, view=True)
    assert {node.name for node in everything.nodes()} == cmake_words("foreach(node")


def test_colcon_users_are_told_to_install_every_library_but_ros():
    required = re.search(r"^dependencies = (.*?)^]", (ROOT / "pyproject.toml").read_text(), re.DOTALL | re.MULTILINE)[1]
    listed = re.search(r"pip install (casadi.*?)\n(?! )", (ROOT / "docs" / "install.md").read_text(), re.DOTALL)[1]
    names = {name for name in re.findall(r'^ +"([\w-]+)', required, re.MULTILINE) if not name.startswith("ros-")}
    assert names == set(re.findall(r"[a-z][\w-]*", listed))


@pytest.mark.parametrize("package", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages"])
def test_shipped_files_are_found_in_an_install(tmp_path, monkeypatch, package):
    monkeypatch.setattr(resources, "_PACKAGE", tmp_path / package / "boundplanner_ros")
    with pytest.raises(BoundPlannerError, match="install the package again"):
        resources.share_path("urdf")
    share = tmp_path / "share" / "boundplanner_ros"
    share.mkdir(parents=True)
    (share / "package.xml").touch()
    assert resources.share_path("config", "scenes") == share / "config" / "scenes"

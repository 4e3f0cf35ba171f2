"""The pip build and the colcon build describe one package."""

import re
import sys
import xml.etree.ElementTree as ElementTree
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest

from boundplanner_ros import __version__
from boundplanner_ros._support import resources
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.launch_plan import launch_plan
from support.commands import finished

ROOT = Path(__file__).parents[1]


def cmake_words(start):
    return set(re.search(rf"{re.escape(start)} ([^)]+)\)", (ROOT / "CMakeLists.txt").read_text())[1].split())


def test_package_xml_has_the_version_and_the_message_packages():
    manifest = ElementTree.parse(ROOT / "package.xml")
    assert manifest.findtext("version") == __version__
    assert {entry.text for entry in manifest.findall("depend")} == cmake_words("set(message_packages")


def test_the_pip_build_has_the_libraries_that_it_compiles_with():
    """It would only warn, and leave the compiling to the first run. Its CasADi comes with acados."""
    lists = re.findall(r"^(?:requires|dependencies) = \[$(.*?)^\]", (ROOT / "pyproject.toml").read_text(), re.M | re.S)
    for_build, for_use = ({name.lower() for name in re.findall(r'^ +"([\w-]+)', text, re.M)} for text in lists)
    lacking = for_use - for_build - {"casadi"}
    hidden = [name for name, owners in packages_distributions().items() if owners[0].lower() in lacking]
    assert "trimesh" in hidden
    program = f"""
import sys
sys.modules.update(dict.fromkeys({hidden}))
import boundplanner_ros.cli.compile as command, boundplanner_ros.control.mpc.ocp, boundplanner_ros.robot.loading.build
command.load_robot()
"""
    assert finished(sys.executable, "-c", program)[0] == 0


def test_colcon_installs_an_executable_for_each_node():
    everything = Graph(record="", rviz_helper=True, view=True)
    assert {node.name for node in everything.nodes()} == cmake_words("foreach(node")


def test_package_xml_names_every_package_that_a_launch_starts():
    given = dict.fromkeys(("scene", "driver", "model", "settings", "only"), "")
    given |= dict.fromkeys(("hardware", "mock", "rviz", "view", "record", "use_sim_time"), "true")
    needed = {package for program in launch_plan(given) for package in (program.package, *program.plugins)}
    listed = {entry.text for entry in ElementTree.parse(ROOT / "package.xml").findall("exec_depend")}
    assert needed - listed == {"boundplanner_ros"}


def test_the_ros_install_stops_before_any_change_where_no_ros_is_sourced(monkeypatch):
    monkeypatch.delenv("ROS_DISTRO", raising=False)
    status, output = finished(ROOT / "install-ros")
    assert (status, output) == (1, "install-ros: source ROS 2 first, as in: source /opt/ros/jazzy/setup.bash\n")


@pytest.mark.parametrize("package", ["lib/python3.12/site-packages", "local/lib/python3.10/dist-packages"])
def test_shipped_files_are_found_in_an_install(tmp_path, monkeypatch, package):
    monkeypatch.setattr(resources, "_PACKAGE", tmp_path / package / "boundplanner_ros")
    with pytest.raises(BoundPlannerError, match="install the package again"):
        resources.share_path("urdf")
    share = tmp_path / "share" / "boundplanner_ros"
    share.mkdir(parents=True)
    (share / "package.xml").touch()
    assert resources.share_path("config", "scenes") == share / "config" / "scenes"

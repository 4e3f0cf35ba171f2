import json
import xml.etree.ElementTree as ElementTree
from dataclasses import replace
from pathlib import Path

import pytest
import yaml

from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.launch_plan import launch_plan, main
from boundplanner_ros.nodes._bringup.mock import mock_description
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene

GIVEN = dict.fromkeys(("scene", "driver", "model", "settings", "only"), "") | {
    "rviz": "true",
    **dict.fromkeys(("hardware", "view", "record", "use_sim_time"), "false"),
}
MOCK = GIVEN | {"hardware": "True", "mock": "true", "rviz": "false"}


def test_a_launch_starts_the_nodes_that_up_does_and_rviz_in_the_drivers_frame():
    *ours, rviz = launch_plan(GIVEN | {"hardware": "True", "driver": "iiwa_ros2", "scene": "shelf", "record": "TRUE"})
    graph = Graph(scene="shelf", driver="iiwa_ros2", hardware=True, record="", rviz_helper=True)
    assert [(each.executable, each.arguments) for each in ours] == [(n.name, n.arguments) for n in graph.nodes()]
    assert Path(rviz.arguments[1]).is_file()
    assert rviz.arguments[2:4] == ["-f", "link_0"]
    assert Path(rviz.environment["FASTRTPS_DEFAULT_PROFILES_FILE"]).is_file()


def test_the_computer_that_runs_only_the_mpc_has_no_rviz():
    assert [each.executable for each in launch_plan(GIVEN | {"only": "mpc, sim_robot"})] == ["sim_robot", "mpc"]


@pytest.mark.parametrize(
    ("argument", "complaint"), [({"rviz": "maybe"}, "rviz:=maybe must be"), ({"model": "iiwa15"}, "iiwa15")]
)
def test_a_bad_argument_is_named(argument, complaint, capsys):
    assert main([json.dumps(GIVEN | argument)]) == 2
    assert complaint in capsys.readouterr().err


@pytest.mark.parametrize("scene", ["", "shelf"])
def test_the_mock_has_the_drivers_joints_and_starts_where_the_simulated_robot_would(scene):
    (manager,) = (each for each in launch_plan(MOCK | {"driver": "iiwa_ros2", "scene": scene}) if each.plugins)
    generated = yaml.safe_load(Path(manager.arguments[-1]).read_text())
    urdf = ElementTree.fromstring(generated["/**/controller_manager"]["ros__parameters"]["robot_description"])
    joints = urdf.findall("ros2_control/joint")
    assert [joint.get("name") for joint in joints] == [f"joint_a{number}" for number in range(1, 8)]
    start = [float(joint.findtext("state_interface[@name='position']/param")) for joint in joints]
    assert start == pytest.approx(load_scene(scene).start if scene else load_robot().home)


def test_the_mock_never_loads_the_hardware_that_a_description_names():
    robot = load_robot()
    real = "<ros2_control><hardware><plugin>real/Arm</plugin></hardware></ros2_control></robot>"
    urdf = mock_description(replace(robot, urdf=robot.urdf.replace("</robot>", real)), robot.home)
    assert [plugin.text for plugin in ElementTree.fromstring(urdf).iter("plugin")] == ["mock_components/GenericSystem"]


def test_with_the_mock_no_program_is_given_a_topic_of_the_driver(tmp_path, capsys):
    arguments = " ".join(word for each in launch_plan(MOCK) for word in each.arguments)
    assert "/mock/joint_trajectory_controller/joint_trajectory" in arguments
    assert "/lbr/" not in arguments
    (tmp_path / "real.yaml").write_text("driver: {command_topic: /lbr/joint_trajectory_controller/joint_trajectory}")
    assert main([json.dumps(MOCK | {"settings": str(tmp_path / "real.yaml")})]) == 2
    assert "the mock hardware stays below /mock/" in capsys.readouterr().err


def test_only_starts_the_mock_and_our_nodes_apart():
    assert [each.executable for each in launch_plan(MOCK | {"only": "mpc"})] == ["mpc"]
    assert {each.package for each in launch_plan(MOCK | {"only": "mock"})} == {
        "controller_manager",
        "robot_state_publisher",
    }

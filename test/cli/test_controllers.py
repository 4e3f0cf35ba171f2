"""`boundplanner controllers`, judged by ROS's own parser of parameter files."""

import pytest
import rclpy
import yaml
from rclpy.context import Context
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from boundplanner_ros.cli.main import main
from boundplanner_ros.nodes._ros.leaving import leave_graph

DRIVERS_FILE = """
/**/controller_manager:
  ros__parameters:
    update_rate: 500
    joint_trajectory_controller: {type: joint_trajectory_controller/JointTrajectoryController}
/**/joint_trajectory_controller:
  ros__parameters:
    joints: [one, "y"]
    allow_nonzero_velocity_at_trajectory_end: true
    constraints: {goal_time: 1e-3}
"""
OURS = {"allow_nonzero_velocity_at_trajectory_end": False, "interpolation_method": "splines"}


def parameters(path, name):
    context = Context()
    arguments = ["--ros-args", "--params-file", str(path)]
    rclpy.init(args=arguments, context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = Node(name, namespace="lbr", context=context, automatically_declare_parameters_from_overrides=True)
    values = {name: parameter.value for name, parameter in node.get_parameters_by_prefix("").items()}
    leave_graph(node)
    return {name: value for name, value in values.items() if not name.startswith(("use_sim_time", "start_"))}


@pytest.mark.parametrize(
    ("distro", "switch"), [("jazzy", "interpolate_from_desired_state"), ("humble", "open_loop_control")]
)
def test_the_installed_drivers_file_gets_our_values_and_keeps_its_own(distro, switch, tmp_path, monkeypatch, capsys):
    theirs = tmp_path / "share/lbr_description/ros2_control/lbr_controllers.yaml"
    theirs.parent.mkdir(parents=True)
    theirs.write_text(DRIVERS_FILE)
    with monkeypatch.context() as sourced:
        sourced.setenv("AMENT_PREFIX_PATH", str(tmp_path))
        sourced.setenv("ROS_DISTRO", distro)
        assert main(["controllers"]) == 0
    text = capsys.readouterr().out
    merged = tmp_path / "merged.yaml"
    merged.write_text(text)
    kept = {"joints": ["one", "y"], "constraints.goal_time": 0.001}
    assert parameters(merged, "joint_trajectory_controller") == kept | OURS | {switch: True}
    assert parameters(merged, "controller_manager") == parameters(theirs, "controller_manager")
    assert text.count("/**/joint_trajectory_controller") == text.count("allow_nonzero") == 1

    assert main(["controllers", str(merged), "--distro", distro]) == 0
    assert capsys.readouterr().out == text


def test_another_drivers_controller_is_found_inside_a_namespace(tmp_path, capsys):
    (tmp_path / "own.yaml").write_text("cell:\n  iiwa_arm_controller:\n    ros__parameters: {joints: [a]}\n")
    assert main(["controllers", str(tmp_path / "own.yaml"), "--driver", "iiwa_ros2", "--distro", "humble"]) == 0
    values = yaml.safe_load(capsys.readouterr().out)["cell"]["iiwa_arm_controller"]["ros__parameters"]
    assert values == {"joints": ["a"], "open_loop_control": True} | OURS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "no ros__parameters for joint_trajectory_controller"),
        ("other: {ros__parameters: {}}", "no ros__parameters for joint_trajectory_controller"),
        ("a: [", "not a ROS parameter file"),
        ("a: &loop {b: *loop}", "not a ROS parameter file"),
    ],
)
def test_a_wrong_file_is_named(text, complaint, tmp_path, capsys):
    (tmp_path / "wrong.yaml").write_text(text)
    assert main(["controllers", str(tmp_path / "wrong.yaml")]) == 2
    printed = capsys.readouterr()
    assert (printed.out, complaint in printed.err) == ("", True)


def test_a_driver_that_is_not_sourced_is_named(monkeypatch, capsys):
    monkeypatch.delenv("AMENT_PREFIX_PATH", raising=False)
    assert main(["controllers", "--driver", "kuka_drivers"]) == 2
    assert "kuka_drivers was not found; source" in capsys.readouterr().err

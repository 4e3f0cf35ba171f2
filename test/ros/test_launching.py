"""The launch files under the real `ros2 launch`."""

import os
import re
import signal
from pathlib import Path

import pytest
from ament_index_python import get_package_prefix, get_packages_with_prefixes

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._ros.transport import uses_shared_memory
from boundplanner_ros.nodes._ros.visitor import visiting_node
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.scene.files import load_scene
from support.commands import BOUNDPLANNER, PATIENT_SETTINGS, finished, is_running, terminal, wait_until

LAUNCH = ("ros2", "launch", "boundplanner_ros")
MOCK = (*LAUNCH, "iiwa.launch.py", "mock:=true", "rviz:=false", f"settings:={PATIENT_SETTINGS}")
GOAL = (*BOUNDPLANNER, "goal", "--wait", "120")


def wait_for_mock(launch):
    wait_until(lambda: re.search(r"\[spawner-\d+\]: process has (finished|died)", launch.output), 120)
    assert "process has died" not in launch.output


@pytest.mark.parametrize("file", ["sim.launch.py", "iiwa.launch.py"])
def test_the_arguments_are_described(file):
    status, output = finished(*LAUNCH, file, "--show-args")
    assert status == 0
    assert all(f"'{name}':" in output for name in ("scene", "driver", "rviz", "record"))
    assert "no description given" not in output


def test_the_simulated_robot_reaches_a_goal_and_ctrl_c_ends_every_node(tmp_path):
    arguments = ("sim.launch.py", "scene:=open_box", "rviz:=false", f"record:={tmp_path / 'bag'}")
    with private_domain(), terminal(*LAUNCH, *arguments, f"settings:={PATIENT_SETTINGS}") as launch:
        launch.wait_for("]: enabled", 120)
        nodes = launch.children()
        assert finished(*GOAL, "0.4", "0.2", "0.55")[0] == 0
        assert launch.press_ctrl_c() == 0
        assert launch.output.count("process has finished cleanly") == len(nodes) == 4
    assert not any(map(is_running, nodes))
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


def test_the_hardware_launch_waits_for_its_driver():
    with private_domain(), terminal(*LAUNCH, "iiwa.launch.py", "rviz:=false") as launch:
        launch.wait_for("start the driver", 120)
        assert len(launch.children()) == 2
        status, refusal = finished(*GOAL, "--enable")
        assert status != 0
        assert "start the driver" in refusal


@pytest.mark.parametrize(
    ("argument", "complaint"), [("driver:=kuka", "choose lbr_fri_ros2_stack"), ("model:=no_such.urdf", "no_such.urdf")]
)
def test_bad_input_ends_the_launch(argument, complaint):
    with private_domain():
        assert complaint in finished(*LAUNCH, "iiwa.launch.py", "rviz:=false", argument)[1]


@pytest.mark.parametrize(
    ("package", "arguments", "advice"),
    [
        ("rviz2", (), "or launch with rviz:=false"),
        ("joint_trajectory_controller", ("mock:=true", "rviz:=false"), "-joint-trajectory-controller"),
    ],
)
def test_nothing_starts_if_a_package_is_missing(package, arguments, advice, tmp_path, monkeypatch):
    index = tmp_path / "share/ament_index/resource_index/packages"
    index.mkdir(parents=True)
    (tmp_path / "lib").mkdir()
    for name in set(get_packages_with_prefixes()) - {package}:
        (index / name).touch()
        for folder in ("lib", "share"):
            if not (tmp_path / folder / name).exists():
                (tmp_path / folder / name).symlink_to(Path(get_package_prefix(name), folder, name))
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    with private_domain():
        status, output = finished(*LAUNCH, "iiwa.launch.py", *arguments)
    assert status != 0
    assert f"no node was started, as {package} is missing" in output
    assert advice in output
    assert "process started" not in output


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_no_process_outlives_the_launch(ending):
    with private_domain(), terminal(*MOCK) as launch:
        wait_for_mock(launch)
        children = launch.children()
        assert len(children) == 4
        (os.killpg if ending == signal.SIGINT else os.kill)(launch.process.pid, ending)
        wait_until(lambda: not any(map(is_running, children)))


def test_the_mock_arm_starts_in_the_scene_and_reaches_a_goal_on_topics_of_its_own():
    problem = load_scene("open_box")
    with private_domain(), terminal(*MOCK, "scene:=open_box", "driver:=iiwa_ros2") as launch:
        wait_for_mock(launch)
        with Client(timeout=120) as arm:
            wait_until(lambda: finished(*GOAL, "--enable")[0] == 0, 120)
            assert arm.posture == pytest.approx(problem.start)
            assert arm.start(problem.goals[0].goal).wait(120).state == "reached"

        findings = finished(*BOUNDPLANNER, "doctor", "--mock", "--driver", "iiwa_ros2", "--listen", "1")[1]
        for subject in ("joint names", "controller", "model"):
            assert f"ok    {subject}" in findings
        assert not any(map(uses_shared_memory, launch.children()))
        with visiting_node("onlooker") as (node, _):
            wait_until(lambda: node.count_publishers("/mock/joint_states") and node.count_publishers("/mock/tf"))
            published = {name for name, _ in node.get_topic_names_and_types() if node.count_publishers(name)}
    outside = {name for name in published if not name.startswith(("/mock/", "/boundplanner/"))}
    assert outside <= {"/diagnostics", "/parameter_events", "/rosout"}

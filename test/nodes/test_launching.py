"""The launch files under the real `ros2 launch`. These need a sourced colcon build, and are skipped elsewhere."""

import importlib.util
import shutil

import pytest

from boundplanner_ros.nodes.domain import private_domain
from support.commands import BOUNDPLANNER, PATIENT_SETTINGS, finished, is_running, terminal

# Not `launch`, which the folder of that name would satisfy.
pytestmark = pytest.mark.skipif(
    not (importlib.util.find_spec("launch_ros") and shutil.which("ros2")),
    reason="needs ros2 launch and a sourced colcon build of this package",
)

LAUNCH = ("ros2", "launch", "boundplanner_ros")


@pytest.mark.parametrize("file", ["sim.launch.py", "iiwa.launch.py"])
def test_the_arguments_are_described(file):
    status, output = finished(*LAUNCH, file, "--show-args")
    assert status == 0
    assert all(f"'{name}':" in output for name in ("scene", "driver", "rviz", "record"))
    assert "no description given" not in output


def test_the_simulated_robot_reaches_a_goal_and_ctrl_c_ends_every_node(tmp_path):
    arguments = ("sim.launch.py", "scene:=open_box", "rviz:=false", f"record:={tmp_path / 'bag'}")
    with private_domain(), terminal(*LAUNCH, *arguments, f"settings:={PATIENT_SETTINGS}") as launch:
        launch.wait_for("]: enabled")
        nodes = launch.children()
        assert finished(*BOUNDPLANNER, "goal", "--wait", "120", "0.4", "0.2", "0.55")[0] == 0
        assert launch.press_ctrl_c() == 0
        assert launch.output.count("process has finished cleanly") == len(nodes) == 4
    assert not any(map(is_running, nodes))
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


def test_the_hardware_launch_waits_for_its_driver():
    with private_domain(), terminal(*LAUNCH, "iiwa.launch.py", "rviz:=false") as launch:
        launch.wait_for("no joint states")
        assert len(launch.children()) == 2
        status, refusal = finished(*BOUNDPLANNER, "goal", "--wait", "120", "--enable")
        assert status != 0
        assert "no joint states" in refusal


@pytest.mark.parametrize(
    ("argument", "complaint"), [("driver:=kuka", "choose lbr_fri_ros2_stack"), ("model:=no_such.urdf", "no_such.urdf")]
)
def test_bad_input_ends_the_launch(argument, complaint):
    with private_domain():
        assert complaint in finished(*LAUNCH, "iiwa.launch.py", "rviz:=false", argument)[1]

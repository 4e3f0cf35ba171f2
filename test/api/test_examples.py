"""The top-level names, and the examples that use the three objects directly."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import boundplanner_ros as bp
from support.meshes import MeshChecker

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))


def test_the_import_and_a_scene_load_no_heavy_library():
    program = """
import sys
import boundplanner_ros as bp
assert "numpy" not in sys.modules
bp.load_scene("open_box"), bp.Pose(), bp.Settings()
print([name for name in sys.modules if any(word in name for word in ("rclpy", "numba", "acados", "casadi"))])
print("acados" in open("/proc/self/maps").read())
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["[]", "False"]


def test_every_top_level_name_resolves():
    assert [getattr(bp, name).__name__ for name in bp.__all__] == bp.__all__
    assert not hasattr(bp, "Supervisor")


@pytest.mark.parametrize("file", sorted(EXAMPLES.glob("*.py")), ids=lambda file: file.stem)
def test_an_example_uses_only_public_names(file):
    nodes = list(ast.walk(ast.parse(file.read_text())))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name for name in imported if name.startswith("boundplanner_ros.")} <= {"boundplanner_ros.action"}
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and ast.unparse(node.value) == "bp"}
    assert used <= set(bp.__all__)


def test_the_quick_start_reaches_its_goal():
    ran = example("quick_start")
    metres, radians = ran["robot"].tcp_pose(ran["q"]).distance_to(ran["goal"])
    assert ran["mpc"].reached and metres < 1e-3 and radians < np.radians(0.2)


def test_an_own_simulator_replans_and_moves_as_the_closed_loop_does():
    ran = example("own_simulator")
    assert ran["handle"].state is bp.GoalState.REACHED and ran["handle"].plan_count >= 2
    loop = bp.ClosedLoop(ran["robot"])
    loop.reset(np.radians([-38, 42, 0, -80, 0, 58, -38]), bp.Scene())
    handle = loop.set_goal(ran["goal"])
    while loop.busy:
        if loop.now >= 0.195 and not loop.scene.obstacles:
            loop.set_scene(bp.Scene(ran["wall"]))
        loop.step()
    assert handle.plan_count == ran["handle"].plan_count
    assert loop.now == pytest.approx(ran["now"], abs=0.05)
    assert loop.posture == pytest.approx(ran["q"], abs=2e-3)


def test_the_can_is_picked_from_the_moving_belt_without_contact():
    conveyor = example("conveyor")
    pick = conveyor["pick_the_can"]()
    times, postures = np.array(pick.times), np.array(pick.postures)
    checker, before = MeshChecker(pick.loop.robot), times < pick.stages["grip"]
    assert checker.contact(postures[before], bp.Scene([*conveyor["CELL"], conveyor["CAN"]]), times[before]) == ""
    assert checker.contact(postures[times > pick.stages["lift"]], pick.loop.scene) == ""
    tcp = (checker.frames(postures[before])[:, -1] @ checker.tcp)[:, :3, 3]
    offsets = tcp - conveyor["CAN"].pose.position - np.outer(times[before], conveyor["BELT_VELOCITY"])
    assert np.abs(offsets[times[before] > pick.stages["meet"], :2]).max() < 0.003  # Straight down, as the can sees it.
    assert np.abs(offsets[-30:] - [0, 0, conveyor["GRIP"]]).max() < 0.002


@pytest.mark.parametrize("blind", [False, True])
def test_the_arm_in_mujoco_arrives_without_contact_unless_it_is_blind(blind):
    """The blind arm shows that MuJoCo does report contacts, and that the MPC notices being held up."""
    mujoco_arm = example("mujoco_arm")
    robot = bp.load_robot()
    cell = bp.load_scene("open_box")
    goal = cell.goals[0].goal.pose
    known = bp.Scene() if blind else cell.scene
    mpc = bp.BoundMPC(robot)
    mpc.reset(cell.start, known)
    mpc.follow(bp.Planner(robot).plan(goal, known, cell.start))
    result = mujoco_arm["reach"](mujoco_arm["build_model"](robot, cell.scene), mpc, cell.start, goal)
    if blind:
        assert result.contacts and not result.reached and "departs" in result.reason
    else:
        assert result.reached and result.miss < 1e-3 and result.contacts == 0

import functools
import json

import clutter
import numpy as np
import pytest
from furniture import FAMILIES

from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker
from support.motion import motion_fault


@functools.cache
def sample(family):
    return clutter.generate(load_robot(), family, seed=1)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_witness_solves_the_written_problem_on_the_real_meshes(family, tmp_path):
    robot, witness = load_robot(), sample(family).witness
    (tmp_path / "p.json").write_text(json.dumps(clutter.as_document(sample(family).problem), default=np.ndarray.tolist))
    problem, checker = load_scene(tmp_path / "p.json"), MeshChecker(robot)
    assert witness[0].tolist() == problem.start.tolist()
    assert max(robot.tcp_pose(witness[-1]).distance_to(problem.goals[0].goal.pose)) < 1e-6
    assert np.abs(np.diff(witness, axis=0)).max() <= clutter.STEP
    assert checker.clearance(witness[::3], problem.scene) > clutter.CLEARANCE - 1e-4


def test_the_seed_decides_the_problem():
    again, other = (clutter.generate(load_robot(), "cage", seed).problem.start.tolist() for seed in (1, 2))
    assert again == sample("cage").problem.start.tolist() != other


@pytest.mark.parametrize("family", FAMILIES)
def test_the_closed_loop_solves_a_sample(family):
    robot, problem = load_robot(), sample(family).problem
    run = ClosedLoop(robot, load_settings(overrides={"planner.time_budget": 60})).run(problem)
    assert run.status == "reached", run.reason
    assert motion_fault(MeshChecker(robot), problem.scene, run.q, run.dt) == ""
    metres, radians = robot.tcp_pose(run.q[-1]).distance_to(problem.goals[0].goal.pose)
    assert metres < 1e-3 and radians < np.radians(0.2)

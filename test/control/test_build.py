"""The first-time compilation, in processes that race and are killed."""

import os
import pickle
import signal
import sys

import pytest

from boundplanner_ros._support.cache import cache_folder
from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.control.mpc.build import solver_library
from boundplanner_ros.errors import BuildError
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from support.arms import arm
from support.commands import finished, terminal, wait_until

SOLVER = """
from boundplanner_ros._support import cache
cache.INSTALLED = cache.cache_folder("nothing")
from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.robot.model import load_robot
Solver(load_robot())
"""
KERNEL = """
import numpy as np
from boundplanner_ros.control.trajectory import Trajectory
print("at", Trajectory.at_rest(np.ones(1), 0.0).sample([0.05])[0])
"""
LOADED = """
from numba.core.dispatcher import Dispatcher
import gc
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene

def loaded():
    kernels = [item for item in gc.get_objects() if isinstance(item, Dispatcher)]
    return {(item.__name__, signature) for item in kernels for signature in item.signatures}
"""
MPC_ALONE = """
import pickle, sys
from boundplanner_ros.control.mpc.mpc import Mpc

mpc, problem = Mpc(load_robot()), load_scene("open_box")
warm = loaded()
mpc.reset(problem.start, 0.0)
mpc.set_scene(problem.scene)
mpc.follow(pickle.load(open(sys.argv[1], "rb")))
for tick in range(60):
    if tick == 50:
        mpc.brake()
    mpc.tick(tick / 100)
print(mpc.horizon(0.6).progress.value, "late:", sorted(name for name, _ in loaded() - warm))
"""


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("BOUNDPLANNER_CACHE", str(tmp_path))


@pytest.mark.usefixtures("empty_cache")
def test_after_a_killed_build_two_starts_at_once_build_once():
    command = sys.executable, "-c", SOLVER + KERNEL
    with terminal(*command) as killed:
        wait_until(lambda: any(cache_folder("solvers").rglob("*.c")), 120)
        os.killpg(killed.process.pid, signal.SIGKILL)
    assert not any(cache_folder("solvers").glob("*.so"))
    with terminal(*command) as first, terminal(*command) as second:
        assert (first.process.wait(300), second.process.wait(300)) == (0, 0)
        output = first.output + second.output
    assert output.count("Building the MPC solver") == output.count("Compiling kernel sample") == 1
    assert output.count("at [[1.]]") == 2
    assert [path.suffix for path in cache_folder("solvers").iterdir()] == [".so"]
    assert finished(*command) == (0, "at [[1.]]\n")


def test_another_tcp_needs_another_solver_and_a_missing_compiler_is_named(monkeypatch):
    built = solver_library(load_robot())
    monkeypatch.setenv("CC", "no-such-compiler")
    assert solver_library(load_robot()) == built
    with pytest.raises(BuildError, match="no-such-compiler cannot be run"):
        solver_library(arm(tcp_position=(0.0, 0.0, 0.123)))


def test_no_kernel_is_left_to_load_in_a_process_without_a_planner(tmp_path):
    problem, file = load_scene("open_box"), tmp_path / "path"
    path = Planner(load_robot()).plan(problem.goals[0].goal, problem.scene, Horizon.at_rest(problem.start))
    file.write_bytes(pickle.dumps(path))
    status, output = finished(sys.executable, "-c", LOADED + MPC_ALONE, str(file))
    assert (status, output.splitlines()[-1]) == (0, "braking late: []")

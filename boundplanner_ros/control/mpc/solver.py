"""One real-time iteration of the compiled acados solver, called directly: its Python wrapper costs more than it."""

from __future__ import annotations

import ctypes
import weakref

import numpy as np

from boundplanner_ros.control.mpc.acados_env import load_libraries
from boundplanner_ros.control.mpc.build import solver_library
from boundplanner_ros.control.mpc.layout import new_problem, stage_count
from boundplanner_ros.errors import BuildError
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import MpcSettings

_FIRST_BARRIER = 0.01  # small, as each QP starts near its solution
_SUCCESS = 0
_OUT_OF_ITERATIONS = 2


class Solver:
    """Fill `problem`, call `solve`, and read the solution from `problem`."""

    def __init__(self, robot: Robot, settings: MpcSettings = MpcSettings()) -> None:
        self.problem = problem = new_problem(robot.joint_count, stage_count(settings))
        load_libraries()
        path = solver_library(robot, settings)
        try:
            self._library = ctypes.CDLL(str(path))
        except OSError as error:
            raise BuildError(f"the solver cannot be loaded ({error}); delete {path} to build it again") from error
        self._library.adapter_create.restype = ctypes.c_void_p
        self._capsule = ctypes.c_void_p(self._library.adapter_create(ctypes.c_double(_FIRST_BARRIER)))
        if not self._capsule:
            raise BuildError("acados could not create the solver")
        weakref.finalize(self, self._library.adapter_free, self._capsule)
        arrays = (problem.parameters, problem.states, problem.controls, problem.state_bounds, problem.control_bounds)
        self._addresses = [ctypes.c_void_p(array.ctypes.data) for array in arrays]

    def solve(self) -> bool:
        """Whether there is a finite solution. After a failure, nothing of it stays in the solver's memory."""
        status = self._library.adapter_solve(self._capsule, *self._addresses)
        finite = np.isfinite(self.problem.states).all() and np.isfinite(self.problem.controls).all()
        # A QP that ran out of iterations still counts: the verifier decides.
        if status in (_SUCCESS, _OUT_OF_ITERATIONS) and finite:
            return True
        self._library.adapter_reset(self._capsule)
        return False

"""One real-time iteration of the compiled acados solver, called directly: its Python wrapper costs more than it."""

from __future__ import annotations

import ctypes
import functools
import re
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.control.acados_env import acados_folder, load_libraries
from boundplanner_ros.control.build import NAME, solver_library
from boundplanner_ros.control.layout import STAGES, new_problem
from boundplanner_ros.errors import BuildError
from boundplanner_ros.robot.model import Robot

_FIRST_BARRIER = 0.01  # small, as each QP starts near its solution


class Solver:
    """Fill `problem`, call `solve`, and read the solution from `problem`."""

    def __init__(self, robot: Robot) -> None:
        self.problem = problem = new_problem(robot.joint_count)
        load_libraries()
        path = solver_library(robot)
        try:
            self._library = ctypes.CDLL(str(path))
        except OSError as error:
            raise BuildError(f"the solver cannot be loaded ({error}); delete {path} to build it again") from error
        self._capsule = self._handle("create_capsule")
        if self._own("create")(self._capsule):
            raise BuildError("acados could not create the solver")
        weakref.finalize(self, self._own("free"), self._capsule)
        self._acados = ctypes.CDLL(str(acados_folder() / "lib" / "libacados.so"))
        self._header = (acados_folder() / "include" / "acados_c" / "ocp_nlp_interface.h").read_text(encoding="utf-8")

        options = self._handle("get_nlp_config", self._capsule), self._handle("get_nlp_opts", self._capsule)
        self._acados.ocp_nlp_solver_opts_set(*options, b"qp_mu0", ctypes.byref(ctypes.c_double(_FIRST_BARRIER)))

        self._writes: list[Callable[[], Any]] = []
        self._reads: list[Callable[[], Any]] = []
        for stage, parameters in enumerate(problem.parameters):
            arguments = self._capsule, stage, _address(parameters), len(parameters)
            self._writes.append(functools.partial(self._own("update_params"), *arguments))
            self._link(stage, "x", problem.states, problem.state_bounds)
            if stage < STAGES:
                self._link(stage, "u", problem.controls, problem.control_bounds)
        self._solve = functools.partial(self._own("solve"), self._capsule)

    def solve(self) -> bool:
        """Whether there is a finite solution. After a failure, nothing of it stays in the solver's memory."""
        for write in self._writes:
            write()
        status = self._solve()
        for read in self._reads:
            read()
        # A QP that ran out of iterations still counts: the verifier decides.
        if status in (0, 2) and np.isfinite(self.problem.states).all() and np.isfinite(self.problem.controls).all():
            return True
        self._own("reset")(self._capsule, 1)
        return False

    def _own(self, name: str) -> Any:
        return getattr(self._library, f"{NAME}_acados_{name}")

    def _handle(self, name: str, *arguments: Any) -> ctypes.c_void_p:
        function = self._own(name)
        function.restype = ctypes.c_void_p
        return ctypes.c_void_p(function(*arguments))

    def _link(self, stage: int, field: str, values: Floats, bounds: Floats) -> None:
        self._writes.append(self._bind("ocp_nlp_out_set", stage, field, values[stage]))
        self._writes.append(self._bind("ocp_nlp_constraints_model_set", stage, f"lb{field}", bounds[0, stage]))
        self._writes.append(self._bind("ocp_nlp_constraints_model_set", stage, f"ub{field}", bounds[1, stage]))
        self._reads.append(self._bind("ocp_nlp_out_get", stage, field, values[stage]))

    def _bind(self, function: str, stage: int, field: str, values: Floats) -> Callable[[], Any]:
        """Which of the solver's structures a function takes differs between versions, so ask the header."""
        declared = re.search(rf"\b{function}\(([^)]*)\)", self._header)
        if declared is None:
            raise BuildError(f"this version of acados has no {function}")
        structures = re.findall(r"\bocp_(nlp_\w+)\s*\*", declared[1])
        handles = [self._handle(f"get_{name}", self._capsule) for name in structures]
        return functools.partial(getattr(self._acados, function), *handles, stage, field.encode(), _address(values))


def _address(values: Floats) -> ctypes.c_void_p:
    return ctypes.c_void_p(values.ctypes.data)

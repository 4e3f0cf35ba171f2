"""One real-time iteration of the compiled acados solver, called directly: its Python wrapper costs more than it."""

from __future__ import annotations

import ctypes
import weakref

from boundplanner_ros.control.mpc.acados_env import load_libraries
from boundplanner_ros.control.mpc.build import solver_library
from boundplanner_ros.control.mpc.layout import PATH_END, PROGRESS, new_problem, scales, stage_count
from boundplanner_ros.errors import BuildError
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import MpcSettings

_FIRST_BARRIER = 0.01  # small, as each QP starts near its solution
# The barrier at which a QP ends holds φ short of the path's end. So it falls with the path that is left.
_LAST_BARRIER = 1e-6
_FINEST_BARRIER = 1e-9
_NEAR_THE_END = 0.3  # s of path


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
        self._arrays = *problem, *scales(robot.joint_count)
        self._addresses = [ctypes.c_void_p(array.ctypes.data) for array in self._arrays]

    def solve(self) -> bool:
        """Whether there is a finite solution. After a failure, nothing of it stays in the solver's memory."""
        left = self.problem.parameters[0, PATH_END] - self.problem.parameters[0, PROGRESS]
        barrier = max(_LAST_BARRIER * min(left / _NEAR_THE_END, 1.0) ** 2, _FINEST_BARRIER)
        return bool(self._library.adapter_solve(self._capsule, ctypes.c_double(barrier), *self._addresses))

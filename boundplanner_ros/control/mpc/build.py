"""Generates and compiles the acados solver, once for each robot, into the cache."""

from __future__ import annotations

import contextlib
import io
import os
import platform
import shlex
import shutil
import subprocess
import sys
import traceback
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from boundplanner_ros._support.cache import cache_entry, cache_key, cache_lock, source_key
from boundplanner_ros.control.mpc import layout
from boundplanner_ros.control.mpc.acados_env import ADAPTER, acados_folder, generate_code, python_interface
from boundplanner_ros.errors import BuildError
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import MpcSettings

NAME = "bound_mpc"
"""Of the generated functions, which the adapter calls."""


def solver_library(robot: Robot, settings: MpcSettings = MpcSettings()) -> Path:
    """The shared library for this robot, horizon and weights. It appears whole or not at all."""
    sources = source_key(__name__), ADAPTER.read_bytes()
    model = [
        array.tobytes() for array in (robot.placements, robot.axes, robot.prismatic, robot.speed, robot.tcp.matrix)
    ]
    tuning = replace(settings, period=MpcSettings.period, lead=MpcSettings.lead, priority=MpcSettings.priority)
    acados = (acados_folder() / "lib" / "libacados.so").read_bytes()
    key = cache_key(*sources, *model, repr(tuning), acados, platform.machine())
    library = cache_entry("solvers", f"{key}.so")
    with cache_lock(key):
        if not library.is_file():
            print(
                f"Building the MPC solver for {robot.name} and these weights (first run only)",
                file=sys.stderr,
                flush=True,
            )
            workshop = library.with_suffix(".build")
            shutil.rmtree(workshop, ignore_errors=True)  # left by a build that was killed
            workshop.mkdir()
            _generate(robot, settings, workshop)
            _compile(workshop).replace(library)
            shutil.rmtree(workshop)
    return library


def _generate(robot: Robot, settings: MpcSettings, folder: Path) -> None:
    chatter = io.StringIO()
    try:
        with contextlib.redirect_stdout(chatter), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            with python_interface() as template:
                generate_code(template, _describe(robot, settings, template), layout.stage_count(settings), folder)
    except BuildError:
        raise
    except Exception as error:  # acados raises plain exceptions
        place = traceback.extract_tb(error.__traceback__)[-1]
        cause = f"{error} ({place.filename}, line {place.lineno})\n{chatter.getvalue()}"
        raise BuildError(f"the solver could not be generated: {cause}") from error


def _describe(robot: Robot, settings: MpcSettings, template: Any) -> Any:
    # CasADi is slow to import, and a warm start does without it.
    import casadi

    from boundplanner_ros.control.mpc.ocp import formulate

    ocp = formulate(robot, settings)
    state_scales, control_scales = map(casadi.DM, layout.scales(robot.joint_count))
    variables = casadi.vertcat(ocp.state, ocp.control)
    unscaled = variables / casadi.vertcat(state_scales, control_scales)

    def of_scaled(*expressions: Any) -> Any:
        return casadi.substitute(casadi.vertcat(*expressions), variables, unscaled)

    description = template.AcadosOcp()
    model = description.model
    cost = description.cost
    limits = description.constraints
    options = description.solver_options
    model.name = NAME
    model.x = ocp.state
    model.u = ocp.control
    model.p = ocp.parameters
    model.disc_dyn_expr = state_scales * of_scaled(ocp.next_state)
    model.con_h_expr = layout.CONSTRAINT_SCALE * of_scaled(ocp.constraints)
    model.cost_y_expr = of_scaled(ocp.state_residuals, ocp.control_residuals)
    model.cost_y_expr_e = of_scaled(ocp.state_residuals)
    cost.cost_type = cost.cost_type_e = "NONLINEAR_LS"
    cost.W = np.eye(model.cost_y_expr.numel())
    cost.yref = np.zeros(model.cost_y_expr.numel())
    cost.W_e = np.eye(ocp.state_residuals.numel())
    cost.yref_e = np.zeros(ocp.state_residuals.numel())
    description.parameter_values = np.zeros(ocp.parameters.numel())

    states = np.ones(ocp.state.numel())
    controls = np.ones(ocp.control.numel())
    limits.x0 = 0 * states
    limits.idxbx = np.arange(len(states))
    limits.lbx = -states
    limits.ubx = states
    limits.idxbx_e = np.arange(len(states))
    limits.lbx_e = -states
    limits.ubx_e = states
    limits.idxbu = np.arange(len(controls))
    limits.lbu = -controls
    limits.ubu = controls
    limits.lh = np.zeros(layout.CONSTRAINTS)
    limits.uh = np.full(layout.CONSTRAINTS, layout.CONSTRAINT_SCALE * layout.UNBOUNDED)
    # acados weighs each stage's cost by tf / N; the true durations are parameters.
    options.tf = float(layout.stage_count(settings))
    options.integrator_type = "DISCRETE"
    options.hessian_approx = "GAUSS_NEWTON"
    options.nlp_solver_type = "SQP_RTI"
    options.qp_solver = "PARTIAL_CONDENSING_HPIPM"
    # This mode computes no residuals, and stops by the mean complementarity alone. The verifier checks the result.
    options.hpipm_mode = "SPEED_ABS"
    options.qp_solver_iter_max = 20
    return description


def _compile(folder: Path) -> Path:
    include = acados_folder() / "include"
    library = folder / "solver.so"
    sources = [ADAPTER, folder / f"acados_solver_{NAME}.c", *sorted(folder.glob(f"{NAME}_*/*.c"))]
    # Gauss-Newton never evaluates the Hessians, and optimising them would take most of the time.
    for hessian in folder.glob(f"{NAME}_*/*_hess.c"):
        hessian.write_bytes(b'#pragma GCC optimize("O0")\n' + hessian.read_bytes())
    includes = [folder, include, include / "acados", include / "blasfeo" / "include", include / "hpipm" / "include"]
    command = [*shlex.split(os.environ.get("CC") or "cc"), "-O2", "-shared", "-fPIC", "-o", str(library)]
    command += [*(f"-I{path}" for path in includes), *map(str, sources), "-lm"]
    try:
        result = subprocess.run(command, capture_output=True, text=True, check=False)
    except OSError as error:
        raise BuildError(f"the solver needs a C compiler, and {command[0]} cannot be run: {error}") from error
    if result.returncode:
        cause = result.stderr[-2000:]
        raise BuildError(f"the solver in {folder} did not compile with the acados in {acados_folder()}:\n{cause}")
    return library

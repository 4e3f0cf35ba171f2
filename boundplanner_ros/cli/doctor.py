"""`boundplanner doctor`: checks the install, the driver and this computer's speed, without moving anything."""

from __future__ import annotations

import importlib
import textwrap
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from boundplanner_ros import __version__
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.control.mpc.acados_env import acados_folder, load_libraries
from boundplanner_ros.errors import BuildError, InputError
from boundplanner_ros.nodes._bringup.domain import default_to_localhost
from boundplanner_ros.nodes._bringup.findings import Finding
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.settings import Settings

if TYPE_CHECKING:
    from boundplanner_ros.robot.model import Robot

# The rest of the package is imported only after these are known to load.
_LIBRARIES = ("rclpy", "numba", "scipy", "casadi", "pinocchio", "networkx", "trimesh", "threadpoolctl")
_REINSTALL = "Follow docs/install.md again; after a colcon build, source install/setup.bash."
_TRIAL_TURN = 0.4  # rad


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    parser.add_argument("--driver", default="", help=f"{', '.join(DRIVERS)} or a profile file; by default the first")
    parser.add_argument("--sim", action="store_true", help="check the simulated robot of a running `boundplanner up`")
    parser.add_argument("--mock", action="store_true", help="check the mock hardware of a launch with mock:=true")
    parser.add_argument("--listen", type=float, default=3.0, metavar="S", help="seconds to listen for (%(default)g)")
    add_settings_options(parser)
    parser.epilog = "The status is 1 if any check fails; warnings leave it 0."


def run(arguments: Namespace) -> int:
    """Prints each finding. The status is 1 if any fails."""
    if not 0 < arguments.listen <= 3600:
        raise InputError(f"--listen must be from 0 to 3600 seconds, not {arguments.listen:g}")
    graph = Graph(
        settings_files=arguments.settings,
        overrides=overrides(arguments),
        driver=arguments.driver,
        hardware=not arguments.sim,
        mock=arguments.mock,
    )
    default_to_localhost()
    verdicts: Counter[str] = Counter()
    for finding in _findings(graph.settings, arguments.listen):
        verdict = "ok" if not finding.fix else "FAIL" if finding.blocking else "warn"
        verdicts[verdict] += 1
        print(f"{verdict:<5} {finding.subject:<13} {finding.detail}", flush=True)
        if finding.fix:
            print(textwrap.indent(textwrap.fill(finding.fix, 100, break_on_hyphens=False), " " * 20), flush=True)
    print(f"Passed: {verdicts['ok']}. Warnings: {verdicts['warn']}. Failed: {verdicts['FAIL']}.")
    return 1 if verdicts["FAIL"] else 0


def _findings(settings: Settings, seconds: float) -> Iterator[Finding]:
    faults = list(_install_faults())
    if faults:
        yield from faults
        return
    yield Finding("install", f"boundplanner_ros {__version__}, with acados from {acados_folder()}")
    from boundplanner_ros.nodes._bringup.doctor import driver_findings
    from boundplanner_ros.robot.model import load_robot

    robot = load_robot(settings)
    yield from driver_findings(robot, settings, seconds)
    try:
        yield _solver(robot, settings)
    except BuildError as error:
        yield Finding("solver", str(error), "Install a C compiler (build-essential), and check BOUNDPLANNER_ACADOS.")


def _install_faults() -> Iterator[Finding]:
    for name in _LIBRARIES:
        try:
            importlib.import_module(name)
        except Exception as error:  # Mixed binary libraries raise all kinds.
            yield Finding("install", f"{name} cannot be imported: {error}", _REINSTALL)
    try:
        status = importlib.import_module("boundplanner_ros.msg").Status
        importlib.import_module("rclpy.type_support").check_for_type_support(status)
    except Exception as error:
        yield Finding("install", f"our ROS messages cannot be loaded: {error}", _REINSTALL)
    try:
        load_libraries()
    except BuildError as error:
        yield Finding("install", str(error), "See the section on acados in docs/install.md.")


def _solver(robot: Robot, settings: Settings) -> Finding:
    """Times the ticks of a move in simulated time. The move is run twice, since the first loads the kernels."""
    from threadpoolctl import threadpool_limits

    from boundplanner_ros.goal import JointGoal
    from boundplanner_ros.scene.files import Problem, Waypoint
    from boundplanner_ros.scene.scene import Scene
    from boundplanner_ros.simulation.closed_loop import ClosedLoop

    target = robot.home.copy()
    turn = min(_TRIAL_TURN, (robot.upper[0] - robot.lower[0]) / 4)
    target[0] += turn if target[0] < (robot.lower[0] + robot.upper[0]) / 2 else -turn
    trial = Problem("trial", robot.home, Scene(), (Waypoint(JointGoal(target)),))
    loop = ClosedLoop(robot, replace(settings, safety=Settings().safety))
    with threadpool_limits(1):
        loop.run(trial)
        result = loop.run(trial)
    if result.status != "reached":
        return Finding(
            "solver", f"a simulated move from home failed: {result.reason}", "Check robot.home and the tool."
        )
    return judge_ticks(np.array(result.tick_ms), settings.mpc.period * 1e3)


def judge_ticks(tick_ms: Floats, period_ms: float) -> Finding:
    """Late ticks are safe, but make the arm brake. If the usual tick is late the arm cannot move at all."""
    median, high = np.percentile(tick_ms, [50, 99])
    detail = f"a tick takes {median:.1f} ms, and {high:.1f} ms at the 99th percentile; the period is {period_ms:g} ms"
    fix = "Close other programs and choose the `performance` CPU governor, or raise mpc.period and mpc.lead."
    return Finding("solver", detail, fix if high > period_ms else "", blocking=bool(median > period_ms))

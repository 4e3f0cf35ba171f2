"""Our control tick beside IPOPT on the same optimal control problem.

The problems are recorded from real ticks. IPOPT gets the same CasADi expressions, numbers and first guess, and solves
to convergence, as the paper does; we make one real-time iteration. Our tick also builds the constraints and verifies
the result, which IPOPT's time leaves out. IPOPT's time is given with and without evaluating the expressions, which
CasADi interprets, so the second figure is a floor for any compiled set-up.
"""

from __future__ import annotations

import argparse
import copy
import time
from dataclasses import dataclass
from unittest.mock import patch

import casadi as ca
import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.mpc.layout import Problem, stage_count
from boundplanner_ros.control.mpc.ocp import formulate
from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings.motion import MpcSettings
from boundplanner_ros.simulation.closed_loop import ClosedLoop

SCENES = ("open_box", "shelf")
IPOPT = {"print_level": 0, "sb": "yes", "tol": 1e-4, "max_iter": 200, "mu_strategy": "adaptive"}


@dataclass(frozen=True)
class Tick:
    """One call of our solver."""

    given: Problem
    solved: Problem
    milliseconds: float


class Ipopt:
    """The whole horizon as one nonlinear program."""

    def __init__(self, robot: Robot) -> None:
        ocp = formulate(robot, MpcSettings())
        stages = stage_count(MpcSettings())
        costs = ca.sumsqr(ocp.state_residuals) / 2, ca.sumsqr(ocp.control_residuals) / 2
        stage = ca.Function(
            "stage", [ocp.state, ocp.control, ocp.parameters], [sum(costs), ocp.next_state, ocp.constraints]
        )
        end = ca.Function("end", [ocp.state, ocp.parameters], [costs[0]])
        states = ca.SX.sym("x", ocp.state.numel(), stages + 1)
        controls = ca.SX.sym("u", ocp.control.numel(), stages)
        parameters = ca.SX.sym("p", ocp.parameters.numel(), stages + 1)
        cost, next_states, rows = stage.map(stages)(states[:, :-1], controls, parameters[:, :-1])
        program = {
            "x": ca.veccat(states, controls),
            "p": ca.vec(parameters),
            "f": ca.sum2(cost) + end(states[:, -1], parameters[:, -1]),
            "g": ca.veccat(next_states - states[:, 1:], rows),
        }
        self._upper = np.concatenate([np.zeros(next_states.numel()), np.full(rows.numel(), np.inf)])
        self._cost = ca.Function("cost", [program["x"], program["p"]], [program["f"]])
        self._solver = ca.nlpsol("peer", "ipopt", program, {"ipopt": IPOPT, "print_time": False, "record_time": True})

    def cost(self, problem: Problem) -> float:
        """The cost of the states and controls that `problem` holds."""
        return float(self._cost(_joined(problem.states, problem.controls), problem.parameters.ravel()))

    def compare(self, tick: Tick) -> dict[str, float] | None:
        """IPOPT's figures for the tick's problem, or None if it does not converge."""
        given = tick.given
        lower, upper = map(_joined, given.state_bounds, given.control_bounds)
        guess = _joined(given.states, given.controls)
        answer = self._solver(x0=guess, p=given.parameters.ravel(), lbx=lower, ubx=upper, lbg=0, ubg=self._upper)
        record = self._solver.stats()
        if not record["success"]:
            return None
        evaluating = sum(seconds for name, seconds in record.items() if name.startswith("t_wall_nlp_"))
        states = np.array(answer["x"]).ravel()[: given.states.size].reshape(given.states.shape)
        return {
            "ms": 1e3 * record["t_wall_total"],
            "bare_ms": 1e3 * (record["t_wall_total"] - evaluating),
            "iterations": record["iter_count"],
            "excess_cost": self.cost(tick.solved) / float(answer["f"]) - 1,
            "mrad": 1e3 * np.abs(states - tick.solved.states)[:, 0, :-1].max(),
        }


def _joined(states: Floats, controls: Floats) -> Floats:
    return np.concatenate([states.ravel(), controls.ravel()])


def recorded_ticks(loop: ClosedLoop) -> list[Tick]:
    """The solver's calls on the way through the scenes."""
    ticks = []
    solve = Solver.solve

    def recording(solver: Solver) -> bool:
        given = copy.deepcopy(solver.problem)
        began = time.perf_counter()
        solved = solve(solver)
        milliseconds = 1e3 * (time.perf_counter() - began)
        if solved and loop.busy:
            ticks.append(Tick(given, copy.deepcopy(solver.problem), milliseconds))
        return solved

    with patch.object(Solver, "solve", recording):
        for name in SCENES:
            loop.run(load_scene(name))
    return ticks


def main() -> None:
    """Compare on ticks that are spread evenly over the two scenes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ticks", type=int, default=100, help="how many are given to IPOPT")
    parser.add_argument("--quick", action="store_const", const=10, dest="ticks", help="ten ticks")
    count = parser.parse_args().ticks
    robot = load_robot()
    loop = ClosedLoop(robot)
    peer = Ipopt(robot)
    usual = np.concatenate([loop.run(load_scene(name)).tick_ms for name in SCENES])
    print(f"tick, with the solver's rests: median {np.median(usual):.2f} ms, mean {usual.mean():.2f} ms")
    with patch("boundplanner_ros.control.mpc.mpc._CONVERGED", 0.0):  # From here on, every tick solves.
        ticks = recorded_ticks(loop)
        whole = np.concatenate([loop.run(load_scene(name)).tick_ms for name in SCENES])
    chosen = [ticks[index] for index in np.unique(np.linspace(0, len(ticks) - 1, count).astype(int))]
    answers = [answer for answer in map(peer.compare, chosen) if answer]
    print(f"IPOPT converged on {len(answers)} of {len(chosen)} problems.")
    if not answers:
        return
    column = {name: np.array([answer[name] for answer in answers]) for name in answers[0]}
    print(f"{'':44}{'median':>9}{'99%':>9}{'/ our tick':>12}")
    for name, values, is_time in (
        ("our whole tick, ms", whole, True),
        ("  its acados iteration, ms", [tick.milliseconds for tick in chosen], True),
        ("IPOPT, ms", column["ms"], True),
        ("  without evaluating the expressions, ms", column["bare_ms"], True),
        ("  iterations", column["iterations"], False),
        ("our cost above IPOPT's, %", 100 * column["excess_cost"], False),
        ("joints apart, most in the horizon, mrad", column["mrad"], False),
    ):
        median, tail = np.percentile(values, [50, 99])
        print(f"{name:44}{median:9.3f}{tail:9.3f}" + (f"{median / np.median(whole):11.1f}x" if is_time else ""))


if __name__ == "__main__":
    main()

"""Plan and tick times against another checkout, such as a release.

The two take turns on one core, so the ratios hold on a busy computer. Each plan and each tick counts with the least
processor time of all rounds.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_problems

PLAN_ROUNDS = 15
TICK_ROUNDS = 3
PLACEMENTS = "open_box_placements"


def plan_times() -> Callable[[], list[float]]:
    """A round: the milliseconds of one plan into the open box, for each placement."""
    planner = Planner(load_robot())
    problems = load_problems(PLACEMENTS)

    def one_round() -> list[float]:
        times = []
        for problem in problems:
            start = Horizon.at_rest(problem.start)
            began = time.thread_time()
            planner.plan(problem.goals[0].goal, problem.scene, start)
            times.append(1e3 * (time.thread_time() - began))
        return times

    return one_round


def tick_times() -> Callable[[], list[list[float]]]:
    """A round: for each tick of the motions into the open box and the shelf, its milliseconds and whether it solved."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The release's module path is the one that all checkouts have.
        from boundplanner_ros.control.solver import Solver
        from boundplanner_ros.simulation.closed_loop import ClosedLoop

    loop = ClosedLoop(load_robot())
    problems = [*load_problems(PLACEMENTS), *load_problems("shelf")]
    controller = type(loop.controller)
    tick = controller.tick
    solve = Solver.solve
    ticks: list[list[float]] = []
    solves = []

    def timed(self: Any, now: float) -> Any:
        solves.clear()
        began = time.thread_time()
        command = tick(self, now)
        if command is not None:
            ticks.append([1e3 * (time.thread_time() - began), bool(solves)])
        return command

    def one_round() -> list[list[float]]:
        ticks.clear()
        for problem in problems:
            if (run := loop.run(problem)).status != "reached":
                sys.exit(f"{problem.id}: {run.reason}")
        return ticks

    controller.tick = timed
    Solver.solve = lambda self: solves.append(True) or solve(self)
    return one_round


def serve(part: str) -> None:
    """Answers each line of input with one round."""
    one_round = {"plan": plan_times, "tick": tick_times}[part]()
    for _ in sys.stdin:
        print(json.dumps(one_round()), flush=True)


def measure(part: str, rounds: int, other: Path) -> list[np.ndarray]:
    """The least figures of this checkout and of the other, each from a process of its own."""
    from boundplanner_ros.control.mpc.acados_env import acados_folder  # The other checkout runs this file too.

    here = Path(__file__).absolute().parent
    environment = os.environ | {"ACADOS_SOURCE_DIR": str(acados_folder())}
    command = [sys.executable, "-c", f"import ratios; ratios.serve({part!r})"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen(command, cwd=here, env=environment | {"PYTHONPATH": str(checkout)}, **pipes)
        for checkout in (here.parent, other)
    ]
    answers = [[_ask(server) for server in servers] for _ in range(rounds)]
    for server in servers:
        server.communicate()
    return [np.min(own, axis=0) for own in zip(*answers, strict=True)]


def _ask(server: subprocess.Popen[str]) -> Any:
    print(file=server.stdin, flush=True)
    return json.loads(server.stdout.readline() or sys.exit("a checkout has failed"))


def _compare(name: str, figure: Callable[[np.ndarray], float], both: list[np.ndarray]) -> None:
    ours, theirs = map(figure, both)
    print(f"{name}: {ours:.2f} ms against {theirs:.2f} ms, {ours / theirs:.2f}x")


def main() -> None:
    """Prints each figure for both checkouts, and their ratio."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout; it need not be installed")
    parser.add_argument("--only", choices=("plan", "tick"), help="one of the two parts")
    arguments = parser.parse_args()
    other = arguments.other.absolute()
    if not (other / "boundplanner_ros").is_dir():
        parser.error(f"{other} is no checkout of this project")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    if arguments.only != "tick":
        plans = measure("plan", PLAN_ROUNDS, other)
        _compare("median plan into the open box", np.median, plans)
        _compare("mean plan into the open box", np.mean, plans)
    if arguments.only != "plan":
        both = measure("tick", TICK_ROUNDS, other)
        ticks = [rows[:, 0] for rows in both]
        solving = [rows[rows[:, 1] > 0, 0] for rows in both]
        print(f"{len(ticks[0])} ticks against {len(ticks[1])}, of which {len(solving[0])} and {len(solving[1])} solve")
        _compare("median tick", np.median, ticks)
        _compare("mean tick", np.mean, ticks)
        _compare("99th percentile of the ticks", lambda times: np.percentile(times, 99), ticks)
        _compare("longest tick", np.max, ticks)
        _compare("median of the ticks that solve", np.median, solving)


if __name__ == "__main__":
    main()

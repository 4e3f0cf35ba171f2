"""MotionBenchMaker's 700 Panda problems, beside VAMP: the same sphere model, joint goals and the smallest margins.

The two planners take turns at each problem, so that their ratio holds on a busy computer too. VAMP is the package
`vamp-planner`, which is built from source; without it, only our figures are printed.
"""

from __future__ import annotations

import argparse
import importlib.util
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np
from motion_bench_maker import ARCHIVE, MODEL, model_path, read_problems

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Problem
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop

SMALLEST_MARGIN = 0.0005
REPEATS = 3
CHECK_STEP = 0.005  # rad
LEGEND = f"""
plan: processor time in ms, the least of {REPEATS} runs; median and 95th percentile over the problems.
path: median length in radians. enter: paths that enter an obstacle, sampled every {CHECK_STEP} rad, and how deep."""

Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Result:
    """A solved problem."""

    plan_ms: float
    radians: float
    clearance: float
    """Metres to the scene, at the least."""


def timed(solve: Callable[[], Answer]) -> tuple[Answer, float]:
    """What `solve` returns, and the fewest milliseconds that it took."""
    times = []
    for _ in range(REPEATS):
        began = time.thread_time()
        answer = solve()
        times.append(time.thread_time() - began)
    return answer, 1e3 * min(times)


def judged(body: Body, problem: Problem, postures: Floats, plan_ms: float) -> Result:
    """The figures of a path through `postures` (k, n)."""
    lengths = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(postures, axis=0), axis=1)))
    places = np.linspace(0.0, lengths[-1], int(lengths[-1] / CHECK_STEP) + 2)
    samples = np.column_stack([np.interp(places, lengths, column) for column in postures.T])
    return Result(plan_ms, lengths[-1], clearances(body, problem.scene.world, samples, 0.01)[:, 0].min())


def by_vamp(body: Body, problem: Problem) -> Result | None:
    """The peer's result."""
    from vamp_pipeline import VampPipeline, postures_of

    peer = VampPipeline(problem)
    path, plan_ms = timed(peer.solve) if peer.is_valid() else (None, 0.0)
    return None if path is None else judged(body, problem, postures_of(path), plan_ms)


def report(name: str, results: list[Result], count: int) -> None:
    """One line of the table."""
    median, tail = np.percentile([result.plan_ms for result in results] or np.nan, [50, 95])
    radians = np.median([result.radians for result in results] or np.nan)
    depths = [-1e3 * result.clearance for result in results if result.clearance < 0]
    entering = f"{len(depths)}" + (f", by up to {max(depths):.1f} mm" if depths else "")
    print(f"{name:6}{len(results):5}/{count:<4}{median:8.2f}{tail:9.2f}{radians:7.2f}   {entering}")


def drive(loop: ClosedLoop, body: Body, problems: list[Problem]) -> None:
    """Follow each path with the MPC, and print how many arrive and how near the commands come to anything."""
    reached = 0
    least = np.inf
    for problem in problems:
        run = loop.run(problem)
        reached += run.status == "reached"
        least = min(least, clearances(body, problem.scene.world, run.q, 0.01).min())
        if run.status != "reached":
            print(f"{problem.id} was not driven: {run.reason}", flush=True)
    print(f"driven: {reached}/{len(problems)}, never nearer to anything than {1e3 * least:.2f} mm")


def main() -> None:
    """Plan, and with --drive also move."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help=f"VAMP's resources/panda, with {MODEL} and {ARCHIVE}")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="only each Nth problem of a family")
    parser.add_argument("--margin", type=float, default=SMALLEST_MARGIN, help="metres (%(default)s)")
    parser.add_argument("--drive", action="store_true", help="also follow each path in closed loop")
    arguments = parser.parse_args()
    if missing := [name for name in (MODEL, ARCHIVE) if not (arguments.folder / name).is_file()]:
        parser.error(f"{arguments.folder} has no {missing[0]}; give the folder resources/panda of VAMP's repository")
    if not 1 <= arguments.every <= 100:
        parser.error("--every must be from 1 to 100")
    margins = {"limits.margin": arguments.margin, "limits.self_margin": SMALLEST_MARGIN}
    settings = load_settings(overrides={"robot.model": str(model_path(arguments.folder)), **margins})
    robot = load_robot(settings)
    body = Body(robot)
    planner = Planner(robot, settings)
    problems = read_problems(arguments.folder, arguments.every)
    has_peer = importlib.util.find_spec("vamp") is not None
    ours = []
    theirs = []
    methods: Counter[str] = Counter()
    for problem in problems:
        if has_peer and (result := by_vamp(body, problem)):
            theirs.append(result)
        try:
            path, plan_ms = timed(lambda each=problem: planner.plan(each.goals[0].goal, each.scene, each.start))
        except PlanningError as error:
            print(f"{problem.id}: {error}")
            continue
        methods[path.method] += 1
        ours.append(judged(body, problem, path.postures, plan_ms))
    print(f"{'':6}{'solved':>10}{'plan':>8}{'plan 95':>9}{'path':>7}   enter")
    report("ours", ours, len(problems))
    if has_peer:
        report("VAMP", theirs, len(problems))
        ratio = np.median([each.plan_ms for each in ours]) / np.median([each.plan_ms for each in theirs])
        print(f"median plan against VAMP's: {ratio:.1f}x")
    print("methods:", ", ".join(f"{name} {count}" for name, count in methods.most_common()))
    if arguments.drive:
        drive(ClosedLoop(robot, settings), body, problems)
    print(LEGEND)


if __name__ == "__main__":
    main()

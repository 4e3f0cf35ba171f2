"""`boundplanner simulate`: problem files through the closed loop in simulated time, without ROS."""

from __future__ import annotations

import json
import os
import sys
import traceback
from argparse import ArgumentParser, Namespace
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import Robot, load_robot, print_stock_chain
from boundplanner_ros.scene.files import Problem, load_problems
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import LONGEST_SAMPLE_STEP, TIME_LIMIT, ClosedLoop, Run


def add_arguments(parser: ArgumentParser) -> None:
    """The command's options."""
    parser.add_argument("files", type=Path, nargs="+", metavar="FILE", help="problem files, in JSON or YAML")
    parser.add_argument("--runs", type=Path, metavar="OUT.jsonl", help="write each run as one line of JSON")
    parser.add_argument("--seed", type=int, help="the planner's seed; the same seed gives the same motion")
    parser.add_argument("--only", action="append", default=[], metavar="ID", help="run this problem; may be repeated")
    parser.add_argument("--lagging", action="store_true", help="command the strict simulated robot, not an exact arm")
    parser.add_argument(
        "--time-limit", type=float, default=TIME_LIMIT, metavar="S", help="simulated seconds for a goal (%(default)g)"
    )
    add_settings_options(parser)
    parser.epilog = "A goal that is not reached is a result, not an error: the status is 0 if every problem could run."


def run(arguments: Namespace) -> int:
    """Run all problems. The status is 2 if some were bad input, and 1 if one ended in an internal error."""
    if not arguments.time_limit > 0:
        raise InputError(f"--time-limit must be a positive number of seconds, not {arguments.time_limit:g}")
    seed = {} if arguments.seed is None else {"planner.seed": arguments.seed}
    settings = load_settings(arguments.settings, overrides(arguments) | seed)
    tally = _Tally()
    robot = load_robot(settings)
    problems = _problems(arguments.files, robot, set(arguments.only), tally)
    if not problems:
        raise InputError("there is no problem to run")
    runs_path = _runs_path(arguments)
    print_stock_chain(robot, settings)
    loop = ClosedLoop(robot, settings, lagging=arguments.lagging)
    with runs_path.open("w", encoding="utf-8") as runs:
        try:
            for number, problem in enumerate(problems, start=1):
                result = problem if isinstance(problem, Run) else _simulate(loop, problem, arguments.time_limit, tally)
                print(_as_json(result), file=runs, flush=True)
                print(f"[{number}/{len(problems)}] {_describe(result)}", file=sys.stderr)
                tally.add(result)
        finally:
            print(tally.summary())
    return tally.status


@dataclass
class _Tally:
    status: int = 0
    outcomes: Counter[str] = field(default_factory=Counter)
    methods: Counter[str] = field(default_factory=Counter)
    plan_ms: list[float] = field(default_factory=list)
    tick_ms: list[float] = field(default_factory=list)

    def add(self, result: Run) -> None:
        self.outcomes[result.status] += 1
        self.methods.update(result.methods)
        self.plan_ms += result.plan_ms
        self.tick_ms += result.tick_ms

    def refuse(self, message: str) -> None:
        print(f"boundplanner: {message}", file=sys.stderr)
        self.status = self.status or 2

    def summary(self) -> str:
        lines = [f"reached {self.outcomes['reached']} of {self.outcomes.total()}"]
        if self.methods:
            lines.append("paths: " + ", ".join(f"{count} by {method}" for method, count in self.methods.most_common()))
        for name, times in (("plan", self.plan_ms), ("tick", self.tick_ms)):
            if times:
                median, high = np.percentile(times, [50, 99])
                lines.append(f"{name}: median {median:.1f} ms, 99th percentile {high:.1f} ms")
        return "\n".join(lines)


def _problems(paths: list[Path], robot: Robot, only: set[str], tally: _Tally) -> list[Problem | Run]:
    """The problems to run, and a failed run in place of each that cannot be read."""
    found: list[Problem | Run] = []

    def refuse(name: str, error: InputError) -> None:
        if not only or name in only:
            tally.refuse(str(error))
            found.append(_not_run(name, str(error)))

    for path in paths:
        try:
            found += [problem for problem in load_problems(path, refuse, robot) if not only or problem.id in only]
        except (InputError, OSError) as error:
            tally.refuse(str(error))
    names = Counter(problem.id for problem in found)
    for name in sorted(only - set(names)):
        tally.refuse(f"--only {name}: no problem has this id")
    for name in (name for name, count in names.items() if count > 1):
        tally.refuse(f"several problems have the id {name!r}, so their runs cannot be told apart; rename them")
    return found


def _runs_path(arguments: Namespace) -> Path:
    if arguments.runs is None:
        return Path(os.devnull)
    path: Path = arguments.runs.expanduser()
    inputs = [given.expanduser() for given in arguments.files + arguments.settings]
    if path.exists() and any(given.exists() and path.samefile(given) for given in inputs):
        raise InputError(f"--runs {path} is also an input and would be overwritten; choose another name")
    path.parent.mkdir(parents=True, exist_ok=True)
    return path


def _simulate(loop: ClosedLoop, problem: Problem, time_limit: float, tally: _Tally) -> Run:
    history = loop.history
    try:
        return loop.run(problem, time_limit)
    except InputError as error:
        tally.refuse(f"{problem.id}: {error}")
        failure = str(error)
    except Exception as error:  # One problem's crash must not cost the others their runs.
        traceback.print_exc()
        tally.status = 1
        failure = f"internal error: {error!r}"
    moved = loop.history is not history
    return loop.finish(problem.id, failure) if moved else _not_run(problem.id, failure, problem.start)


def _not_run(name: str, reason: str, start: Floats | None = None) -> Run:
    return Run(name, "failed", reason, LONGEST_SAMPLE_STEP, np.empty((0, 0)) if start is None else start[None])


def _as_json(result: Run) -> str:
    row = {"id": result.id, "status": result.status, "reason": result.reason, "methods": result.methods}
    times = {"plan_ms": np.round(result.plan_ms, 4).tolist(), "tick_ms": np.round(result.tick_ms, 4).tolist()}
    return json.dumps({**row, **times, "dt": result.dt, "q": result.q.tolist()})


def _describe(result: Run) -> str:
    if result.status != "reached":
        return f"{result.id}: failed: {result.reason}"
    ways = " and ".join(dict.fromkeys(result.methods))
    return f"{result.id}: reached in {(len(result.q) - 1) * result.dt:.2f} s" + (ways and f" by {ways}")

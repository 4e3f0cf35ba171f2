"""Whole queries, from rest to rest, beside the OMPL pipeline of ompl_pipeline.py.

Each goal of a problem is one query from the problem's start. Times and lengths are over the queries that both solve.
Without OMPL and TOPP-RA (the `benchmark` extra), only our figures are printed.
"""

from __future__ import annotations

import argparse
import importlib.util
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from clutter import generate
from furniture import FAMILIES
from motions import Motion, mean, measure

from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.files import Problem, Waypoint, load_problems
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import PlannerSettings
from boundplanner_ros.simulation.closed_loop import ClosedLoop

if TYPE_CHECKING:
    from ompl_pipeline import OmplPipeline

OURS = "ours"
PEER = "OMPL"
JERKY_PEER = "OMPL, no jerk limit"
LEGEND = """
solved: a motion to the goal was made. touch: those of them in which the body model touches something.
plan: ms from the goal to a usable path, median and 99th percentile; for OMPL without the timing, which is apart
because TOPP-RA is partly Python. motion: mean seconds until the TCP stays within 5 mm and 1 degree.
OMPL keeps our jerk limit by a moving average over its motion, which may cut corners, as its spline may."""


@dataclass(frozen=True)
class Result:
    """A solved query."""

    plan_ms: float
    motion: Motion
    timing_ms: float = 0.0


Results = dict[str, Result]
"""By the name of each contender that solved the query."""


def as_queries(problems: list[Problem], robot: Robot) -> list[Problem]:
    """One problem for each goal."""
    return [
        replace(problem, start=robot.home if problem.start is None else problem.start, goals=(Waypoint(each.goal),))
        for problem in problems
        for each in problem.goals
    ]


def contest(query: Problem, body: Body, loop: ClosedLoop, peer: OmplPipeline | None) -> Results:
    """Give one query to both sides."""
    results = {}
    run = loop.run(query)
    if run.status == "reached":
        results[OURS] = Result(sum(run.plan_ms), measure(body, query.scene, run.q, run.dt))
    if peer is None:
        return results
    try:
        answer = peer.solve(run.q[0], query.goals[0].goal, query.scene)
    except PlanningError:
        return results
    for name, postures in ((PEER, answer.with_jerk_limit), (JERKY_PEER, answer.without_jerk_limit)):
        results[name] = Result(answer.path_ms, measure(body, query.scene, postures, answer.dt), answer.timing_ms)
    return results


def report(family: str, contests: list[Results], contenders: tuple[str, ...]) -> None:
    """A line for each contender, and one of ratios for each peer."""
    shared = [results for results in contests if len(results) == len(contenders)]
    figures = {}
    for name in contenders:
        solved = [each[name] for each in contests if name in each]
        motions = [each[name].motion for each in shared]
        median, tail = np.percentile([each[name].plan_ms for each in shared] or np.nan, [50, 99])
        timing = "" if name == OURS else f"{np.median([each[name].timing_ms for each in shared] or np.nan):.1f}"
        figures[name] = np.array([median, tail, *(mean(motions, key) for key in ("seconds", "metres", "degrees"))])
        counts = f"{len(solved)}/{len(contests)}", sum(result.motion.collisions > 0 for result in solved)
        _line(family if name == OURS else "", name, *counts, *(f"{value:.2f}" for value in figures[name]), timing)
    for name in contenders[1:]:
        _line("", f"ours / {name}", "", "", *(f"{ratio:.2f}x" for ratio in figures[OURS] / figures[name]))


def _line(family: str, name: str, *cells: object) -> None:
    print(f"{family:22}{name:27}" + "".join(f"{cell:>9}" for cell in cells), flush=True)


def _own_families(robot: Robot, seed: int, count: int) -> dict[str, list[Problem]]:
    families = {"open_box": load_problems("open_box_placements"), "shelf": load_problems("shelf")}
    seeds = range(seed, seed + count)
    return families | {"clutter": [generate(robot, family, each).problem for each in seeds for family in FAMILIES]}


def main() -> None:
    """Run the given files, or the project's scenes and generated clutter."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="problem files; each is reported as one family")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="three queries of each family")
    arguments = parser.parse_args()
    robot = load_robot()
    try:
        settings = Settings(planner=PlannerSettings(seed=arguments.seed))
        families = {path.stem: load_problems(path) for path in arguments.files}
    except InputError as error:
        parser.error(str(error))
    families = families or _own_families(robot, arguments.seed, 1 if arguments.quick else 5)
    body = Body(robot)
    loop = ClosedLoop(robot, settings)
    peer = None
    if all(map(importlib.util.find_spec, ("ompl", "toppra"))):
        from ompl_pipeline import OmplPipeline

        peer = OmplPipeline(body, settings)
    else:
        print("OMPL or TOPP-RA is not installed, so the peer is left out. Both come with the `benchmark` extra.")
    contest(load_problems("open_box")[0], body, loop, peer)  # loads the kernels
    contenders = (OURS, PEER, JERKY_PEER) if peer else (OURS,)
    everything = []
    _line("family", "", "solved", "touch", "plan", "plan 99", "motion", "metres", "degrees", "timing")
    for family, problems in families.items():
        queries = as_queries(problems, robot)[: 3 if arguments.quick else None]
        contests = [contest(query, body, loop, peer) for query in queries]
        report(family, contests, contenders)
        everything += contests
    report("all", everything, contenders)
    print(LEGEND)


if __name__ == "__main__":
    main()

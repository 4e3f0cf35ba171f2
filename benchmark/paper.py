"""The paper's Tables I and II on this computer, with the figures that the paper prints in brackets.

All methods get the same arm, gripper, margins and limits, and one judge on the real link meshes. The paper's figures
are from another computer and a smaller gripper, and its authors cap the path's speed at 0.5 m/s. So Table I is made
both without a cap and with the TCP's speed capped at that. Plans are timed in processor time.
"""

from __future__ import annotations

import argparse
import importlib.util
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
import rig  # noqa: F401  (puts the tests' judge on the path)
from motions import Motion, mean, measure

from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.files import Problem, Waypoint, load_problems, load_scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop, Run
from support.meshes import MeshChecker
from support.motion import densified, motion_fault

METHODS = {"auto": (), "paper": (), "gcs": ("pydrake", "toppra"), "rrt_mpc": ("ompl",), "vp_sto": ("cma", "toppra")}
"""Each with the packages that it needs. The first two are the values of `planner.method`."""
OFFLINE = ("gcs", "vp_sto")
OPEN_BOX_ROWS = ("tool path, m", "tool turn, degrees", "plan, s", "motion, s", "failures")
TABLE_I = {
    "paper": (1.07, 140, 0.11, 5.3, 0),
    "gcs": (3.56, 659, 233.15, 13.67, 1),
    "rrt_mpc": (0.89, 130, 0.51, 5.4, 4),
    "vp_sto": (1.45, 188, 9.3, 4.21, 0),
}
SHELF_ROWS = ("least replan, s", "mean replan, s", "longest replan, s", "collisions", "goals missed")
TABLE_II = {"paper": (0.04, 0.1, 0.17, 0), "rrt_mpc": (0.02, 0.54, 2.06, 3)}
RRT_WEIGHTS = {"mpc.orientation_weight": 0.1}
"""As loose as the paper's method has it. With the default, the wrist meets the box's lid in every placement."""
REPLANS = 20
AUTHORS_CAP = 0.5
"""m/s."""
TIME_LIMIT = 20.0
"""Simulated seconds for a goal."""
_SETTLED = (0.001, np.radians(0.2))
_SLACK = 1.005  # of a limit, for finite differences


@dataclass(frozen=True)
class Verdict:
    """One run, as the judge sees it."""

    run: Run
    fault: str
    """Why it is a failure; empty if it is none."""
    motion: Motion


class Judge:
    """Pinocchio and coal decide on contact and arrival, and finite differences on the limits."""

    def __init__(self, robot: Robot) -> None:
        self.meshes = MeshChecker(robot)
        self._body = Body(robot)

    def __call__(self, problem: Problem, run: Run, settings: Settings) -> Verdict:
        limits = settings.limits
        fault = motion_fault(
            self.meshes, problem.scene, run.q, run.dt, _SLACK * limits.acceleration, _SLACK * limits.jerk
        )
        poses = self.meshes.frames(run.q)[:, -1] @ self.meshes.tcp
        speed = np.linalg.norm(np.diff(poses[:, :3, 3], axis=0), axis=1).max(initial=0.0) / run.dt
        if limits.tcp_speed and speed > _SLACK * limits.tcp_speed:
            fault = fault or f"the TCP moves at {speed:.3f} m/s"
        if (np.array(Pose.from_matrix(poses[-1]).distance_to(problem.goals[-1].goal.pose)) > _SETTLED).any():
            fault = fault or run.reason or "it ends away from the goal"
        return Verdict(run, fault, measure(self._body, problem.scene, run.q, run.dt))


def settings_for(method: str, seed: int, cap: float) -> Settings:
    """The defaults, but for these three and the peer's weights."""
    own = "paper" if method == "paper" else "auto"
    values = {"planner.method": own, "planner.seed": seed, "limits.tcp_speed": cap}
    return load_settings([], values | (RRT_WEIGHTS if method == "rrt_mpc" else {}))


def online_run(robot: Robot, method: str, problem: Problem, settings: Settings) -> Run:
    """Through the executive and the MPC."""
    plan = Planner.plan
    if method == "rrt_mpc":
        plan = importlib.import_module("peers.rrt_mpc").RrtPlanner(robot, settings).plan
    with mock.patch.object(Planner, "plan", plan), mock.patch("time.perf_counter", time.process_time):
        return ClosedLoop(robot, settings).run(problem, TIME_LIMIT)


def offline_runs(robot: Robot, method: str, problem: Problem, each_cap: Sequence[Settings]) -> Iterator[Run]:
    """One plan, timed for each of the settings. As in the paper, the peer is told the goal's posture."""
    from peers import timing

    limits = each_cap[0].limits
    guide = Planner(robot, each_cap[0]).plan(problem.goals[0].goal, problem.scene, problem.start).postures
    query = PlanningQuery(Body(robot), problem.scene.world, (limits.margin, limits.self_margin), problem.start)
    peer = importlib.import_module(f"peers.{method}")
    began = time.process_time()
    try:
        path = peer.plan(query, guide, limits, each_cap[0].planner.seed)
        plan_ms = (1e3 * (time.process_time() - began),)
        motions = [timing.timed(query, path, settings.limits) for settings in each_cap]
    except PlanningError as error:
        plan_ms = (1e3 * (time.process_time() - began),)
        yield from [Run(problem.id, "failed", str(error), timing.DT, guide[:1], plan_ms)] * len(each_cap)
    else:
        yield from (Run(problem.id, "reached", "", timing.DT, postures, plan_ms) for postures in motions)


def open_box(
    judge: Judge, method: str, placements: list[Problem], seeds: range, caps: list[float]
) -> list[list[Verdict]]:
    """For each cap, the verdicts over all seeds and placements."""
    robot = judge.meshes.robot
    verdicts: list[list[Verdict]] = [[] for _ in caps]
    for seed in seeds:
        each_cap = [settings_for(method, seed, cap) for cap in caps]
        for problem in placements:
            if method in OFFLINE:
                runs = offline_runs(robot, method, problem, each_cap)
            else:
                runs = (online_run(robot, method, problem, settings) for settings in each_cap)
            for found, run, settings in zip(verdicts, runs, each_cap, strict=True):
                found.append(judge(problem, run, settings))
    return verdicts


def open_box_figures(verdicts: list[Verdict]) -> list[float]:
    """Motions count where they succeed, and the first plan always."""
    solved = [verdict.motion for verdict in verdicts if not verdict.fault]
    seconds = float(np.mean([verdict.run.plan_ms[0] for verdict in verdicts])) / 1e3
    return [
        mean(solved, "metres"),
        mean(solved, "degrees"),
        seconds,
        mean(solved, "seconds"),
        len(verdicts) - len(solved),
    ]


def random_replans(rng: np.random.Generator, count: int) -> Problem:
    """The shelf with 1 + `count` goals, each on another board and sent shortly before the last is reached."""
    shelf = load_scene("shelf")
    boards = [waypoint.goal.pose for waypoint in shelf.goals if isinstance(waypoint.goal, PoseGoal)]
    goals = []
    for board in np.cumsum(rng.integers(1, len(boards), count + 1)) % len(boards):
        position = np.array([rng.uniform(0.7, 0.85), rng.uniform(-0.25, 0.25), boards[board].position[2]])
        goals.append(Waypoint(PoseGoal(Pose(position, boards[board].rotation)), rng.uniform(0.05, 0.2)))
    return replace(shelf, id="random replans", goals=tuple(goals))


def shelf_figures(judge: Judge, method: str, seeds: range, count: int) -> list[float]:
    """After a goal that is missed, the arm begins again from the scene's start with the goals that are left."""
    replans: list[float] = []
    collisions = 0
    missed = 0
    for seed in seeds:
        problem = random_replans(np.random.default_rng(seed), count)
        while problem.goals:
            run = online_run(judge.meshes.robot, method, problem, settings_for(method, seed, 0.0))
            replans += run.plan_ms[1:]
            collisions += bool(judge.meshes.contact(densified(run.q), problem.scene))
            missed += run.status != "reached"
            failed = int(run.reason.split(":")[0].split()[1]) if run.reason.startswith("goal ") else len(problem.goals)
            problem = replace(problem, goals=problem.goals[failed:])
    return [*(figure(replans or [np.nan]) / 1e3 for figure in (np.min, np.mean, np.max)), collisions, missed]


def print_table(
    title: str, rows: Sequence[str], ours: Mapping[str, list[float]], printed: Mapping[str, Sequence[float]]
) -> None:
    """A column for each method, in Markdown."""
    print(f"\n{title}\n\n| {'':18} |" + "".join(f" {method:>16} |" for method in ours))
    print("|---" * (len(ours) + 1) + "|")
    for row, name in enumerate(rows):
        theirs = {method: f" ({figures[row]:g})" for method, figures in printed.items() if row < len(figures)}
        cells = (f"{figures[row]:.3g}{theirs.get(method, '')}" for method, figures in ours.items())
        print(f"| {name:18} |" + "".join(f" {cell:>16} |" for cell in cells), flush=True)


def parse_arguments() -> argparse.Namespace:
    """The methods are those asked for whose packages are installed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--tables", nargs="+", type=int, choices=(1, 2), default=[1, 2])
    parser.add_argument("--caps", nargs="+", type=float, default=[0.0, AUTHORS_CAP], help="in m/s; 0 is none")
    parser.add_argument("--seeds", type=int, default=1, help="planner seeds, each with other random replans")
    parser.add_argument("--quick", action="store_true", help="one placement and three replans")
    arguments = parser.parse_args()
    for method in list(arguments.methods):
        if missing := [name for name in METHODS[method] if importlib.util.find_spec(name) is None]:
            print(f"{method} is left out: it needs {' and '.join(missing)}, of the `benchmark` extra.")
            arguments.methods.remove(method)
    return arguments


def main() -> None:
    """Run both scenes for each method."""
    arguments = parse_arguments()
    seeds = range(arguments.seeds)
    judge = Judge(load_robot())
    if "rrt_mpc" in arguments.methods:
        importlib.import_module("peers.rrt_mpc").seed_once(0)
    if 1 in arguments.tables:
        placements = load_problems("open_box_placements")[-1 if arguments.quick else 0 :]
        results = {method: open_box(judge, method, placements, seeds, arguments.caps) for method in arguments.methods}
        for index, cap in enumerate(arguments.caps):
            title = f"Table I, open box: {len(placements) * len(seeds)} runs, TCP speed cap {cap or 'none'}"
            figures = {method: open_box_figures(verdicts[index]) for method, verdicts in results.items()}
            print_table(title, OPEN_BOX_ROWS, figures, TABLE_I)
            for method, verdicts in results.items():
                for failure in (verdict for verdict in verdicts[index] if verdict.fault):
                    print(f"{method}, {failure.run.id}: {failure.fault}")
    online = [method for method in arguments.methods if method not in OFFLINE]
    if 2 in arguments.tables and online:
        count = 3 if arguments.quick else REPLANS
        figures = {method: shelf_figures(judge, method, seeds, count) for method in online}
        print_table(f"Table II, shelf: {count * len(seeds)} random replans", SHELF_ROWS, figures, TABLE_II)


if __name__ == "__main__":
    main()

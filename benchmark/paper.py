"""The paper's two tables on this system, beside the figures that the paper prints.

The paper's were measured on another computer and with a smaller gripper, so the ratios of planning times are rough.
"""

from __future__ import annotations

import argparse
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from motions import Motion, mean, measure

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Problem, Waypoint, load_problems, load_scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import PlannerSettings
from boundplanner_ros.simulation.closed_loop import ClosedLoop, Run

# The paper's Table I: its own method, GCS, RRT+MPC and VP-STO.
OPEN_BOX = {
    "tool path, m": (1.07, 3.56, 0.89, 1.45),
    "tool turn, degrees": (140, 659, 130, 188),
    "planning time, ms": (110, 233_150, 510, 9300),
    "motion time, s": (5.3, 13.67, 5.4, 4.21),
    "failures": (0, 1, 4, 0),
}
# Its Table II: its own method and RRT+MPC.
REPLANNING = {
    "least planning time, ms": (40, 20),
    "mean planning time, ms": (100, 540),
    "most planning time, ms": (170, 2060),
    "collisions": (0, 3),
}
REPLANS = 20


def random_replans(rng: np.random.Generator) -> Problem:
    """The shelf with 1 + `REPLANS` goals, each on another board and sent shortly before the last is reached."""
    shelf = load_scene("shelf")
    boards = [waypoint.goal.pose for waypoint in shelf.goals if isinstance(waypoint.goal, PoseGoal)]
    goals = []
    for board in np.cumsum(rng.integers(1, len(boards), REPLANS + 1)) % len(boards):
        position = np.array([rng.uniform(0.7, 0.85), rng.uniform(-0.25, 0.25), boards[board].position[2]])
        goals.append(Waypoint(PoseGoal(Pose(position, boards[board].rotation)), rng.uniform(0.05, 0.2)))
    return replace(shelf, id="random replans", goals=tuple(goals))


def print_table(title: str, methods: list[str], paper: Mapping[str, tuple[float, ...]], ours: list[float]) -> None:
    """One row for each of the paper's figures."""
    print(f"\n{title}\n{'':24}" + "".join(f"{name:>13}" for name in ("ours", "ours / paper", "paper", *methods)))
    for (name, figures), value in zip(paper.items(), ours, strict=True):
        ratio = f"{value / figures[0]:.2f}" if figures[0] else ""
        print(f"{name:24}{value:13.4g}{ratio:>13}" + "".join(f"{figure:13g}" for figure in figures))


def print_timings(runs: list[Run]) -> None:
    """Percentiles over all runs, and any run's reason for failing."""
    print()
    for name, times in (("plan", [run.plan_ms for run in runs]), ("tick", [run.tick_ms for run in runs])):
        values = np.concatenate(times)
        median, tail = np.percentile(values, [50, 99])
        print(f"Both scenes, {len(values)} {name}s: median {median:.2f} ms, 99th percentile {tail:.2f} ms")
    for run in runs:
        if run.status != "reached":
            print(f"{run.id} failed: {run.reason}")


def main() -> None:
    """Run both scenes for each seed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2, help="planner seeds, each with other random replans")
    parser.add_argument("--quick", action="store_const", const=1, dest="seeds", help="one seed")
    seeds = range(parser.parse_args().seeds)
    robot = load_robot()
    body = Body(robot)
    placements = load_problems("open_box_placements")
    boxes: list[tuple[Run, Motion]] = []
    shelves: list[tuple[Run, Motion]] = []
    ClosedLoop(robot).run(placements[0])  # loads the kernels
    for seed in seeds:
        loop = ClosedLoop(robot, Settings(planner=PlannerSettings(seed=seed)))
        shelf = random_replans(np.random.default_rng(seed))
        boxes += [(run := loop.run(problem), measure(body, problem.scene, run.q, run.dt)) for problem in placements]
        shelves.append((run := loop.run(shelf), measure(body, shelf.scene, run.q, run.dt)))

    solved = [motion for run, motion in boxes if run.status == "reached" and not motion.collisions]
    plan_ms = float(np.mean([sum(run.plan_ms) for run, _ in boxes]))
    ours = [mean(solved, "metres"), mean(solved, "degrees"), plan_ms, mean(solved, "seconds"), len(boxes) - len(solved)]
    print_table(f"Open box: means over {len(boxes)} runs", ["GCS", "RRT+MPC", "VP-STO"], OPEN_BOX, ours)
    replans = np.concatenate([run.plan_ms[1:] for run, _ in shelves])
    times = [float(figure(replans)) if len(replans) else np.nan for figure in (np.min, np.mean, np.max)]
    collisions = sum(motion.collisions for _, motion in shelves)
    print_table(f"Shelf: {len(replans)} replans in mid-motion", ["RRT+MPC"], REPLANNING, [*times, collisions])
    print_timings([run for run, _ in boxes + shelves])


if __name__ == "__main__":
    main()

"""How the tick, planning and memory grow with the number of obstacles and of cloud points.

The task is always the reach into the open box. Further obstacles are strewn round that motion, as close as 2 cm; a
cloud shows the scene with a millimetre of noise and is its only description. `live.py` counts late ticks under a cloud.

    python benchmark/scaling.py [--quick]
"""

from __future__ import annotations

import argparse
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import rig  # noqa: F401  (for `support`)
from clutter import strewn

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import on_body
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.clouds.filtering import CloudFilter
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.shapes import surface_points

COLUMNS = ("scene, ms", "plan, ms", "tick, ms", "tick p99, ms", "memory, MB")


class Bench:
    """The open box, in one description after another."""

    def __init__(self, repeats: int) -> None:
        self.problem = load_scene("open_box")
        self.loop = ClosedLoop(load_robot())
        self.body = Body(self.loop.robot)
        self.motion = self.loop.run(self.problem).q
        self._seeded = [load_settings(overrides={"planner.seed": seed}) for seed in range(repeats)]

    def table(self, title: str, makers: dict[int, Callable[[], Scene]]) -> None:
        """A row for each size of input, and how much each figure has grown from the first to the last."""
        print(f"{title:>10}" + "".join(f"{name:>14}" for name in COLUMNS) + "  outcome")
        rows = []
        for size, make in makers.items():
            figures, outcome = self._measure(make)
            rows.append(np.array([size, *figures]))
            print(f"{size:10,}" + "".join(f"{figure:14.2f}" for figure in figures) + f"  {outcome}", flush=True)
        growth = rows[-1] / rows[0]
        print(f"{growth[0]:9.0f}×" + "".join(f"{factor:13.1f}×" for factor in growth[1:]) + "\n")

    def _measure(self, make: Callable[[], Scene]) -> tuple[list[float], str]:
        """Medians over the planner's seeds. Memory is the peak that making the scene and one plan allocate."""
        problem = replace(self.problem, scene=make())
        robot = self.loop.robot
        runs = [ClosedLoop(robot, settings).run(problem) for settings in self._seeded]
        failures = [run.reason for run in runs if run.status != "reached"]
        ticks = np.percentile(np.concatenate([run.tick_ms for run in runs]), [50, 99])
        scene_ms = np.median([_milliseconds(lambda: make().world) for _ in range(5)])
        tracemalloc.start()
        if not failures:
            Planner(robot, self._seeded[0]).plan(problem.goals[0].goal, make(), Horizon.at_rest(problem.start))
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6 or np.nan
        tracemalloc.stop()
        figures = [scene_ms, np.median([run.plan_ms[0] for run in runs]), *ticks, megabytes]
        return figures, f"{len(failures)} failed: {failures[0]}" if failures else "reached"

    def cloud_scene(self, points: Floats) -> Scene:
        """From a camera's points, as the planner node does it."""
        on_robot = partial(on_body, self.body, self.problem.start)
        return Scene([CloudFilter("cloud", self.loop.settings.scene).obstacle(points, on_robot=on_robot)])


def _fresh_scene(obstacles: list[Obstacle]) -> Scene:
    return Scene(replace(obstacle) for obstacle in obstacles)  # Copies, which have nothing cached.


def _milliseconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="one seed, and only the smallest and largest inputs")
    quick = parser.parse_args().quick
    rng = np.random.default_rng(0)
    bench = Bench(1 if quick else 3)
    every = 2 if quick else 1
    cell = list(bench.problem.scene.obstacles.values())
    postures = bench.motion[::2]
    obstacles = [*cell, *strewn(bench.body, postures, tcp_poses(bench.body, postures)[:, :3, 3], 1000 - len(cell), rng)]
    bench.table("obstacles", {count: partial(_fresh_scene, obstacles[:count]) for count in (10, 100, 1000)[::every]})
    points = surface_points(cell, 300_000) + rng.normal(0.0, 0.001, (300_000, 3))
    counts = (10_000, 100_000, 300_000)[::every]
    bench.table("points", {count: partial(bench.cloud_scene, points[:count]) for count in counts})


if __name__ == "__main__":
    main()

"""Loads every published serial arm, and drives each to random poses on alternate sides of a wall.

coal judges each motion on the arm's own meshes. The wall can cut an arm's joint space in two, so a pose that our
planner finds no way to is drawn again, but only if OMPL finds none on those meshes either, with no margin at all. An
arm that is refused is loaded again with the setting that the refusal names. The status is 1 on a contact, a broken
limit, a missed pose, or a refusal that has no working remedy.

    python benchmark/arms.py [--goals 20] [--seed 0] [--only NAME ...]
    python benchmark/arms.py --goals 0      only loads them; with an empty BOUNDPLANNER_CACHE, that times the first load
"""

from __future__ import annotations

import argparse
import contextlib
import io
import itertools
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import coal
import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)
from mesh_search import MeshSearch, seed_ompl
from published_arms import Arm, arms

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.goal import GoalState
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import TIME_LIMIT, ClosedLoop
from support.meshes import MeshChecker

TOLERANCE = 0.001, math.radians(0.2)
WALL_GAP = 0.03
"""Metres that the meshes keep from the wall in a posture that a goal is made from."""
SELF_GAP = 0.005
"""Metres that the body model keeps from itself there. Postures that are clear on the meshes alone are counted."""
DRAWS = 10
"""Poses that may be drawn for one goal."""


class Judge(MeshChecker):
    """Only the description's own meshes, less the pairs of links that it draws as overlapping in any posture."""

    def __init__(self, robot: Robot) -> None:
        super().__init__(robot)
        self.tool = []
        self.overlapping: set[str] = set()
        frames = self.frames(np.random.default_rng(0).uniform(robot.lower, robot.upper, (40, robot.joint_count)))
        for names, bounds, placed in super()._self_queries(self.links, frames):
            hits = (coal.collide(*placed(k), coal.CollisionRequest(), coal.CollisionResult()) for k in range(40))
            if (bounds <= 0).all() and sum(map(bool, hits)) >= 38:
                self.overlapping.add(names)

    def _self_queries(self, bodies: Any, frames: Floats) -> Iterator[Any]:
        return (query for query in super()._self_queries(bodies, frames) if query[0] not in self.overlapping)


@dataclass
class Result:
    """One row of the table."""

    remedies: list[str] = field(default_factory=list)
    load_seconds: float = math.nan
    reached: int = 0
    too_close: int = 0
    """Postures that were drawn again, as they were clear on the meshes but not in the body model."""
    cut_off: int = 0
    """Postures that were drawn again, as neither our planner nor OMPL found a way to them."""
    clearance: float = math.inf
    faults: list[str] = field(default_factory=list)


def loaded(arm: Arm, result: Result) -> tuple[Robot, Settings] | None:
    """The robot, after the remedies that its refusals name."""
    overrides: dict[str, object] = {"robot.model": str(arm.path), "planner.time_budget": 15}
    while True:
        settings = load_settings(overrides=overrides)
        started = time.process_time()
        try:
            with contextlib.redirect_stderr(io.StringIO()):
                robot = load_robot(settings)
        except InputError as error:
            named = [name for name in arm.remedies if name in str(error) and name not in result.remedies]
            if not named:
                result.faults.append(f"refused: {str(error).partition(': ')[2]}")
                return None
            overrides |= {name: arm.remedies[name] for name in named}
            result.remedies += named
        else:
            result.load_seconds = time.process_time() - started
            return robot, settings


def wall_and_postures(robot: Robot, rng: np.random.Generator) -> tuple[Scene, list[Floats]]:
    """An upright wall that points at the first joint, and postures (k, n) with the TCP beside it, for either side."""
    postures = rng.uniform(robot.lower + 0.02, robot.upper - 0.02, (20_000, robot.joint_count))
    hub = robot.placements[0, :3, 3]
    points = (robot.frames(postures)[:, -1] @ robot.tcp.matrix)[:, :3, 3] - hub
    reach = np.linalg.norm(points[:, :2], axis=1).max()
    outer = points[np.linalg.norm(points[:, :2], axis=1) > 0.8 * reach]
    bearings = np.arctan2(outer[:, 1], outer[:, 0])
    bearing = np.angle(np.exp(1j * bearings).sum())
    level = float(np.median(outer[:, 2]))
    facing = Pose.from_rpy(hub + np.array([0, 0, level]), (0, 0, bearing))
    wall = Convex(Box(np.array([0.6 * reach, 0.02, 0.9 * reach])), Pose(reach * np.array([0.85, 0, -0.1])))
    ahead, aside, up = facing.inverse().apply(points + hub).T / reach
    beside = (ahead > 0.55) & (up < 0.35) & (up > -0.55)
    return Scene([Obstacle("wall", (wall,), facing)]), [postures[beside & (side * aside > 0)] for side in (1, -1)]


def missed(loop: ClosedLoop, judge: Judge, posture: Floats) -> str:
    """Sends the arm to the TCP's pose at `posture` (n,). Returns why it has not arrived; empty if it has."""
    goal = Pose.from_matrix(judge.frames(posture)[0, -1] @ judge.tcp)
    deadline = loop.now + TIME_LIMIT
    loop.set_goal(goal)
    while loop.busy and loop.now < deadline:
        loop.step()
    miss = Pose.from_matrix(judge.frames(loop.posture)[0, -1] @ judge.tcp).distance_to(goal)
    if loop.executive.state is GoalState.REACHED and miss[0] <= TOLERANCE[0] and miss[1] <= TOLERANCE[1]:
        return ""
    return loop.executive.reason or f"missed by {miss}"


def drive(robot: Robot, settings: Settings, goals: int, seed: int, result: Result) -> None:
    """Adds to `result` how the goals went."""
    judge = Judge(robot)
    scene, sides = wall_and_postures(robot, np.random.default_rng(seed))
    body = Body(robot)

    def usable(postures: Floats) -> Iterator[Floats]:
        for posture in postures:
            if judge.clearance(posture, scene) >= WALL_GAP and not judge.contact(posture, scene):
                if clearances(body, scene.world, posture[None], limit=0.1)[0, 1] >= SELF_GAP:
                    yield posture
                else:
                    result.too_close += 1

    draws = [usable(side) for side in sides]
    search = MeshSearch(judge, judge.overlapping, scene)
    loop = ClosedLoop(robot, settings)
    loop.reset(next(draws[0], robot.home), scene)
    for number in range(1, goals + 1):
        fault = "there are too few postures beyond the wall"
        for posture in itertools.islice(draws[number % 2], DRAWS):
            fault = missed(loop, judge, posture)
            if not fault.startswith("no way") or search.joins(loop.posture, posture):
                break
            result.cut_off += 1
        result.reached += not fault
        result.faults += [f"goal {number}: {fault}"] if fault else []
    motion = loop.finish("").q
    (result.clearance, _), (to_itself, pair) = judge.closest(motion, scene, limit=0.001)
    result.clearance = judge.clearance(motion[::5], scene) if result.clearance > 0 else 0.0
    lower, upper = robot.position_limits
    broken = {
        f"{pair} touch": to_itself <= 0,
        "it came within the margin of the wall": result.clearance < settings.limits.margin,
        "a position limit is broken": ((motion < lower) | (motion > upper)).any(),
        "a speed limit is broken": (np.abs(np.diff(motion, axis=0)) > robot.speed * loop.dt * 1.001).any(),
    }
    result.faults += [fault for fault, happened in broken.items() if happened]


def main() -> int:
    """Prints a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--goals", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", default=[], metavar="NAME", help="file names")
    arguments = parser.parse_args()
    seed_ompl(arguments.seed)
    known = {arm.name: arm for arm in arms()}
    if unknown := [name for name in arguments.only if name not in known]:
        parser.error(f"there is no {unknown[0]}; choose from {', '.join(known)}")
    chosen = [known[name] for name in arguments.only or known]
    print("| File | Remedy | Joints | Flange | Spheres | Load, s | Reached | Too close | No way | Gap, mm | Faults |")
    print("|---" * 11 + "|")
    passed = 0
    for arm in chosen:
        result = Result()
        robot, settings = loaded(arm, result) or (None, Settings())
        if robot and arguments.goals:
            drive(robot, settings, arguments.goals, arguments.seed, result)
        model = (robot.joint_count, robot.flange_frame, len(robot.sphere_radii)) if robot else ("", "", "")
        counts = result.reached, result.too_close, result.cut_off
        figures = (f"{result.load_seconds:.1f}", *counts, f"{1e3 * result.clearance:.1f}")
        cells = (arm.name, ", ".join(result.remedies), *model, *figures, "; ".join(result.faults))
        print("|", " | ".join(map(str, cells)), "|", flush=True)
        passed += not result.faults
    print(f"\n{passed} of {len(chosen)} pass")
    return int(passed < len(chosen))


if __name__ == "__main__":
    sys.exit(main())

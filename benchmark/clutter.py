"""Seeded cluttered problems that are known to be solvable, and how the closed loop does on them.

Each problem comes with a witness: a joint-space path that keeps 2 cm from everything. It is made without the planner,
by backing the tool out of both ends and joining them through random postures; loose objects are then strewn round it.

    python benchmark/clutter.py [--seed N] [--count N] [--out problems.json]
"""

from __future__ import annotations

import argparse
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from furniture import FAMILIES, Spot, loose_object

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.files import Problem, Waypoint
from boundplanner_ros.scene.scene import Obstacle, Scene

CLEARANCE = 0.02
SELF_CLEARANCE = 0.005
JOINT_CLEARANCE = 0.05
"""Radians that the witness keeps from the joint limits."""
STEP = 0.01
"""Radians between the witness's samples."""


@dataclass(frozen=True)
class Solvable:
    """A problem and postures (k, n), at most `STEP` apart, that solve it."""

    problem: Problem
    witness: Floats


def generate(robot: Robot, family: str, seed: int) -> Solvable:
    """One problem for an arm of the iiwa's size. The straight joint-space move to the witness's end is blocked."""
    rng = np.random.default_rng([seed, list(FAMILIES).index(family)])
    body = Body(robot)
    for _ in range(1000):
        furniture, spots, loose_count = FAMILIES[family](rng)
        witness = _Search(body, Scene(furniture), rng).witness(*spots)
        if witness is None:
            continue
        direct = _joined(witness[0], witness[-1])
        scene = Scene([*furniture, *strewn(body, witness, tcp_poses(body, direct)[:, :3, 3], loose_count, rng)])
        if clearances(body, scene.world, direct, CLEARANCE)[:, 0].min() < 0:
            goal = Waypoint(PoseGoal(robot.tcp_pose(witness[-1])))
            return Solvable(Problem(f"{family}_{seed}", witness[0], scene, (goal,)), witness)
    raise RuntimeError(f"found no solvable {family} problem for {robot.name}")


def strewn(body: Body, postures: Floats, near: Floats, count: int, rng: np.random.Generator) -> Iterator[Obstacle]:
    """`count` objects round the points `near` (m, 3) that keep clear of the arm at `postures` (k, n)."""
    for index in range(count):
        while True:
            item = loose_object(f"loose_{index}", rng.choice(near) + rng.normal(0, 0.25, 3), rng)
            beside_base = item.pose.position[2] > 0 and np.hypot(*item.pose.position[:2]) > 0.3
            if beside_base and clearances(body, Scene([item]).world, postures, CLEARANCE)[:, 0].min() >= CLEARANCE:
                yield item
                break


class _Search:
    def __init__(self, body: Body, scene: Scene, rng: np.random.Generator) -> None:
        self._body = body
        self._world = scene.world
        self._rng = rng
        self._lower = body.robot.lower + JOINT_CLEARANCE
        self._upper = body.robot.upper - JOINT_CLEARANCE

    def witness(self, start: Spot, goal: Spot) -> Floats | None:
        if (inward := self._way_out(goal)) is None or (outward := self._way_out(start)) is None:
            return None
        for spread in np.linspace(0.3, 1.0, 60):
            vias = np.linspace(outward[-1], inward[-1], 4)[1:3] + self._rng.normal(0, spread, len(self._lower))
            between = _joined(outward[-1], *np.clip(vias, self._lower, self._upper), inward[-1])
            if self._is_clear(between):
                return np.vstack([outward, between, inward[::-1]])
        return None

    def _way_out(self, spot: Spot) -> Floats | None:
        """Postures that hold the tool at the spot and then back it out along its own axis."""
        for _ in range(8):
            postures = [self._rng.uniform(self._lower, self._upper) * 0.7]
            for back in np.linspace(0.0, spot.depth, 9):
                posture = self._reach(spot.pose @ Pose(np.array([0.0, 0.0, -back])), postures[-1])
                if posture is None or not self._is_clear(posture[None]):
                    break
                postures.append(posture)
            else:
                if self._is_clear(way := _joined(*postures[1:])):
                    return way
        return None

    def _reach(self, pose: Pose, posture: Floats) -> Floats | None:
        """Damped least squares on finite differences."""
        nudges = np.vstack([np.zeros(len(posture)), 1e-6 * np.eye(len(posture))])
        for _ in range(25):
            poses = tcp_poses(self._body, posture + nudges)
            errors = ((poses - pose.matrix)[:, :3] * (0.2, 0.2, 0.2, 1.0)).reshape(len(poses), -1)
            if np.linalg.norm(errors[0]) < 1e-3:
                return posture
            jacobian = (errors[1:] - errors[0]).T / 1e-6
            step = jacobian.T @ np.linalg.solve(jacobian @ jacobian.T + 1e-3 * np.eye(12), errors[0])
            posture = np.clip(posture - step / max(1.0, np.abs(step).max() / 0.6), self._lower, self._upper)
        return None

    def _is_clear(self, postures: Floats) -> bool:
        return all(
            (clearances(self._body, self._world, some, CLEARANCE) >= (CLEARANCE, SELF_CLEARANCE)).all()
            for some in (postures[::16], postures)
        )


def _joined(*postures: Floats) -> Floats:
    return np.vstack([np.linspace(a, b, int(np.abs(b - a).max() / STEP) + 2) for a, b in pairwise(postures)])


def as_document(problem: Problem) -> dict[str, object]:
    """A generated problem as a scene file holds it."""

    def placed(pose: Pose) -> dict[str, Floats]:
        return {"position": pose.position, "quat_xyzw": pose.quat_xyzw}

    obstacles = [
        {"id": name, "type": type(part.shape).__name__.lower(), **asdict(part.shape), **placed(part.pose)}
        for name, obstacle in problem.scene.obstacles.items()
        for part in obstacle.placed_parts
    ]
    goals = [placed(waypoint.goal.pose) for waypoint in problem.goals if isinstance(waypoint.goal, PoseGoal)]
    return {"format_version": 1, "id": problem.id, "start": problem.start, "obstacles": obstacles, "goals": goals}


def _solve(robot: Robot, problems: list[Problem]) -> None:
    from boundplanner_ros.simulation.closed_loop import ClosedLoop

    loop = ClosedLoop(robot)
    loop.run(problems[0])  # Loads the kernels.
    runs = [loop.run(problem) for problem in problems]
    print(f"{'family':8} {'reached':>9} {'by joint search':>16} {'median plan, ms':>16} {'mean motion, s':>15}")
    for family in FAMILIES:
        own = [run for run in runs if run.id.startswith(family)]
        seconds = [len(run.q) * run.dt for run in own if run.status == "reached"]
        mean = np.mean(seconds or np.nan)
        searched = sum("joint_search" in run.methods for run in own)
        plan_ms = np.median([ms for run in own for ms in run.plan_ms])
        print(f"{family:8} {len(seconds):5}/{len(own):<3} {searched:16} {plan_ms:16.1f} {mean:15.2f}")
    for run in runs:
        if run.status != "reached":
            print(f"{run.id}: {run.reason}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seed", type=int, default=0, help="of the first problem of each family")
    parser.add_argument("--count", type=int, default=8, help="problems of each family")
    parser.add_argument("--quick", action="store_const", const=1, dest="count", help="one problem of each family")
    parser.add_argument("--out", type=Path, help="write the problems for `boundplanner simulate` and do not run them")
    arguments = parser.parse_args()
    robot = load_robot()
    seeds = range(arguments.seed, arguments.seed + arguments.count)
    problems = [generate(robot, family, seed).problem for family in FAMILIES for seed in seeds]
    if arguments.out:
        arguments.out.write_text(json.dumps(list(map(as_document, problems)), default=np.ndarray.tolist))
    else:
        _solve(robot, problems)


if __name__ == "__main__":
    main()

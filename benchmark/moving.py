"""Moving goals and giving way, in simulated time with the lagging driver.

The simulated robot's own motion is judged with Pinocchio and coal, on the real meshes. The status is 1 if a figure
misses its bound.

    python benchmark/moving.py [tracking] [evasion] [--throws 200] [--seed 0]
"""

from __future__ import annotations

import argparse
import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from support.meshes import MeshChecker
from support.motion import motion_fault

DOWN = bp.Pose.from_rpy([0, 0, 0], [0, math.pi, 0]).rotation
RATE = 30.0
"""Messages a second."""
CATCHING_UP = 1.5
"""Seconds after which the error counts. The target starts at full speed, from the resting TCP."""
SECONDS = 3.2
BALL_SPEED = 0.4
FLIGHT = 1.5, 3.0
"""Seconds from a ball's appearance until its centre is at the point of the arm that it is aimed at."""
NEAREST = 0.25
"""Metres from the arm at which a ball appears, at least."""
SHOULDER = 0.17
"""Metres round the first joint's axis, up to the second's height, that the arm fills in some posture or in all."""
TABLE = bp.Obstacle("table", bp.Box([2.0, 2.0, 0.05]), bp.Pose([0.0, 0.0, -0.03]))

Way = Callable[[float], Floats]


def line(speed: float) -> Way:
    return lambda time: np.array([0.5, speed * (time - SECONDS / 2), 0.35])


def circle(speed: float, radius: float = 0.15) -> Way:
    return lambda time: (
        [0.5, 0.0, 0.35] + radius * np.array([math.sin(speed * time / radius), math.cos(speed * time / radius), 0.0])
    )


def own_motion(loop: bp.ClosedLoop) -> tuple[Floats, Floats]:
    """The times (k,) and joint positions (k, n) of the simulated robot."""
    cycles = loop.history.cycles
    return np.array([cycle.time for cycle in cycles]), np.array([cycle.posture for cycle in cycles])


def follow(
    loop: bp.ClosedLoop, checker: MeshChecker, way: Way, kind: str, noise: float, seed: int
) -> tuple[float, float]:
    """The largest error in metres once caught up, and the RMS of that error's acceleration in m/s²."""
    scene = bp.Scene([TABLE])
    loop.reset(bp.Planner(loop.robot).goal_postures(bp.Pose(way(0.0), DOWN), scene, loop.robot.home)[0], scene)
    rng = np.random.default_rng(seed)
    sent = 0
    while loop.now < SECONDS:
        if (age := loop.now - sent / RATE) > -1e-9:
            if kind == "stamped poses":
                loop.servo(bp.Pose(way(sent / RATE) + rng.normal(0.0, noise, 3), DOWN), age=age)
            elif kind != "one goal with velocity" or not sent:
                velocity = (way(loop.now + 1e-6) - way(loop.now)) / 1e-6 if "velocity" in kind else None
                loop.set_goal(bp.PoseGoal(bp.Pose(way(loop.now), DOWN), velocity=velocity))
            sent += 1
        loop.step()
    loop.executive.cancel("the run is over")
    while not loop.controller.is_at_rest(loop.now):
        loop.step()
    times, postures = own_motion(loop)
    if fault := motion_fault(checker, scene, postures, loop.settings.sim.period):
        raise SystemExit(f"{kind}: {fault}")
    counted = (times >= CATCHING_UP) & (times <= SECONDS)
    errors = (checker.frames(postures[counted])[:, -1] @ checker.tcp)[:, :3, 3] - [way(time) for time in times[counted]]
    shake = np.linalg.norm(np.diff(errors, 2, axis=0), axis=1) / loop.settings.sim.period**2
    return float(np.linalg.norm(errors, axis=1).max()), math.sqrt((shake**2).mean())


def tracking(checker: MeshChecker, seed: int) -> bool:
    """Prints the table, and says whether all keep their bounds."""
    loop = bp.ClosedLoop(checker.robot, lagging=True)
    rows = [
        ("plain goals", line, 0.0, math.inf),
        ("one goal with velocity", line, 0.0, 0.003),
        ("goals with velocity", line, 0.0, 0.003),
        ("stamped poses", line, 0.0, 0.01),
        ("stamped poses", line, 0.001, 0.01),
        ("stamped poses", circle, 0.0, 0.01),
        ("stamped poses", circle, 0.001, math.inf),
    ]
    print(f"At {RATE:g} Hz: the largest error after {CATCHING_UP:g} s, and the RMS acceleration of that error")
    kept = True
    for kind, shape, noise, bound in rows:
        cells = []
        for speed in (0.0, 0.1, 0.25) if noise and shape is line else (0.1, 0.25):
            error, shake = follow(loop, checker, shape(speed), kind, noise, seed)
            kept &= error < bound
            cells.append(f"{speed:g} m/s: {1e3 * error:.1f} mm, {shake:.3f} m/s²")
        print(f"{kind}, {shape.__name__}, {1e3 * noise:g} mm of noise | " + " | ".join(cells), flush=True)
    return kept


@dataclass(frozen=True)
class Throw:
    """A ball that would hit the arm at `start` (n,)."""

    start: Floats
    scene: bp.Scene
    seconds: float
    """Until it has passed the whole arm."""


def random_throw(checker: MeshChecker, rng: np.random.Generator) -> Throw:
    """At the arm above a table, from any side, aimed at a point between its upper arm and its TCP.

    Balls that would hit the base or the shoulder are drawn again: no posture takes those out of the way.
    """
    robot = checker.robot
    body = Body(robot)
    while True:
        start = rng.uniform(0.8 * robot.lower, 0.8 * robot.upper)
        frames = checker.frames(start)[0]
        chain = np.array([*frames[[2, 4, 6], :3, 3], (frames[-1] @ checker.tcp)[:3, 3]])
        place = rng.uniform(0.5, 3.0)
        aim = np.array([np.interp(place, range(4), axis) for axis in chain.T])
        heading = rng.normal(size=3)
        velocity = BALL_SPEED * heading / np.linalg.norm(heading)
        radius = rng.uniform(0.03, 0.08)
        flight = rng.uniform(*FLIGHT)
        ball = bp.Obstacle("ball", bp.Sphere(radius), bp.Pose(aim - flight * velocity), velocity)
        course = aim + np.outer(np.linspace(-flight, 5.0, 400), velocity)
        to_column = np.linalg.norm(course - np.outer(course[:, 2].clip(0.0, chain[0, 2]), [0, 0, 1]), axis=1).min()
        scene = bp.Scene([TABLE, ball])
        if to_column < radius + SHOULDER or clearances(body, scene.world, start).min() < 0.01:
            continue
        if checker.clearance(start, bp.Scene([ball])) > NEAREST:
            return Throw(start, scene, flight + 1.5 / BALL_SPEED)


def play(loop: bp.ClosedLoop, checker: MeshChecker, throw: Throw) -> tuple[str, float, float]:
    """What came of it, the ball's least distance in metres, and how far the TCP moved."""
    loop.reset(throw.start, throw.scene)
    while loop.now < throw.seconds or (not loop.controller.is_at_rest(loop.now) and loop.now < throw.seconds + 10):
        loop.step()
    times, postures = own_motion(loop)
    tcp = checker.frames(postures)[:, -1] @ checker.tcp
    moved = float(np.linalg.norm(tcp[:, :3, 3] - tcp[0, :3, 3], axis=1).max())
    gap = checker.clearance(postures[::2], throw.scene.without("table"), times[::2])
    metres, radians = bp.Pose.from_matrix(tcp[-1]).distance_to(bp.Pose.from_matrix(tcp[0]))
    if gap <= 0:
        return "hit", gap, moved
    if fault := motion_fault(checker, bp.Scene([TABLE]), postures, loop.settings.sim.period):
        return fault, gap, moved
    if metres > 1e-3 or radians > math.radians(0.2) or not loop.controller.enabled:
        return "not back at the pose", gap, moved
    return ("evaded, with the tool held" if moved < 0.003 else "evaded"), gap, moved


def evasion(checker: MeshChecker, throws: int, seed: int) -> bool:
    """Prints what came of the throws, and says whether all were evaded."""
    evaded = True
    for evade, count in ((False, min(throws, 12)), (True, throws)):
        loop = bp.ClosedLoop(checker.robot, bp.load_settings(overrides={"safety.evade": evade}), lagging=True)
        results = []
        for number in range(seed, seed + count):
            results.append(play(loop, checker, random_throw(checker, np.random.default_rng(number))))
            if evade and not results[-1][0].startswith("evaded"):
                evaded = False
                print(f"throw {number}: {results[-1][0]}", flush=True)
        outcomes, gaps, moves = zip(*results, strict=True)
        print(f"safety.evade {evade}: " + "; ".join(f"{n} {what}" for what, n in Counter(outcomes).most_common()))
    held = [moved for outcome, _, moved in results if outcome.endswith("held")]
    print(f"the ball passed at {1e3 * min(gaps):.0f} mm or more, in the median at {1e3 * np.median(gaps):.0f} mm")
    print(
        f"the TCP moved at most {1e3 * max(moves):.0f} mm, and {1e3 * max(held, default=0.0):.1f} mm where it was held"
    )
    return evaded


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="tracking or evasion; both by default")
    parser.add_argument("--throws", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0, help="of the noise and of the first throw")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"tracking", "evasion"}:
        parser.error(f"there is no part {unknown.pop()!r}")
    checker = MeshChecker(bp.load_robot())
    kept = True
    if "tracking" in arguments.parts or not arguments.parts:
        kept &= tracking(checker, arguments.seed)
    if "evasion" in arguments.parts or not arguments.parts:
        kept &= evasion(checker, arguments.throws, arguments.seed)
    return int(not kept)


if __name__ == "__main__":
    sys.exit(main())

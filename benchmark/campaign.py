"""Random goals, scene changes and speeds under random combinations of faults, in simulated time.

The simulated robot's own motion is judged on the real meshes. The status is 1 on a contact, a clearance under the
margin, a guard trip, a rejected command, a broken limit, a false "reached" or "at rest", or a fault without a cause.

    python benchmark/campaign.py [--goals 20000] [--seed 0] [--jobs 2] [--period 0.002]
    python benchmark/campaign.py --without all      switches off each guard in turn; the status is 1 if that goes unseen
"""

from __future__ import annotations

import argparse
import functools
import math
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)
from bounded_episode import BoundedEpisode
from clutter import generate
from episode import EVENTS, Episode, random_settings
from furniture import FAMILIES
from guards import GUARDS
from moving_episode import EVADING, MovingEpisode
from roving_camera import HIDDEN, RovingCameraEpisode
from threadpoolctl import threadpool_limits

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.goal import Freedom, JointGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Problem, load_scene
from boundplanner_ros.settings.motion import MpcSettings
from support.meshes import MeshChecker

GOALS_PER_EPISODE = 50
MEAN_GOALS = 45
"""At least, since one episode in eight has 13 long activities in place of its goals."""
SCENES = 24
"""Generated cells, besides the paper's two."""
REST_SPEED = 0.05
"""rad/s. The driver's filter never quite stops; at this speed it has 2 mrad to go."""
JOLT_SECONDS = 0.4
"""How long the filter still shows the robot's own abrupt stop or start."""


@dataclass
class Result:
    """Of one episode or of many."""

    violations: list[str] = field(default_factory=list)
    outcomes: Counter[str] = field(default_factory=Counter)
    events: Counter[str] = field(default_factory=Counter)
    seconds: float = 0.0
    spare: float = math.inf
    """The least clearance beyond the margin, in metres."""
    shares: Floats = field(default_factory=lambda: np.zeros(3))
    """The largest shares of the speed, acceleration and jerk limits."""

    def add(self, other: Result) -> None:
        self.violations += other.violations
        self.outcomes += other.outcomes
        self.events += other.events
        self.seconds += other.seconds
        self.spare = min(self.spare, other.spare)
        self.shares = np.maximum(self.shares, other.shares)


@functools.cache
def checker() -> MeshChecker:
    return MeshChecker(load_robot())


@functools.cache
def cell(number: int) -> Problem:
    if number < 2:
        return load_scene(("open_box", "shelf")[number])
    return generate(checker().robot, list(FAMILIES)[number % len(FAMILIES)], number).problem


def play(seed: int, guard: str = "", goals: int = GOALS_PER_EPISODE, period: float = MpcSettings.period) -> Episode:
    """The episode of that seed. Without `guard`, it has only the faults which that guard is there for."""
    rng = np.random.default_rng(seed)
    off = GUARDS.get(guard)
    with threadpool_limits(1), ExitStack() as patches:
        for patch in off.patches() if off else ():
            patches.enter_context(patch)
        moving = not off and seed % 8 == 4
        settings = random_settings(rng, {"mpc.period": period} | (off.settings if off else EVADING if moving else {}))
        problem = cell(seed % (SCENES + 2))
        kind = RovingCameraEpisode if (HIDDEN in off.events if off else seed % 4 == 3) else Episode
        kind = MovingEpisode if moving else BoundedEpisode if not off and seed % 8 == 6 else kind
        episode = kind(checker().robot, settings, problem, off.events if off else EVENTS, rng)
        with suppress(TimeoutError):  # The judge names it, after what has led to it.
            episode.play(goals)
    # The last tick may lie between two of the robot's cycles.
    episode.history.cycles += episode.arm.advance(episode.now - period + settings.sim.period)
    return episode


def judge(episode: Episode, name: str) -> Result:
    """By the arm's true motion alone, with Pinocchio and coal."""
    log = episode.log
    cycles = episode.history.cycles
    result = Result(outcomes=log.outcomes, events=Counter(event for _, event in log.events), seconds=episode.now)
    times = np.array([cycle.time for cycle in cycles])
    postures = np.array([cycle.posture for cycle in cycles])
    found = [(cycle.time, fault) for cycle in cycles for fault in (cycle.trip, *cycle.rejections) if fault]
    found += _too_close(episode, times, postures, result)
    found += _broken_limits(episode, times, postures, result)
    found += _false_words(episode, times, postures)
    found += episode.findings(checker(), times, postures)
    found += [(time, f"a fault without a cause: {reason}") for time, reason in log.false_faults]
    if episode.is_stuck:
        found.append((episode.now, f"the arm has not been ready for a minute: {episode.controller.reason}"))
    result.violations = [f"{name}, {time:.2f} s: {what}" for time, what in sorted(found)[:3]]
    return result


def _too_close(episode: Episode, times: Floats, postures: Floats, result: Result) -> Iterator[tuple[float, str]]:
    margin = episode.settings.limits.margin
    starts = [*times.searchsorted([time for time, _ in episode.log.scenes]), len(times)]
    for (time, scene), first, last in zip(episode.log.scenes, starts, starts[1:], strict=False):
        if first == last:  # The scene changed again within one cycle.
            continue
        (to_scene, what), (to_self, links) = checker().closest(postures[first:last], scene, margin + 0.002)
        result.spare = min(result.spare, to_scene - margin)
        if to_scene < margin:
            yield time, f"{1e3 * to_scene:.3f} mm at a margin of {1e3 * margin:.1f} mm, between {what} from here"
        if to_self <= 0:
            yield time, f"contact of {links} from here"


def _broken_limits(episode: Episode, times: Floats, postures: Floats, result: Result) -> Iterator[tuple[float, str]]:
    """The robot's own jolts and its controller's late cycles cause accelerations that are not ours to judge."""
    robot = episode.robot
    settings = episode.settings
    if (outside := ((postures < robot.lower) | (postures > robot.upper)).any(axis=1)).any():
        yield times[outside.argmax()], "a position limit is broken"
    ours = np.full(len(times), not settings.sim.late_cycles)
    for jolt in episode.log.jolts:
        ours &= (times < jolt - 0.04) | (times > jolt + (JOLT_SECONDS if settings.sim.filter_time else 0.04))
    limits = {"speed": robot.speed, "acceleration": settings.limits.acceleration, "jerk": settings.limits.jerk}
    for order, (name, limit) in enumerate(limits.items(), start=1):
        shares = (np.abs(np.diff(postures, order, axis=0)) / settings.sim.period**order / limit).max(axis=1)
        shares *= order == 1 or ours[:-order]
        result.shares[order - 1] = shares.max()
        if shares.max() > 1 + 1e-6:
            yield times[shares.argmax()], f"the {name} is {shares.max():.3f} of its limit"


def _false_words(episode: Episode, times: Floats, postures: Floats) -> Iterator[tuple[float, str]]:
    speeds = np.append(0.0, np.abs(np.diff(postures, axis=0)).max(axis=1) / episode.settings.sim.period)
    for time in episode.log.at_rest:
        speed = speeds[times.searchsorted(time - 1e-6)]
        if speed > REST_SPEED and not any(0 <= time - jolt + 0.02 < JOLT_SECONDS for jolt in episode.log.jolts):
            yield time, f"said to be at rest at {speed:.3f} rad/s"
            break
    for time, goal in episode.log.reached:
        posture = postures[times.searchsorted(time - 1e-6)]
        pose = _tcp(posture)
        wanted = _tcp(goal.posture) if isinstance(goal, JointGoal) else goal.pose.matrix
        freedom = Freedom.NONE if isinstance(goal, JointGoal) else goal.freedom
        turn = wanted[:3, :3].T @ pose[:3, :3]
        cosine = {Freedom.NONE: (turn.trace() - 1) / 2, Freedom.TOOL_AXIS: turn[2, 2]}.get(freedom, 1.0)
        metres = math.dist(pose[:3, 3], wanted[:3, 3])
        degrees = math.degrees(math.acos(min(cosine, 1.0)))
        if metres > 1e-3 or degrees > 0.2:
            yield time, f"said to have reached a goal that is {1e3 * metres:.2f} mm and {degrees:.2f}° away"


def _tcp(posture: Floats) -> Floats:
    return checker().frames(posture)[0, -1] @ checker().tcp


def run_episode(
    seed: int, guard: str = "", goals: int = GOALS_PER_EPISODE, period: float = MpcSettings.period
) -> Result:
    """Plays and judges one episode."""
    return judge(play(seed, guard, goals, period), f"seed {seed}")


def campaign(seeds: Sequence[int], jobs: int, period: float) -> Result:
    """Prints each violation as it is found, and the figures at the end."""
    total = Result()
    with ProcessPoolExecutor(jobs) as pool:
        for done, result in enumerate(pool.map(functools.partial(run_episode, period=period), seeds), start=1):
            total.add(result)
            for line in [*result.violations, *([f"{total.outcomes.total()} goals"] if done % 20 == 0 else [])]:
                print(line, flush=True)
    for title, counts in (("goals", total.outcomes), ("events", total.events)):
        print(f"{counts.total()} {title}: " + ", ".join(f"{count} {name}" for name, count in counts.most_common()))
    print(f"{total.seconds / 60:.0f} simulated minutes; least clearance beyond the margin {1e3 * total.spare:.2f} mm")
    print("largest shares of the limits: speed {:.4f}, acceleration {:.4f}, jerk {:.4f}".format(*total.shares))
    print(f"{len(total.violations)} violations")
    return total


def first_violation(guard: str, seeds: Sequence[int]) -> str:
    """What the campaign finds first without `guard`; empty if nothing."""
    return next((found for seed in seeds for found in run_episode(seed, guard).violations), "")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--goals", type=int, default=20_000)
    parser.add_argument("--seed", type=int, default=0, help="of the first episode")
    parser.add_argument("--jobs", type=int, default=2, help="processes")
    parser.add_argument("--period", type=float, default=MpcSettings.period, help="of the MPC, in seconds")
    parser.add_argument("--without", nargs="+", choices=["all", *GUARDS], metavar="GUARD", help=", ".join(GUARDS))
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + math.ceil(arguments.goals / MEAN_GOALS))
    if not arguments.without:
        return int(bool(campaign(seeds, arguments.jobs, arguments.period).violations))
    missed = 0
    for guard in GUARDS if "all" in arguments.without else arguments.without:
        found = first_violation(guard, seeds[:20])
        missed += not found
        print(f"without {guard}: {found or 'NOTHING FOUND'}", flush=True)
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())

"""Random goals, most of them changed in mid-motion, through the lagging driver model.

The simulated robot's own motion is judged on the real meshes. The status is 1 on a contact, a guard trip, a rejected
command, a jump, or a node whose memory grows.

    python benchmark/soak.py [--goals 1000] [--gentle]   in simulated time; also how far the arm strays from its course
    python benchmark/soak.py --live [--minutes 10]       on the node graph, with the recorder and the RViz helper
"""

from __future__ import annotations

import argparse
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from clutter import generate
from furniture import FAMILIES
from rig import megabytes, running
from tqdm import tqdm

from boundplanner_ros import msg
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.cli.options import add_settings_options, overrides
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.goal_messages import goal_to_message
from boundplanner_ros.nodes._ros.obstacle_messages import obstacle_to_message
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import Robot, load_robot
from boundplanner_ros.scene.files import Problem, load_scene
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import hardware_defaults
from boundplanner_ros.settings.files import flatten, load_settings
from boundplanner_ros.simulation.closed_loop import TIME_LIMIT, ClosedLoop
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.probe import FINAL_STATES, Probe

GOALS_PER_SCENE = 25
CHANGED_SHARE = 0.7
SETTLING_TICKS = 50
COURSE_TICKS = 20
"""How far back the commanded course is searched for the point nearest to the arm."""
MAX_GROWTH = 5.0
"""Megabytes between the third and the last fifth of a live soak."""


def random_goals(robot: Robot, scene: Scene, margin: float, rng: np.random.Generator) -> Iterator[tuple[Goal, float]]:
    """Goals of all kinds, each with the seconds after which it is replaced. Half lie within 5 cm of the margin."""
    body = Body(robot)
    while True:
        postures = rng.uniform(0.95 * robot.lower, 0.95 * robot.upper, (200, robot.joint_count))
        to_scene, to_self = clearances(body, scene.world, postures, margin + 0.1).T
        farthest = margin + 0.05 if rng.random() < 0.5 else np.inf
        for posture in postures[(margin + 0.005 < to_scene) & (to_scene < farthest) & (to_self > 0.01)][:1]:
            pose = robot.tcp_pose(posture)
            kinds = [JointGoal(posture), PoseGoal(pose), *(PoseGoal(pose, freedom) for freedom in Freedom)]
            yield kinds[rng.integers(len(kinds))], rng.uniform(0.02, 2.0) if rng.random() < CHANGED_SHARE else np.inf


def landmarks(robot: Robot, postures: Floats) -> Floats:
    """The joints' origins and the tool's corners (k, p, 3), at `postures` (k, n)."""
    frames = robot.frames(postures)
    corners = robot.tcp.apply(np.vstack([np.zeros(3), *(part.rounded_hull()[0] for part in robot.tool)]))
    tool = corners @ frames[:, -1, :3, :3].transpose(0, 2, 1) + frames[:, -1, None, :3, 3]
    return np.concatenate([frames[:, 1:, :3, 3], tool], axis=1)


def straying(actual: Floats, commanded: Floats) -> Floats:
    """Metres (k,) by which the farthest of the points (k, p, 3) lies beside the course commanded until then."""
    course = np.pad(commanded, ((COURSE_TICKS, 0), (0, 0), (0, 0)), "edge")
    least = np.full(len(actual), np.inf)
    for back in range(COURSE_TICKS):
        begin = course[back:][: len(actual)]
        end = course[back + 1 :][: len(actual)]
        along = ((actual - begin) * (end - begin)).sum(axis=(1, 2)) / (((end - begin) ** 2).sum(axis=(1, 2)) + 1e-30)
        nearest = begin + np.clip(along, 0.0, 1.0)[:, None, None] * (end - begin)
        least = np.minimum(least, np.linalg.norm(actual - nearest, axis=2).max(axis=1))
    return least


@dataclass
class Tally:
    outcomes: Counter[str] = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    beside: list[float] = field(default_factory=list)
    behind: list[float] = field(default_factory=list)
    clearance: float = np.inf


def pursue(loop: ClosedLoop, goal: Goal, seconds: float) -> str:
    """The outcome of one goal, which is given up after `seconds`."""
    loop.set_goal(goal)
    deadline = loop.now + min(seconds, TIME_LIMIT)
    while loop.busy and loop.now < deadline:
        loop.step()
    if loop.busy:
        return "changed in mid-motion" if seconds < TIME_LIMIT else "timed out"
    return loop.mission.state.name.lower()


def soak_scene(loop: ClosedLoop, problem: Problem, count: int, rng: np.random.Generator, tally: Tally) -> None:
    robot = loop.robot
    limits = loop.settings.limits
    loop.reset(problem.start, problem.scene)
    goals = random_goals(robot, problem.scene, limits.margin, rng)
    for number in range(1, count + 1):
        goal, seconds = next(goals)
        outcome = pursue(loop, goal, seconds if number < count else np.inf)
        tally.outcomes[outcome] += 1
        if outcome not in ("reached", "changed in mid-motion"):
            tqdm.write(f"{problem.id}, goal {number}: {outcome}: {loop.mission.reason}")
    for _ in range(SETTLING_TICKS):
        loop.step()
    commanded = loop.finish(problem.id).q
    cycles = loop.history.cycles
    postures = np.array([cycle.posture for cycle in cycles])
    checker = MeshChecker(robot)
    faults = [fault for cycle in cycles for fault in (cycle.trip, *cycle.rejections)]
    faults.append(motion_fault(checker, problem.scene, postures, loop.settings.sim.period, limits.acceleration))
    tally.faults += [f"{problem.id}: {fault}" for fault in faults if fault]
    tally.clearance = min(tally.clearance, checker.clearance(postures, problem.scene))
    if len(postures) == len(commanded):  # Otherwise the robot's cycle is not the control period.
        actual = landmarks(robot, postures)
        wanted = landmarks(robot, commanded)
        tally.beside += straying(actual, wanted).tolist()
        tally.behind += np.linalg.norm(actual - wanted, axis=2).max(axis=1).tolist()


def simulated_soak(settings: Settings, goal_count: int, seed: int) -> list[str]:
    """Prints the figures and returns the faults."""
    robot = load_robot(settings)
    tally = Tally()
    loop = ClosedLoop(robot, settings, lagging=True)
    kinds = ["shelf", "open_box", *FAMILIES]
    for number, done in enumerate(tqdm(range(0, goal_count, GOALS_PER_SCENE), unit="scene", disable=None), seed):
        kind = kinds[number % len(kinds)]
        problem = generate(robot, kind, number).problem if kind in FAMILIES else load_scene(kind)
        soak_scene(loop, problem, min(GOALS_PER_SCENE, goal_count - done), np.random.default_rng(number), tally)
    print(f"{goal_count} goals: " + ", ".join(f"{count} {name}" for name, count in tally.outcomes.most_common()))
    print(f"least clearance of the meshes: {1e3 * tally.clearance:.1f} mm; margin {1e3 * settings.limits.margin:g} mm")
    for name, metres in (("beside its commanded course", tally.beside), ("behind its command", tally.behind)):
        if metres:
            median, high, most = 1e3 * np.percentile(metres, [50, 99, 100])
            print(f"the arm is {name} by: median {median:.1f} mm, 99th percentile {high:.1f} mm, most {most:.1f} mm")
    return tally.faults


def live_soak(graph: Graph, seconds: float, seed: int) -> list[str]:
    """Prints the figures and returns the faults."""
    robot = load_robot(graph.settings)
    scene = load_scene(graph.scene).scene
    rng = np.random.default_rng(seed)
    goals = random_goals(robot, scene, graph.settings.limits.margin, rng)
    samples = []
    with running(graph, record=True) as nodes, Probe() as probe:
        motion_goals = topics.MOTION_GOAL.publisher(probe.node)
        obstacles = topics.OBSTACLES.publisher(probe.node)
        probe.wait_until_ready()
        started = time.monotonic()
        while (elapsed := time.monotonic() - started) < seconds:
            if probe.status.state == "fault":
                probe.call(topics.ENABLE)
            # Out of reach, so that the scene keeps changing and the motion can still be judged against a fixed one.
            ball = Obstacle("ball", (Convex(Sphere(0.05)),), Pose(rng.uniform(1.5, 2.0, 3)))
            obstacles.publish(msg.Obstacles(obstacles=[obstacle_to_message(ball)]))
            goal, patience = next(goals)
            motion_goals.publish(goal_to_message(goal))
            time.sleep(min(patience, 4.0))
            samples.append((elapsed / seconds, megabytes(nodes)))
        probe.call(topics.STOP)
        probe.wait_for_rest()
    outcomes = Counter(event.state for event in probe.goal_events if event.state in FINAL_STATES)
    print(f"{seconds / 60:g} minutes: " + ", ".join(f"{count} {name}" for name, count in outcomes.most_common()))
    stops = {status.epoch: status.reason for status in probe.statuses if status.state in ("stopping", "fault")}
    for reason, count in Counter(stops.values()).most_common(5):
        print(f"stopped {count} times: {reason}")
    fault = motion_fault(MeshChecker(robot), scene, probe.postures(), graph.settings.sim.period)
    return [*filter(None, [fault]), *(event.data for event in probe.robot_events), *memory_faults(samples)]


def memory_faults(samples: list[tuple[float, dict[str, float]]]) -> Iterator[str]:
    """From each node's megabytes at shares of the soak's length."""
    fifths = [[sizes for share, sizes in samples if int(5 * share) == fifth] for fifth in range(5)]
    print("megabytes in each fifth of the soak:")
    for name in samples[0][1]:
        medians = [float(np.median([sizes[name] for sizes in fifth])) if fifth else np.nan for fifth in fifths]
        print(f"  {name:12}" + "".join(f"{median:8.1f}" for median in medians))
        if (growth := medians[4] - medians[2]) > MAX_GROWTH:
            yield f"the {name} node has grown by {growth:.1f} MB"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--goals", type=int, default=1000)
    parser.add_argument("--live", action="store_true")
    parser.add_argument("--minutes", type=float, default=10.0)
    parser.add_argument("--gentle", action="store_true", help="use the limits that are the default on hardware")
    parser.add_argument("--quick", action="store_true", help="10 goals, or half a minute")
    parser.add_argument("--seed", type=int, default=0)
    add_settings_options(parser)
    arguments = parser.parse_args()
    base = Settings(limits=hardware_defaults().limits) if arguments.gentle else Settings()
    settings = load_settings(arguments.settings, overrides(arguments), base)
    if arguments.live:
        graph = Graph(scene="shelf", overrides=flatten(settings), rviz_helper=True)
        faults = live_soak(graph, 30.0 if arguments.quick else 60.0 * arguments.minutes, arguments.seed)
    else:
        faults = simulated_soak(settings, 10 if arguments.quick else arguments.goals, arguments.seed)
    print("\n".join(faults) or "no contact, guard trip, rejected command or jump")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())

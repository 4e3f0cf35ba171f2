"""Reaction times, the command period, late ticks, memory and the warm start, on the live node graph.

Times run from just before a message is published until the command has reached another process over DDS. A tick is
late if it ends more than one period after it was due. An empty loop beside it shows how late the computer itself wakes.

    python benchmark/live.py [--moves 6] [--quick] [--rates 100 500]
"""

from __future__ import annotations

import argparse
import multiprocessing
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message
from rig import megabytes, running
from sensor_msgs.msg import PointCloud2, PointField
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros import msg
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import flat, to_seconds
from boundplanner_ros.nodes._ros.obstacle_messages import obstacle_to_message
from boundplanner_ros.nodes._ros.priority import take_real_time_priority
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.motion import HISTORY, MpcSettings
from support.cell import SCENE_FILE, Cell
from support.probe import Probe

CLOUD_POINTS = 300_000
CLOUD_PERIOD = 0.1
RESTARTS = 7


class EmptyLoop:
    """A process that only sleeps and wakes at the MPC's period, with a priority just above it."""

    def __init__(self, settings: MpcSettings) -> None:
        context = multiprocessing.get_context("spawn")
        self._figures = context.RawArray("d", 3)
        self._process = context.Process(target=_wake, args=(settings, self._figures), daemon=True)
        self._process.start()

    def report(self) -> None:
        """Since the last report."""
        count, late, most = self._figures
        print(f"  an empty loop: {late:.0f} late ticks of {count:.0f}; it woke up to {1e3 * most:.1f} ms late")
        self.clear()

    def clear(self) -> None:
        self._figures[:] = 0.0, 0.0, 0.0

    def close(self) -> None:
        self._process.terminate()
        self._process.join()


def _wake(settings: MpcSettings, figures: Any) -> None:
    take_real_time_priority(settings.priority + 1)
    while True:
        due = time.monotonic() + settings.period
        time.sleep(settings.period)
        delay = time.monotonic() - due
        figures[:] = figures[0] + 1, figures[1] + (delay > settings.period), max(figures[2], delay)


class Bench:
    """Times the graph's answers while the arm goes to and fro over a wall."""

    def __init__(self, nodes: RunningGraph, probe: Probe, empty_loop: EmptyLoop) -> None:
        self.probe = probe
        self.empty_loop = empty_loop
        self.cell = Cell(nodes, probe)
        self.ticks = probe.collect(topics.TICKS)
        self.commands: list[tuple[float, bytes]] = []
        commands = topics.Topic(nodes.graph.settings.driver.command_topic, JointTrajectory, topics.reliable(100))
        commands.subscribe(probe.node, lambda data: self.commands.append((time.time(), data)), raw=True)
        self._obstacles = topics.OBSTACLES.publisher(probe.node)
        probe.wait_until_ready()
        self.ticks.clear()
        empty_loop.clear()

    def send_farther_goal(self) -> float:
        """Returns when it was sent."""
        self.cell.goal = max(self.cell.poses, key=self.cell.distance)
        sent = time.time()
        self.mark = self.probe.send(self.cell.goal)
        return sent

    def goal_from_rest(self) -> float:
        """Seconds until a command holds motion."""
        seen = len(self.commands)
        sent = self.send_farther_goal()
        time.sleep(0.3)  # Polling would take the processor from the nodes.
        self.probe.wait_for_speed(0.1)
        return next(arrival for arrival, data in self.commands[seen:] if _moves(data)) - sent

    def goal_in_motion(self) -> float:
        """Seconds until the first command along the path to a goal 10 cm higher."""
        self.cell.goal = Pose(self.cell.goal.position + np.array([0.0, 0.0, 0.1]), self.cell.goal.rotation)
        before = self.probe.status
        sent = time.time()
        self.mark = self.probe.send(self.cell.goal)
        return self._first_command(lambda status: status.path_id != before.path_id) - sent

    def obstacle_in_motion(self, paths: list[Any]) -> tuple[float, float]:
        """Seconds until the first command that allows for a ball on the path, and until the first on a new path."""
        positions = np.reshape(paths[-1].positions, (-1, 3))
        far_from_goal = np.linalg.norm(positions - positions[-1], axis=1) > 0.2
        ball = Obstacle("ball", (Convex(Sphere(0.02)),), Pose(positions[far_from_goal][-1]))
        before = self.probe.status
        sent = time.time()
        self._obstacles.publish(msg.Obstacles(obstacles=[obstacle_to_message(ball)]))
        checked = self._first_command(lambda status: status.scene_version != before.scene_version)
        return checked - sent, self._first_command(lambda status: status.path_id != before.path_id) - sent

    def finish_move(self) -> None:
        outcome = self.probe.outcome(self.mark)
        if outcome.state != "reached":
            print(f"a goal ended as {outcome.state}: {outcome.reason}")
        self.cell.enable()

    def remove_ball(self) -> None:
        """Only if it is there: a refused update stops the arm, and fails a goal that has arrived meanwhile."""
        version = self.probe.status.scene_version
        self._obstacles.publish(msg.Obstacles(obstacles=[msg.Obstacle(operation=msg.Obstacle.REMOVE, id="ball")]))
        self.probe.wait(lambda: self.probe.status.scene_version != version, "the ball to go")

    def report_ticks(self, title: str) -> None:
        """Since the last report."""
        arrivals, commands = zip(*self.commands, strict=True)
        gaps = np.diff(arrivals)[[_moves(data) for data in commands[:-1]]]
        durations, outcomes, late = (
            np.concatenate([getattr(batch, name) for batch in self.ticks]) for name in ("durations", "outcomes", "late")
        )
        busy = outcomes != msg.Ticks.IDLE
        print(f"{title}: {late.sum()} late ticks of {len(late)} ({100 * late.mean():.2f}%)")
        self.empty_loop.report()
        _print_times("  tick", durations)
        _print_times("  tick that commands", durations[busy])
        _print_times("  command period", gaps, f", deviation {1e3 * gaps.std():.2f}")
        self.ticks.clear()
        self.commands.clear()

    def _first_command(self, changed: Callable[[Any], bool]) -> float:
        """When the first command arrived that stems from the tick whose status has `changed`, or a later one."""
        time.sleep(0.15)
        self.probe.wait(lambda: changed(self.probe.status), "the controller to take up the change")
        statuses = self.probe.statuses[:]
        unchanged = max(number for number, status in enumerate(statuses) if not changed(status))
        tick = to_seconds(statuses[unchanged + 1].header.stamp)
        return float(self.probe.wait(lambda: next((at for at, _ in self.commands if at >= tick), None), "a command"))


def _moves(data: bytes) -> bool:
    """Whether a command has motion well ahead, so that another must follow it."""
    points = deserialize_message(data, JointTrajectory).points
    return any(any(point.velocities) for point in points if to_seconds(point.time_from_start) > 2 * HISTORY)


def _print_times(name: str, seconds: Any, more: str = "") -> None:
    median, high, most = 1e3 * np.percentile(seconds, [50, 99, 100])
    print(f"{name}, ms: median {median:.1f}, 99th percentile {high:.1f}, most {most:.1f}{more} (of {len(seconds)})")


def noisy_cloud(scene: Scene, rng: np.random.Generator) -> PointCloud2:
    """Points on the faces of the scene's boxes, with a millimetre of noise, as a depth camera would give them."""
    boxes = [part for obstacle in scene.obstacles.values() for part in obstacle.placed_parts]
    surfaces = []
    for box in boxes:
        shares = rng.uniform(-0.5, 0.5, (CLOUD_POINTS // len(boxes), 3))
        face = np.arange(len(shares)), rng.integers(3, size=len(shares))
        shares[face] = 0.5 * np.sign(shares[face])
        surfaces.append(box.pose.apply(shares * box.shape.size))
    points = (np.vstack(surfaces) + rng.normal(0.0, 0.001, (CLOUD_POINTS, 3))).astype(np.float32)
    fields = [PointField(name=axis, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, axis in enumerate("xyz")]
    cloud = PointCloud2(height=1, width=len(points), fields=fields, point_step=12, row_step=points.nbytes)
    cloud.data = flat(points.view(np.uint8), "B")
    return cloud


@contextmanager
def camera(probe: Probe, scene: Scene) -> Iterator[None]:
    """Publishes clouds of `scene` from a thread."""
    clouds = [noisy_cloud(scene, np.random.default_rng(seed)) for seed in range(3)]
    publisher = topics.CLOUD.publisher(probe.node)
    done = threading.Event()

    def publish() -> None:
        started = time.monotonic()
        count = 0
        while not done.wait(started + count * CLOUD_PERIOD - time.monotonic()):
            cloud = clouds[count % len(clouds)]
            count = count + 1
            cloud.header.stamp = probe.node.get_clock().now().to_msg()
            publisher.publish(cloud)

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def measure_reactions(bench: Bench, moves: int) -> None:
    paths = bench.probe.collect(topics.PATH)
    from_rest = []
    in_motion = []
    obstacles = []
    for move in range(moves):
        from_rest.append(bench.goal_from_rest())
        if move % 2:
            obstacles.append(bench.obstacle_in_motion(paths))
            bench.finish_move()
            bench.remove_ball()
        else:
            in_motion.append(bench.goal_in_motion())
            bench.finish_move()
    _print_times("goal to first changed command, from rest", from_rest)
    _print_times("goal to first changed command, in motion", in_motion)
    _print_times("obstacle to first command that allows for it", [checked for checked, _ in obstacles])
    _print_times("obstacle to first command on a path round it", [replanned for _, replanned in obstacles])
    bench.report_ticks("with goals and obstacles")


def measure_cloud(bench: Bench, moves: int) -> None:
    probe = bench.probe
    with camera(probe, bench.cell.scene):
        version = probe.status.scene_version
        probe.wait(lambda: probe.status.scene_version > version + 2, "the clouds")
        started = time.monotonic()
        version = probe.status.scene_version
        for _ in range(moves):
            bench.send_farther_goal()
            bench.finish_move()
        rate = (probe.status.scene_version - version) / (time.monotonic() - started)
    bench.report_ticks(f"with {CLOUD_POINTS:,} points at {1 / CLOUD_PERIOD:g} Hz ({rate:.1f} scenes a second)")


def measure_starts(graph: Graph) -> None:
    started = time.monotonic()
    with running(graph) as nodes, Probe() as probe:
        print(f"warm start of the whole graph: {time.monotonic() - started:.2f} s")
        for name, topic in (("planner", topics.PLANNER_STATUS), ("mpc", topics.HORIZON)):
            messages = probe.collect(topic)
            seconds = []
            for _ in range(RESTARTS):
                nodes.processes[name].terminate()
                nodes.processes[name].wait()
                time.sleep(0.2)
                messages.clear()
                started = time.monotonic()
                nodes.restart(name)
                probe.wait(messages.__len__, f"the {name} node")
                seconds.append(time.monotonic() - started)
            _print_times(f"warm start of the {name} node", seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--moves", type=int, default=10, help="for the reaction times; half as many with the cloud")
    parser.add_argument("--quick", action="store_const", const=2, dest="moves", help="two moves")
    parser.add_argument("--rates", type=float, nargs="+", default=(100, 500), help="of the MPC, in Hz")
    arguments = parser.parse_args()
    moves = max(2, arguments.moves)
    for rate in arguments.rates:
        print(f"At {rate:g} Hz:")
        graph = Graph(scene=SCENE_FILE, overrides={"mpc.period": 1 / rate})
        with closing(EmptyLoop(graph.settings.mpc)) as empty_loop, running(graph) as nodes, Probe() as probe:
            bench = Bench(nodes, probe, empty_loop)
            measure_reactions(bench, moves)
            measure_cloud(bench, moves // 2)
            peaks = megabytes(nodes, "VmHWM")
            print("peak memory, MB: " + ", ".join(f"{name} {mb:.0f}" for name, mb in peaks.items()))
    measure_starts(Graph(scene=SCENE_FILE))


if __name__ == "__main__":
    main()

"""What the cameras remember: whether a hidden obstacle stays, how long a frame takes, and the memory over an hour.

MuJoCo renders the depth images. Times are those of the processor. The status is 1 if, with memory, an obstacle is lost,
touched or never cleared, if the median frame takes 30 ms, or if the memory grows.

    python benchmark/occupancy.py [hour] [frames] [hidden] [--trials 10]
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from rendering import FilmedLoop, Renderer

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.executive.cloud_fusion import Cloud
from boundplanner_ros.executive.cloud_sources import CloudSources, Source, UnreadCloud
from boundplanner_ros.scene.clouds.layout import CloudField, CloudLayout, read_points
from support.depth_camera import looking
from support.meshes import MeshChecker

FRAME_MS = 30.0
GROWTH_MB = 5.0
UNSEEN_BOX = (0.44, -0.6, 0.0, 1.1, 0.6, 1.1)
REACHING = np.radians([0, 25, 0, -80, 0, 30, 0])
TURN = np.eye(7)[0]


@dataclass
class Trial:
    kept: float
    """The least share of the board's first-seen face that the scene has held."""
    clearance: float
    reached: bool
    frames_to_clear: int | None
    """From when the board is taken away in full view."""
    tick_ms: list[float]


def covered(scene: bp.Scene, points: Floats) -> Floats:
    boxes = np.vstack([obstacle.boxes for obstacle in scene.obstacles.values()])
    return ((boxes[:, :3] <= points[:, None]) & (points[:, None] <= boxes[:, 3:])).all(axis=2).any(axis=1)


def facing(robot: bp.Robot, board: bp.Obstacle, near: Floats, rng: np.random.Generator) -> Floats:
    """A posture in which the tool points at the board's front."""
    planner = bp.Planner(robot)
    while True:
        place = board.pose.apply(np.array([*rng.uniform(-0.2, 0.2, 2), -0.3]))
        goal = bp.PoseGoal(looking(place, board.pose.position), bp.Freedom.TOOL_AXIS)
        with suppress(bp.PlanningError):
            return planner.goal_postures(goal, bp.Scene([board]), near)[0]


def trial(checker: MeshChecker, on_wrist: bool, memory: float, seed: int) -> Trial:
    """The camera sees a board. Then the arm hides it, or turns the camera away, and is sent across its place."""
    rng = np.random.default_rng(seed)
    robot = checker.robot
    middle = REACHING + rng.uniform(-0.15, 0.15, 7)
    start = middle - rng.uniform(0.45, 0.6) * TURN
    place, beside = (robot.tcp_pose(posture).apply(np.array([0, 0, -0.14])) for posture in (middle, start))
    along = (place - beside) / np.linalg.norm(place - beside)
    size = np.array([*rng.uniform(0.05, 0.1, 2), 0.004])
    board = bp.Obstacle("board", bp.Box(size), looking(place, place + along))
    face = board.pose.apply(np.mgrid[-0.4:0.4:5j, -0.4:0.4:5j, 0:0:1j].reshape(3, -1).T * size)
    world = bp.Scene([board])
    settings = bp.load_settings(overrides={"scene.cloud_memory": memory})
    first = facing(robot, board, start, rng) if on_wrist else start * [1, -1, 1, 1, 1, 1, 1]
    renderer = Renderer(checker, world, 320, 240)
    loop = FilmedLoop(robot, settings, first, renderer, None if on_wrist else looking(beside - 0.4 * along, place))
    loop.wait(0.3)
    seen = face[covered(loop.scene, face)]
    if len(seen) < len(face) / 2:
        raise SystemExit(f"seed {seed}: the camera does not see the board to begin with")
    shares = []
    loop.after_frame = lambda: shares.append(covered(loop.scene, seen).mean())
    loop.go(bp.JointGoal(start))
    loop.wait(0.5)
    loop.tick_ms.clear()
    reached = loop.go(bp.JointGoal(2 * middle - start)).state is bp.GoalState.REACHED
    result = Trial(min(shares), checker.closest(loop.postures, world, 0.1)[0][0], reached, None, list(loop.tick_ms))
    if memory:
        loop.go(bp.JointGoal(first))
        renderer.take_away("board")
        shares.clear()
        loop.wait(1.0)
        result.frames_to_clear = shares.index(0.0) + 1 if 0.0 in shares else None
    renderer.close()
    return result


def hidden(checker: MeshChecker, trials: int) -> bool:
    print("| Hidden by | Memory | Kept throughout | Contacts | Clearance | Reached | Frames to clear | Tick, ms |")
    sound = True
    for cause, on_wrist in (("The arm", False), ("A turn of the wrist", True)):
        for memory in (0.0, -1.0):
            results = [trial(checker, on_wrist, memory, seed) for seed in range(trials)]
            kept = sum(result.kept == 1 for result in results)
            contacts = sum(result.clearance <= 0 for result in results)
            frames = [result.frames_to_clear or np.inf for result in results]
            ticks = np.percentile(np.concatenate([result.tick_ms for result in results]), [50, 99])
            print(
                f"| {cause} | {'Default' if memory else 'Off'} | {kept} of {trials} | {contacts} "
                f"| {1e3 * min(result.clearance for result in results):.1f} mm "
                f"| {sum(result.reached for result in results)} | {f'{max(frames):g}' if memory else ''} "
                f"| {ticks[0]:.1f}, {ticks[1]:.1f} |",
                flush=True,
            )
            sound &= not memory or (kept == trials and not contacts and max(frames) < np.inf)
    return sound


def shelf_images(checker: MeshChecker, count: int, width: int) -> tuple[list[tuple[bp.Pose, Floats]], Floats]:
    """Poses and depth images of a camera that circles the arm and the shelf, and its matrix."""
    renderer = Renderer(checker, bp.load_scene("shelf").scene, width, width * 3 // 4)
    angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
    poses = [looking([0.3 + 1.2 * np.cos(angle), 1.2 * np.sin(angle), 1.2], [0.5, 0, 0.4]) for angle in angles]
    images = [(pose, renderer.depth(checker.robot.home, pose)) for pose in poses]
    renderer.close()
    return images, renderer.matrix


class Pipeline:
    """All that the planner does with a frame, up to the new scene."""

    def __init__(self, robot: bp.Robot, overrides: dict[str, object], cameras: int = 1) -> None:
        self.scene = bp.Scene()
        self._robot = robot
        self._clouds = CloudSources(robot, bp.load_settings(overrides=overrides))
        self._clouds.warm_up()
        self._sources = [Source(f"cloud:{number}", 0.0) for number in range(cameras)]
        self._count = 0

    def take(self, read: Callable[[], Floats], pose: bp.Pose, now: float) -> float:
        """Returns the milliseconds."""
        source = self._sources[self._count % len(self._sources)]
        self._count += 1
        started = time.process_time()
        dated = self._clouds.read(source, UnreadCloud(lambda: Cloud(read(), pose, self._robot.home), now, now))
        self._clouds.fuse(source, dated, self.scene)
        self.scene = self._clouds.fusion.shown_in(self.scene)
        return 1e3 * (time.process_time() - started)

    @property
    def box_count(self) -> int:
        return sum(len(obstacle.boxes) for obstacle in self.scene.obstacles.values())


def frames(checker: MeshChecker, _: int) -> bool:
    images, matrix = shelf_images(checker, 16, 640)
    depths = [partial(bp.depth_to_points, image, matrix) for _, image in images]
    layout = CloudLayout([CloudField(name, 4 * k, 7) for k, name in enumerate("xyz")], 640, 480, 16, 640 * 16)
    clouds = [partial(read_points, np.pad(read(), ((0, 0), (0, 1))).astype("f4").tobytes(), layout) for read in depths]
    cases = {
        "Depth image, without memory": (depths, Pipeline(checker.robot, {"scene.cloud_memory": 0})),
        "Depth image": (depths, Pipeline(checker.robot, {})),
        "PointCloud2": (clouds, Pipeline(checker.robot, {})),
        "Depth image, with an unseen box": (depths, Pipeline(checker.robot, {"scene.unseen_box": UNSEEN_BOX})),
        "Depth image, one of two cameras": (depths, Pipeline(checker.robot, {}, 2)),
    }
    times: dict[str, list[float]] = {name: [] for name in cases}
    for step in range(6 * len(images)):
        for name, (reads, pipeline) in cases.items():
            times[name].append(pipeline.take(reads[step % len(images)], images[step % len(images)][0], step / 30))
    print("| 640 by 480 | Frame, ms | Boxes |")
    for name, (_, pipeline) in cases.items():
        print("| {} | {:.0f}, {:.0f} | {:,} |".format(name, *np.percentile(times[name], [50, 99]), pipeline.box_count))
    try:
        import pyoctomap
    except ImportError:
        print("For OctoMap's time: pip install pyoctomap")
    else:
        tree = pyoctomap.OcTree(bp.Settings().scene.voxel)
        started = time.process_time()
        for read, (pose, _) in zip(depths[:3], images, strict=False):
            tree.insertPointCloud(pose.apply(read()), pose.position.copy(), max_range=2.0, discretize=True)
        print(f"| OctoMap's insertion alone, rays cut at 2 m | {1e3 * (time.process_time() - started) / 3:.0f} | |")
    return all(np.median(each) < FRAME_MS for each in times.values())


def hour(checker: MeshChecker, _: int) -> bool:
    """Two cameras send a frame a second each. Every frame has fresh noise, and a passing thing at a new place."""
    images, matrix = shelf_images(checker, 16, 320)
    pipeline = Pipeline(checker.robot, {"scene.unseen_box": UNSEEN_BOX}, 2)
    rng = np.random.default_rng(0)
    sizes = []
    for step in range(1, 7201):
        pose, image = images[rng.integers(len(images))]
        depth = image / 1000 + rng.uniform(-0.003, 0.003, image.shape)
        row, column = rng.integers(200, size=2)
        patch = depth[row : row + 40, column : column + 40]
        np.minimum(patch, rng.uniform(0.4, 2.0), out=patch)
        pipeline.take(partial(bp.depth_to_points, depth, matrix), pose, step / 2)
        if step % 1200 == 0:
            sizes.append(int(Path("/proc/self/status").read_text().partition("VmRSS:")[2].split()[0]) * 1024e-6)
            print(f"{step // 120} min: {sizes[-1]:.1f} MB, {pipeline.box_count:,} boxes", flush=True)
    return sizes[-1] < sizes[0] + GROWTH_MB


def main() -> int:
    # The hour comes first, since memory that the others have freed could hide its growth.
    parts = {part.__name__: part for part in (hour, frames, hidden)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--trials", type=int, default=10, help="for each row of `hidden`")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"there is no part {unknown.pop()!r}")
    checker = MeshChecker(bp.load_robot())
    chosen = [name for name in parts if name in (arguments.parts or parts)]
    failed = [name for name in chosen if not parts[name](checker, arguments.trials)]
    print(f"failed: {', '.join(failed)}" if failed else "all sound")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())

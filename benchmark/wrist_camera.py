"""A wrist camera explores the paper's shelf, of which the planner has no description, and the arm reaches into it.

The planner knows only a box in which unseen space is occupied. MuJoCo renders the depth images, the driver lags, and
the arm's own motion is judged on the real meshes. The status is 1 on a contact, or if a goal is not reached.

    python benchmark/wrist_camera.py [--picture FILE]
"""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from rendering import FilmedLoop, Renderer

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.executive.cloud_fusion import UNSEEN
from support.depth_camera import looking
from support.meshes import MeshChecker

UNSEEN_BOX = (0.44, -0.6, 0.0, 1.1, 0.6, 1.1)
WAY = 0.1
"""Metres round the straight way in to a goal that are looked at."""
LOOKING_DOWN = np.radians([0, -30, 0, -90, 0, 110, 0])
COLOURS = (0.25, 0.55, 0.85, 1.0), (0.6, 0.6, 0.62, 1.0)
MAX_VIEWS = 60
"""For one goal, those that are out of reach included."""


def next_view(scene: bp.Scene, goal: Floats, rng: np.random.Generator) -> bp.PoseGoal:
    """A random pose in front of the box, from which the TCP points at what is unseen of the way in to `goal` (3,)."""
    way = rng.uniform([UNSEEN_BOX[0], *goal[1:] - WAY], goal + WAY, (200, 3))[:, None]
    boxes = scene.obstacles[UNSEEN].boxes
    unseen = ((boxes[:, :3] <= way) & (way <= boxes[:, 3:])).all(axis=2).any(axis=1)
    target = way[unseen.argmax(), 0]
    place = np.array([UNSEEN_BOX[0] - 0.2, *target[1:]]) + rng.uniform(-1, 1, 3) * [0.12, 0.3, 0.15]
    return bp.PoseGoal(looking(place, target), bp.Freedom.TOOL_AXIS)


def unseen_share(scene: bp.Scene) -> float:
    boxes = np.vstack([scene.obstacles[UNSEEN].boxes, UNSEEN_BOX])
    volumes = (boxes[:, 3:] - boxes[:, :3]).prod(axis=1)
    return float(volumes[:-1].sum() / volumes[-1])


def save_picture(path: Path, checker: MeshChecker, moments: list[tuple[str, bp.Scene, Floats]]) -> None:
    """One panel for each title, the planner's scene and the arm's posture."""
    renderer = Renderer(checker, bp.Scene(), 900, 800)
    figure = Figure(figsize=(4.5 * len(moments), 4.7), dpi=100, layout="constrained")
    for axes, (title, scene, posture) in zip(figure.subplots(1, len(moments)), moments, strict=True):
        layers = [(item.boxes, COLOURS[id == UNSEEN]) for id, item in scene.obstacles.items()]
        axes.imshow(renderer.picture(posture, looking([-0.55, -1.1, 1.05], [0.5, 0.0, 0.48]), layers))
        axes.set_title(title)
        axes.set_axis_off()
    renderer.close()
    legend = [Patch(color=colour, label=label) for colour, label in zip(COLOURS, ("seen", "unseen"), strict=True)]
    figure.legend(handles=legend, loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--picture", type=Path, help="an image of what the planner knows, at the start and at each goal"
    )
    parser.add_argument("--width", type=int, default=640, help="of the depth images")
    parser.add_argument("--seed", type=int, default=0, help="of the viewpoints")
    arguments = parser.parse_args()
    robot = bp.load_robot()
    checker = MeshChecker(robot)
    shelf = bp.load_scene("shelf")
    renderer = Renderer(checker, shelf.scene, arguments.width, arguments.width * 3 // 4)
    loop = FilmedLoop(
        robot,
        bp.load_settings(overrides={"scene.unseen_box": UNSEEN_BOX, "scene.cloud_memory": 3600}),
        shelf.start,
        renderer,
    )
    loop.wait(0.5)
    moments = [("At the start", loop.scene, loop.posture)]
    for turn in (0.0, -2.8, 2.8, 0.0):  # The floor reaches beyond the box, where only what was seen is avoided.
        loop.go(bp.JointGoal(LOOKING_DOWN + turn * np.eye(7)[0]))
    reached = 0
    rng = np.random.default_rng(arguments.seed)
    for number, waypoint in enumerate(shelf.goals, start=1):
        handle = loop.go(waypoint.goal)
        print(f"{loop.now:5.1f} s, {unseen_share(loop.scene):.0%} unseen: goal {number} at first: {handle.reason}")
        looks = 0
        for _ in range(MAX_VIEWS):
            if handle.state is bp.GoalState.REACHED:
                break
            if loop.go(next_view(loop.scene, waypoint.goal.pose.position, rng)).state is bp.GoalState.REACHED:
                looks += 1
                handle = loop.go(waypoint.goal)
        outcome = f"goal {number} {handle.state.value} after {looks} looks"
        print(f"{loop.now:5.1f} s, {unseen_share(loop.scene):.0%} unseen: {outcome}", flush=True)
        reached += handle.state is bp.GoalState.REACHED
        moments.append((f"Goal {number}, after {loop.now:.0f} s", loop.scene, loop.posture))
    renderer.close()
    (to_shelf, what), (to_self, _) = checker.closest(loop.postures, shelf.scene, 0.1)
    faults = [fault for cycle in loop.history.cycles for fault in (cycle.trip, *cycle.rejections) if fault]
    print(f"{reached} of {len(shelf.goals)} goals reached; least clearance {1e3 * to_shelf:.1f} mm, between {what}")
    print(f"{len(loop.history.refusals)} refused frames, {len(faults)} guard trips or rejected commands")
    for problem in sorted({*loop.history.refusals, *faults}):
        print(f"    {problem}")
    print("tick {:.1f}, {:.1f} ms".format(*np.percentile(loop.tick_ms, [50, 99])))
    if arguments.picture:
        save_picture(arguments.picture, checker, moments)
    return int(reached < len(shelf.goals) or min(to_shelf, to_self) <= 0 or bool(faults))


if __name__ == "__main__":
    sys.exit(main())

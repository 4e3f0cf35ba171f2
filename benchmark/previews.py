"""How closely the simulated robot keeps to a preview on the live node graph, and what a preview costs the nodes.

python benchmark/previews.py [--speed 1.0]
"""

from __future__ import annotations

import argparse
import time
from typing import Any

import numpy as np
from rig import megabytes, running
from scipy.spatial import KDTree

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import to_seconds
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.kinematics import tcp_poses
from support.probe import Probe

PERIOD = 0.01
"""Seconds between the simulated robot's cycles."""
MOVED = 0.005
"""Radians from the start and the end, between which a motion is timed."""


def seconds_under_way(postures: Floats) -> float:
    """Of joint positions (k, n) that are `PERIOD` apart."""
    away = [np.abs(postures - end).max(axis=1) > MOVED for end in postures[[0, -1]]]
    return PERIOD * np.count_nonzero(away[0] & away[1])


def compare(body: Body, scene: bp.Scene, preview: bp.Preview, moved: Floats) -> dict[str, float]:
    """The arm's own joint positions `moved` (k, n) against the preview."""
    shown = np.array([preview.position_at(time) for time in np.arange(0.0, preview.duration + PERIOD, PERIOD / 50)])
    off = KDTree(tcp_poses(body, shown)[:, :3, 3]).query(tcp_poses(body, moved)[:, :3, 3])[0]
    clearance = clearances(body, scene.world, moved)[:, 0].min()
    return {
        "TCP from the previewed way, mm": 1e3 * off.max(),
        "Difference in least clearance, mm": 1e3 * abs(clearance - preview.clearance),
        "Difference in duration, ms": 1e3 * abs(seconds_under_way(moved) - seconds_under_way(shown[::50])),
    }


def timed_preview(arm: bp.Client, goal: Any, beats: list[Any]) -> tuple[bp.Preview, dict[str, float]]:
    """`beats` takes the planner's heartbeats."""
    seen = len(beats) - 1
    asked = time.monotonic()
    preview = arm.preview(goal)
    seconds = time.monotonic() - asked
    time.sleep(0.25)
    gap = np.diff([to_seconds(beat.header.stamp) for beat in beats[seen:]]).max()
    return preview, {"From request to answer, ms": 1e3 * seconds, "Longest gap between heartbeats, ms": 1e3 * gap}


def main() -> None:
    """Into the open box in each of its placements. The first preview also loads the solver."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, default=1.0, help="share of the joint speed limits")
    speed = parser.parse_args().speed
    rows = []
    with running(Graph()) as nodes, Probe() as probe, bp.Client() as arm:
        beats = probe.collect(topics.PLANNER_STATUS)
        probe.wait_until_ready()
        body = Body(arm.robot)
        memory = megabytes(nodes)["planner"]
        for problem in bp.load_problems("open_box_placements"):
            arm.clear()
            arm.set_speed(1.0)
            assert (outcome := arm.move_to(bp.JointGoal(problem.start))), outcome
            arm.set_scene(problem.scene)
            arm.set_speed(speed)
            preview, cost = timed_preview(arm, problem.goals[0], beats)
            since = len(probe.cycles)
            assert (outcome := arm.execute(preview)), outcome
            rows.append(compare(body, problem.scene, preview, probe.postures(since)) | cost)
        memory = megabytes(nodes)["planner"] - memory
    print(f"{len(rows)} previews{'':26}  first  median    most")
    for name in rows[0]:
        values = [row[name] for row in rows]
        print(f"{name:36}{values[0]:7.1f} {np.median(values):7.1f} {max(values):7.1f}")
    print(f"The planner node has grown by {memory:.0f} MB.")


if __name__ == "__main__":
    main()

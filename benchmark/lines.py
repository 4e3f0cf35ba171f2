"""Straight lines, polylines and repeated moves, judged with Pinocchio and on the real meshes.

The status is 1 if a possible line fails or leaves 1 mm and 0.5°, an impossible one moves the arm, a polyline leaves its
tolerance, or a posture drifts.
"""

from __future__ import annotations

import argparse
import sys

import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)

import boundplanner_ros as bp
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.scene.files import Problem, Waypoint
from support.lines import Line, impossible_line, passes_within, possible_line, strays, tcp_motion
from support.meshes import MeshChecker
from support.motion import motion_fault
from support.scenes import FLOOR

FILTER_TAIL = 30
"""Ticks after "reached" in which the filtered arm creeps the last of its way. The judge takes the end for rest."""
START = np.radians([-20, 35, 0, -85, 0, 60, 0])
STEPS = np.array([[0, 0.35, 0], [0, 0, 0.2], [-0.15, 0, 0], [0, -0.35, 0], [0, 0, -0.2]])
"""The polyline's lines, each at a right angle to the one before."""
CYCLE = ((0.55, -0.3, 0.25), (180, 0, 150)), ((0.3, 0.5, 0.45), (160, 0, -120)), ((0.65, 0.1, 0.7), (0, 110, 0))


def drive(loop: bp.ClosedLoop, line: Line, tolerance: float = 0.001) -> tuple[bp.Run, Floats]:
    """The run, and the arm's own postures."""
    goal = bp.PoseGoal(line.corners[-1], path="line", via=line.corners[1:-1], tolerance=tolerance)
    run = loop.run(Problem("line", line.start, line.scene, (Waypoint(goal),)))
    if not loop.history.cycles:
        return run, run.q
    for _ in range(FILTER_TAIL):
        loop.step()
    return run, np.array([cycle.posture for cycle in loop.history.cycles])


def random_lines(loop: bp.ClosedLoop, checker: MeshChecker, count: int) -> bool:
    worst = np.zeros(2)
    seconds = []
    faults = 0
    for seed in range(count):
        line = possible_line(checker, np.random.default_rng(seed))
        run, postures = drive(loop, line)
        off = strays(tcp_motion(checker, postures), line.corners)
        worst = np.maximum(worst, off)
        seconds.append(len(run.q) * run.dt)
        if fault := run.reason or motion_fault(checker, line.scene, postures, run.dt):
            faults += 1
            print(f"  seed {seed}: {fault}")
    print(
        f"  {count - faults} of {count} possible lines reached, at most {1e3 * worst[0]:.2f} mm and {worst[1]:.2f}° "
        f"off, in {np.mean(seconds):.2f} s on average"
    )
    return not faults and worst[0] <= 1e-3 and worst[1] <= 0.5


def refusals(loop: bp.ClosedLoop, checker: MeshChecker, count: int) -> bool:
    runs = [drive(loop, impossible_line(checker, np.random.default_rng([1, seed])))[0] for seed in range(count)]
    refused = sum("cannot follow the line beyond" in run.reason and not np.ptp(run.q, axis=0).any() for run in runs)
    print(f"  {refused} of {count} impossible lines refused with the place and the cause, and with no motion")
    return refused == count


def polyline(loop: bp.ClosedLoop, checker: MeshChecker) -> bool:
    first = loop.robot.tcp_pose(START)
    corners = (first, *(bp.Pose(first.position + shift, first.rotation) for shift in STEPS.cumsum(axis=0)))
    sound = True
    for tolerance in (0.001, 0.002, 0.01, 0.05):
        run, postures = drive(loop, Line(START, corners, bp.Scene([FLOOR])), tolerance)
        poses = tcp_motion(checker, postures)
        off = strays(poses, corners)[0]
        missed = max(passes_within(poses, corner.position) for corner in corners)
        print(
            f"  polyline at {1e3 * tolerance:g} mm: {len(run.q) * run.dt:.2f} s, at most {1e3 * off:.2f} mm off its "
            f"lines and {1e3 * missed:.2f} mm from a corner {run.reason}"
        )
        sound &= not run.reason and max(off, missed) <= tolerance
    return sound


def cycles(loop: bp.ClosedLoop) -> bool:
    loop.reset(START, bp.Scene([FLOOR]))
    postures = []
    for position, angles in 6 * CYCLE:
        loop.set_goal(bp.Pose.from_rpy(position, np.radians(angles)))
        while loop.busy:
            loop.step()
        postures.append(loop.posture if loop.executive.state is bp.GoalState.REACHED else np.nan * START)
    drift = np.degrees(np.ptp(np.reshape(postures, (6, len(CYCLE), -1))[1:], axis=0).max())
    print(f"  six cycles between three poses: from the second on, the postures differ by {drift:.3f}°")
    return bool(drift <= 0.5)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 lines in place of 200")
    count = 10 if parser.parse_args().quick else 200
    robot = bp.load_robot()
    checker = MeshChecker(robot)
    sound = True
    for lagging in (False, True):
        print("Behind the lbr driver's filter:" if lagging else "As commanded:", flush=True)
        loop = bp.ClosedLoop(robot, lagging=lagging)
        sound &= random_lines(loop, checker, count) & polyline(loop, checker) & cycles(loop)
        sound &= lagging or refusals(loop, checker, count // 2)
    return int(not sound)


if __name__ == "__main__":
    sys.exit(main())

"""Plan times against another checkout, such as a release. The two take turns, so the ratio holds on a busy computer."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROUNDS = 15
SCENE = "open_box_placements"


def serve() -> None:
    """Answers each line of input with the processor milliseconds of one plan, for each placement in turn."""
    from boundplanner_ros.bounded_path import Horizon
    from boundplanner_ros.planning.planner import Planner
    from boundplanner_ros.robot.model import load_robot
    from boundplanner_ros.scene.files import load_problems

    planner = Planner(load_robot())
    problems = load_problems(SCENE)
    for _ in sys.stdin:
        times = []
        for problem in problems:
            start = Horizon.at_rest(problem.start)
            began = time.thread_time()
            planner.plan(problem.goals[0].goal, problem.scene, start)
            times.append(1e3 * (time.thread_time() - began))
        print(*times, flush=True)


def main() -> None:
    """Starts one process for each checkout, both on one core."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other checkout; it need not be installed")
    other = parser.parse_args().other.absolute()
    if not (other / "boundplanner_ros").is_dir():
        parser.error(f"{other} is no checkout of this project")
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    here = Path(__file__).absolute().parent
    command = [sys.executable, "-c", "import plan_ratio; plan_ratio.serve()"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [
        subprocess.Popen(command, cwd=here, env=os.environ | {"PYTHONPATH": str(checkout)}, **pipes)
        for checkout in (here.parent, other)
    ]
    rounds = [[_ask(server) for server in servers] for _ in range(ROUNDS)]
    for server in servers:
        server.communicate()
    times = np.min(rounds, axis=0)
    for name, (ours, theirs) in (("median", np.median(times, axis=1)), ("mean", times.mean(axis=1))):
        print(f"{name} plan into the open box: {ours:.2f} ms against {theirs:.2f} ms, {ours / theirs:.2f}x")


def _ask(server: subprocess.Popen[str]) -> list[float]:
    print(file=server.stdin, flush=True)
    return [float(word) for word in server.stdout.readline().split()] or sys.exit("a planner has failed")


if __name__ == "__main__":
    main()

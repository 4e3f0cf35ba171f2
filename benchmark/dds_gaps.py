"""The largest gap between a real ros2_control_node's joint states, while other processes join and leave the graph.

Needs a sourced ROS 2 and colcon install: `boundplanner-python benchmark/dds_gaps.py`. All the driver's threads run at
real-time priority, which must be allowed, so that a gap comes from DDS and not from a busy processor.
"""

from __future__ import annotations

import argparse
import itertools
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext

import numpy as np
from sensor_msgs.msg import JointState

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._ros.visitor import visiting_node

LAUNCH = ("ros2", "launch", "boundplanner_ros", "iiwa.launch.py", "mock:=true", "rviz:=false")
START_SECONDS = 600
GOAL = ("boundplanner", "goal", "--wait", str(START_SECONDS))
GOALS = ((*GOAL, "--status"), (*GOAL, "--speed", "0.2"), (*GOAL, "--stop"))
COMMANDS = (*GOALS, *GOALS, *GOALS, *GOALS[:2], ("boundplanner", "doctor", "--mock", "--listen", "1"))
BARE_NODES = """
import os, time
import rcl_interfaces.msg, rosidl_generator_py
from boundplanner_ros.nodes._ros.visitor import visiting_node
for _ in range(15):
    for _ in range(4):
        if not os.fork():
            with visiting_node("guest"):
                time.sleep(1)
            os._exit(0)
    for _ in range(4):
        os.wait()
"""
SENT = "source_timestamp"


@contextmanager
def launched(variables: Mapping[str, str], *arguments: str) -> Iterator[None]:
    """A part of the graph, with further environment variables."""
    command = [*LAUNCH, *arguments]
    process = subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL, start_new_session=True)
    try:
        yield
    finally:
        os.killpg(process.pid, signal.SIGINT)
        process.wait()


@contextmanager
def _listening() -> Iterator[Callable[[Sequence[Sequence[str]], Mapping[str, str]], np.ndarray]]:
    """Yields a function that runs commands at once, and returns the seconds between the joint states meanwhile."""
    sent: list[int] = []
    with visiting_node("gap_listener") as (node, executor):

        def gaps_during(commands: Sequence[Sequence[str]], variables: Mapping[str, str]) -> np.ndarray:
            del sent[:-1]
            options = {"env": os.environ | variables, "stdout": subprocess.DEVNULL}
            processes = [subprocess.Popen(command, **options) for command in commands]
            while any(process.poll() is None for process in processes):
                executor.spin_once(timeout_sec=0.1)
            for command, process in zip(commands, processes, strict=True):
                if process.returncode and "doctor" not in command:  # The doctor fails a driver that pauses.
                    raise RuntimeError(f"{' '.join(command)} failed")
            return np.diff(sent) * 1e-9

        # The middleware's own time, which does not depend on when this process gets to run.
        node.create_subscription(
            JointState, "/mock/joint_states", lambda _, info: sent.append(info["source_timestamp"]), 10000, raw=True
        )
        deadline = time.monotonic() + START_SECONDS
        while len(sent) < 300 and time.monotonic() < deadline:
            executor.spin_once(timeout_sec=0.1)
        yield gaps_during


def gaps(driver: Mapping[str, str], others: Mapping[str, str], commands: bool) -> np.ndarray:
    """Seconds between joint states during 24 `commands`, or else 60 bare nodes. Each side has its variables."""
    with (
        private_domain(),
        launched(driver, "only:=mock", "launch-prefix:=chrt 10"),
        launched({}, "only:=planner,mpc") if commands else nullcontext(),
        _listening() as gaps_during,
    ):
        if not commands:
            return gaps_during([(sys.executable, "-c", BARE_NODES)], others)
        gaps_during(GOALS[:1], others)  # Waits for the MPC.
        lines = COMMANDS * 2
        return np.concatenate([gaps_during(lines[first : first + 4], others) for first in range(0, len(lines), 4)])


def main() -> None:
    """Prints a table row for each way to set up the two sides."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--commands", action="store_true", help="run goal and doctor, in place of bare nodes")
    commands = parser.parse_args().commands
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as plain:
        plain.write('<profiles><participant profile_name="unused"><rtps/></participant></profiles>')
        plain.flush()
        # We leave a user's profile alone, and this one changes nothing.
        setups = {"default": {"FASTRTPS_DEFAULT_PROFILES_FILE": plain.name}, "our profile": {}}
        print("| Driver | Others | Joint states | Largest gap, ms | Gaps over 50 ms |\n|---|---|---|---|---|")
        for driver, others in itertools.product(setups, repeat=2):
            found = gaps(setups[driver], setups[others], commands)
            figures = f"{len(found) + 1} | {found.max() * 1e3:.0f} | {np.sum(found > 0.05)}"
            print(f"| {driver} | {others} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

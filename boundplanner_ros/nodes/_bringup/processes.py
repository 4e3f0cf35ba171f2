"""Runs a graph as child processes, without `ros2 launch`."""

from __future__ import annotations

import ctypes
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any

from rclpy.node import Node

from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.runtime import FINISH_SECONDS
from boundplanner_ros.nodes._ros.visitor import visiting_node

_STOP_SECONDS = FINISH_SECONDS + 6.0
_PROGRESS_MARK = "(first run only)"
_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


class RunningGraph:
    """A context manager that starts the graph's nodes on the present ROS domain, and stops them all at its end.

    A node that dies leaves the others running. None outlives the thread that started it.
    """

    def __init__(self, graph: Graph, log_folder: Path | None = None) -> None:
        """Nodes write to `log_folder`/NAME.log, or to the terminal."""
        self.graph = graph
        self.nodes = {node.name: node for node in graph.nodes()}
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._log_folder = log_folder

    def __enter__(self) -> RunningGraph:
        try:
            for name in self.nodes:
                self.restart(name)
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def restart(self, name: str) -> None:
        """Start a node, after stopping it if it still runs."""
        self._stop(name)
        if self._log_folder:
            self._log_folder.mkdir(parents=True, exist_ok=True)
        with open(self._log_folder / f"{name}.log", "ab") if self._log_folder else nullcontext() as log:
            self.processes[name] = subprocess.Popen(
                self.nodes[name].command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env={"PYTHONUNBUFFERED": "1", "RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}"} | os.environ,
                start_new_session=True,  # Ctrl-C reaches only us, and we stop the nodes in order.
                preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
            )

    def stop(self) -> None:
        """Stop each node in turn, the MPC first. After a further Ctrl-C the rest are stopped without waiting."""
        try:
            for name in reversed(self.processes):
                self._stop(name)
        finally:
            for process in self.processes.values():
                process.terminate()

    def log(self, name: str) -> str:
        """All that a node has written, or nothing if it writes to the terminal."""
        return (self._log_folder / f"{name}.log").read_text(errors="replace") if self._log_folder else ""

    def exited(self) -> dict[str, str]:
        """For each node that has ended, a sentence that says how."""
        codes = {name: code for name, process in self.processes.items() if (code := process.poll()) is not None}
        return {
            name: f"the {name} node " + (f"was killed by signal {-code}" if code < 0 else f"exited with status {code}")
            for name, code in codes.items()
        }

    def wait_until_ready(self, timeout: float = math.inf, report: Callable[[str], None] | None = None) -> None:
        """Wait until goals are taken, or only an explicit enable is missing. Raises if an essential node ends.

        First-time compilation shows on the terminal. `report` is told what is being waited for, whenever that changes.
        """
        deadline = time.monotonic() + timeout
        with visiting_node("boundplanner_starter") as (node, executor):
            statuses: list[Any] = [None]
            topics.STATUS.subscribe(node, statuses.append)
            shown: set[str] = set()
            reported = ""
            while missing := self._missing(node, statuses[-1]):
                self._raise_if_broken()
                if time.monotonic() > deadline:
                    raise BoundPlannerError(f"after {timeout:g} s the nodes still wait for {missing}")
                if report and missing != reported:
                    report(reported := missing)
                self._show_progress(shown)
                executor.spin_once(timeout_sec=0.1)

    def _missing(self, node: Node, status: Any) -> str:
        if status is None:
            return "the MPC"
        if not (status.planner_alive and status.scene_version):
            return "the planner"
        if self.graph.settings.safety.auto_enable and status.state == status.DISABLED:
            return f"the arm: {status.reason}"
        if "recorder" in self.nodes and "recorder" not in self.exited():
            listeners = node.get_subscriptions_info_by_topic(topics.STATUS.name)
            if not any("recorder" in listener.node_name for listener in listeners):
                return "the recorder"
        return ""

    def _raise_if_broken(self) -> None:
        for name, sentence in self.exited().items():
            if self.nodes[name].essential:
                raise BoundPlannerError("\n".join([f"{sentence} while starting", *self.log(name).splitlines()[-15:]]))

    def _show_progress(self, shown: set[str]) -> None:
        for line in (line for name in self.processes for line in self.log(name).splitlines()):
            if _PROGRESS_MARK in line and line not in shown:
                shown.add(line)
                print(line, file=sys.stderr, flush=True)

    def _stop(self, name: str) -> None:
        process = self.processes.get(name)
        if process is None or process.poll() is not None:
            return
        process.terminate()
        process.send_signal(signal.SIGCONT)
        try:
            process.wait(_STOP_SECONDS)
        except subprocess.TimeoutExpired:
            print(f"The {name} node did not stop within {_STOP_SECONDS:g} s, and is killed.", file=sys.stderr)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)  # Also a compiler that it has started.
            process.wait()

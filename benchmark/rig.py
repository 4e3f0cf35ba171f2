"""What the soak and the live benchmark share. Importing it lets them use the tests' probe and mesh checker."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph

sys.path.append(str(Path(__file__).parents[1] / "test"))


@contextmanager
def running(graph: Graph, *, record: bool = False) -> Iterator[RunningGraph]:
    """The graph on a domain of its own, ready for goals. Its logs and its bag are thrown away."""
    with private_domain(), tempfile.TemporaryDirectory() as folder:
        graph = replace(graph, record=Path(folder) / "bag") if record else graph
        with RunningGraph(graph, Path(folder)) as nodes:
            nodes.wait_until_ready()
            yield nodes


def megabytes(nodes: RunningGraph, quantity: str = "VmRSS") -> dict[str, float]:
    """Each node's resident memory, or with `VmHWM` its peak."""
    if exited := nodes.exited():
        raise SystemExit("\n".join(f"{sentence}\n{nodes.log(name)}" for name, sentence in exited.items()))
    statuses = {name: Path(f"/proc/{process.pid}/status").read_text() for name, process in nodes.processes.items()}
    return {name: int(status.partition(f"{quantity}:")[2].split()[0]) * 1024e-6 for name, status in statuses.items()}

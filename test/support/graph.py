"""The real nodes as processes, on a ROS domain of their own that never leaves this computer."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._bringup.processes import RunningGraph

START_SECONDS = 600  # Enough for the first compilation on a loaded machine.


@contextmanager
def live_graph(*, wait=True, **description):
    """Yields the RunningGraph of `Graph(**description)`. Inside, `rclpy.init()` and `Client()` join its domain.

    The nodes' logs are printed at the end, so pytest shows them with a failure.
    """
    with private_domain(), tempfile.TemporaryDirectory() as logs:
        running = RunningGraph(Graph(**description), Path(logs))
        try:
            with running:
                if wait:
                    running.wait_until_ready(START_SECONDS)
                yield running
        finally:
            for name in running.processes:
                print(f"--- {name}\n{running.log(name)}")

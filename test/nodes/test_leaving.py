"""Each kind of node ends even while Fast DDS is in the middle of discovering another process."""

import subprocess
import sys
import time
from pathlib import Path

import pytest

from boundplanner_ros.nodes._ros.visitor import visiting_node
from support.commands import terminal, wait_until

PREAMBLE = """
import ctypes, signal, sys
slow_discovery = ctypes.CDLL(sys.argv[1], ctypes.RTLD_GLOBAL)
def hold_discovery(node):
    slow_discovery.hold_callback_of_node(ctypes.c_void_p(node.handle.pointer))
"""
PROGRAMS = {
    "visitor": """
from boundplanner_ros.nodes._ros.visitor import visiting_node
with visiting_node("visitor") as (node, _):
    hold_discovery(node)
""",
    "client": """
from boundplanner_ros.nodes.client import Client
with Client() as client:
    hold_discovery(client._connection._node)
""",
    "node": """
from boundplanner_ros.nodes._ros.runtime import run_node
def build(runtime):
    runtime.every(0.01, lambda: signal.raise_signal(signal.SIGTERM))
    runtime.on_shutdown(lambda: hold_discovery(runtime.node) or True)
sys.exit(run_node("node", build, []))
""",
}


@pytest.fixture(scope="module")
def slow_discovery(tmp_path_factory):
    library = tmp_path_factory.mktemp("slow_discovery") / "slow_discovery.so"
    source = Path(__file__).with_name("slow_discovery.cpp")
    ros = (f"-I{sys.prefix}/include", f"-L{sys.prefix}/lib", "-lrcl", "-lrmw_fastrtps_cpp", "-lfastrtps")
    subprocess.run(["g++", "-std=c++17", "-shared", "-fPIC", source, "-o", library, *ros], check=True)
    return library


@pytest.mark.parametrize("kind", PROGRAMS)
def test_it_ends_during_a_discovery_callback(kind, slow_discovery):
    with terminal(sys.executable, "-c", PREAMBLE + PROGRAMS[kind], slow_discovery) as program:

        def ended_after_a_visit():
            with visiting_node("neighbour"):
                time.sleep(0.1)
            return program.process.poll() is not None

        try:
            wait_until(ended_after_a_visit)
        finally:
            program.process.kill()  # One that hangs is deaf to Ctrl-C.
        assert "the last wait" in program.output
        assert program.process.returncode == 0

"""None of our processes offers shared memory, and each still finds whom it found without our profile."""

import os
import shlex
import sys

import pytest

from boundplanner_ros._support.environment import environment
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._bringup.domain import default_to_localhost
from boundplanner_ros.nodes._ros.transport import (
    is_confined,
    transport_variables,
    uses_shared_memory,
    without_shared_memory,
)
from support.commands import finished, terminal
from support.graph import live_graph

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
SOURCED = ("bash", "-c", f'source {shlex.quote(str(share_path("config", "dds", "localhost.sh")))} && exec "$@"', "-")
IMPORTS = """
import os, time, rclpy
from std_msgs.msg import Empty
from boundplanner_ros.nodes._client.connection import Connection
from boundplanner_ros.nodes._bringup.domain import default_to_localhost
from boundplanner_ros.nodes._ros.leaving import leave_graph
from boundplanner_ros.nodes._ros.transport import is_confined, uses_shared_memory
from boundplanner_ros.nodes._ros.visitor import visiting_node

def hears(node, executor):
    heard = []
    node.create_subscription(Empty, "beat", heard.append, 1)
    deadline = time.monotonic() + 60
    while not heard and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.1)
    return bool(heard)

def udp_addresses():
    links = {os.path.realpath(entry).rpartition("[")[2][:-1] for entry in os.scandir("/proc/self/fd")}
    rows = [line.split() for line in open("/proc/self/net/udp")]
    return sorted({row[1].partition(":")[0] for row in rows if row[9] in links})
"""
DRIVER = """
import rclpy
from std_msgs.msg import Empty
rclpy.init()
node = rclpy.create_node("driver")
publisher = node.create_publisher(Empty, "beat", 1)
node.create_timer(0.05, lambda: publisher.publish(Empty()))
print("beating", flush=True)
rclpy.spin(node)
"""
LOOPBACK = "0100007F"


def last_line(*command):
    status, output = finished(*command)
    assert status == 0
    return output.splitlines()[-1]


@pytest.fixture(scope="module")
def driver():
    """Another program, with ROS's default transports."""
    with terminal(sys.executable, "-c", DRIVER) as running:
        running.wait_for("beating")
        assert uses_shared_memory(running.process.pid)
        yield
        running.process.kill()


def test_no_node_uses_shared_memory(tmp_path):
    with live_graph(record=tmp_path / "bag", rviz_helper=True) as graph:
        using = {name: uses_shared_memory(process.pid) for name, process in graph.processes.items()}
    assert using == dict.fromkeys(("recorder", "sim_robot", "rviz_helper", "planner", "mpc"), False)


@pytest.mark.usefixtures("driver")
def test_nor_does_a_client_or_a_visitor_however_many_came_before():
    code = """
Connection([], 1).close()
client = Connection([], 1)
with visiting_node("guest") as visit:
    print(hears(*visit), uses_shared_memory(os.getpid()))
client.close()
"""
    assert last_line(sys.executable, "-c", IMPORTS + code) == "True False"


@pytest.mark.usefixtures("driver")
@pytest.mark.parametrize("before", ["", "Connection([], 1).close()"])
def test_a_program_may_have_had_nodes_of_its_own(before):
    code = f"""
{before}
rclpy.init()
node = rclpy.create_node("own")
executor = rclpy.get_global_executor()
executor.add_node(node)
own = hears(node, executor)
leave_graph(node)
with visiting_node("guest") as visit:
    port = f":{{7400 + 250 * int(os.environ['ROS_DOMAIN_ID']):04X}} "
    print(own, hears(*visit), "multicast:", port in open("/proc/self/net/udp").read())
"""
    assert last_line(sys.executable, "-c", IMPORTS + code) == "True True multicast: False"


@pytest.mark.usefixtures("driver")
def test_on_humble_the_default_is_loopback_alone():
    """Humble's setup script leaves these variables, and its middleware knows no discovery range."""
    code = """
default_to_localhost()
with visiting_node("guest") as visit:
    print(is_confined(), hears(*visit), uses_shared_memory(os.getpid()), *udp_addresses())
"""
    with environment({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0", RANGE: None}):
        assert last_line(sys.executable, "-c", IMPORTS + code) == f"True True False {LOOPBACK}"


def test_on_humble_a_chosen_range_opens_the_network():
    with environment({"ROS_DISTRO": "humble", "ROS_LOCALHOST_ONLY": "0", RANGE: "SUBNET"}):
        default_to_localhost()
        assert (os.environ["ROS_LOCALHOST_ONLY"], is_confined()) == ("0", False)


@pytest.mark.usefixtures("driver")
def test_the_shipped_script_gives_any_program_loopback_alone():
    code = """
rclpy.init()
node = rclpy.create_node("tool")
executor = rclpy.get_global_executor()
executor.add_node(node)
print(is_confined(), hears(node, executor), uses_shared_memory(os.getpid()), *udp_addresses())
leave_graph(node)
"""
    assert last_line(*SOURCED, sys.executable, "-c", IMPORTS + code) == f"True True False {LOOPBACK}"


def test_a_users_own_profile_is_left_alone(tmp_path):
    with environment({"FASTRTPS_DEFAULT_PROFILES_FILE": str(tmp_path / "own.xml")}):
        assert transport_variables() == {}


def test_a_static_peer_without_an_address_is_named():
    variables = {RANGE: "LOCALHOST", "ROS_STATIC_PEERS": "127.0.0.1;a..b"}
    with environment(variables), pytest.raises(InputError, match=r"'a\.\.b'"), without_shared_memory():
        pass

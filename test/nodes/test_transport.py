import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes.domain import environment
from boundplanner_ros.nodes.transport import uses_shared_memory, without_shared_memory
from support.graph import live_graph


def test_only_the_periodic_nodes_keep_off_shared_memory():
    with live_graph() as graph:
        using = {name for name, process in graph.processes.items() if uses_shared_memory(process.pid)}
    assert using == {"planner"}


def test_a_static_peer_without_an_address_is_named():
    variables = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_STATIC_PEERS": "127.0.0.1;a..b"}
    with environment(variables), pytest.raises(InputError, match=r"'a\.\.b'"), without_shared_memory():
        pass

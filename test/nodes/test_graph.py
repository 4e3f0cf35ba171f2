import os
import socket

import pytest

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes._bringup import domain
from boundplanner_ros.nodes._bringup.graph import Graph
from boundplanner_ros.nodes._ros.runtime import Runtime, run_node
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings.drivers import driver_profile
from support.graph import live_graph


def names(graph):
    return [node.name for node in graph.nodes()]


def as_received(node):
    """The settings and the other parameters that a real node makes of its command line."""
    received = []

    def build(runtime: Runtime):
        received.extend([runtime.settings, runtime.parameter("folder", "", "")])
        raise KeyboardInterrupt

    assert run_node("receiver", build, node.arguments) == 0
    return received


def test_the_mpc_stops_first_and_the_recorder_last():
    assert names(Graph(record="")) == ["recorder", "sim_robot", "planner", "mpc"]
    assert names(Graph(hardware=True)) == ["planner", "mpc"]
    assert names(Graph(only=["planner"])) == ["planner"]
    with pytest.raises(InputError, match="no node 'sim_robot'; it has planner, mpc"):
        Graph(hardware=True, only=["sim_robot"]).nodes()


def test_hardware_is_the_lbr_stack_by_default():
    assert Graph(hardware=True).settings.driver.command_topic == "/lbr/joint_trajectory_controller/joint_trajectory"


@pytest.mark.parametrize("driver", DRIVERS)
def test_a_rehearsal_has_the_drivers_names_and_limits_but_never_its_topics(driver):
    rehearsal, real = Graph(driver=driver).settings, Graph(driver=driver, hardware=True).settings
    assert (rehearsal.driver.joint_names, rehearsal.limits) == (real.driver.joint_names, real.limits)
    assert rehearsal.driver.command_topic == Graph().settings.driver.command_topic
    with pytest.raises(InputError, match="the simulated robot stays below /sim/"):
        Graph(settings_files=[driver_profile(driver)]).nodes()


def test_the_simulated_robot_begins_at_the_scenes_start():
    assert as_received(Graph(scene="shelf").nodes()[0])[0].sim.start == tuple(load_scene("shelf").start)
    assert as_received(Graph(scene="shelf", overrides={"sim.start": [0.1] * 7}).nodes()[0])[0].sim.start == (0.1,) * 7


@pytest.mark.parametrize("folder", ["2026", "on", "a b: 'c' \"d\" #e", "x:=[1], $HOME \\n", "Prüfstand 🦾", ""])
def test_settings_and_text_reach_a_node_unchanged(folder):
    overrides = {
        "limits.speed_scale": 1.0,  # The usual default, which differs from that on hardware.
        "safety.rest_tolerance": 1e-5,
        "driver.description_topic": "",
        "driver.fixed_frames": ["camera link_0 1 0 0 0 0 0"],
        "driver.joint_names": [],
    }
    graph = Graph(driver="iiwa_ros2", hardware=True, record=folder, overrides=overrides)
    assert as_received(graph.nodes()[0]) == [graph.settings, folder]


def test_a_node_that_cannot_start_is_reported_in_its_own_words():
    with (
        pytest.raises(
            BoundPlannerError, match=r"(?s)sim_robot node exited with status 2 while starting.*no_such\.urdf"
        ),
        live_graph(only=["sim_robot"], overrides={"robot.model": "no_such.urdf"}),
    ):
        pass


def test_a_private_domain_avoids_those_in_use_and_restores_the_environment(monkeypatch):
    monkeypatch.setenv("ROS_STATIC_PEERS", "localhost")
    before = dict(os.environ)
    with domain.private_domain() as first:
        assert (os.environ["ROS_DOMAIN_ID"], os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"]) == (str(first), "LOCALHOST")
        assert "ROS_STATIC_PEERS" not in os.environ
        with domain.private_domain() as second, pytest.MonkeyPatch.context() as patch:
            patch.setattr(domain, "_DOMAINS", [first, second])
            with pytest.raises(BoundPlannerError, match="in use"), domain.private_domain():
                pass
    assert dict(os.environ) == before
    monkeypatch.setattr(domain, "_DOMAINS", [first])
    with socket.socket(type=socket.SOCK_DGRAM) as participant:
        participant.bind(("127.0.0.1", 7400 + 250 * first + 12))
        with pytest.raises(BoundPlannerError, match="in use"), domain.private_domain():
            pass

"""The simulated robot's node, commanded over DDS."""

import signal
import time

import numpy as np
import pytest
from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import CommandWriter
from boundplanner_ros.nodes.sim_robot import SIM
from boundplanner_ros.robot.model import load_robot
from support.graph import live_graph
from support.motion import peaks
from support.probe import Probe

START = np.arange(1, 8) / 10


@pytest.fixture(scope="module")
def live():
    overrides = {"sim.start": tuple(START.tolist())}
    with live_graph(wait=False, only=["sim_robot"], overrides=overrides) as graph, Probe() as probe:
        commands = topics.command(SIM).publisher(probe.node)
        probe.wait(lambda: len(probe.cycles) > 1 and commands.get_subscription_count(), "the robot")
        yield graph, probe, commands


def move(first, last, delay=0.0):
    still = np.zeros((2, 7))
    writer = CommandWriter(load_robot().joint_names)
    data = writer.write(time.time() + delay + np.array([0.0, 0.6]), np.array([first, last]), still, still)
    return deserialize_message(data, JointTrajectory)


def test_it_starts_where_it_is_told_and_describes_itself(live):
    _, probe, _ = live
    descriptions, states = probe.collect(topics.description(SIM)), probe.collect(topics.joint_states(SIM))
    probe.wait(lambda: descriptions and states, "the description and a joint state")
    assert descriptions[0].data == load_robot().urdf
    assert states[0].name == [f"lbr_A{number}" for number in range(1, 8)]
    np.testing.assert_array_equal(probe.cycles[0][1], START)


def test_it_makes_up_the_cycles_that_it_missed(live):
    graph, probe, commands = live
    since, first = len(probe.cycles), probe.posture
    commands.publish(move(first, first + 0.1, delay=0.3))
    probe.wait(lambda: (probe.posture > first + 1e-3).all(), "motion")
    graph.processes["sim_robot"].send_signal(signal.SIGSTOP)
    time.sleep(0.2)
    graph.processes["sim_robot"].send_signal(signal.SIGCONT)
    probe.wait_for_rest()
    np.testing.assert_allclose(probe.posture, first + 0.1, atol=1e-5)
    np.testing.assert_allclose(np.diff([stamp for stamp, _ in probe.cycles[since:]]), 0.01, atol=1e-6)
    assert peaks(probe.postures(since), 0.01, 2).max() < 1.7


def test_options_change_while_it_runs(live):
    _, probe, _ = live
    states = probe.collect(topics.joint_states(SIM))
    probe.set_robot(nan_velocities=True, shuffle_joints=True)
    probe.wait(lambda: states and len(states[-1].name) == 8, "a foreign joint")
    assert np.isnan(states[-1].velocity).sum() == 7
    with pytest.raises(AssertionError, match="cannot change"):
        probe.set_robot(period=0.005)


def test_it_tells_of_rejections_and_guard_trips(live):
    _, probe, commands = live
    commands.publish(JointTrajectory(joint_names=load_robot().joint_names))
    probe.wait(lambda: probe.robot_events, "the rejection")
    commands.publish(move(probe.posture + 0.1, probe.posture + 0.1))
    probe.wait(lambda: len(probe.robot_events) == 2, "the trip")
    rejection, trip = (event.data for event in probe.robot_events)
    assert rejection == "rejected: it has no points"
    assert trip.startswith("guard: lbr_A4 moves at 1.6")

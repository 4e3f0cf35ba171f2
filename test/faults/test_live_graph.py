"""Faults on the real node graph, each brought about while the arm is at speed. The tests share one graph."""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import pose_to_stamped
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.settings.driver import DriverSettings
from support.cell import live_cell
from support.motion import peaks
from support.probe import FINAL_STATES, PATIENCE, REST_CYCLES

LONGEST_COAST = 200 + 30 + REST_CYCLES
"""Cycles: a command ends within 2 s, the driver's filter settles, and rest is seen."""


@pytest.fixture(scope="module")
def shared_cell():
    with live_cell() as cell:
        yield cell


@pytest.fixture
def cell(shared_cell):
    shared_cell.begin()
    return shared_cell


def freeze(cell, name, seconds):
    cell.signal(name, signal.SIGSTOP)
    time.sleep(seconds)
    cell.signal(name, signal.SIGCONT)


def test_mpc_killed_and_restarted(cell):
    mark = cell.set_off()
    cell.signal("mpc", signal.SIGKILL)
    killed = len(cell.probe.cycles)
    cell.graph.restart("mpc")
    standing = cell.assert_stopped_short()
    assert standing - killed < LONGEST_COAST
    assert cell.probe.outcome(mark).state == "failed"
    cell.probe.wait_until_ready()
    cell.assert_still(standing)
    cell.assert_takes_a_goal()
    cell.assert_safe()


def test_mpc_frozen_for_50_ms(cell):
    mark = cell.set_off()
    freeze(cell, "mpc", 0.05)
    cell.assert_reached(mark)
    cell.assert_safe()


def test_the_mpc_does_not_wait_for_the_planner(cell):
    ticks, mark = cell.probe.collect(topics.TICKS), cell.set_off()
    cell.signal("planner", signal.SIGSTOP)
    try:
        seen = len(ticks)
        cell.probe.wait(lambda: sum(list(batch.outcomes).count(batch.SENT) for batch in ticks[seen:]) >= 20, "commands")
    finally:
        cell.signal("planner", signal.SIGCONT)
    cell.assert_reached(mark)
    cell.assert_safe()


def test_mpc_frozen_for_1_s(cell):
    mark = cell.set_off()
    freeze(cell, "mpc", 1.0)
    assert cell.probe.outcome(mark).state == "failed"
    standing = cell.assert_stopped_short()
    cell.probe.wait_until_ready()
    cell.assert_still(standing)
    cell.assert_takes_a_goal()
    cell.assert_safe()


def test_planner_killed_and_restarted(cell):
    cell.set_off()
    epoch, seen = cell.probe.status.epoch, len(cell.probe.statuses)
    cell.signal("planner", signal.SIGKILL)
    cell.graph.restart("planner")
    cell.probe.wait(lambda: cell.probe.status.epoch != epoch, "the MPC to drop the goal")
    assert "planner" in next(status for status in cell.probe.statuses[seen:] if status.epoch != epoch).reason
    cell.probe.wait_for_rest()
    standing = len(cell.probe.cycles)
    cell.probe.wait_until_ready()
    cell.assert_still(standing)
    cell.assert_reached(cell.set_off())  # Over the wall, which the new planner has to know.
    cell.assert_safe()


@pytest.mark.parametrize(
    ("fault", "mend", "cause"),
    [
        pytest.param({"state_loss": 1.0}, {"state_loss": 0.0}, "stale", id="joint states stopped"),
        pytest.param({"command_loss": 1.0}, {"command_loss": 0.0}, "do not reach", id="all commands lost"),
    ],
)
def test_a_fault_latches_until_a_new_enable(cell, fault, mend, cause):
    probe, mark = cell.probe, cell.set_off()
    probe.set_robot(**fault)
    assert cause in probe.wait_for_state("fault").reason
    assert probe.outcome(mark).state == "failed"
    probe.wait_for_rest()
    standing = len(probe.cycles)
    probe.set_robot(**mend)
    assert probe.outcome(probe.send(cell.goal)).state == "refused"
    cell.assert_still(standing, cycles=30)
    assert probe.status.state == "fault"
    cell.enable()
    cell.assert_still(standing, cycles=30)
    cell.assert_takes_a_goal()
    cell.assert_safe()


def test_link_drops_and_recovers(cell):
    probe, mark = cell.probe, cell.set_off()
    probe.set_robot(brakes=True, state_loss=1.0)
    probe.wait_for_state("fault")
    assert probe.outcome(mark).state == "failed"
    cell.since = standing = cell.assert_stopped_short()  # The brakes' own abrupt stop is not ours.
    probe.wait_cycles(20)
    probe.set_robot(brakes=False, state_loss=0.0)
    cell.enable()
    cell.assert_still(standing, cycles=30)
    cell.assert_takes_a_goal()
    cell.assert_safe()


def test_a_controller_that_is_deactivated_for_a_moment(cell):
    probe, mark = cell.probe, cell.set_off()
    probe.set_robot(controller_active=False)
    probe.wait_cycles(5)
    probe.set_robot(controller_active=True)
    assert "trajectory controller" in probe.wait_for_state("fault").reason
    assert probe.outcome(mark).state == "failed"
    standing = cell.assert_stopped_short()
    assert peaks(probe.postures(cell.since), 0.01, 1).max() < cell.robot.speed.max()
    cell.since = standing  # The controller's own abrupt stop is not ours.
    cell.enable()
    cell.assert_takes_a_goal()
    cell.assert_safe()


def test_another_publisher_of_commands_stops_the_arm(cell):
    probe, mark = cell.probe, cell.set_off()
    rival = topics.command(DriverSettings()).publisher(probe.node)
    try:
        assert "probe also publishes" in probe.outcome(mark).reason
        assert "probe also publishes" in probe.call(topics.ENABLE).message
    finally:
        probe.node.destroy_publisher(rival)
    cell.assert_safe()


def test_after_a_fault_stop_says_at_rest_only_at_rest(cell):
    probe = cell.probe
    with Client() as arm:
        cell.set_off()
        probe.set_robot(state_loss=1.0)
        probe.wait_for_state("fault")
        assert "may still move" in probe.call(topics.STOP).message
        probe.set_robot(state_loss=0.0)
        arm.stop()
        stopped = len(probe.cycles)
    assert probe.call(topics.STOP).message == "at rest"
    probe.wait_for_rest()
    assert np.ptp(probe.postures(stopped - 1), axis=0).max() < 1e-3


def test_clocks_that_disagree(cell):
    probe = cell.probe
    probe.set_robot(clock_offset=3.0)
    assert "clocks disagree" in probe.wait_for_state("fault").reason
    assert not probe.call(topics.ENABLE).success
    assert probe.outcome(probe.send(max(cell.poses, key=cell.distance))).state == "refused"
    cell.assert_still(cell.since, cycles=20)
    cell.assert_safe()


def test_a_fifth_of_the_commands_lost_and_untidy_joint_states(cell):
    cell.probe.set_robot(command_loss=0.2, noise=1e-4, shuffle_joints=True, nan_velocities=True)
    cell.assert_reached(cell.set_off())
    cell.assert_safe()


def test_goals_at_100_hz(cell):
    probe, mark, count = cell.probe, cell.set_off(), 150
    rng = np.random.default_rng(0)
    for number in range(count):
        centre = cell.poses[number // 25 % 2]
        cell.goal = Pose(centre.position + rng.uniform(-0.05, 0.05, 3), centre.rotation)
        probe.send(cell.goal)
        time.sleep(0.01)
    probe.wait(lambda: cell.distance(cell.goal)[0] < 1e-3 and probe.goal_events[-1].state == "reached", "the last goal")
    cell.assert_at_goal()
    events = probe.goal_events[mark:]
    assert sorted(e.goal_id for e in events if e.state in FINAL_STATES) == sorted({e.goal_id for e in events})
    cell.assert_safe()


def test_bad_goals_are_refused_by_name(cell):
    probe = cell.probe
    bad = {cause: pose_to_stamped(cell.poses[0], "") for cause in ("NaN", "quaternion", "nowhere")}
    bad["NaN"].pose.position.x = math.nan
    bad["quaternion"].pose.orientation = type(bad["quaternion"].pose.orientation)(w=0.0)
    bad["nowhere"].header.frame_id = "nowhere"
    first = cell.set_off()
    for cause, message in bad.items():
        mark = len(probe.goal_events)
        probe.goals.publish(message)
        outcome = probe.outcome(mark)
        assert outcome.state == "refused" and cause in outcome.reason
    cell.assert_reached(first)
    cell.assert_safe()


def test_all_cores_loaded(cell):
    spin = "import time\nend = time.monotonic() + 60\nwhile time.monotonic() < end: pass"
    with ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            stack.callback(stack.enter_context(subprocess.Popen([sys.executable, "-c", spin])).kill)
        cell.assert_reached(cell.set_off())
    cell.assert_safe()


def test_the_stop_service_brakes(cell):
    mark = cell.set_off()
    assert cell.probe.call(topics.STOP).success
    assert cell.probe.outcome(mark).state in ("failed", "cancelled")
    standing = cell.assert_stopped_short()
    cell.probe.wait_until_ready()
    cell.assert_still(standing, cycles=30)
    cell.assert_safe()


def test_ctrl_c_brakes_first(cell):
    cell.set_off()
    seen = len(cell.probe.statuses)
    cell.signal("mpc", signal.SIGINT)
    assert cell.graph.processes["mpc"].wait(PATIENCE) == 0
    cell.assert_stopped_short()
    assert "stopping" in [status.state for status in cell.probe.statuses[seen:]]
    cell.assert_safe()

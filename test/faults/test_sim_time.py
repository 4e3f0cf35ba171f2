"""The graph on a simulator's clock."""

import threading
import time

import pytest
from rosgraph_msgs.msg import Clock

from boundplanner_ros.nodes._ros.conversions import to_stamp
from support.cell import live_cell

STEP = 0.005
RATE = 0.7
"""Simulated seconds in each real one, at most."""


@pytest.fixture
def cell():
    with live_cell(wait=False, use_sim_time=True) as cell:
        cell.clock_runs, done = True, threading.Event()
        publisher = cell.probe.node.create_publisher(Clock, "/clock", 10)

        def run_clock():
            steps = 0
            while not done.wait(STEP / RATE):
                steps += cell.clock_runs
                publisher.publish(Clock(clock=to_stamp(steps * STEP)))

        thread = threading.Thread(target=run_clock)
        thread.start()
        try:
            yield cell
        finally:
            done.set()
            thread.join()


def test_a_slow_clock_that_pauses_in_mid_motion(cell):
    cell.graph.wait_until_ready(600)
    cell.begin()
    mark = cell.set_off()
    cell.clock_runs = False
    time.sleep(1.5)
    cell.clock_runs = True
    cell.assert_reached(mark)
    assert cell.probe.cycles[-1][0] < 3600
    cell.assert_safe()

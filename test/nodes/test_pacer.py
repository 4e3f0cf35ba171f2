"""The MPC node at 500 Hz, where it keeps time by itself and serves its callbacks between ticks."""

import numpy as np

from boundplanner_ros import msg
from boundplanner_ros.nodes._ros import topics
from support.cell import SCENE_FILE, Cell
from support.graph import live_graph
from support.probe import Probe


def test_it_ticks_at_that_rate_stops_on_request_and_reaches_a_goal():
    with live_graph(scene=SCENE_FILE, overrides={"mpc.period": 0.002}) as graph, Probe() as probe:
        cell, batches = Cell(graph, probe), probe.collect(topics.TICKS)
        cell.begin()
        mark = cell.set_off()
        assert probe.call(topics.STOP).message == "braking"
        assert probe.outcome(mark).state == "failed"
        cell.enable()
        assert probe.outcome(cell.set_off()).state == "reached" and not probe.robot_events
    gaps = np.concatenate([np.diff(batch.starts) for batch in batches])
    assert 0.001 < np.median(gaps) < 0.004
    assert {msg.Ticks.IDLE, msg.Ticks.SENT} <= {outcome for batch in batches for outcome in batch.outcomes}

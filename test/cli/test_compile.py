"""After `boundplanner compile`, no goal waits for a compiler."""

import json
import os
import sys
from pathlib import Path

from support.commands import BOUNDPLANNER, finished


def test_it_leaves_no_kernel_or_solver_for_any_goal(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)
    status, output = finished(sys.executable, "-m", "support.varied_goals")
    assert status == 0
    report = json.loads(output.splitlines()[-1])
    assert report["unloaded"] == [], "call these in the warm-up of the object that needs them"
    assert report["late"] == [], "these got arguments of another type than in the warm-up"
    assert {name: end for name, end in report["outcomes"].items() if end != "reached"} == {
        "refused": "failed",
        "preview, then servo": "preempted",
        "evasion": True,
        "search": "joint_search",
        "paper": "paper",
    }


def test_a_worker_that_fails_is_reported_in_one_line(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    status, output = finished(*BOUNDPLANNER, "compile", "--set", "robot.tcp_position=[0, 0, 0.321]")
    assert status == 1
    assert output.splitlines()[-1].startswith("boundplanner: the solver needs a C compiler")
    assert "Traceback" not in output

"""`boundplanner simulate` writes a run for every problem, whatever happens to the others."""

import json
import subprocess
import sys

import numpy as np
import pytest

from boundplanner_ros.cli.main import main
from boundplanner_ros.simulation.closed_loop import ClosedLoop

START = [0.0, 0.5, 0.0, -1.5, 0.0, 1.0, 0.0]


def problem(name, **changes):
    return {"id": name, "start": START, "goals": [{"joints": [0.05, *START[1:]]}], **changes}


@pytest.fixture
def simulate(tmp_path):
    def run(problems, *more):
        path, out = tmp_path / "problems.json", tmp_path / "new folder" / "runs.jsonl"
        path.write_text(json.dumps(problems))
        status = main(["simulate", str(path), *more, "--runs", str(out)])
        return status, {
            run["id"]: run for run in map(json.loads, out.read_text().splitlines())
        } if out.exists() else None

    return run


def test_reached_and_refused_goals_are_both_results(simulate, capsys):
    status, runs = simulate([problem("far", goals=[{"position": [3, 0, 0]}]), problem("near")], "--seed", "3")
    far, near = runs["far"], runs["near"]
    assert status == 0
    assert (far["status"], far["methods"], len(far["plan_ms"])) == ("failed", [], 1) and "reach" in far["reason"]
    assert not np.ptp(far["q"], axis=0).any()
    assert (near["status"], near["dt"], near["q"][0], len(near["methods"])) == ("reached", 0.01, START, 1)
    assert near["q"][-1][0] == pytest.approx(0.05, abs=2e-3) and min(near["tick_ms"]) > 0
    printed = capsys.readouterr()
    assert "reached 1 of 2" in printed.out and "[2/2] near: reached" in printed.err
    assert "from lbr_link_0 to the flange lbr_link_ee" in printed.err and "TCP is at [0, 0, 0.171] m" in printed.err


def test_bad_problems_and_files_do_not_lose_the_others(simulate, tmp_path, capsys):
    problems = [
        problem("typo", obstacle=[]),
        problem("short", start=[0, 0]),
        problem("aimless", goals=[]),
        problem("ok"),
    ]
    status, runs = simulate(problems, str(tmp_path / "missing.json"))
    assert status == 2 and "missing.json" in capsys.readouterr().err
    assert runs["ok"]["status"] == "reached"
    for name, cause in {"typo": "obstacles", "short": "2 joint positions", "aimless": "no goals"}.items():
        assert runs[name]["status"] == "failed" and cause in runs[name]["reason"]


def test_a_crash_costs_one_run_only(simulate, monkeypatch):
    step, crashes = ClosedLoop.step, [ZeroDivisionError()]

    def crashing_step(loop):
        if loop.now > 0.1 and crashes:
            raise crashes.pop()
        step(loop)

    monkeypatch.setattr(ClosedLoop, "step", crashing_step)
    status, runs = simulate([problem("first"), problem("second")])
    assert status == 1 and "ZeroDivisionError" in runs["first"]["reason"] and len(runs["first"]["q"]) > 10
    assert runs["second"]["status"] == "reached"


def test_settings_and_the_choice_of_problems_apply(simulate):
    _, runs = simulate([problem("a"), problem("b")], "--only", "b", "--set", "limits.speed_scale=0.05")
    assert list(runs) == ["b"]
    assert np.abs(np.diff(runs["b"]["q"], axis=0))[:, 0].max() / 0.01 <= 0.05 * np.radians(85) * 1.001


@pytest.mark.parametrize("words", [("--set", "margin"), ("--seed", "-1"), ("--time-limit", "nan"), ("--only", "b")])
def test_bad_options_write_nothing(simulate, words):
    assert simulate([problem("a")], *words) == (2, None)


def test_an_input_is_never_overwritten(tmp_path):
    path, text = tmp_path / "problems.json", json.dumps(problem("a"))
    path.write_text(text)
    assert main(["simulate", str(path), "--runs", str(path)]) == 2
    assert path.read_text() == text


def test_it_does_not_import_ros():
    code = "import sys, boundplanner_ros.cli.simulate; sys.exit('rclpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0

"""`boundplanner up` in a terminal, with other commands beside it."""

import os
import re
import signal
from pathlib import Path

from boundplanner_ros.nodes._bringup.domain import private_domain
from support.commands import BOUNDPLANNER, PATIENT_SETTINGS, finished, is_running, terminal, wait_until


def test_from_the_doctor_to_the_first_slow_move(tmp_path):
    """The steps of docs/real-robot.md, on the simulated robot."""
    driver = ("--driver", "lbr_fri_ros2_stack", "--settings", PATIENT_SETTINGS)
    goal = (*BOUNDPLANNER, "goal", "--wait", "120")
    with private_domain(), terminal(*BOUNDPLANNER, "up", *driver, "--record", tmp_path / "bag") as up:
        up.wait_for("Ready.")
        nodes = up.children()

        _, findings = finished(*BOUNDPLANNER, "doctor", "--sim", "--listen", "2", *driver)
        for subject in ("install", "network", "joint states", "joint names", "controller", "model"):
            assert f"ok    {subject}" in findings
        assert "a tick takes" in findings

        x, y, z = map(float, re.search(r"position (.*)", finished(*goal, "--status")[1])[1].split())
        status, refusal = finished(*goal, x, y, z + 0.05)
        assert status != 0
        assert "enable" in refusal
        assert finished(*goal, x, y, z + 0.05, "--speed", 0.05, "--enable") == (0, "reached\n")

        assert up.press_ctrl_c() == 0
        assert "Traceback" not in up.output
    assert len(nodes) == 5
    assert not any(map(is_running, nodes))
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


def test_a_killed_node_is_reported_and_a_killed_up_leaves_nothing_behind():
    with private_domain(), terminal(*BOUNDPLANNER, "up", "--settings", PATIENT_SETTINGS) as up:
        up.wait_for("Ready.")
        nodes = up.children()
        (mpc,) = (pid for pid in nodes if "nodes.mpc" in Path(f"/proc/{pid}/cmdline").read_text())
        os.kill(mpc, signal.SIGKILL)
        up.wait_for("the mpc node was killed by signal 9")
        assert [pid for pid in nodes if not is_running(pid)] == [mpc]
        up.process.kill()
        wait_until(lambda: not any(map(is_running, nodes)))

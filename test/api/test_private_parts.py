"""The few uses of other libraries' private parts fail clearly once those change. Ruff's SLF001 finds new ones."""

import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import viser
from xacro import substitution_args

import boundplanner_ros as bp
from boundplanner_ros.nodes._ros.taking import take_message
from boundplanner_ros.viewing.local_server import LocalServer
from support.surface import GENERATED, PACKAGE


def test_no_private_name_of_another_library_is_imported():
    ruff = [sys.executable, "-m", "ruff", "check", "--no-cache", "--preview", "--select", "PLC2701", str(PACKAGE)]
    done = subprocess.run(ruff, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("pattern", "allowed"),
    [
        (r"attr\([\w.]+, \"_[a-z]", {"_support/compiled.py", "robot/loading/xacro_files.py"}),
        (r"\.handle\.(take_message|pointer)", {"nodes/_ros/taking.py", "nodes/_ros/leaving.py"}),
        (r"\"_ZN", {"nodes/_ros/leaving.py"}),
        (r"mock\.patch", {"viewing/local_server.py"}),
    ],
)
def test_what_ruff_cannot_see_stays_in_its_module(pattern, allowed):
    files = [file.relative_to(PACKAGE) for file in PACKAGE.rglob("*.py")]
    ours = [file for file in files if file.parts[0] not in GENERATED]
    assert {str(file) for file in ours if re.search(pattern, (PACKAGE / file).read_text())} == allowed


def test_a_xacro_without_the_hook_is_named(tmp_path: Path, monkeypatch):
    monkeypatch.delattr(substitution_args, "_eval_find")
    (tmp_path / "arm.xacro").write_text("<robot/>")
    with pytest.raises(bp.BoundPlannerError, match="version of xacro"):
        bp.load_robot(tmp_path / "arm.xacro")


def test_a_subscription_without_the_handle_is_named():
    with pytest.raises(bp.BoundPlannerError, match="version of rclpy"):
        take_message(SimpleNamespace())


def test_a_viser_that_would_not_check_origins_is_stopped(monkeypatch):
    stopped = []
    monkeypatch.setattr(viser.ViserServer, "__init__", lambda *_, **__: None)
    monkeypatch.setattr(viser.ViserServer, "stop", lambda _: stopped.append(True))
    with pytest.raises(bp.BoundPlannerError, match="any website"):
        LocalServer(0)
    assert stopped

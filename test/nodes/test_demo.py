"""`boundplanner demo` as a user runs it: once ended by Ctrl-C in mid-motion, and again to its end."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
from mcap.reader import make_reader
from PIL import Image

from boundplanner_ros.cli.main import main
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.run import open_run
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.settings import Settings
from support.bags import metrics_of
from support.graph import START_SECONDS
from support.meshes import MeshChecker

COMMAND = [sys.executable, "-c", "import sys; from boundplanner_ros.cli.main import main; sys.exit(main())", "demo"]


def processes_of(out):
    """Those that inherited the demo's mark."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            found += [folder.name] * (f"DEMO_UNDER_TEST={out}".encode() in (folder / "environ").read_bytes())
    return found


@contextmanager
def demo(out):
    environment = os.environ | {"DEMO_UNDER_TEST": str(out)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen([*COMMAND, "--out", out], env=environment, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def commands_in(bag):
    entries = BagReader(bag).entries() if (bag / "metadata.yaml").exists() else ()
    return sum(channel.type.endswith("/JointTrajectory") for channel, _, _ in entries)


def test_the_demo_can_be_interrupted_and_run_again(tmp_path):
    with demo(tmp_path) as process:
        deadline = time.monotonic() + START_SECONDS
        while commands_in(tmp_path / "bag") < 20:
            assert process.poll() is None, process.stdout.read()
            assert time.monotonic() < deadline
            time.sleep(0.2)
        assert len(processes_of(tmp_path)) == 5
        os.killpg(process.pid, signal.SIGINT)
        output = process.communicate(timeout=120)[0]
    assert (process.returncode, processes_of(tmp_path)) == (130, []) and "Traceback" not in output, output
    interrupted = metrics_of(tmp_path / "bag")
    assert interrupted["notes"] == [] and interrupted["summary"]["collisions"] == 0

    with demo(tmp_path) as process:
        output = process.communicate(timeout=START_SECONDS)[0]
    assert (process.returncode, processes_of(tmp_path)) == (0, []), output
    assert "open box  reached" in output and metrics_of(tmp_path / "bag") == interrupted
    check_the_results(tmp_path)


def check_the_results(out):
    bag = json.loads((out / "metrics.json").read_text())["bags"][0]
    assert [goal["state"] for goal in bag["goals"]] == ["reached", "reached", "preempted", "preempted", "reached"]
    assert (bag["name"], bag["missing_topics"], bag["summary"]["collisions"]) == ("bag_2", [], 0)
    assert bag["summary"]["largest_final_position_error_mm"] < 1 and bag["summary"]["jerk_limit_use_percent"] < 100.5
    assert "<canvas" in (out / "report.html").read_text()
    picture = np.array(Image.open(out / "demo.png").convert("RGB"))
    for half in np.array_split(picture[:-60], 2, axis=1):
        assert (half == (0x12, 0x94, 0x5A)).all(axis=2).sum() > 100, "the tool's motion is drawn"
    with (out / "bag_2" / "bag_2_0.mcap").open("rb") as file:
        assert {channel.topic.split("/")[1] for _, channel, _ in make_reader(file).iter_messages()} == {"recorded"}
    with open_run(BagReader(out / "bag_2"), Settings()) as run:
        first = run.motion.times < run.start + bag["goals"][0]["end_s"]
        true = MeshChecker(run.robot).clearance(
            np.unique(run.motion.postures[first], axis=0), load_scene("open_box").scene
        )
    assert 0 < bag["goals"][0]["least_clearance_mm"] <= 1e3 * true + 0.01


def test_a_folder_that_cannot_be_written_is_refused_before_any_node_starts(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "--out", str(tmp_path / "file")]) == 2
    assert "choose another folder with --out" in capsys.readouterr().err

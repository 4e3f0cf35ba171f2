"""`boundplanner evaluate` as a user runs it, and its page in a browser."""

import csv
import io
import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

from boundplanner_ros.cli.main import main
from boundplanner_ros.evaluation import timeline
from boundplanner_ros.evaluation.run import Curve
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.scene.scene import Obstacle, Scene
from support import bags
from support.browser import open_page

AWKWARD = '=1+1, "</script><img src=x onerror=alert(1)>\x1b[2J $title'
WITHOUT_ROS = """
import sys
from boundplanner_ros.cli.main import main
status = main(sys.argv[1:])
assert not [name for name in sys.modules if name.startswith(("rclpy", "boundplanner_ros.msg"))]
sys.exit(status)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    cloud = Obstacle("cloud", boxes=np.array([[0.3, -0.5, 0.0, 0.4, -0.4, 0.1]]))
    table = bags.block(AWKWARD, bags.table_scene().obstacles["table"].pose.position, (0.4, 0.8, 0.1))
    items = bags.script(scene=Scene([table, cloud]), reason=AWKWARD)
    bags.write_bag(folder / "<b>first", items)
    bags.write_bag(folder / "second", bags.without(items, bags.JOINT_STATES, topics.SCENE))
    return folder


def test_the_command_needs_no_ros_and_keeps_text_as_text(folder):
    command = [sys.executable, "-c", WITHOUT_ROS, "evaluate", "<b>first"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, check=True)
    assert "goals 4, reached 2, failures 1, collisions 0" in done.stdout and "\x1b" not in done.stdout
    assert "reading <b>first: 100%" in done.stderr
    out = folder / "<b>first_report"
    assert sorted(file.name for file in out.iterdir()) == ["goals.csv", "metrics.json", "report.html"]
    goals = json.loads((out / "metrics.json").read_text())["bags"][0]["goals"]
    rows = list(csv.DictReader(io.StringIO((out / "goals.csv").read_text())))
    assert goals[1]["reason"] == AWKWARD and rows[1]["reason"] == "'" + AWKWARD.replace("\x1b", " ")
    assert float(rows[0]["position_length_m"]) == goals[0]["position_length_m"] > 0


def test_bad_arguments_are_refused_before_anything_is_written(folder, tmp_path, capsys):
    assert main(["evaluate", str(folder / "second"), str(folder / "absent"), "--out", str(tmp_path / "out")]) == 2
    assert main(["evaluate", str(folder / "second"), "--out", str(folder / "second" / "metadata.yaml")]) == 2
    errors = capsys.readouterr().err
    assert "there is no bag at" in errors and "choose another with --out" in errors and not list(tmp_path.iterdir())


def test_the_page_compares_bags_and_replays_the_motion(folder, tmp_path, capsys):
    assert main(["evaluate", str(folder / "<b>first"), str(folder / "second"), "--out", str(tmp_path)]) == 0
    assert ["Path", "(m)", "0.528", "–"] in [line.split() for line in capsys.readouterr().out.splitlines()]
    with open_page((tmp_path / "report.html").as_uri()) as page:

        def orange_pixels(time):
            page.evaluate(f"player.seek({time})")
            pixels = np.array(Image.open(io.BytesIO(page.locator("#replay").screenshot())).convert("RGB"), int)
            return pixels[..., 0] - pixels[..., 2] > 100

        assert page.locator("#comparison th").all_inner_texts() == ["", "<b>first", "second"]
        assert page.locator("img").count() == 0 and "</script><img src=x" in page.inner_text("main")
        assert page.locator("#plots canvas").count() == 4
        before, after = orange_pixels(0.0), orange_pixels(2.0)
        assert before.sum() > 1000 and (before != after).sum() > 300
        tcp = np.reshape(page.evaluate("player.replay.frames(1.105).at(-1)"), (4, 4)).T
        assert tcp == pytest.approx(bags.tcp_at(1.105).matrix, abs=1e-4)
        page.locator("tr[data-start='3.1']").first.click()
        page.wait_for_selector("#clock:text-is('4.12 s')")
        assert page.inner_text("#caption") == "Goal 4: reached"
        page.click("nav button:text-is('second')")
        assert "no messages on /sim/joint_states" in page.inner_text("main") and page.is_visible("#no-replay")
        assert page.problems == []


def test_thinning_a_long_curve_hides_no_peak():
    values = np.zeros(10_000)
    values[[17, 5001, 9999]] = 3, 1, 2
    thinned = timeline._thinned(Curve(np.arange(10_000) / 100, values), np.arange(100.0), np.fmax)
    assert {int(index): thinned[index] for index in np.flatnonzero(thinned)} == {0: 3, 50: 1, 99: 2}

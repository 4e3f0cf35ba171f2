"""The demo's picture."""

import numpy as np
import pytest
from PIL import Image

from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.metrics import bag_metrics
from boundplanner_ros.evaluation.output.picture import save_picture
from boundplanner_ros.evaluation.run import open_run
from boundplanner_ros.settings import Settings
from support import bags


@pytest.mark.parametrize("titles", [["Open box"], ["Open box", "Shelf"]])
def test_the_legend_ends_inside_the_picture(tmp_path, titles):
    bags.write_bag(tmp_path / "bag", bags.script())
    with open_run(BagReader(tmp_path / "bag"), Settings()) as run:
        assert save_picture(tmp_path / "demo.png", run, dict.fromkeys(titles, bag_metrics(run)["goals"]))
    ink = np.array(Image.open(tmp_path / "demo.png").convert("L"))[-50:] < 255
    assert ink.any() and not (ink[:, :10].any() or ink[:, -10:].any() or ink[-3:].any())

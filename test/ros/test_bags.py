"""Our bags in rosbag2's hands, and rosbag2's in ours."""

import json
import re
from contextlib import ExitStack

import numpy as np
import pytest
from sensor_msgs.msg import JointState

from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._ros import topics
from ros.cell import bend, launched
from ros.driver import mock_driver, ros2, spinning_node
from support.commands import BOUNDPLANNER, finished, wait_until

GOAL = Pose.from_rpy((0.5, 0.2, 0.45), (np.pi, 0, np.pi))
THEIRS = {
    "mcap": ["--storage", "mcap"],
    "sqlite3": ["--storage", "sqlite3"],
    "split_and_compressed": ["--max-bag-duration", "4", "--compression-mode", "file", "--compression-format", "zstd"],
}


@pytest.fixture(scope="module")
def bags(tmp_path_factory):
    """The folder with one run, as recorded by us and in each of rosbag2's ways."""
    folder = tmp_path_factory.mktemp("bags")
    ours = f"record:={folder / 'ours'}"
    with mock_driver(), launched("iiwa.launch.py", "rviz:=false", ours) as (_, arm), ExitStack() as recorders:
        for name, options in THEIRS.items():
            recorder = recorders.enter_context(ros2("bag", "record", "--all", "--output", folder / name, *options))
            for topic in (topics.GOAL_EVENTS.name, topics.INFO.name, topics.SCENE.name, "/lbr/joint_states"):
                recorder.wait_for(f"Subscribed to topic '{topic}'", 60)
        bend(arm)
        assert arm.move_to(GOAL, timeout=60)
        arm.stop()
    return folder


def evaluated(bag, out):
    status, output = finished(*BOUNDPLANNER, "evaluate", bag, "--out", out)
    assert status == 0, output
    return json.loads((out / "metrics.json").read_text())["bags"][0]


@pytest.mark.parametrize("name", THEIRS)
def test_evaluate_finds_the_same_run_in_their_bag_as_in_ours(bags, name, tmp_path):
    ours, theirs = (evaluated(bags / each, tmp_path / each) for each in ("ours", name))
    assert not theirs["missing_topics"]
    assert [goal["state"] for goal in theirs["goals"]] == ["reached", "reached"]
    for key in ("position_length_m", "duration_s", "planning_time_ms"):
        assert theirs["goals"][1][key] == pytest.approx(ours["goals"][1][key], rel=0.02)


def test_ros2_bag_info_lists_all_that_we_wrote(bags):
    status, output = finished("ros2", "bag", "info", bags / "ours")
    assert status == 0 and not re.search("WARN|ERROR", output)
    listed = {topic: int(count) for topic, count in re.findall(r"Topic: (\S+) .*Count: (\d+)", output)}
    assert sum(listed.values()) == sum(1 for _ in BagReader(bags / "ours").entries())
    assert all(topic.startswith("/recorded/") for topic in listed) and listed["/recorded/lbr/joint_states"] > 100


def test_ros2_bag_play_replays_our_bag_where_no_controller_listens(bags):
    with private_domain(), spinning_node("listener") as node:
        events, states, infos = [], [], []
        topics.Topic("/recorded/lbr/joint_states", JointState, topics.newest(100)).subscribe(node, states.append)
        for topic, heard in ((topics.GOAL_EVENTS, events), (topics.INFO, infos)):
            topics.Topic(f"/recorded{topic.name}", topic.type, topic.qos).subscribe(node, heard.append)
        with ros2("bag", "play", bags / "ours", "--rate", "4", "--delay", "3") as player:
            wait_until(lambda: states)
            trajectories = [name for name, types in node.get_topic_names_and_types() if "JointTrajectory" in types[0]]
            assert player.process.wait(120) == 0 and not re.search("ERROR|Ignoring", player.output)
        assert trajectories == ["/recorded/lbr/joint_trajectory_controller/joint_trajectory"]
        assert infos and [event.state for event in events].count("reached") == 2

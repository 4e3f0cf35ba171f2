"""Our bags, as other programs see them."""

import collections
import errno
import shutil

import pytest
import yaml
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader

from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.bag_writer import BagWriter
from boundplanner_ros.evaluation.bags.robot_text import robot_from_text, robot_to_text
from support.bags import ROBOT, script, write_bag

ITEMS = script()


def test_the_mcap_library_alone_reads_every_message_in_order(tmp_path):
    with (write_bag(tmp_path / "run", ITEMS) / "run_0.mcap").open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = [(c.topic, s.name, m.log_time, m.data) for s, c, m in reader.iter_messages()]
        assert reader.get_header().profile == "ros2"
        assert next(reader.iter_metadata()).metadata["boundplanner_format"] == "1"
    assert found == [(f"/recorded{topic}", *rest) for topic, *rest in ITEMS]


def test_a_rosbag2_reader_decodes_the_folder_from_its_own_definitions(tmp_path):
    folder = write_bag(tmp_path / "run", ITEMS)
    with AnyReader([folder]) as reader:
        messages = {
            c.topic: reader.deserialize(data, c.msgtype) for c, _, data in reader.messages(reader.connections[:1])
        }
        counts = {connection.topic.removeprefix("/recorded"): connection.msgcount for connection in reader.connections}
    assert counts == collections.Counter(entry.topic for entry in ITEMS)
    assert robot_to_text(robot_from_text(messages["/recorded/boundplanner/info"].robot)) == robot_to_text(ROBOT)
    information = yaml.safe_load((folder / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    assert information["duration"]["nanoseconds"] == ITEMS[-1].received - ITEMS[0].received


def test_nothing_is_ever_overwritten(tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run_2").write_text("a file")
    folders = [write_bag(tmp_path / "run", ITEMS[:count]) for count in (1, 2, 3)]
    assert [folder.name for folder in folders] == ["run", "run_3", "run_4"]
    assert [len(list(BagReader(folder).entries())) for folder in folders] == [1, 2, 3]
    assert (tmp_path / "run_2").read_text() == "a file"


def test_a_nearly_full_disk_is_an_error_while_the_bag_can_still_be_closed(tmp_path, monkeypatch):
    bag, usage = BagWriter(tmp_path / "run"), shutil.disk_usage(tmp_path)
    bag.write(bag.add_topic(*ITEMS[0][:2], []), ITEMS[0].data, ITEMS[0].received)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=2**20))
    with pytest.raises(OSError, match="the disk is full") as raised:
        bag.flush()
    bag.close()
    reader = BagReader(bag.folder)
    assert (raised.value.errno, len(list(reader.entries())), reader.notes) == (errno.ENOSPC, 1, [])

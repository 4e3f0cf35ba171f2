"""Bags in the forms that `ros2 bag record` leaves, written by the independent `rosbags` and `mcap` libraries."""

import shutil
import sqlite3

import numpy as np
import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rclpy.serialization import serialize_message
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from boundplanner_ros import msg
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags import bag_writer
from boundplanner_ros.evaluation.bags.bag_format import Channel, installed_types
from boundplanner_ros.evaluation.bags.bag_reader import BagReader
from boundplanner_ros.evaluation.bags.decoding import JointDecoder, decode
from boundplanner_ros.nodes._ros import topics
from support import bags
from support.bags import metrics_of, script, write_bag

ITEMS = script()
MCAP, SQLITE = StoragePlugin.MCAP, StoragePlugin.SQLITE3


@pytest.fixture(scope="module")
def goals(tmp_path_factory):
    return metrics_of(write_bag(tmp_path_factory.mktemp("ours") / "bag", ITEMS))["goals"]


def definition(kind):
    """As rosbag2 embeds it: the file as it stands, comments and all, and then what it depends on."""
    generated = installed_types().generate_msgdef(kind, ros_version=2)[0]
    if not kind.startswith("boundplanner_ros/"):
        return generated
    return share_path("msg", f"{kind.rpartition('/')[2]}.msg").read_text() + "\n" + generated[generated.index("====") :]


def foreign_bag(folder, items=ITEMS, storage=MCAP, compression=CompressionMode.NONE):
    writer, connections = Writer(folder, version=9, storage_plugin=storage), {}
    writer.set_compression(compression, CompressionFormat.ZSTD)
    with writer:
        for topic, kind, received, data in items:
            if topic not in connections:
                digest = installed_types().hash_rihs01(kind)
                connections[topic] = writer.add_connection(topic, kind, msgdef=definition(kind), rihs01=digest)
            writer.write(connections[topic], received, data)
    return folder


def mcap_file(path, **options):
    writer, channels = McapWriter(str(path), **options), {}
    writer.start("ros2")
    for topic, kind, received, data in ITEMS:
        if topic not in channels:
            schema = writer.register_schema(kind, "ros2msg", definition(kind).encode())
            channels[topic] = writer.register_channel(topic, "cdr", schema)
        writer.add_message(channels[topic], received, data, received)
    writer.finish()
    return path


def read(path):
    reader = BagReader(path)
    return [(channel.topic, channel.type, *rest) for channel, *rest in reader.entries()], reader.notes


@pytest.mark.parametrize("storage", [MCAP, SQLITE])
@pytest.mark.parametrize("compression", [CompressionMode.NONE, CompressionMode.FILE, CompressionMode.MESSAGE])
def test_each_storage_and_compression_is_read_with_or_without_metadata(tmp_path, storage, compression):
    folder = foreign_bag(tmp_path / "bag", ITEMS, storage, compression).rename(tmp_path / "a ?#% bag")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert read(folder) == (ITEMS, [])
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    (folder / "metadata.yaml").unlink()
    entries, notes = read(folder)
    assert entries == ITEMS and "metadata.yaml is missing" in notes[0]


@pytest.mark.parametrize("options", [{"compression": CompressionType.LZ4}, {"use_chunking": False}])
def test_a_lone_mcap_file_gives_the_same_figures(tmp_path, goals, options):
    assert metrics_of(mcap_file(tmp_path / "lone.mcap", **options))["goals"] == goals


def test_a_remapped_bag_without_definitions_gives_the_same_figures(tmp_path, goals):
    folder = foreign_bag(tmp_path / "humble", [x._replace(topic=f"/cell{x.topic}") for x in ITEMS], SQLITE)
    database = sqlite3.connect(folder / "humble.db3")
    database.execute("DROP TABLE message_definitions")
    database.close()
    assert metrics_of(folder)["goals"] == goals


def test_split_files_are_read_in_counting_order_and_a_lost_one_is_named(tmp_path):
    (folder := tmp_path / "split").mkdir()
    for number in range(12):
        part = foreign_bag(tmp_path / f"split_{number}", ITEMS[number * 60 :][: 60 if number < 11 else None])
        shutil.move(part / f"split_{number}.mcap", folder)
    names = [f"split_{number}.mcap" for number in range(13)]
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    assert read(folder) == (ITEMS, ["split_12.mcap is listed in metadata.yaml but missing."])


@pytest.mark.parametrize("form", ["plain", "chunks", "sqlite", "zstd"])
def test_a_file_that_is_cut_anywhere_gives_the_messages_before_the_cut(tmp_path, form):
    if form == "chunks":
        file = mcap_file(tmp_path / "bag.mcap", chunk_size=20_000)
    else:
        compression = CompressionMode.FILE if form == "zstd" else CompressionMode.NONE
        file = next(
            foreign_bag(tmp_path / "bag", ITEMS, SQLITE if form == "sqlite" else MCAP, compression).glob("bag*")
        )
    whole, counts = file.read_bytes(), []
    for length in (0, 5, 20, *np.sort(np.random.default_rng(0).integers(len(whole) * 0.9, size=20))):
        file.write_bytes(whole[:length])
        entries, notes = read(file)
        assert entries == ITEMS[: len(entries)] and (len(entries) == len(ITEMS) or file.name in notes[0])
        counts.append(len(entries))
    assert counts == sorted(counts) and counts[-1] > len(ITEMS) / 3


def test_a_goal_that_the_bag_cuts_off_is_unfinished(tmp_path):
    found = metrics_of(write_bag(tmp_path / "bag", [x for x in ITEMS if x.received < bags.EPOCH + 1.11e9]))
    assert [goal["state"] for goal in found["goals"]] == ["unfinished"]
    assert found["goals"][0]["orientation_length_deg"] == pytest.approx(np.degrees(bags.SWING / 2), rel=1e-3)


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    file = mcap_file(tmp_path / "bag.mcap", chunk_size=20_000, compression=CompressionType.NONE)
    victim = [entry for entry in ITEMS if entry.topic == bags.JOINT_STATES.name][400]
    file.write_bytes(file.read_bytes().replace(victim.data, bytes(len(victim.data))))
    entries, notes = read(file)
    assert victim not in entries and set(entries) < set(ITEMS) and entries[-1] == ITEMS[-1] and "damaged" in notes[0]


def test_messages_in_a_killed_recorders_journal_are_read(tmp_path):
    folder = foreign_bag(tmp_path / "live", ITEMS[:1], SQLITE)
    database = sqlite3.connect(folder / "live.db3", isolation_level=None)
    database.execute("PRAGMA journal_mode = WAL")
    database.execute("INSERT INTO messages (topic_id, timestamp, data) VALUES (1, 7, ?)", (b"late",))
    killed = shutil.copytree(folder, tmp_path / "killed")
    database.close()
    assert [entry[2:] for entry in read(killed)[0]] == [ITEMS[0][2:], (7, b"late")]


def test_what_is_no_bag_is_refused_by_name(tmp_path):
    write_bag(tmp_path / "out" / "bag", [])
    (tmp_path / "notes.db3").write_text("not a database, whatever its name says")
    for name, message in (
        ("absent", "there is no bag at"),
        ("out", "did you mean .*out/bag"),
        ("out/bag", "holds no joint states"),
        ("notes.db3", "not a database"),
    ):
        with pytest.raises(InputError, match=message):
            metrics_of(tmp_path / name)


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="format 2"):
        metrics_of(foreign_bag(tmp_path / "foreign", [bags.item(topics.INFO, 0, msg.Info(format_version=2))]))
    monkeypatch.setattr(bag_writer, "FORMAT_VERSION", 2)
    with pytest.raises(InputError, match="update boundplanner_ros"):
        metrics_of(write_bag(tmp_path / "ours", ITEMS[:1]))


@pytest.mark.parametrize("seed", range(12))
def test_commands_of_any_layout_are_decoded_as_rclpy_wrote_them(seed):
    rng = np.random.default_rng(seed)
    joints, count = rng.integers(1, 9, size=2)
    accelerations, command = rng.normal(size=(count, joints)), JointTrajectory()
    command.header.frame_id = "f" * rng.integers(9)
    command.joint_names = ["j" * rng.integers(1, 9) for _ in range(joints)]
    for index, row in enumerate(accelerations):
        point = JointTrajectoryPoint(positions=row + 1, velocities=row + 2, accelerations=row)
        point.effort = row + 3 if seed % 3 == 0 else []
        point.time_from_start.sec, point.time_from_start.nanosec = index, 500_000_000
        command.points.append(point)
    channel = Channel("/commands", "trajectory_msgs/msg/JointTrajectory")
    times, found = JointDecoder().knots(channel, serialize_message(command))
    assert times.tolist() == [index + 0.5 for index in range(count)] and np.array_equal(found, accelerations)


@pytest.mark.parametrize("little_endian", [True, False])
def test_joint_states_of_any_layout_and_byte_order_are_decoded(little_endian):
    rng, decoder, types = np.random.default_rng(0), JointDecoder(), installed_types()
    channel = Channel("/joint_states", "sensor_msgs/msg/JointState")
    for joints in rng.integers(0, 9, size=40):
        state = JointState(name=["é" * rng.integers(5) for _ in range(joints)], position=rng.normal(size=joints))
        state.header.frame_id = "f" * rng.integers(9)
        data = serialize_message(state)
        if not little_endian:
            data = bytes(types.serialize_cdr(decode(channel, data), channel.type, little_endian=False))
        assert decoder.positions(channel, data) == (tuple(state.name), state.position.tobytes())

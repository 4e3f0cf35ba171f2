"""Writes a rosbag2 folder that stays readable if the process is killed."""

from __future__ import annotations

import errno
import itertools
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import yaml
from mcap.writer import Writer

from boundplanner_ros import __version__
from boundplanner_ros.evaluation.bags.bag_format import FORMAT_KEY, FORMAT_VERSION, REPLAY_PREFIX, installed_types

METADATA_VERSION = 5
"""The latest of rosbag2's versions that both Humble and Jazzy read."""
RESERVE_BYTES = 16 * 2**20
"""Left free on the disk, so that the bag can be closed and other programs can still write their logs."""


def claim_folder(wanted: Path) -> Path:
    """Creates `wanted` or, if that name is taken, the first free one of `wanted_2`, `wanted_3` and so on."""
    wanted = wanted.expanduser().resolve()
    wanted.parent.mkdir(parents=True, exist_ok=True)
    folder = wanted
    for number in itertools.count(2):
        with suppress(FileExistsError):
            folder.mkdir()
            break
        folder = wanted.parent / f"{wanted.name}_{number}"
    return folder


class BagWriter:
    """A new bag in an empty `folder`, or else in a new folder beside it. Every method may raise `OSError`.

    The writer of `rosbags` is not used, since it cannot flush.
    """

    def __init__(self, folder: Path) -> None:
        folder = folder.expanduser().resolve()
        self.folder = folder if folder.is_dir() and not any(folder.iterdir()) else claim_folder(folder)
        self._path = self.folder / f"{self.folder.name}_0.mcap"
        self._file = self._path.open("xb")
        self._mcap = Writer(self._file)
        self._topics: dict[int, dict[str, str]] = {}
        self._counts: Counter[int] = Counter()
        self._first = self._last = 0
        self._origin = {FORMAT_KEY: str(FORMAT_VERSION), "boundplanner_version": __version__}
        self._mcap.start(profile="ros2")
        self._mcap.add_metadata("boundplanner", self._origin)
        self.write_metadata()

    def add_topic(self, topic: str, message_type: str, offered_qos: Sequence[Mapping[str, object]]) -> int:
        """The channel for `topic`, which is stored under `REPLAY_PREFIX`. The QoS is in rosbag2's numeric form."""
        types = installed_types()
        definition = types.generate_msgdef(message_type, ros_version=2)[0]
        schema = self._mcap.register_schema(message_type, "ros2msg", definition.encode())
        name = f"{REPLAY_PREFIX}/{topic.lstrip('/')}"
        qos = yaml.safe_dump(list(offered_qos), sort_keys=False)
        details = {"offered_qos_profiles": qos, "topic_type_hash": types.hash_rihs01(message_type)}
        channel = self._mcap.register_channel(name, "cdr", schema, details)
        self._topics[channel] = {
            "name": name,
            "type": message_type,
            "serialization_format": "cdr",
            "offered_qos_profiles": qos,
        }
        return channel

    def write(self, channel: int, data: bytes, received: int, sent: int | None = None) -> None:
        """Adds one serialised message. Times are nanoseconds since the epoch."""
        self._mcap.add_message(channel, received, data, sent or received)
        self._first = min(self._first, received) if self._counts else received
        self._last = max(self._last, received)
        self._counts[channel] += 1

    def flush(self) -> None:
        """Hands all messages to the operating system, where they outlive this process."""
        self._mcap.flush()
        if shutil.disk_usage(self.folder).free < RESERVE_BYTES:
            raise OSError(errno.ENOSPC, f"the disk is full (less than {RESERVE_BYTES // 2**20} MB are free)")

    def write_metadata(self) -> None:
        """Brings `metadata.yaml` up to date, in one step."""
        span = {
            "starting_time": {"nanoseconds_since_epoch": self._first},
            "duration": {"nanoseconds": self._last - self._first},
            "message_count": self._counts.total(),
        }
        information = {
            "version": METADATA_VERSION,
            "storage_identifier": "mcap",
            **span,
            "topics_with_message_count": [
                {"topic_metadata": topic, "message_count": self._counts[channel]}
                for channel, topic in self._topics.items()
            ],
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._path.name],
            "files": [{"path": self._path.name, **span}],
            "custom_data": self._origin,
        }
        draft = self.folder / ".metadata.yaml"
        try:
            text = yaml.dump({"rosbag2_bagfile_information": information}, Dumper=_PlainDumper, sort_keys=False)
            draft.write_text(text, encoding="utf-8")
            draft.replace(self.folder / "metadata.yaml")
        finally:
            draft.unlink(missing_ok=True)

    def close(self) -> None:
        """Writes the index and the metadata."""
        with self._file:
            self._mcap.finish()
        self.write_metadata()


class _PlainDumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True

"""Turns a bag's bytes into messages, without ROS."""

from __future__ import annotations

import struct
import tempfile
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

from boundplanner_ros.arrays import Floats
from boundplanner_ros.evaluation.bag_format import Channel, installed_types

UNREADABLE = (
    SerdeError,
    TypesysError,
    struct.error,
    ValueError,
    LookupError,
    AttributeError,
    TypeError,
    AssertionError,
)
"""What a message raises whose bytes or fields are not what its type promises."""
BIG_ENDIAN, LITTLE_ENDIAN = b"\x00\x00", b"\x00\x01"
STAMP = struct.Struct("<4xiI")
COUNT = struct.Struct("<I")


@lru_cache(maxsize=256)
def decoder(channel: Channel) -> Callable[[bytes], Any]:
    """Our messages are read by the bag's own definitions where it has them, so that old bags keep working."""
    if channel.definition and channel.type.startswith("boundplanner_ros/"):
        types = get_typestore(Stores.EMPTY)
        types.register(get_types_from_msg(channel.definition, channel.type))
    else:
        types = installed_types()
    layout = types.get_msgdef(channel.type)
    readers = {LITTLE_ENDIAN: layout.deserialize_cdr_le, BIG_ENDIAN: layout.deserialize_cdr_be}

    def decode(data: bytes) -> Any:
        if data[:2] not in readers:
            raise ValueError("it is not in CDR form")
        # The type store's own method refuses the spare bytes that rclpy's `serialize_message` leaves at the end.
        return readers[data[:2]](data[4:], 0, layout.cls, types)[0]

    return decode


def nanoseconds(stamp: Any) -> int:
    """Of a Time or a Duration message."""
    return int(stamp.sec * 10**9 + stamp.nanosec)


def header_stamp(data: bytes) -> int:
    """The nanoseconds of a message that starts with a header, without decoding the rest."""
    seconds, rest = STAMP.unpack_from(data) if data.startswith(LITTLE_ENDIAN) else struct.unpack_from(">4xiI", data)
    return int(seconds * 10**9 + rest)


def command_knots(channel: Channel, data: bytes) -> tuple[Floats, Floats]:
    """A JointTrajectory's seconds from its stamp (m,) and accelerations (m, n); `ValueError` if it has none."""
    if data.startswith(LITTLE_ENDIAN):  # Decoding an hour's commands point by point would take minutes.
        offset = _after_text(data, STAMP.size)
        (joints,) = COUNT.unpack_from(data, offset)
        offset += 4
        for _ in range(joints):
            offset = _after_text(data, offset)
        (count,) = COUNT.unpack_from(data, offset)
        start = offset + 8 + (offset + 4) % 8  # The first position, aligned to 8 bytes after the 4 that name CDR.
        layout = _point_layout(joints)
        if count and start + count * layout.itemsize <= len(data) + 4:
            points = np.frombuffer(data + bytes(4), layout, count, start)
            if points["acceleration_count"][-1] == joints and not points["effort_count"][0]:
                return points["sec"] + points["nanosec"] * 1e-9, points["accelerations"]
    message = decoder(channel)(data)
    accelerations = np.array([point.accelerations for point in message.points])
    if not accelerations.size:
        raise ValueError("it has no accelerations")
    return np.array([nanoseconds(point.time_from_start) for point in message.points]) * 1e-9, accelerations


def _after_text(data: bytes, offset: int) -> int:
    return int(offset + 4 + (COUNT.unpack_from(data, offset)[0] + 3) // 4 * 4)


@lru_cache(maxsize=16)
def _point_layout(joints: int) -> np.dtype[np.void]:
    """From one point's first position to the next point's, with velocities and accelerations but no efforts."""
    row = 8 * joints + 8
    fields = {
        "acceleration_count": ("<u4", 2 * row - 8),
        "accelerations": (f"<({joints},)f8", 2 * row),
        "effort_count": ("<u4", 3 * row - 8),
        "sec": ("<i4", 3 * row - 4),
        "nanosec": ("<u4", 3 * row),
    }
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": 3 * row + 8})


class Spool:
    """Large messages, kept in a temporary file until they are wanted, so that a long bag needs little memory."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._places: list[tuple[Channel, int, int]] = []
        self._end = 0
        self.times: list[float] = []
        self.size = 0
        """Bytes of all messages."""

    def __len__(self) -> int:
        return len(self.times)

    def append(self, time: float, channel: Channel, data: bytes) -> None:
        self._file.seek(self._end)
        length = self._file.write(zstandard.compress(data, 1))
        self._places.append((channel, self._end, length))
        self._end += length
        self.times.append(time)
        self.size += len(data)

    def message(self, index: int) -> Any:
        channel, start, length = self._places[index]
        self._file.seek(start)
        return decoder(channel)(zstandard.decompress(self._file.read(length)))

    def close(self) -> None:
        self._file.close()

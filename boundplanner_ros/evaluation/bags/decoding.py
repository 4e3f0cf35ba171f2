"""Turns a bag's bytes into messages, without ROS."""

from __future__ import annotations

import struct
import tempfile
from functools import lru_cache
from typing import Any

import numpy as np
import zstandard
from rosbags.serde import SerdeError
from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.evaluation.bags.bag_format import Channel, installed_types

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
BIG_ENDIAN = b"\x00\x00"
LITTLE_ENDIAN = b"\x00\x01"
STAMP = struct.Struct("<4xiI")
COUNT = struct.Struct("<I")


def decode(channel: Channel, data: bytes) -> Any:
    """Our messages are read by the bag's own definitions where it has them, so that old bags keep working."""
    types = _types(channel.type, channel.definition)
    layout = types.get_msgdef(channel.type)
    if data[:2] not in (BIG_ENDIAN, LITTLE_ENDIAN):
        raise ValueError("it is not in CDR form")
    read = layout.deserialize_cdr_le if data[1] else layout.deserialize_cdr_be
    # The type store's own method refuses the spare bytes that rclpy's `serialize_message` leaves at the end.
    return read(data[4:], 0, layout.cls, types)[0]


@lru_cache(maxsize=64)
def _types(kind: str, definition: str) -> Typestore:
    if not definition or not kind.startswith("boundplanner_ros/"):
        return installed_types()
    types = get_typestore(Stores.EMPTY)
    types.register(get_types_from_msg(definition, kind))
    return types


def nanoseconds(stamp: Any) -> int:
    """Of a Time or a Duration message."""
    return int(stamp.sec * 10**9 + stamp.nanosec)


def header_stamp(data: bytes) -> int:
    """The nanoseconds of a message that starts with a header, without decoding the rest."""
    seconds, rest = STAMP.unpack_from(data) if data.startswith(LITTLE_ENDIAN) else struct.unpack_from(">4xiI", data)
    return int(seconds * 10**9 + rest)


class JointDecoder:
    """Reads one topic's joint states or commands straight from their bytes; `decode` would take minutes for an hour.

    Both types start with a header and the joints' names, which seldom change.
    """

    def __init__(self) -> None:
        self._names: tuple[str, ...] = ()
        self._prelude = b""
        """From the end of the stamp to the end of the names."""

    def positions(self, channel: Channel, data: bytes) -> tuple[tuple[str, ...], bytes]:
        """A JointState's names, and its positions as little-endian doubles."""
        if not data.startswith(LITTLE_ENDIAN):
            message = decode(channel, data)
            return tuple(message.name), message.position.astype("<f8").tobytes()
        offset = self._after_names(data)
        start = _aligned(offset + 4)
        return self._names, data[start : start + 8 * COUNT.unpack_from(data, offset)[0]]

    def knots(self, channel: Channel, data: bytes) -> tuple[Floats, Floats]:
        """A JointTrajectory's seconds from its stamp (m,) and accelerations (m, n); `ValueError` if it has none."""
        if data.startswith(LITTLE_ENDIAN):
            offset = self._after_names(data)
            (count,) = COUNT.unpack_from(data, offset)
            start = _aligned(offset + 8)
            layout = _point_layout(len(self._names))
            if count and start + count * layout.itemsize <= len(data) + 4:
                points = np.frombuffer(data + bytes(4), layout, count, start)
                if points["acceleration_count"][-1] == len(self._names) and not points["effort_count"][0]:
                    return points["sec"] + points["nanosec"] * 1e-9, points["accelerations"]
        points = decode(channel, data).points
        accelerations = np.array([point.accelerations for point in points], dtype=float)
        if not accelerations.size:
            raise ValueError("it has no accelerations")
        return np.array([nanoseconds(point.time_from_start) for point in points]) * 1e-9, accelerations

    def _after_names(self, data: bytes) -> int:
        if not self._prelude or not data.startswith(self._prelude, STAMP.size):
            offset = _text(data, STAMP.size)[1]
            (count,) = COUNT.unpack_from(data, offset)
            names = []
            offset = offset + 4
            for _ in range(count):
                name, offset = _text(data, offset)
                names.append(name)
            self._names = tuple(names)
            self._prelude = data[STAMP.size : offset]
        return STAMP.size + len(self._prelude)


def _text(data: bytes, offset: int) -> tuple[str, int]:
    """A string, and the offset after its padding."""
    (length,) = COUNT.unpack_from(data, offset)
    return data[offset + 4 : offset + 3 + length].decode(), offset + 4 + (length + 3) // 4 * 4


def _aligned(offset: int) -> int:
    """Doubles start at multiples of 8 after the 4 bytes that name the encoding."""
    return offset + (4 - offset) % 8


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
        """Keeps a serialised message that was received at `time`."""
        self._file.seek(self._end)
        length = self._file.write(zstandard.compress(data, 1))
        self._places.append((channel, self._end, length))
        self._end += length
        self.times.append(time)
        self.size += len(data)

    def message(self, index: int) -> Any:
        """Reads back and decodes the message with that index."""
        channel, start, length = self._places[index]
        self._file.seek(start)
        return decode(channel, zstandard.decompress(self._file.read(length)))

    def close(self) -> None:
        """Closes the file that holds the messages."""
        self._file.close()

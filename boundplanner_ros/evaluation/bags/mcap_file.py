"""Reads an MCAP file from front to back, so that it needs no index and may end anywhere.

The records are framed here because the `mcap` library gives up a whole chunk that is cut short, and stops for good at a
damaged one.
"""

from __future__ import annotations

import struct
import zlib
from collections.abc import Callable, Iterator
from io import BytesIO
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.writer import MCAP0_MAGIC

from boundplanner_ros.evaluation.bags.bag_format import FORMAT_KEY, Channel, Entry, check_format

RECORD = struct.Struct("<BQ")
MESSAGE = struct.Struct("<HIQQ")
CHUNK = struct.Struct("<QQQII")
LARGEST_RECORD = 2**29
"""Bytes. A greater length is taken for damage."""
DAMAGE = (struct.error, zstandard.ZstdError, McapError, RuntimeError, UnicodeError)


def read_mcap(stream: BinaryIO, note: Callable[[str], None]) -> Iterator[Entry]:
    """All messages that can be read, in the file's order. `note` is told what is wrong with the file."""
    if stream.read(len(MCAP0_MAGIC)) != MCAP0_MAGIC:
        note("is empty or not an MCAP file")
        return
    decoder = _Decoder()
    while len(head := stream.read(RECORD.size)) == RECORD.size:
        opcode, length = RECORD.unpack(head)
        if opcode in (Opcode.DATA_END, Opcode.FOOTER):
            return
        if not opcode or length > LARGEST_RECORD:
            break
        body = stream.read(length)
        whole = len(body) == length
        try:
            if opcode == Opcode.CHUNK:
                yield from decoder.entries(_unpacked(body, whole))
            elif whole:
                yield from decoder.entries(head + body)
        except DAMAGE:
            if whole:
                note("has a damaged part, whose messages are left out")
    note("is cut short; the messages before the cut are used")


def _unpacked(chunk: bytes, whole: bool) -> bytes:
    """The records in a chunk, or as many of their bytes as are left of it."""
    _, _, size, checksum, name_length = CHUNK.unpack_from(chunk)
    compression = chunk[CHUNK.size : CHUNK.size + name_length]
    data = chunk[CHUNK.size + name_length + 8 :]
    if size > LARGEST_RECORD or compression not in (b"", b"zstd", b"lz4"):
        raise McapError("not a chunk")
    if compression == b"zstd":
        data = zstandard.ZstdDecompressor().stream_reader(BytesIO(data)).read(size)
    elif compression == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(data, size)
    if whole and checksum not in (0, zlib.crc32(data)):
        raise McapError("wrong checksum")
    return data


class _Decoder:
    """Remembers the schemas and channels that later messages refer to."""

    def __init__(self) -> None:
        self._schemas: dict[int, records.Schema] = {}
        self._channels: dict[int, Channel] = {}

    def entries(self, data: bytes) -> Iterator[Entry]:
        end = 0
        while end + RECORD.size <= len(data):
            opcode, length = RECORD.unpack_from(data, end)
            start = end + RECORD.size
            end = start + length
            if end > len(data):
                return
            if opcode == Opcode.MESSAGE:
                channel_id, _, received, _ = MESSAGE.unpack_from(data, start)
                if channel := self._channels.get(channel_id):
                    yield channel, received, data[start + MESSAGE.size : end]
            elif opcode in (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.METADATA):
                self._remember(opcode, ReadDataStream(BytesIO(data[start:end])))

    def _remember(self, opcode: int, body: ReadDataStream) -> None:
        if opcode == Opcode.SCHEMA:
            described = records.Schema.read(body)
            self._schemas[described.id] = described
        elif opcode == Opcode.METADATA:
            check_format(records.Metadata.read(body).metadata.get(FORMAT_KEY, 0))
        else:
            channel = records.Channel.read(body)
            if (schema := self._schemas.get(channel.schema_id)) and channel.message_encoding == "cdr":
                definition = schema.data.decode() if schema.encoding == "ros2msg" else ""
                self._channels[channel.id] = Channel(channel.topic, schema.name, definition)

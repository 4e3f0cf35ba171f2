"""Reads a rosbag2 `.db3` file without changing it."""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from boundplanner_ros.evaluation.bags.bag_format import Channel, Entry


def read_sqlite(path: Path, note: Callable[[str], None]) -> Iterator[Entry]:
    """All messages that can be read, in the order of recording. `note` is told what is wrong with the file."""
    with ExitStack() as stack:
        address = _address(path, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        try:
            database = stack.enter_context(closing(sqlite3.connect(address, uri=True)))
            database.execute("PRAGMA writable_schema = ON")  # Lets SQLite open a file that is cut short.
            channels = _channels(database)
            for topic, received, data in database.execute("SELECT topic_id, timestamp, data FROM messages ORDER BY id"):
                if topic in channels and isinstance(data, bytes) and isinstance(received, int):
                    yield channels[topic], received, data
        except sqlite3.DatabaseError as error:
            note(f"is cut short or damaged ({error}); the messages before that place are used")


def _address(path: Path, scratch: Path) -> str:
    """The file's URI, or that of a copy if it needs mending."""
    # A killed recorder leaves a journal, and SQLite writes as it applies one.
    journals = [file for end in ("-wal", "-journal") if (file := Path(f"{path}{end}")).is_file()]
    # SQLite would fill the rest of a page that is cut short with zeros, and hand them out as messages.
    with path.open("rb") as stream:
        page = int.from_bytes(stream.read(18)[16:], "big")
    size = path.stat().st_size
    surplus = size % (page if page > 1 else 2**16) if size > page else 0
    if not journals and not surplus:
        return f"{path.resolve().as_uri()}?immutable=1"
    for file in (path, *journals):
        shutil.copyfile(file, scratch / file.name)
    os.truncate(scratch / path.name, size - surplus)
    return (scratch / path.name).as_uri()


def _channels(database: sqlite3.Connection) -> dict[int, Channel]:
    definitions = {}
    if database.execute("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
        query = "SELECT topic_type, encoded_message_definition FROM message_definitions WHERE encoding = 'ros2msg'"
        definitions = dict(database.execute(query))
    topics = database.execute("SELECT id, name, type FROM topics WHERE serialization_format = 'cdr'")
    return {number: Channel(name, kind, definitions.get(kind, "")) for number, name, kind in topics}

"""The one reader of YAML and JSON text: encodings, syntax errors, duplicate keys and limits."""

from __future__ import annotations

import codecs
import json
import re
import stat
from collections.abc import Iterator
from pathlib import Path

import yaml

from boundplanner_ros._support.entry import Entry, PlacedError, plain_word
from boundplanner_ros.errors import InputError

MAX_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_VALUES = 1_000_000
"""Counted with every alias expanded."""
FORMAT_VERSION = 1

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_JSON_SURROGATES = re.compile(r"(?<!\\)\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2}", re.IGNORECASE)
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x84\x86-\x9f]")
_FIXES = (
    (r"```", "remove the ``` lines"),
    (r"(^|\s)//", "start comments with #, not //"),
    (r"\t", "indent with spaces, not tabs"),
    (r"", "check the indentation, brackets, quotes and commas"),
)
_Loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


def read_bytes(path: Path, maximum: int) -> bytes:
    """The content of a regular file of at most `maximum` bytes."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is no file name; write paths with / and not with \\")
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not a regular file")
        if status.st_size > maximum:
            raise InputError(f"{path} has {status.st_size / 2**20:.0f} MiB, and the limit is {maximum // 2**20} MiB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def decode(data: bytes, source: str) -> str:
    """UTF-8, UTF-16 or UTF-32 text, with or without a byte-order mark."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and len(data) > 1 and 0 in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{source}, line {line}: this is not {encoding or 'UTF-8'}; save the file as UTF-8") from None


def read_document(path: Path) -> Entry:
    """The content of a YAML or JSON file."""
    return parse_document(decode(read_bytes(path, MAX_BYTES), str(path)), str(path))


def parse_document(text: str, source: str) -> Entry:
    """The content of YAML or JSON text; `source` names it in messages."""
    text = text.replace("\N{NO-BREAK SPACE}", " ").rstrip("\x1a")
    text = _JSON_SURROGATES.sub(lambda pair: str(json.loads(f'"{pair[0]}"')), text)  # YAML has no such escapes.
    try:
        documents = list(_Builder(yaml.parse(text, _Loader), source).documents())
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, source) from None
    except (yaml.YAMLError, UnicodeError):
        line = _CONTROL.split(text, maxsplit=1)[0].count("\n") + 1
        raise InputError(f"{source}, line {line}: this holds a control character; is it a text file?") from None
    if len(documents) > 1:
        raise documents[1].error("a second document starts here; remove the `---` or use one file for each")
    return documents[0] if documents else Entry(None, source)


def check_version(entry: Entry) -> None:
    """Refuses a mapping whose `format_version` this release cannot read. None means the first."""
    version = entry.mapping().get("format_version")
    if version is not None and not 1 <= version.integer() <= FORMAT_VERSION:
        raise version.error(f"this release reads version {FORMAT_VERSION}; a later one needs a later boundplanner_ros")


def _syntax_error(error: yaml.MarkedYAMLError, text: str, source: str) -> PlacedError:
    mark = error.problem_mark or error.context_mark
    line = mark.line + 1 if mark else 1
    column = mark.column + 1 if mark else 1
    begun = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    nearby = "\n".join(text.splitlines()[max(line - 2, 0) : line])
    fix = next(fix for sign, fix in _FIXES if re.search(sign, nearby))
    return Entry(None, source, line, column).error(f"{error.problem}{begun}; {fix}")


class _Builder:
    """Builds entries from the parser's events, so that a limit stops the reading where it is passed."""

    def __init__(self, events: Iterator[yaml.Event], source: str) -> None:
        self._events = events
        self._source = source
        self._anchors: dict[str, tuple[Entry, int, int]] = {}
        """Each with its count of values and its own depth."""
        self._count = self._deepest = 0

    def documents(self) -> Iterator[Entry]:
        for event in self._events:
            if isinstance(event, yaml.NodeEvent) and (entry := self._entry(event, "", 0)).value is not None:
                yield entry

    def _entry(self, event: yaml.NodeEvent, name: str, depth: int) -> Entry:
        mark = event.start_mark
        entry = Entry(None, self._source, mark.line + 1 if mark else 0, mark.column + 1 if mark else 0, name)
        count = self._count
        deepest = self._deepest
        self._deepest = 0
        self._admit(entry, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            entry.value = None if not event.style and event.value.lower() in ("", "~", "null") else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            entry.value = [self._entry(item, f"{name}[{k}]", depth + 1) for k, item in enumerate(self._children())]
        elif isinstance(event, yaml.MappingStartEvent):
            entry.value = self._mapping(name, depth + 1)
        elif event.anchor in self._anchors:
            anchored, size, height = self._anchors[event.anchor]
            entry.value = anchored.value
            self._admit(entry, size, depth + height)
        else:
            raise entry.error(f"*{event.anchor} has no &{event.anchor} before it")
        if event.anchor and not isinstance(event, yaml.AliasEvent):
            self._anchors[event.anchor] = entry, self._count - count, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return entry

    def _admit(self, entry: Entry, count: int, depth: int) -> None:
        self._count += count
        self._deepest = max(self._deepest, depth)
        if depth > MAX_NESTING:
            raise entry.error(f"nested more than {MAX_NESTING} deep, which is the limit")
        if self._count > MAX_VALUES:
            raise entry.error(f"the file holds more than {MAX_VALUES:,} values, which is the limit")

    def _children(self) -> Iterator[yaml.NodeEvent]:
        while isinstance(event := next(self._events), yaml.NodeEvent):
            yield event

    def _mapping(self, name: str, depth: int) -> dict[str, Entry]:
        own: dict[str, Entry] = {}
        children = self._children()
        for event in children:
            key = self._entry(event, name, depth)
            key.key = key.text("a key")
            word = plain_word(key.key)
            key.name = f"{name}.{word[:100]}" if name else word[:100]
            if word in own:
                raise key.error(f"this key is on line {own[word].line} too; remove one, or start a new item with `- `")
            key.value = self._entry(next(children), key.name, depth).value
            own[word] = key
        if merged := own.pop("<<", None):
            for other in merged.value if isinstance(merged.value, list) else [merged]:
                own = {**other.mapping(), **own}
        return own

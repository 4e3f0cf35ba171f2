"""Settings from files, from the command line and from ROS parameters. A setting's name is `section.field`."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import Field, fields, replace
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

from boundplanner_ros._support.arguments import as_tuple, require
from boundplanner_ros._support.document import check_version, parse_document, read_document
from boundplanner_ros._support.entry import DECIMAL_POINT, Entry, plain_word, suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.settings import Settings

_PER_JOINT = float | tuple[float, ...]
"""The type of a setting that is one number for all joints, or one for each."""
_ROBOT_FILES = (".urdf", ".xacro", ".srdf", ".yaml", ".yml")
"""A settings file names these relative to itself."""


@cache
def declarations() -> dict[str, tuple[Field[Any], Any]]:
    """The field and the type of each setting, by name. That of a `_PER_JOINT` setting counts as `float`."""
    return {
        f"{section}.{declared.name}": (declared, float if hints[declared.name] == _PER_JOINT else hints[declared.name])
        for section, kind in get_type_hints(Settings).items()
        for hints in [get_type_hints(kind)]
        for declared in fields(kind)
    }


def flatten(settings: Settings) -> dict[str, Any]:
    """The value of each setting, by name. `load_settings(overrides=...)` takes it back."""
    return {
        name: getattr(getattr(settings, name.partition(".")[0]), declared.name)
        for name, (declared, _) in declarations().items()
    }


def load_settings(
    paths: str | Path | Iterable[str | Path] = (),
    overrides: Mapping[str, object] | None = None,
    base: Settings | None = None,
) -> Settings:
    """`base` or the defaults, changed by each file in turn and then by `overrides`.

    Args:
        paths: One YAML file, or several.
        overrides: By name, as in `{"limits.margin": 0.01}`. Each is a value of the setting's type, or text as it would
            stand in a file.
        base: The settings to start from.

    Raises:
        InputError: For an unknown name or a value out of range, with the file and the line.
    """
    if isinstance(paths, Mapping):
        raise InputError("load_settings takes files first; pass values as load_settings(overrides={...})")
    files = as_tuple(paths)
    for file in files:
        require(file, str | os.PathLike, "a file of settings", "a path (pass Settings as base=)")
    require(overrides, Mapping | None, "overrides", "a dict such as {'limits.margin': 0.01} (files go in one list)")
    require(base, Settings | None, "base", "Settings")
    given: dict[str, tuple[Any, Entry]] = {}
    for path in (Path(os.path.expanduser(path)) for path in files):
        given |= {name: (_value(name, entry, path.parent), entry) for name, entry in _file_entries(path).items()}
    for key, value in (overrides or {}).items():
        require(key, str, "a setting's name", "text such as 'limits.margin'")
        if isinstance(value, Mapping):
            raise InputError(f"overrides are not nested; write each as '{key}.{next(iter(value), 'field')}'")
        entry = _override_entry(value, key)
        name = _known(plain_word(key), entry)
        given[name] = _value(name, entry, None), entry
    settings = base or Settings()
    return replace(settings, **{part.name: _section(settings, part.name, given) for part in fields(settings)})


def _section(settings: Settings, section: str, given: dict[str, tuple[Any, Entry]]) -> Any:
    own = {name.partition(".")[2]: found for name, found in given.items() if name.startswith(f"{section}.")}
    try:
        return replace(getattr(settings, section), **{name: value for name, (value, _) in own.items()})
    except InputError as error:
        named = [word for word in re.findall(r"\w+", str(error)) if word in own]
        raise own[(named or list(own))[0]][1].error(str(error).strip()) from None


def _file_entries(path: Path) -> dict[str, Entry]:
    document = read_document(path)
    empty = "the file holds no settings; leave it out to use the defaults"
    if document.value in (None, []):
        raise document.error(empty)
    check_version(document)
    entries: dict[str, Entry] = {}
    for name, entry in _leaves(document, ""):
        if name in entries:
            raise entry.error(f"{name} is set on line {entries[name].line} too; remove one")
        if name != "format_version":
            entries[_known(name, entry)] = entry
    if not entries and "format_version" not in document.mapping():
        raise document.error(empty)
    return entries


def _leaves(entry: Entry, prefix: str) -> Iterator[tuple[str, Entry]]:
    """Names and entries, whether the file nests them, joins them with dots, or wraps them as ROS parameters."""
    sections = [part.name for part in fields(Settings)]
    for key, child in entry.mapping().items():
        if not prefix and key == "/**":
            yield from _leaves(child.mapping(("ros__parameters",)).get("ros__parameters", child), "")
        elif not prefix and key in sections:
            yield from () if child.value is None else _leaves(child, f"{key}.")
        elif not prefix and isinstance(child.value, dict) and key not in declarations():
            raise child.error(f"unknown section{suggestion(key, sections)}")
        else:
            yield prefix + key, child


def _known(name: str, entry: Entry) -> str:
    if name in declarations():
        return name
    field = name.rpartition(".")[2]
    elsewhere = [known for known in declarations() if known.endswith(f".{field}")]
    if elsewhere:
        raise entry.error(f"unknown setting; did you mean {' or '.join(map(repr, elsewhere))}?")
    raise entry.error(f"unknown setting{f'; {DECIMAL_POINT}' if field.isdigit() else suggestion(name, declarations())}")


def _override_entry(value: object, name: str) -> Entry:
    if isinstance(value, Iterable) and not isinstance(value, str):
        return Entry([_override_entry(item, name) for item in value], "", name=name)
    return Entry(None if value is None else str(value), "", name=name)


def _value(name: str, entry: Entry, folder: Path | None) -> Any:
    declared, kind = declarations()[name]
    if declared.type == str(_PER_JOINT) and _is_list(entry):
        kind = tuple[float, ...]
    if get_origin(kind) is not tuple:
        return _scalar(entry, kind, declared, folder)
    if not entry.line and isinstance(entry.value, str):
        text = entry.value.strip()
        entry = parse_document(text if text.startswith("[") else f"[{text}]", name)
    kinds = get_args(kind)
    if kinds[0] is float:
        if declared.metadata["unit"] == "rad" and kinds[-1] is Ellipsis:
            return tuple(entry.posture())
        read = entry.radians if declared.metadata["unit"] == "rad" else entry.numbers
        return tuple(read(None if kinds[-1] is Ellipsis else len(kinds)))
    return tuple(_scalar(item, kinds[0], declared, folder) for item in entry.items())


def _is_list(entry: Entry) -> bool:
    """Text from a command line may leave out the brackets. One comma alone is taken for a decimal comma."""
    if isinstance(entry.value, str):
        return not entry.line and (entry.value.lstrip().startswith("[") or entry.value.count(",") > 1)
    return isinstance(entry.value, list)


def _scalar(entry: Entry, kind: Any, declared: Field[Any], folder: Path | None) -> Any:
    if kind is not str:
        return {bool: entry.flag, int: entry.integer, float: entry.number}[kind]()
    if choices := declared.metadata["choices"]:
        return entry.word(choices)
    text = entry.text('text (none is "")')
    if folder is not None and text.lower().endswith(_ROBOT_FILES) and os.path.isfile(folder / text):
        return str((folder / text).absolute())
    return text

"""Scene and problem files, in YAML or JSON. docs/scenes.md describes the format."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from boundplanner_ros._support.arguments import require, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import check_version, read_document
from boundplanner_ros._support.entry import Entry
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.goal_entries import Waypoint, read_posture, read_waypoint
from boundplanner_ros.scene.obstacle_entries import read_obstacle
from boundplanner_ros.scene.scene import MAX_OBSTACLES, Obstacle, Scene

_NOTES = ("description", "clearance", "least_seconds")
_PROBLEM_KEYS = ("format_version", "id", "start", "start_deg", "obstacles", "goals", *_NOTES)


@dataclass(frozen=True, eq=False)
class Problem:
    """A scene, perhaps with a start posture (n,) and goals."""

    id: str
    start: Floats | None
    scene: Scene
    goals: tuple[Waypoint, ...] = ()


def load_problems(path: str | Path, on_error: Callable[[str, InputError], None] | None = None) -> list[Problem]:
    """All the problems in a file, or in a shipped scene given by name, such as `shelf`. Raises `InputError`.

    Given `on_error`, a faulty problem is left out and passed to it with its id; a faulty file still raises.
    """
    path = _located(path)
    document = read_document(path)
    if document.value in (None, [], {}):
        raise document.error("the file is empty; a scene without obstacles is written `obstacles: []`")
    entries = document.value if isinstance(document.value, list) else [document]
    ids = [_id(entry, path.stem if entry is document else f"{path.stem}_{k}") for k, entry in enumerate(entries)]
    _require_distinct(ids, entries)
    problems = []
    for name, entry in zip(ids, entries, strict=True):
        try:
            problems.append(_problem(entry, name, path.parent))
        except InputError as error:
            if on_error is None:
                raise
            on_error(name, error)
    return problems


def as_scene(value: object) -> Scene:
    """A scene, or that of what `load_scene` returned. Raises `InputError` for anything else."""
    scene = value.scene if isinstance(value, Problem) else value
    if not isinstance(scene, Scene):
        raise wrong_kind(value, "the scene", "a Scene, such as Scene(obstacles), or what load_scene returns")
    return scene


def load_scene(path: str | Path) -> Problem:
    """The one problem in a file, or the first of several. Raises `InputError`."""
    first, *others = load_problems(path)
    if others:
        logging.getLogger(__name__).warning("%s holds %d problems; using %r", path, len(others) + 1, first.id)
    return first


def _located(path: str | Path) -> Path:
    require(path, str | os.PathLike, "the scene file", "one path, or the name of a shipped scene such as 'shelf'")
    shipped = {file.stem: file for file in share_path("config", "scenes").glob("*.yaml")}
    if str(path) in shipped and not os.path.isfile(path):
        return shipped[str(path)]
    return Path(os.path.expanduser(path))


def _id(entry: Entry, default: str) -> str:
    return entry.value["id"].text() if isinstance(entry.value, dict) and "id" in entry.value else default


def _problem(entry: Entry, name: str, folder: Path) -> Problem:
    check_version(entry)
    if "type" in entry.mapping():
        raise entry.error("this is an obstacle; list it under `obstacles:`")
    keys = entry.mapping(_PROBLEM_KEYS)
    start = entry.one_of("start", "start_deg")
    return Problem(
        name,
        None if start is None else read_posture(*start),
        _scene(keys["obstacles"], folder) if "obstacles" in keys else Scene(),
        tuple(read_waypoint(goal) for goal in keys["goals"].items()) if "goals" in keys else (),
    )


def _scene(listed: Entry, folder: Path) -> Scene:
    entries = listed.items()
    if len(entries) > MAX_OBSTACLES:
        raise listed.error(f"there are {len(entries):,}, and the limit is {MAX_OBSTACLES:,}")
    free: list[Obstacle] = []
    held: list[Obstacle] = []
    for entry in entries:
        attached = entry.mapping().get("attached")
        (held if attached and attached.flag() else free).append(read_obstacle(entry, folder))
    _require_distinct([entry.required("id").text() for entry in entries], entries)
    with listed.blamed():
        return Scene(free, attached=held)


def _require_distinct(ids: list[str], entries: list[Entry]) -> None:
    lines: dict[str, int] = {}
    for name, entry in zip(ids, entries, strict=True):
        if name in lines:
            raise entry.error(f"the id {name!r} is used on line {lines[name]} too; rename one")
        lines[name] = entry.line

"""Scene and problem files: our own in YAML or JSON, MoveIt's and cuRobo's. docs/scenes.md describes them."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from boundplanner_ros._support.arguments import require, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import check_version, read_document
from boundplanner_ros._support.entry import Entry
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import as_goal
from boundplanner_ros.robot.records import Robot
from boundplanner_ros.scene.curobo import WORLD_KEYS, read_world
from boundplanner_ros.scene.goal_entries import Waypoint, read_posture, read_waypoint
from boundplanner_ros.scene.mesh_files import MESH_SUFFIXES
from boundplanner_ros.scene.moveit.scene_text import read_scene_text
from boundplanner_ros.scene.moveit.scene_yaml import (
    OFFSET_KEY,
    PLANNING_SCENE_KEYS,
    read_offset_scene,
    read_planning_scene,
)
from boundplanner_ros.scene.obstacle_entries import read_obstacle, require_distinct
from boundplanner_ros.scene.scene import MAX_OBSTACLES, Scene

_SURELY_DEGREES = 30  # Only the robot could show such a start to be a rail's or a continuous joint's.
_NOTES = ("description", "clearance", "least_seconds")
_PROBLEM_KEYS = ("format_version", "id", "start", "start_deg", "obstacles", "goals", *_NOTES)


@dataclass(frozen=True, eq=False)
class Problem:
    """A scene, perhaps with a start posture (n,) and goals."""

    id: str
    start: Floats | None
    scene: Scene
    goals: tuple[Waypoint, ...] = ()


def load_problems(
    path: str | Path, on_error: Callable[[str, InputError], None] | None = None, robot: Robot | None = None
) -> list[Problem]:
    """All the problems in a file, or in a shipped scene given by name, such as `shelf`. Raises `InputError`.

    Given `on_error`, a faulty problem is left out and passed to it with its id; a faulty file still raises.
    `robot` is as in `load_scene`.
    """
    path = _located(path)
    require(robot, Robot | None, "the robot", "the Robot that load_robot returns")
    if path.suffix.lower() == ".scene":
        return [Problem(path.stem, None, read_scene_text(path, robot))]
    if path.suffix.lower() in (*MESH_SUFFIXES, ".pcd"):
        keys = {"id": path.stem, "type": "mesh", "file": f"./{path.name}"}
        obstacle = read_obstacle(Entry({key: Entry(text, "") for key, text in keys.items()}, ""), path.parent)
        return [Problem(path.stem, None, Scene([obstacle]))]
    document = read_document(path)
    if document.value in (None, [], {}):
        raise document.error("the file is empty; a scene without obstacles is written `obstacles: []`")
    entries = document.value if isinstance(document.value, list) else [document]
    ids = [_id(entry, path.stem if entry is document else f"{path.stem}_{k}") for k, entry in enumerate(entries)]
    require_distinct(ids, entries)
    problems = []
    for name, entry in zip(ids, entries, strict=True):
        try:
            problems.append(_problem(entry, name, path.parent, robot))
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


def load_scene(path: str | Path, robot: Robot | None = None) -> Problem:
    """The one problem in a file, or the first of several. Raises `InputError`.

    Args:
        path: A scene file of ours, MoveIt's `.scene` or planning-scene YAML, cuRobo's world YAML, one mesh or point
            cloud, or the name of a shipped scene.
        robot: For a file of MoveIt's that names the robot's links or joints, as one with an attached object does.
    """
    first, *others = load_problems(path, robot=robot)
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


def _problem(entry: Entry, name: str, folder: Path, robot: Robot | None) -> Problem:
    check_version(entry)
    if "type" in entry.mapping():
        raise entry.error("this is an obstacle; list it under `obstacles:`")
    scene, posture = _foreign_scene(entry, folder, robot)
    keys = entry.mapping()
    start = entry.one_of("start", "start_deg")
    return Problem(
        name,
        posture if start is None else _start(*start, robot),
        _scene(keys["obstacles"], folder, scene) if "obstacles" in keys else scene,
        tuple(_waypoint(goal, robot) for goal in keys["goals"].items()) if "goals" in keys else (),
    )


def _start(key: str, entry: Entry, robot: Robot | None) -> Floats:
    posture = read_posture(key, entry)
    if robot is not None:
        with entry.blamed():
            return np.array(robot.resolved(posture))
    if large := [value for value in posture.tolist() if abs(value) >= _SURELY_DEGREES and value.is_integer()]:
        raise entry.error(f"{large[0]:g} looks like degrees; name the key {key}_deg, or else give load_scene the robot")
    return posture


def _waypoint(entry: Entry, robot: Robot | None) -> Waypoint:
    waypoint = read_waypoint(entry)
    with entry.blamed():
        return waypoint if robot is None else replace(waypoint, goal=as_goal(waypoint, robot.resolved))


def _foreign_scene(entry: Entry, folder: Path, robot: Robot | None) -> tuple[Scene, Floats | None]:
    """The scene and the posture that MoveIt's or cuRobo's keys give. Ours may stand beside them."""
    theirs = replace(entry, value={key: value for key, value in entry.mapping().items() if key not in _PROBLEM_KEYS})
    if theirs.mapping().keys() & PLANNING_SCENE_KEYS:
        return read_planning_scene(theirs, folder, robot)
    if OFFSET_KEY in theirs.mapping():
        return read_offset_scene(theirs, folder, robot)
    if theirs.mapping().keys() & WORLD_KEYS:
        return read_world(theirs, folder), None
    entry.mapping((*_PROBLEM_KEYS, *PLANNING_SCENE_KEYS, *WORLD_KEYS))
    return Scene(), None


def _scene(listed: Entry, folder: Path, foreign: Scene) -> Scene:
    entries = listed.items()
    if len(entries) > MAX_OBSTACLES:
        raise listed.error(f"there are {len(entries):,}, and the limit is {MAX_OBSTACLES:,}")
    free = list(foreign.obstacles.values())
    held = list(foreign.attached.values())
    for entry in entries:
        attached = entry.mapping().get("attached")
        (held if attached and attached.flag() else free).append(read_obstacle(entry, folder))
    require_distinct([entry.required("id").text() for entry in entries], entries)
    with listed.blamed():
        return Scene(free, attached=held)

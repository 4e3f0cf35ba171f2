"""Goals as scene files write them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import Entry
from boundplanner_ros._support.postures import StatedPosture
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PATHS, Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.scene.obstacle_entries import ORIENTATION_KEYS, POSE_KEYS, read_pose

_NUMBER_KEYS = ("tolerance", "approach", "retreat", "duration")
_POSTURE_KEYS = ("elbow", "elbow_deg", "posture", "posture_deg")
_POSE_GOAL_KEYS = (*POSE_KEYS, "free", "path", "via", "velocity", *_NUMBER_KEYS, *_POSTURE_KEYS)
_KEYS = (*_POSE_GOAL_KEYS, "joints", "joints_deg", "switch_within", "max_tilt", "max_tilt_deg")


@dataclass(frozen=True, eq=False)
class Waypoint:
    """One of a problem's goals."""

    goal: Goal
    switch_within: float | None = None
    """Metres: the next goal is sent when the TCP first comes this close. None waits until this one is reached."""


def read_posture(key: str, entry: Entry) -> Floats:
    """Joint positions (n,) from a list under `key`, or a posture's name. Under `_deg`, metres stay metres."""
    in_degrees = key.endswith("_deg")
    if not in_degrees and isinstance(entry.value, str) and entry.value.strip()[:1].isalpha():
        return StatedPosture.named(entry.text())
    if not (numbers := entry.numbers() if in_degrees else entry.posture(f", or name the key {key}_deg")):
        raise entry.error("needs one number for each joint")
    return StatedPosture.in_degrees(numbers) if in_degrees else np.array(numbers)


def read_waypoint(entry: Entry) -> Waypoint:
    """One item of `goals`."""
    keys = entry.mapping(_KEYS)
    within = keys["switch_within"].number() if "switch_within" in keys else None
    if within is not None and within < 0:
        raise keys["switch_within"].error(f"is a distance in metres, so it cannot be {within:g}")
    return Waypoint(_goal(entry), within)


def _goal(entry: Entry) -> Goal:
    alone = () if "position" in entry.mapping() else ("posture", "posture_deg")  # Without a pose, it is the goal.
    if joints := entry.one_of("joints", "joints_deg", *alone):
        for key in _POSE_GOAL_KEYS:
            entry.one_of(joints[0], key)
        return JointGoal(read_posture(*joints), _max_tilt(entry))
    entry.required("position")
    pose = read_pose(entry)
    freedom = _freedom(entry)
    with entry.blamed():
        return PoseGoal(pose, freedom, _max_tilt(entry), **_options(entry, pose))


def _is_oriented(entry: Entry) -> bool:
    return entry.one_of(*ORIENTATION_KEYS) is not None


def _freedom(entry: Entry) -> Freedom:
    if (free := entry.mapping().get("free")) is None:
        return Freedom.NONE if _is_oriented(entry) else Freedom.ORIENTATION
    freedom = Freedom(free.word([choice.value for choice in Freedom]))
    if not _is_oriented(entry) and freedom is not Freedom.ORIENTATION:
        raise free.error(f"this needs an orientation; add one of {', '.join(ORIENTATION_KEYS)}")
    return freedom


def _options(entry: Entry, pose: Pose) -> dict[str, Any]:
    """The other fields of a `PoseGoal`, as far as they are given."""
    keys = entry.mapping()
    options: dict[str, Any] = {key: keys[key].number() for key in _NUMBER_KEYS if key in keys}
    if "path" in keys:
        options["path"] = keys["path"].word(PATHS)
    if "via" in keys:
        options["via"] = [_via_pose(item, entry, pose) for item in keys["via"].items()]
    if "velocity" in keys:
        options["velocity"] = keys["velocity"].numbers(3)
    if elbow := entry.one_of("elbow", "elbow_deg"):
        options["elbow"] = _angle(*elbow)
    if posture := entry.one_of("posture", "posture_deg"):
        options["posture"] = read_posture(*posture)
    return options


def _via_pose(item: Entry, goal: Entry, pose: Pose) -> Pose:
    """One that gives no orientation has the goal's."""
    item.mapping(POSE_KEYS)
    item.required("position")
    via = read_pose(item)
    if not _is_oriented(item):
        return Pose(via.position, pose.rotation)
    if not _is_oriented(goal):
        raise item.error("the goal leaves the orientation free, on the way too; give it one, or remove this one")
    return via


def _angle(key: str, entry: Entry) -> float:
    return math.radians(entry.number()) if key.endswith("_deg") else entry.number()


def _max_tilt(entry: Entry) -> float | None:
    if (given := entry.one_of("max_tilt", "max_tilt_deg")) is None:
        return None
    if not 0 < (tilt := _angle(*given)) <= math.pi:
        raise given[1].error("must be above 0 and at most half a turn: radians in max_tilt, degrees in max_tilt_deg")
    return tilt

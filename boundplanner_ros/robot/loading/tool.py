"""The tool and the TCP that the settings describe, in the flange frame."""

from __future__ import annotations

import re

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

STANDARD_GRIPPER = np.array([0.075, 0.15, 0.171])
"""The size of the box round the gripper of the paper."""
LONGEST_TOOL = 2.0
_FORMS = "`box X Y Z`, `cylinder RADIUS LENGTH`, `sphere RADIUS` or `hull X Y Z X Y Z ...`"
_PART = re.compile(r"\s*(?P<kind>[a-z]+)\s(?P<sizes>.+?)(\sat\s(?P<at>.+?))?(\srpy_deg\s(?P<rpy>.+))?", re.DOTALL)


def tool_parts(settings: RobotSettings) -> tuple[Convex, ...]:
    """The parts that the settings add to the flange."""
    if _has_standard_gripper(settings):
        return (Convex(Box(STANDARD_GRIPPER), Pose(np.array([0.0, 0.0, STANDARD_GRIPPER[2] / 2]))),)
    if [text.strip().lower() for text in settings.tool] == ["none"]:
        return ()
    parts = []
    for text in settings.tool:
        try:
            parts.append(_part(text))
        except InputError as error:
            raise InputError(f"robot.tool {text!r}: {error}") from None
    return tuple(parts)


def tcp_on_flange(settings: RobotSettings) -> Pose:
    """The TCP in the flange frame."""
    usual = (0.0, 0.0, STANDARD_GRIPPER[2] if _has_standard_gripper(settings) else 0.0)
    return Pose.from_rpy(settings.tcp_position or usual, np.deg2rad(settings.tcp_rpy_deg))


def _has_standard_gripper(settings: RobotSettings) -> bool:
    return not settings.tool and settings.model in SHIPPED_MODELS


def _part(text: str) -> Convex:
    found = _PART.fullmatch(text.lower())
    if not found:
        raise InputError(f"write {_FORMS}, then optionally `at X Y Z` and `rpy_deg ROLL PITCH YAW`")
    if "," in text:
        raise InputError("separate numbers by spaces, and write decimals with a point")
    position, angles = (finite_array((found[key] or "0 0 0").split(), (3,), f"`{key}`") for key in ("at", "rpy"))
    shape = _shape(found["kind"], finite_array(found["sizes"].split(), (-1,), "the sizes before `at` and `rpy_deg`"))
    part = Convex(shape, Pose.from_rpy(position, np.deg2rad(angles)))
    vertices, radius = part.rounded_hull()
    if (reach := np.abs(vertices).max() + radius) > LONGEST_TOOL:
        raise InputError(f"it reaches {reach:g} m from the flange; lengths are in metres")
    return part


def _shape(kind: str, sizes: Floats) -> Shape:
    if (kind, len(sizes)) == ("box", 3):
        return Box(sizes)
    if (kind, len(sizes)) == ("cylinder", 2):
        return Cylinder(*sizes.tolist())
    if (kind, len(sizes)) == ("sphere", 1):
        return Sphere(*sizes.tolist())
    if kind == "hull" and len(sizes) % 3 == 0:
        return Hull(sizes.reshape(-1, 3))
    raise InputError(f"a {kind!r} with {len(sizes)} numbers is none of {_FORMS}")

"""Narrows joint ranges where links can touch that no spheres can keep apart. It is the last resort."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.robot.fitting.close_pairs import ClosePair
from boundplanner_ros.robot.limits import tightened
from boundplanner_ros.robot.records import Robot

PADDING = 0.015
"""The share of a joint's range that is kept from the nearest contact found, for what the samples miss."""


def narrowed(robot: Robot, pairs: Sequence[ClosePair]) -> tuple[Robot, list[str]]:
    """The robot with limits about its home that hold none of the pairs' contacts, and a sentence for each change."""
    notes = []
    for pair in pairs:
        between = slice(pair.near, pair.far)
        contacts = pair.contacts[:, between]
        contacts = contacts[((robot.lower[between] <= contacts) & (contacts <= robot.upper[between])).all(axis=1)]
        if not len(contacts):
            continue
        joint, low, high = _widest(contacts, robot.home[between], robot.lower[between], robot.upper[between])
        joint += pair.near
        chosen = np.arange(robot.joint_count) == joint
        names = f"{robot.link_names[pair.near]} and {robot.link_names[pair.far]}"
        cause = f"keeping {names} apart about the home posture (give another in robot.home, or see robot.srdf)"
        robot = tightened(robot, np.where(chosen, low, -np.inf), np.where(chosen, high, np.inf), robot.speed, cause)
        notes.append(
            f"{robot.joint_names[joint]} is kept within {low:.2f} to {high:.2f} {robot.unit(joint)}, about robot.home, "
            f"because {names} can touch beyond that"
        )
    return robot, notes


def _widest(contacts: Floats, home: Floats, lower: Floats, upper: Floats) -> tuple[int, float, float]:
    """Of m joints, the one that keeps most of its range when that must exclude `contacts` (k, m); and that range."""
    padding = PADDING * (upper - lower)
    lows = np.where(contacts < home, contacts + padding, lower).max(axis=0).clip(lower, home)
    highs = np.where(contacts >= home, contacts - padding, upper).min(axis=0).clip(home, upper)
    joint = int(((highs - lows) / np.minimum(upper - lower, 2 * np.pi)).argmax())
    return joint, float(lows[joint]), float(highs[joint])

"""MoveIt's joint_limits.yaml. It can only tighten the limits that the description has."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.document import parse_document
from boundplanner_ros._support.entry import Entry, plain_word, suggestion
from boundplanner_ros.robot.limits import tightened
from boundplanner_ros.robot.records import Chain

_KINDS = ("velocity", "acceleration", "deceleration", "jerk", "effort")
_KEYS = (
    *(f"has_{kind}_limits" for kind in ("position", "soft", *_KINDS)),
    *(f"max_{kind}" for kind in ("position", *_KINDS)),
    *("min_position", "soft_lower_limit", "soft_upper_limit", "k_position", "k_velocity", "angle_wraparound"),
)
_DEGREES = re.compile(r"!degrees\s+([-+]?\d+\.?\d*)")  # as in Universal Robots' files


def with_joint_limits(
    chain: Chain, text: str, source: str, aliases: Mapping[str, str], known: Collection[str]
) -> tuple[Chain, list[str]]:
    """`chain` within the limits of the file `source`, and a sentence on what of the file has no effect.

    `aliases` gives a joint's other name, and `known` are all the joints of the description.
    """
    document = parse_document(_DEGREES.sub(lambda found: repr(math.radians(float(found[1]))), text), source)
    section = _section(document)
    if section is None:
        raise document.error("it has no `joint_limits:`; give the joint_limits.yaml of a MoveIt configuration")
    listed = section.required("joint_limits").mapping()
    entries = [listed.get(plain_word(name)) or listed.get(plain_word(aliases[name])) for name in chain.joint_names]
    strangers = sorted(listed.keys() - {plain_word(name) for name in (*known, *aliases.values())})
    if strangers and not all(entries):  # A slip in a name would cost a joint its limits.
        raise listed[strangers[0]].error(f"the robot has no such joint{suggestion(strangers[0], chain.joint_names)}")
    if not any(entries):
        raise section.error(f"it has limits for none of {', '.join(chain.joint_names)}")
    rows = [_limits(entry or Entry({}, source)) for entry in entries]
    lower, upper, speed, acceleration, jerk = np.array(rows).T
    chain = tightened(chain, lower, upper, speed, source)
    acceleration = np.minimum(acceleration, chain.acceleration or math.inf)
    jerk = np.minimum(jerk, chain.jerk or math.inf)
    factors = [key for key, entry in section.mapping().items() if key.endswith("scaling_factor") and entry.number() < 1]
    notes = [f"{source}: {' and '.join(factors)} not applied; limits.speed_scale slows the arm"] if factors else []
    return replace(chain, acceleration=tuple(acceleration.tolist()), jerk=tuple(jerk.tolist())), notes


def _section(entry: Entry) -> Entry | None:
    """The mapping that holds `joint_limits`, which may be wrapped as a node's parameters."""
    if not isinstance(entry.value, dict):
        return None
    return entry if "joint_limits" in entry.value else next(filter(None, map(_section, entry.value.values())), None)


def _limits(joint: Entry) -> tuple[float, ...]:
    """Lower and upper position, speed, acceleration and jerk; infinite where there is none."""
    keys = joint.mapping(_KEYS)

    def value(key: str, kind: str, default: float = math.inf) -> float:
        switch = keys.get(f"has_{kind}_limits")
        if switch and switch.flag() and kind in ("acceleration", "jerk"):  # The description has none to fall back on.
            joint.required(key)
        return keys[key].number() if key in keys and (switch is None or switch.flag()) else default

    def rate(kind: str) -> float:
        limit = value(f"max_{kind}", kind)
        limit = abs(limit) if kind == "deceleration" else limit
        if limit <= 0:
            raise keys[f"max_{kind}"].error(f"must be above 0; for no limit, write has_{kind}_limits: false")
        return limit

    lower = max(value("min_position", "position", -math.inf), value("soft_lower_limit", "soft", -math.inf))
    upper = min(value("max_position", "position"), value("soft_upper_limit", "soft"))
    return lower, upper, rate("velocity"), min(rate("acceleration"), rate("deceleration")), rate("jerk")

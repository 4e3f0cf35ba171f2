"""What the writer and the readers of bags agree on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError

FORMAT_VERSION = 1
FORMAT_KEY = "boundplanner_format"
REPLAY_PREFIX = "/recorded"
"""Stands before every topic in our bags, so that a replay reaches neither a controller nor our nodes."""


@dataclass(frozen=True, eq=False)
class Channel:
    """A topic in a bag."""

    topic: str
    type: str
    """Such as `sensor_msgs/msg/JointState`."""
    definition: str = ""
    """The `.msg` text with all that it depends on; empty if the bag has none."""


Entry = tuple[Channel, int, bytes]
"""A channel, the time of arrival in nanoseconds, and the serialised message."""


@cache
def installed_types() -> Typestore:
    """The standard messages, and ours as this version defines them."""
    types = get_typestore(Stores.ROS2_JAZZY)
    for path in sorted(share_path("msg").glob("*.msg")):
        types.register(get_types_from_msg(path.read_text(encoding="utf-8"), f"boundplanner_ros/msg/{path.stem}"))
    return types


def check_format(version: object) -> None:
    """Refuses a bag that a later release wrote in a format which this one would misread."""
    if not str(version).isdecimal() or int(str(version)) > FORMAT_VERSION:
        raise InputError(
            f"the bag has format {version}, and this release reads formats up to {FORMAT_VERSION}; "
            "update boundplanner_ros"
        )

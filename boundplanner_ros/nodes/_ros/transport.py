"""Keeps all our processes off Fast DDS's shared memory, with the profiles in config/dds.

Before its first message to another process that transport checks the receiver's health, and may sleep for 333 ms while
no other thread can send. So a command that joins the graph with it can stall the driver. UDP has no such pause.
"""

from __future__ import annotations

import os
import socket
import sys
import threading
import xml.etree.ElementTree as ElementTree
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

from boundplanner_ros._support.cache import cached_file
from boundplanner_ros._support.environment import environment
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes._bringup.domain import LOCALHOST_ONLY, RANGE, is_humble

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_WANTED_BUFFER = 16 << 20  # bytes, so that a point cloud or a large scene arrives in one burst

_lock = threading.Lock()
_in_force: dict[str, str] = {}
"""The variables with which this process has made Fast DDS read our profile. It reads one only once."""


@contextmanager
def without_shared_memory() -> Iterator[None]:
    """Call `rclpy.init` and create the context's first node inside. Who is discovered stays the same.

    Does nothing on another middleware, where the user has configured Fast DDS, or in a program that has made a node of
    its own first.
    """
    with _lock:
        first = not _has_made_a_node()
        variables = transport_variables()
        with environment(variables if first or _same_profile(variables, _in_force) else {}):
            yield
        if first and variables:
            if uses_shared_memory(os.getpid()):
                raise BoundPlannerError(f"Fast DDS has ignored our profile; name your own in {_PROFILE_VARIABLES[0]}")
            _in_force.update(variables)


def transport_variables() -> dict[str, str]:
    """The environment variables that keep a new process off shared memory, and leave its discovery as it is."""
    if "fastrtps" not in get_rmw_implementation_identifier() or _user_has_configured():
        return {}
    if _has_localhost_profile() or os.environ.get(LOCALHOST_ONLY) == "1":
        profile = _shipped("localhost.xml")
    elif _range() == "LOCALHOST":
        profile = _with_static_peers(_shipped("localhost.xml"))
    else:
        return _saved(_shipped("network.xml"))
    # ROS's own ways to stay on one computer add shared memory whatever the profile says, so the profile does that job.
    return _saved(profile) | {RANGE: "SYSTEM_DEFAULT", LOCALHOST_ONLY: ""}


def is_confined() -> bool:
    """Whether the environment keeps discovery to this computer."""
    if os.environ.get("ROS_DISCOVERY_SERVER"):
        return False
    if os.environ.get(LOCALHOST_ONLY) == "1":
        return True
    by_profile = _has_localhost_profile() and "fastrtps" in get_rmw_implementation_identifier()
    return by_profile or (_range() in ("LOCALHOST", "OFF") and not _static_peers())


def uses_shared_memory(process_id: int) -> bool:
    """Whether that process has opened one of Fast DDS's shared-memory ports."""
    mapped = Path(f"/proc/{process_id}/maps").read_text(errors="replace")
    return "/fastrtps_port" in mapped or "/fastdds_port" in mapped


def _has_made_a_node() -> bool:
    """Every rclpy node publishes parameter events, for which it imports this module."""
    return "rcl_interfaces.rcl_interfaces_s__rosidl_typesupport_c" in sys.modules


def _same_profile(one: dict[str, str], other: dict[str, str]) -> bool:
    """A saved profile is named by its content, wherever the cache is."""
    names = {Path(variables.get(_PROFILE_VARIABLES[0], "")).name for variables in (one, other)}
    return len(names) == 1


def _range() -> str:
    return "" if is_humble() else os.environ.get(RANGE, "").upper()


def _static_peers() -> list[str]:
    return [peer.strip() for peer in os.environ.get("ROS_STATIC_PEERS", "").split(";") if peer.strip()]


def _has_localhost_profile() -> bool:
    """Whether config/dds/localhost.sh has been sourced."""
    named = Path(os.environ.get(_PROFILE_VARIABLES[0], ""))
    shipped = share_path("config", "dds", "localhost.xml")
    return _range() != "LOCALHOST" and named.is_file() and named.read_bytes() == shipped.read_bytes()


def _user_has_configured() -> bool:
    named = any(os.environ.get(name) for name in _PROFILE_VARIABLES) and not _has_localhost_profile()
    return named or bool(os.environ.get("ROS_DISCOVERY_SERVER")) or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))


def _shipped(name: str) -> ElementTree.Element:
    """A profile of config/dds, with tags that are free of their XML namespace."""
    profile = ElementTree.parse(share_path("config", "dds", name)).getroot()
    for element in profile.iter():
        element.tag = element.tag.rpartition("}")[2]
    return profile


def _with_static_peers(profile: ElementTree.Element) -> ElementTree.Element:
    """ROS's LOCALHOST range: it seeks this computer and the static peers, and answers any computer that seeks it."""
    (transport,) = profile.iter("transport_descriptor")
    (whitelist,) = profile.iter("interfaceWhiteList")
    (peers,) = profile.iter("initialPeersList")
    transport.remove(whitelist)
    for address in map(_address_of, _static_peers()):
        peers.append(ElementTree.fromstring(f"<locator><udpv4><address>{address}</address></udpv4></locator>"))
    return profile


def _saved(profile: ElementTree.Element) -> dict[str, str]:
    """Writes the profile to the cache, with this computer's largest buffer, and returns the variables that name it."""
    (transport,) = profile.iter("transport_descriptor")
    ElementTree.SubElement(transport, "receiveBufferSize").text = str(_largest_buffer())
    return dict.fromkeys(_PROFILE_VARIABLES, str(cached_file("dds", ElementTree.tostring(profile), ".xml")))


def _address_of(peer: str) -> str:
    try:
        return socket.gethostbyname(peer)
    except (OSError, UnicodeError):
        raise InputError(f"ROS_STATIC_PEERS names {peer!r}, which has no IPv4 address") from None


def _largest_buffer() -> int:
    """Fast DDS warns if it gets less than it asks for."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WANTED_BUFFER)
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2  # Linux doubles what it grants.

"""Keeps the nodes that work to a period off Fast DDS's shared memory.

Before its first message to another process that transport checks the receiver's health, and may sleep for 333 ms while
no other thread can send. Any `ros2 topic echo` could then hold up the commands. UDP has no such pause.
"""

from __future__ import annotations

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rclpy.utilities import get_rmw_implementation_identifier

from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes.domain import environment

_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_PROFILE = """<?xml version="1.0" encoding="UTF-8"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors><transport_descriptor>
    <transport_id>udp</transport_id><type>UDPv4</type>
    <receiveBufferSize>{buffer}</receiveBufferSize><maxInitialPeersRange>32</maxInitialPeersRange>
  </transport_descriptor></transport_descriptors>
  <participant profile_name="boundplanner" is_default_profile="true"><rtps>
    <userTransports><transport_id>udp</transport_id></userTransports><useBuiltinTransports>false</useBuiltinTransports>
    <builtin>{discovery}</builtin>
  </rtps></participant>
</profiles>
"""
_WANTED_BUFFER = 4 << 20  # bytes, so that a large scene arrives in one burst


@contextmanager
def without_shared_memory() -> Iterator[None]:
    """Call `rclpy.init` and create the process's first node inside. Who is discovered stays the same.

    Does nothing on another middleware, or where the user has configured Fast DDS.
    """
    if "fastrtps" not in get_rmw_implementation_identifier() or _user_has_configured():
        yield
        return
    # In this range ROS adds shared memory whatever the profile says, so the profile has to confine discovery itself.
    confined = os.environ.get(_RANGE, "").upper() == "LOCALHOST"
    with tempfile.NamedTemporaryFile("w", suffix=".xml") as profile:
        profile.write(_PROFILE.format(buffer=_largest_buffer(), discovery=_unicast_discovery() if confined else ""))
        profile.flush()
        variables = dict.fromkeys(_PROFILE_VARIABLES, profile.name)
        with environment(variables | ({_RANGE: "SYSTEM_DEFAULT"} if confined else {})):
            yield
    if confined and uses_shared_memory(os.getpid()):
        raise BoundPlannerError(
            f"Fast DDS has ignored our profile, so discovery is not confined; name your own in {_PROFILE_VARIABLES[0]}"
        )


def uses_shared_memory(process_id: int) -> bool:
    """Whether that process has opened one of Fast DDS's shared-memory ports."""
    mapped = Path(f"/proc/{process_id}/maps").read_text(errors="replace")
    return "/fastrtps_port" in mapped or "/fastdds_port" in mapped


def _user_has_configured() -> bool:
    named = any(os.environ.get(name) for name in (*_PROFILE_VARIABLES, "ROS_DISCOVERY_SERVER"))
    return named or os.environ.get("ROS_LOCALHOST_ONLY") == "1" or any(Path().glob("DEFAULT_FAST*_PROFILES.xml"))


def _unicast_discovery() -> str:
    """A unicast locator, even an empty one, keeps Fast DDS from joining the multicast group."""
    peers = ["127.0.0.1", *map(_address_of, filter(None, os.environ.get("ROS_STATIC_PEERS", "").split(";")))]
    locators = "".join(f"<locator><udpv4><address>{peer}</address></udpv4></locator>" for peer in peers)
    return (
        "<metatrafficUnicastLocatorList><locator><udpv4/></locator></metatrafficUnicastLocatorList>"
        f"<initialPeersList>{locators}</initialPeersList>"
    )


def _address_of(peer: str) -> str:
    try:
        return socket.gethostbyname(peer.strip())
    except (OSError, UnicodeError):
        raise InputError(f"ROS_STATIC_PEERS names {peer!r}, which has no IPv4 address") from None


def _largest_buffer() -> int:
    """Fast DDS warns if it gets less than it asks for."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _WANTED_BUFFER)
        return probe.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF) // 2  # Linux doubles what it grants.

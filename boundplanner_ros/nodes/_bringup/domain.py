"""Keeps a demo or a test away from every other ROS graph."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from boundplanner_ros._support.environment import environment
from boundplanner_ros.errors import BoundPlannerError

RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
LOCALHOST_ONLY = "ROS_LOCALHOST_ONLY"

_DOMAINS = range(30, 102)  # The ports of higher domains are among those that Linux hands out to other programs.
_FIRST_PORT = 7400
_PORTS_PER_DOMAIN = 250


@contextmanager
def private_domain() -> Iterator[int]:
    """Point this process and its children at a ROS domain that is unused and confined to this computer."""
    domains = [domain for domain in _DOMAINS if str(domain) != os.environ.get("ROS_DOMAIN_ID")]
    with socket.socket(socket.AF_UNIX) as claim:
        for domain in random.SystemRandom().sample(domains, len(domains)):
            if _is_silent(domain) and _binds(claim, f"\0boundplanner-domain-{domain}"):
                break
        else:
            raise BoundPlannerError(f"all ROS domains from {_DOMAINS[0]} to {_DOMAINS[-1]} are in use")
        variables = {
            "ROS_DOMAIN_ID": str(domain),
            RANGE: "LOCALHOST",
            LOCALHOST_ONLY: "1" if is_humble() else None,
            "FASTRTPS_DEFAULT_PROFILES_FILE": None,  # A profile can name other computers, or bring back shared memory.
            "FASTDDS_DEFAULT_PROFILES_FILE": None,
            "ROS_STATIC_PEERS": None,
            "ROS_DISCOVERY_SERVER": None,
        }
        with environment(variables):
            yield domain


def default_to_localhost() -> None:
    """Keep this process and its children off the network, unless the user has chosen a discovery range."""
    os.environ[RANGE] = os.environ.get(RANGE) or "LOCALHOST"
    # Humble knows no range. Its setup script sets its own switch to 0, so that value is nobody's choice.
    if is_humble() and os.environ[RANGE].upper() == "LOCALHOST":
        os.environ[LOCALHOST_ONLY] = "1"


def is_humble() -> bool:
    """Whether the sourced ROS is Humble."""
    return os.environ.get("ROS_DISTRO") == "humble"


def _is_silent(domain: int) -> bool:
    """Whether no DDS participant on this computer holds one of the domain's ports."""
    first = _FIRST_PORT + _PORTS_PER_DOMAIN * domain
    for port in range(first, first + _PORTS_PER_DOMAIN):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            if not _binds(probe, ("127.0.0.1", port)):
                return False
    return True


def _binds(endpoint: socket.socket, address: str | tuple[str, int]) -> bool:
    try:
        endpoint.bind(address)
    except OSError:
        return False
    return True

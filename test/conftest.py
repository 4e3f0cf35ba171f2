"""No test can reach a real robot: the whole run is on an unused ROS domain that is confined to this computer."""

import signal

import pytest

from boundplanner_ros.nodes._bringup.domain import private_domain

collect_ignore = ["ros"]  # They need a full ROS 2, and run only when named: make test-ros

# A shell's background job ignores Ctrl-C, and would pass that on to the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _confined_dds():
    with private_domain():
        yield

"""The planner and the MPC as on two computers: in two network namespaces, with one cable between them."""

import json
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from support.commands import BOUNDPLANNER, PATIENT_SETTINGS, finished, terminal, wait_until

ADDRESSES = ("192.0.2.1", "192.0.2.2")  # Reserved for documentation, and known only inside the namespaces.


@pytest.fixture
def computers():
    """For each computer, the words that run a command on it, with the settings of docs/real-robot.md."""
    if not all(map(shutil.which, ("ip", "nsenter", "unshare"))):
        pytest.skip("needs ip (iproute2), nsenter and unshare (util-linux)")
    if finished("unshare", "--net", "ip", "link", "add", "type", "veth")[0]:
        pytest.skip("cannot make network namespaces with a veth pair here; that takes root")
    with ExitStack() as stack:
        holder = ("unshare", "--net", "sh", "-c", "echo made; exec sleep 1800")
        holders = [stack.enter_context(terminal(*holder)) for _ in ADDRESSES]
        for each in holders:
            each.wait_for("made")
        entries = [["nsenter", "--net", "--target", str(each.process.pid)] for each in holders]
        ip(entries[0], f"link add cable type veth peer name cable netns {holders[1].process.pid}")
        for entry, address in zip(entries, ADDRESSES, strict=True):
            ip(entry, "link set cable addrgenmode none")  # IPv6 would chatter by itself.
            for words in ("link set lo up", f"address add {address}/24 dev cable", "link set cable up"):
                ip(entry, words)
        yield [
            [*entry, "env", f"ROS_STATIC_PEERS={peer}", "ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST"]
            for entry, peer in zip(entries, reversed(ADDRESSES), strict=True)
        ]


def ip(computer, words):
    return subprocess.run([*computer, "ip", *words.split()], check=True, capture_output=True, text=True).stdout


def packets(computer, direction):
    return json.loads(ip(computer, "-json -stats link show cable"))[0]["stats64"][direction]["packets"]


def test_without_a_static_peer_no_node_sends_to_the_network(computers):
    desk = [word for word in computers[0] if not word.startswith("ROS_STATIC_PEERS")]
    ip(desk, "route add default dev cable")
    before = packets(desk, "tx")
    with terminal(*desk, *BOUNDPLANNER, "up", "--settings", PATIENT_SETTINGS) as nodes:
        nodes.wait_for("Ready.")
    assert packets(desk, "tx") == before


def test_a_goal_is_reached_across_the_cable_and_pulling_it_disables_the_arm(computers):
    desk, cabinet = computers
    up = (
        *BOUNDPLANNER,
        "up",
        "--scene",
        "open_box",
        "--settings",
        PATIENT_SETTINGS,
        "--set",
        "safety.planner_timeout=3",
    )
    with (
        terminal(*desk, *up, "--only", "planner") as planner,
        terminal(*cabinet, *up, "--only", "mpc", "--only", "sim_robot") as mpc,
    ):
        planner.wait_for("Ready.")
        mpc.wait_for("Ready.")
        assert finished(*desk, *BOUNDPLANNER, "goal", "--wait", "120", "0.4", "0.2", "0.55")[0] == 0
        assert packets(desk, "rx") > 100

        before = len(mpc.output)
        ip(desk, "link set cable down")
        wait_until(lambda: "disabled: the planner has been silent" in mpc.output[before:])

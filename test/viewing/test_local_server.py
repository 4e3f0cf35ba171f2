"""The view serves only this computer's own pages. All traffic here goes to the test's own server on loopback."""

import socket
import urllib.request
from unittest.mock import Mock

import pytest
import viser
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from boundplanner_ros.viewing.local_server import LocalServer


@pytest.fixture(scope="module")
def server():
    server = LocalServer(0)
    yield server
    server.stop()


def shake_hands(server, origin):
    address = server.url.replace("http", "ws")
    with connect(address, origin=origin, subprotocols=[f"viser-v{viser.__version__}"], proxy=None) as connection:
        return connection.recv(timeout=60)


def test_it_listens_on_loopback_only(server):
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.2", server.get_port()))  # A listener on all addresses would answer.


def test_its_own_page_connects_also_through_a_tunnel(server):
    assert shake_hands(server, server.url) and shake_hands(server, "http://localhost:9000")


@pytest.mark.parametrize("origin", ["https://site.invalid", "http://localhost.site.invalid", "null", None])
def test_the_page_of_another_site_is_turned_away(server, origin):
    with pytest.raises(InvalidStatus, match="403"):
        shake_hands(server, origin)


def test_it_cannot_be_framed(server):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(server.url) as response:
        assert response.headers["X-Frame-Options"] == "DENY"


def test_it_opens_no_public_tunnel(server, monkeypatch):
    monkeypatch.setattr(viser._viser, "ViserTunnel", Mock(side_effect=AssertionError("a tunnel was asked for")))
    assert server.request_share_url() is None


def test_a_second_view_takes_the_next_free_port(server):
    second = LocalServer(server.get_port())
    second.stop()
    assert second.get_port() > server.get_port()

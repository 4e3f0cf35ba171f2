"""A viser server that only this computer's own pages can use. Whoever reaches it can move the arm."""

from __future__ import annotations

import contextlib
import functools
import io
import re
from typing import Any
from unittest import mock

import viser
import websockets.asyncio.server

from boundplanner_ros.errors import BoundPlannerError

HOST = "127.0.0.1"
LOCAL_ORIGIN = re.compile(r"http://(localhost|127\.0\.0\.1)(:\d+)?")
"""Any port, so that the view works through an SSH tunnel."""


class LocalServer(viser.ViserServer):
    """Listens on loopback, at `port` or the next free one."""

    def __init__(self, port: int) -> None:
        # A browser lets any website open a WebSocket to localhost, and viser has no option to check who does.
        serve = functools.partial(websockets.asyncio.server.serve, origins=[LOCAL_ORIGIN], process_response=_no_frames)
        serve = mock.Mock(wraps=serve)
        with mock.patch.object(websockets.asyncio.server, "serve", serve), contextlib.redirect_stdout(io.StringIO()):
            super().__init__(HOST, port, label="BoundPlanner", verbose=False)
        if not serve.called:
            self.stop()
            raise BoundPlannerError(f"viser {viser.__version__} would let any website move the arm; install viser 1.1")

    @property
    def url(self) -> str:
        """The address to open."""
        return f"http://{HOST}:{self.get_port()}"

    def request_share_url(self, verbose: bool = True) -> None:
        """Declines: viser would open a public tunnel for any page that asks."""


def _no_frames(connection: Any, request: Any, response: Any) -> None:
    """Another site must not lay the view under its own buttons."""
    response.headers["X-Frame-Options"] = "DENY"

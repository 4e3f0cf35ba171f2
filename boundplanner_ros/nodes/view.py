"""The node that serves a live 3D view to a browser on this computer."""

from __future__ import annotations

import sys
import time
from collections.abc import Sequence

from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.nodes._display.viewer import Viewer, run_view
from boundplanner_ros.nodes._ros.runtime import Runtime


class ViewNode:
    """Draws a viewer's picture with viser, and carries out what is done in the browser."""

    def __init__(self, runtime: Runtime) -> None:
        try:
            from boundplanner_ros.viewing.local_server import LocalServer
            from boundplanner_ros.viewing.page import Page
        except ImportError as error:
            raise BoundPlannerError(f"the browser view needs viser ({error}); run: pip install 'viser~=1.1'") from None
        self._viewer = Viewer(runtime)
        self._server = LocalServer(runtime.settings.view.port)
        self._page = Page(self._server, self._viewer.picture, self._viewer.handles)
        self._carry_out = self._viewer.guarded(lambda gesture: gesture(time.monotonic()))
        runtime.every(1 / runtime.settings.view.rate, self._frame)
        runtime.node.get_logger().info(f"The live view is at {self._server.url}")

    def _frame(self) -> None:
        for gesture in self._page.gestures():
            self._carry_out(gesture)
        watched = bool(self._server.get_clients())
        self._viewer.update(watched)
        if watched:
            self._page.show(self._viewer.status_lines())


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal."""
    return run_view("boundplanner_view", ViewNode, argv)


if __name__ == "__main__":
    sys.exit(main())

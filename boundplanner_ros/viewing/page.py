"""The browser view: the picture, the handles and the panel on a viser server."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import viser

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.viewing.figures import Colour
from boundplanner_ros.viewing.handles import GOAL, Handles
from boundplanner_ros.viewing.pace import Pace
from boundplanner_ros.viewing.panel import Gesture, Panel
from boundplanner_ros.viewing.picture import LAYERS, Picture
from boundplanner_ros.viewing.readout import Line
from boundplanner_ros.viewing.stage import StageLayer, draw, place, pose_of


class Gizmo:
    """viser's arrows and rings for one handle after another."""

    def __init__(self, server: viser.ViserServer, name: str, handles: Handles, gestures: deque[Gesture]) -> None:
        self.node = server.scene.add_transform_controls(name, 0.25, line_width=3.0, depth_test=False, visible=False)
        self.node.on_update(self._dragged)
        self._server = server
        self._handles = handles
        self._gestures = gestures
        self._handle = ""
        self._shown: Pose | None = None

    def show(self, handle: str) -> None:
        """Puts the gizmo on a handle, or hides it if `handle` is empty."""
        self._handle = handle
        self.node.visible = bool(handle)
        drag = self._handles.drag
        if handle and not (drag and drag.handle == handle) and self._shown is not self._handles.pose_of(handle):
            self._shown = self._handles.pose_of(handle)
            place(self.node, self._shown)

    async def _dragged(self, event: viser.TransformControlsEvent) -> None:
        """A coroutine, because viser keeps only those in order."""
        act = {"start": self._handles.grab, "update": self._handles.move, "end": self._handles.release}[event.phase]
        handle = self._handle
        position = self.node.position.copy()
        wxyz = self.node.wxyz.copy()
        # viser ends the drag of a page that was closed as if the button had been released.
        user = str(event.client_id)
        connected = event.client_id in self._server.get_clients()

        def gesture(now: float) -> None:
            if event.phase == "end":
                self._shown = None  # The browser's gizmo has moved, whether or not the handle has.
            if connected:
                act(handle, user, pose_of(position, wxyz), now)
            else:
                self._handles.let_go(user)

        self._gestures.append(gesture)


class Page:
    """Call `gestures` and `show` for each frame, from one thread."""

    def __init__(self, server: viser.ViserServer, picture: Picture, handles: Handles) -> None:
        self._server = server
        self._picture = picture
        self._handles = handles
        self._gestures: deque[Gesture] = deque()
        _furnish(server)
        self._layers = {name: StageLayer(server.scene, name) for name in LAYERS}
        self._paces = {name: Pace() for name in LAYERS}
        self._goal = Gizmo(server, "/goal", handles, self._gestures)
        self._obstacle = Gizmo(server, "/selected", handles, self._gestures)
        self._goal_colour: Colour | None = None
        self._clickable: dict[str, list[Any]] = {}
        self._panel = Panel(server.gui, handles, self._layers, self._gestures.append)

    def gestures(self) -> Iterator[Gesture]:
        """What users have done since the last call, in order."""
        while self._gestures:
            yield self._gestures.popleft()

    def show(self, lines: Sequence[Line]) -> None:
        """Sends what has changed to the browsers."""
        handles = self._handles
        with self._server.atomic():
            for name, layer in self._layers.items():
                if self._paces[name].due:
                    with self._paces[name]:
                        layer.show(self._picture.layers[name])
            self._offer_clicks()
            self._goal.show("" if handles.goal is None else GOAL)
            self._obstacle.show(handles.selected if handles.selected in handles.obstacles else "")
            if handles.goal_colour != self._goal_colour:
                self._goal_colour = handles.goal_colour
                draw(self._server.scene, self._goal.node.name, handles.goal_figures())
            self._panel.show(lines, previewed=self._picture.preview is not None)

    def _offer_clicks(self) -> None:
        """A click on a draggable obstacle selects it."""
        drawn = self._layers["obstacles"].nodes
        wanted = {name: drawn[item.id] for name, item in self._handles.obstacles.items() if item.id in drawn}
        for name, nodes in wanted.items():
            for node in nodes if nodes is not self._clickable.get(name) else ():
                node.remove_click_callback()
                node.on_click(self._selector(name))
        self._clickable = wanted

    def _selector(self, handle: str) -> Any:
        async def select(_: Any) -> None:
            self._gestures.append(lambda now: self._handles.select(handle))

        return select


def _furnish(server: viser.ViserServer) -> None:
    """Plain lights and no shadows: the browser may share its processor with the controller."""
    scene = server.scene
    camera = server.initial_camera
    server.gui.configure_theme(control_width="large", show_logo=False, show_share_button=False)
    camera.position = (0.9, -2.3, 1.6)
    camera.look_at = (0.15, 0.1, 0.45)
    camera.fov = 0.7
    scene.configure_environment_map(None)
    scene.configure_default_lights(enabled=False, cast_shadow=False)
    scene.add_light_hemisphere("/sky", ground_color=(130, 135, 145), intensity=1.7, position=(0.0, 0.0, 1.0))
    scene.add_light_directional("/sun", intensity=1.7, position=(2.0, -1.2, 3.0))
    grey: dict[str, Any] = {"cell_color": (215, 219, 226), "section_color": (180, 186, 196)}
    scene.add_grid("/grid", 3.0, 3.0, cell_size=0.1, section_size=0.5, position=(0.0, 0.0, 0.001), **grey)

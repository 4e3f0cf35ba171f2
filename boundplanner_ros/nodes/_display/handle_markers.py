"""The goal and the draggable obstacles as interactive markers."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Quaternion
from rclpy.node import Node
from visualization_msgs.msg import InteractiveMarker, Marker, MenuEntry
from visualization_msgs.msg import InteractiveMarkerControl as Control
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Sphere
from boundplanner_ros.nodes._display.marker_server import MarkerServer
from boundplanner_ros.nodes._display.markers import ascii_text, figure_markers
from boundplanner_ros.nodes._display.viewer import Viewer
from boundplanner_ros.nodes._ros.conversions import pose_from_message, pose_to_message
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.figures import Group, Layer, Surface
from boundplanner_ros.viewing.goal_keys import CHOICES
from boundplanner_ros.viewing.handles import GOAL, Action

NAMESPACE = "/boundplanner/handles"
MENU = dict(enumerate(Action, start=1))
SUBMENUS = dict(enumerate(CHOICES, start=len(MENU) + 1))
"""After the actions, an entry for each of the goal's keys."""
VALUES = {
    100 * parent + index: (parent, title)
    for parent, key in SUBMENUS.items()
    for index, title in enumerate(CHOICES[key])
}
"""The entries of the submenus."""
SCALE = 0.25
KNOB_RADIUS = 0.02

_HALF = math.sqrt(0.5)
_AXES = {"x": Quaternion(w=1.0), "y": Quaternion(z=_HALF, w=_HALF), "z": Quaternion(y=-_HALF, w=_HALF)}
"""A control acts along its own x axis."""


class HandleMarkers:
    """Shows a viewer's handles in RViz, and passes RViz's gestures on to them."""

    def __init__(self, node: Node, viewer: Viewer) -> None:
        self._handles = viewer.handles
        self._frame = viewer.robot.base_frame
        self.server = MarkerServer(node, NAMESPACE, viewer.guarded(self._take_feedback))
        self._shown: dict[str, tuple[Any, ...]] = {}

    def update(self) -> None:
        """Sends the markers that have changed. One that is being dragged waits, as RViz would make it jump back."""
        handles = self._handles
        wanted: dict[str, tuple[Any, ...]] = {
            name: (handles.pose_of(name), obstacle, name == handles.selected)
            for name, obstacle in handles.obstacles.items()
        }
        if handles.goal is not None:
            wanted[GOAL] = (
                handles.goal,
                handles.goal_colour,
                handles.follow,
                handles.live,
                handles.preview_first,
                handles.keys,
            )
        if handles.drag and handles.drag.handle in self._shown:
            wanted[handles.drag.handle] = self._shown[handles.drag.handle]
        changed = [self._marker(name) for name, looks in wanted.items() if looks != self._shown.get(name)]
        self.server.change(changed, self._shown.keys() - wanted.keys())
        self._shown = wanted

    def preview(self) -> Layer:
        """While the goal is dragged, a shell round its marker shows the colour that the marker itself cannot."""
        drag = self._handles.drag
        if not drag or drag.handle != GOAL or not drag.moved:
            return {}
        shell = tuple(replace(each, colour=self._handles.goal_colour) for each in self._handles.goal_figures(0.003))
        return {GOAL: Group(shell, drag.pose)}

    def _marker(self, name: str) -> InteractiveMarker:
        handles = self._handles
        marker = InteractiveMarker(name=name, pose=pose_to_message(handles.pose_of(name)), scale=SCALE)
        marker.header.frame_id = self._frame
        if name == GOAL:
            marker.controls = [_grip(figure_markers(handles.goal_figures())), *_arrows_and_rings()]
            marker.menu_entries = self._menu()
            return marker
        obstacle = handles.obstacles[name]
        marker.controls = [_grip(figure_markers([_knob(obstacle)]))]
        if name == handles.selected:
            marker.description = ascii_text(obstacle.id)
            marker.controls += _arrows_and_rings()
            marker.scale = max(SCALE, min(1.0, float(np.abs(_extent(obstacle)).max()) * 2.2))
        return marker

    def _menu(self) -> list[MenuEntry]:
        handles = self._handles
        ticks = {Action.FOLLOW: handles.follow, Action.LIVE: handles.live, Action.PREVIEW_FIRST: handles.preview_first}
        entries = [MenuEntry(id=number, title=_title(item.value, ticks.get(item))) for number, item in MENU.items()]
        entries += [MenuEntry(id=number, title=key.capitalize()) for number, key in SUBMENUS.items()]
        for number, (parent, title) in VALUES.items():
            key = SUBMENUS[parent]
            ticked = getattr(handles.keys, key) == CHOICES[key][title]
            entries.append(MenuEntry(id=number, parent_id=parent, title=_title(title, ticked)))
        return entries

    def _choose(self, number: int, now: float) -> None:
        if number in MENU:
            self._handles.choose(MENU[number], now)
        elif number in VALUES:
            parent, title = VALUES[number]
            self._handles.set_keys(**{SUBMENUS[parent]: CHOICES[SUBMENUS[parent]][title]})

    def _take_feedback(self, feedback: Feedback) -> None:
        handles = self._handles
        name = feedback.marker_name
        user = feedback.client_id
        now = time.monotonic()
        if feedback.event_type == Feedback.MENU_SELECT and name == GOAL:
            self._choose(feedback.menu_entry_id, now)
        elif feedback.event_type == Feedback.MOUSE_DOWN:
            handles.grab(name, user, self._pose(feedback), now)
        elif feedback.event_type == Feedback.POSE_UPDATE:
            handles.move(name, user, self._pose(feedback), now)
        elif feedback.event_type == Feedback.MOUSE_UP:
            handles.release(name, user, self._pose(feedback), now)
            if name in self._shown:
                self._shown[name] = ()  # The client's copy has moved, whether or not ours has.

    def _pose(self, feedback: Feedback) -> Pose:
        """Markers with a zero stamp are answered in their own frame."""
        try:
            if feedback.header.frame_id != self._frame:
                raise InputError(f"it is in the frame {feedback.header.frame_id!r}, not {self._frame!r}")
            return pose_from_message(feedback.pose)
        except InputError as error:
            self._handles.let_go(feedback.client_id)
            raise InputError(f"marker feedback: {error}") from None


def _title(text: str, ticked: bool | None) -> str:
    """RViz draws these brackets as a check box."""
    return {None: "", False: "[ ] ", True: "[x] "}[ticked] + ascii_text(text)


def _grip(markers: list[Marker]) -> Control:
    return Control(name="grip", interaction_mode=Control.MOVE_ROTATE_3D, always_visible=True, markers=markers)


def _arrows_and_rings() -> list[Control]:
    """RViz draws controls without markers itself."""
    return [
        Control(name=f"{verb}_{axis}", orientation=orientation, interaction_mode=mode)
        for axis, orientation in _AXES.items()
        for verb, mode in (("move", Control.MOVE_AXIS), ("rotate", Control.ROTATE_AXIS))
    ]


def _extent(obstacle: Obstacle) -> Floats:
    """The corners (2, 3) of the box round an obstacle, in its own frame."""
    hulls = [part.rounded_hull() for part in obstacle.parts]
    points = np.vstack([vertices + side * radius for vertices, radius in hulls for side in (-1, 1)])
    return np.array([points.min(axis=0), points.max(axis=0)])


def _knob(obstacle: Obstacle) -> Surface:
    """On a top corner. Were the whole obstacle a handle, turning the camera could move a wall by accident."""
    return Surface(Sphere(KNOB_RADIUS), colours.KNOB, Pose(_extent(obstacle)[1]))

"""The browser view's side panel: the status, the goal's menu and figures, and the switches of the layers."""

from __future__ import annotations

import html
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import viser
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PATHS
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.goal_keys import GoalKeys
from boundplanner_ros.viewing.handles import Action, Handles
from boundplanner_ros.viewing.picture import LAYERS
from boundplanner_ros.viewing.readout import Line
from boundplanner_ros.viewing.stage import StageLayer, rgb

Gesture: TypeAlias = Callable[[float], None]
"""Something that the user did, to be carried out on the node's thread at the given time."""

_BUTTONS: dict[Action, dict[str, Any]] = {
    Action.GO: {"icon": viser.Icon.PLAYER_PLAY, "hint": "Move the tool to the goal handle."},
    Action.STOP: {"icon": viser.Icon.PLAYER_STOP, "color": "red", "hint": "Brake. This is no emergency stop."},
    Action.HOME: {"icon": viser.Icon.HOME, "color": "gray", "hint": "Move to the home posture."},
    Action.RESET: {"icon": viser.Icon.FOCUS_2, "color": "gray", "hint": "Put the goal handle on the tool."},
    Action.ENABLE: {"icon": viser.Icon.POWER, "color": "gray", "hint": "Allow motion after a stop or a fault."},
    Action.PREVIEW: {"icon": viser.Icon.EYE, "color": "gray", "hint": "Play the motion to the handle as a ghost arm."},
    Action.EXECUTE: {"icon": viser.Icon.CHECK, "color": "violet", "hint": "Make the ghost arm's motion."},
}
_LEGEND = {
    "reference path": colours.PATH,
    "MPC horizon": colours.HORIZON,
    "travelled": colours.TRAIL,
    "preview": colours.PREVIEW,
}
_LENGTHS = {"tolerance": (0.5, 500.0), "approach": (0.0, 2000.0), "retreat": (0.0, 2000.0)}  # mm


class Panel:
    """viser calls back on a thread of its own, so all that touches `handles` goes through `submit`."""

    def __init__(
        self, gui: viser.GuiApi, handles: Handles, layers: Mapping[str, StageLayer], submit: Callable[[Gesture], None]
    ) -> None:
        self._handles = handles
        self._submit = submit
        self._shown_goal: Pose | None = None
        self._shown_first = handles.preview_first
        # The buttons come first, so that Stop stays in its place when the status grows.
        self._buttons = {action: gui.add_button(action.value, **looks) for action, looks in _BUTTONS.items()}
        self._status = gui.add_html("")
        with gui.add_folder("Goal handle"):
            self._position: Any = gui.add_vector3("Position (m)", (0.0, 0.0, 0.0), step=0.001)
            self._angles: Any = gui.add_vector3("RPY (°)", (0.0, 0.0, 0.0), step=0.1)
            self._follow = gui.add_checkbox(Action.FOLLOW.value, handles.follow)
            self._live = gui.add_checkbox(Action.LIVE.value, handles.live)
            self._preview_first: Any = gui.add_checkbox(Action.PREVIEW_FIRST.value, handles.preview_first)
        with gui.add_folder("Goal keys", expand_by_default=False):
            self._add_keys(gui, handles.keys)
        for action, button in self._buttons.items():
            button.on_click(self._chooser(action))
        for field in (self._position, self._angles):
            field.on_update(self._typed)
        self._follow.on_update(self._on_input(lambda ticked: setattr(handles, "follow", ticked)))
        self._live.on_update(self._on_input(lambda ticked: setattr(handles, "live", ticked)))
        self._preview_first.on_update(self._on_input(lambda ticked: setattr(handles, "preview_first", ticked)))
        with gui.add_folder("Show", expand_by_default=False):
            for name, title in LAYERS.items():
                layers[name].root.visible = name != "set_faces"  # A face hides all translucent things behind it.
                gui.add_checkbox(title, layers[name].root.visible).on_update(_switch(layers[name]))
        keys = (f'<b style="color: rgb{rgb(colour)}">━</b>&nbsp;{name}' for name, colour in _LEGEND.items())
        gui.add_html(f'<div style="padding: 0.4em 1em; font-size: 0.72em">{" &nbsp; ".join(keys)}</div>')

    def show(self, lines: Sequence[Line], *, previewed: bool) -> None:
        """Renews the status and the goal's figures. Execute is greyed out unless there is a preview."""
        rows = "".join(
            f'<span>{line.label}</span><b style="color: rgb{rgb(line.colour)}">{html.escape(line.text)}</b>'
            for line in lines
        )
        style = "display: grid; grid-template-columns: 4.5em 1fr; gap: 0.2em; padding: 0.4em 1em 1em; font-size: 0.8em"
        self._status.content = f'<div role="status" style="{style}; overflow-wrap: anywhere">{rows}</div>'
        self._buttons[Action.EXECUTE].disabled = not previewed
        if self._handles.preview_first != self._shown_first:  # It changes with the arm, too.
            self._preview_first.value = self._shown_first = self._handles.preview_first
        goal = self._handles.goal
        if goal is not None and goal is not self._shown_goal:
            self._shown_goal = goal
            self._position.value = goal.position.round(3) + 0.0
            self._angles.value = _degrees(goal).round(1) + 0.0

    def _add_keys(self, gui: viser.GuiApi, keys: GoalKeys) -> None:
        def bind(field: Any, key: str, convert: Callable[[Any], Any] = lambda value: value) -> None:
            field.on_update(self._on_input(lambda value: self._handles.set_keys(**{key: convert(value)})))

        bind(gui.add_dropdown("Path", PATHS, initial_value=keys.path), "path")
        for key, (least, most) in _LENGTHS.items():
            field = gui.add_number(f"{key.capitalize()} (mm)", 1e3 * getattr(keys, key), min=least, max=most, step=0.5)
            bind(field, key, lambda millimetres: millimetres / 1e3)
        for action in (Action.ADD_VIA, Action.CLEAR_VIA):
            self._buttons[action] = gui.add_button(action.value, color="gray")
        named = gui.add_checkbox("Set the elbow", False)
        elbow = gui.add_number("Elbow (°)", 0.0, min=-180.0, max=180.0, step=1.0)
        for each in (named, elbow):
            bind(each, "elbow", lambda _: math.radians(elbow.value) if named.value else None)
        bind(gui.add_checkbox("Keep the posture", keys.posture, hint="Prefer the arm's present one."), "posture")
        bind(gui.add_vector3("Velocity (m/s)", (0.0, 0.0, 0.0), step=0.01), "velocity", tuple)
        bind(gui.add_number("Duration (s)", keys.duration, min=0.1, step=0.1), "duration")

    def _on_input(self, take: Callable[[Any], None]) -> Callable[[Any], Any]:
        async def changed(event: Any) -> None:
            value = event.target.value
            if event.client is not None:  # Our own changes call back too.
                self._submit(lambda _: take(value))

        return changed

    def _chooser(self, action: Action) -> Callable[[Any], Any]:
        async def choose(_: Any) -> None:
            self._submit(lambda now: self._handles.choose(action, now))

        return choose

    async def _typed(self, event: Any) -> None:
        position = self._position.value
        angles = self._angles.value

        def place(now: float) -> None:
            self._shown_goal = Pose.from_rpy(position, np.radians(angles))  # Not written back while the user types.
            self._handles.place_goal(self._shown_goal, now)

        if event.client is not None:  # Our own changes call back too.
            self._submit(place)


def _switch(layer: StageLayer) -> Callable[[Any], Any]:
    async def switch(event: Any) -> None:
        layer.root.visible = event.target.value

    return switch


def _degrees(pose: Pose) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # At a pitch of 90° the angles are not unique, but still right.
        return Rotation.from_matrix(pose.rotation).as_euler("xyz", degrees=True)

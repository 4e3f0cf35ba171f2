"""The status in words."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from boundplanner_ros.preview import Preview
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.figures import Colour
from boundplanner_ros.viewing.reach import Verdict

SILENCE = 2.0
"""Seconds without a message after which its sender counts as gone."""
NOTICE_SECONDS = 8.0
LONGEST_LINE = 400

_STATE_COLOURS = {
    "ready": colours.GOOD,
    "reached": colours.GOOD,
    "moving": colours.BUSY,
    "active": colours.BUSY,
    "fault": colours.BAD,
    "failed": colours.BAD,
    "refused": colours.BAD,
}


@dataclass(frozen=True)
class Line:
    """One item of the status. `text` may hold names that users chose."""

    label: str
    text: str
    colour: Colour = colours.NEUTRAL


class Readout:
    """What was last heard, and when, in seconds on a steady clock."""

    def __init__(self) -> None:
        self.status: Any = None
        """Anything with the fields of the Status message."""
        self.status_at = self.joints_at = self._notice_at = -math.inf
        self._notice = Line("", "")

    def notify(self, text: str, now: float, label: str = "Refused") -> None:
        """Shows for a few seconds why a request or a message was refused."""
        self._notice = Line(label, text[:LONGEST_LINE], colours.BAD)
        self._notice_at = now

    def dismiss(self) -> None:
        """Ends the notice early, as a later request has succeeded."""
        self._notice_at = -math.inf

    def controller_silent(self, now: float) -> bool:
        """Whether the MPC's status has stopped coming."""
        return now > self.status_at + SILENCE

    def lines(self, verdict: Verdict | None, now: float) -> list[Line]:
        """An old status is never passed off as the present one."""
        lines = [Line("Arm", "no word from the MPC node", colours.BAD)] if self.controller_silent(now) else self._own()
        if now > self.joints_at + SILENCE:
            lines.append(Line("Joints", "no joint states; the arm may not be where it is drawn", colours.BAD))
        if verdict is not None:
            colour = colours.BAD if verdict.objection else colours.GOOD
            lines.append(Line("Handle", verdict.objection[:LONGEST_LINE] or "reachable", colour))
        if now < self._notice_at + NOTICE_SECONDS:
            lines.append(self._notice)
        return lines

    def _own(self) -> list[Line]:
        status = self.status
        lines = [_state_line("Arm", status.state, status.reason)]
        if not status.planner_alive:
            lines.append(Line("Planner", "no word from the planner node", colours.BAD))
        elif status.goal_state:
            lines.append(_state_line("Goal", status.goal_state, status.goal_reason))
        if status.method:
            lines.append(Line("Plan", status.method.replace("_", " ")))
        cap = f", TCP at most {status.tcp_speed:g} m/s" if status.tcp_speed else ""
        return [*lines, Line("Speed", f"{status.speed_scale:.0%}{cap}")]


def goal_lines(keys: str, preview: Preview | None, *, planning: bool, preview_first: bool) -> list[Line]:
    """What the goal handle will send, and how its preview stands."""
    lines = [Line("Keys", keys, colours.BUSY)] if keys else []
    if preview is not None:
        lines.append(Line("Preview", str(preview)[:LONGEST_LINE], colours.PREVIEW))
    elif planning:
        lines.append(Line("Preview", "being planned", colours.BUSY))
    elif preview_first:
        lines.append(Line("Preview", "comes first; only Execute moves the arm"))
    return lines


def _state_line(label: str, state: str, reason: str) -> Line:
    text = f"{state}: {reason[:LONGEST_LINE]}" if reason else state
    return Line(label, text, _STATE_COLOURS.get(state, colours.NEUTRAL))

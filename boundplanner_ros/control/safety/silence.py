"""How long a source of data has been silent."""

from __future__ import annotations

import math

CATCH_UP = 0.05
"""Seconds that messages get to come in after this process has paused. One silence gets them only once."""


class Silence:
    """Runs out `timeout` seconds after the source was last heard, and at most `CATCH_UP` later after a pause of ours.

    A source that has never been heard is silent.
    """

    def __init__(self, timeout: float) -> None:
        self.timeout = timeout
        self.heard = -math.inf
        """When the source was last heard."""
        self._excused_until: float | None = None

    def hear(self, time: float) -> None:
        """The source was alive at `time`."""
        if time > self.heard:
            self.heard = time
            self._excused_until = None

    def excuse(self, now: float, pause: float) -> None:
        """This process has not run for the `pause` before `now`. A negative one means that the clock was set back."""
        if pause < 0:
            self.heard += pause
            self._excused_until = None
        elif self._excused_until is None and now - pause - self.heard <= self.timeout:
            self._excused_until = now + CATCH_UP

    def too_long(self, now: float) -> bool:
        """Whether the time has run out."""
        return now - self.heard > self.timeout and (self._excused_until is None or now >= self._excused_until)

"""Keeps costly drawing to a small share of the time."""

from __future__ import annotations

import time

REST_PER_WORK = 4.0
LONGEST_REST = 2.0


class Pace:
    """Times the work in its `with` block, and is `due` again after a rest in proportion to it."""

    def __init__(self) -> None:
        self._started = self._next = 0.0

    @property
    def due(self) -> bool:
        """Whether it is time for the next round."""
        return time.monotonic() >= self._next

    def __enter__(self) -> None:
        self._started = time.monotonic()

    def __exit__(self, *_: object) -> None:
        now = time.monotonic()
        self._next = now + min(LONGEST_REST, REST_PER_WORK * (now - self._started))

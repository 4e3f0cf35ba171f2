"""Slow work beside a node's executor, which must stay free for heartbeats, cancellations and scenes."""

from __future__ import annotations

import threading
from collections.abc import Callable


class Worker:
    """A thread that calls `work` after each `wake`. Wakes during a call add up to one more call."""

    def __init__(self, name: str, work: Callable[[], None]) -> None:
        self._work = work
        self._woken = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """May be called from any thread."""
        self._woken.set()

    def check(self) -> None:
        """Raises if the thread has died, so that its node does not look healthy without it."""
        if not self._closed and not self._thread.is_alive():
            raise RuntimeError(f"the thread {self._thread.name} has died")

    def close(self) -> bool:
        """Asks the thread to end, and says whether it has."""
        self._closed = True
        self.wake()
        return not self._thread.is_alive()

    def _run(self) -> None:
        while self._woken.wait() and not self._closed:
            self._woken.clear()
            self._work()

"""When the MPC node ticks. Both pacers call `tick` with the seconds that have passed since it was due."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import TypeAlias

from rclpy.executors import Executor

from boundplanner_ros.nodes._ros.runtime import Runtime

Tick: TypeAlias = Callable[[float], None]
Chores: TypeAlias = Sequence[Callable[[], None]]

_ROOM = 0.0007  # s until the next tick, within which no chore is begun
_PATIENCE = 0.01  # s without chores, over which that room shrinks to none, and then on into the next tick's time


class TimerPacer:
    """A ROS timer among the node's other callbacks, so it follows simulated time. `chores` follow each tick."""

    def __init__(self, runtime: Runtime, period: float, tick: Tick, chores: Chores) -> None:
        self._runtime = runtime
        self._tick = tick
        self._chores = chores
        self._timer = runtime.node.create_timer(period, self._on_timer)
        self._due = math.inf

    def hurry(self) -> None:
        """News should not wait for the timer, whose period then counts from here."""
        self._timer.reset()
        self._on_timer()

    def _on_timer(self) -> None:
        now = self._runtime.now()
        delay = max(now - self._due, 0.0)
        self._due = now + self._timer.time_until_next_call() * 1e-9
        self._tick(delay)
        for chore in self._chores:
            chore()


class SteadyPacer:
    """For a period so short that any callback could make a tick late. It sleeps until each tick, on the steady clock.

    `chores` and the node's callbacks run in the time that a light tick leaves.
    """

    def __init__(self, runtime: Runtime, period: float, tick: Tick, chores: Chores) -> None:
        self._period = period
        self._tick = tick
        self._chores = chores
        self._due: float | None = None
        self._served = -math.inf
        runtime.turn = self._turn

    def hurry(self) -> None:
        """The next tick is soon enough."""

    def _turn(self, executor: Executor, _: float) -> None:
        due = time.monotonic() if self._due is None else self._due
        time.sleep(max(due - time.monotonic(), 0.0))
        delay = max(time.monotonic() - due, 0.0)
        self._due = due + self._period * (1 + delay // self._period)
        self._tick(delay)
        for chore in (*self._chores, lambda: executor.spin_once(timeout_sec=0)):
            now = time.monotonic()
            if self._due - now < _ROOM * (1 - (now - self._served) / _PATIENCE):
                return
            chore()
        self._served = now

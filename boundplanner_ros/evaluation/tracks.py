"""The fast topics, boiled down to arrays as they are read. Times are seconds after the recording's origin."""

from __future__ import annotations

import math
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats

MIN_SPACING = 0.0075
"""Seconds. Joint states that come faster are thinned to about 100 Hz."""
LONG_GAP = 0.2
"""Seconds between joint states, beyond which the report warns."""


class JointTracks:
    """The joint states of one topic. Each list of names has its own rows: orders vary, and a gripper may join in."""

    def __init__(self) -> None:
        self._rows: defaultdict[tuple[str, ...], array[float]] = defaultdict(lambda: array("d"))
        self._latest: dict[int, float] = {}
        self.jumps_back = False

    def wants(self, time: float, size: int) -> bool:
        """Whether a message is far enough from the last one of its `size` in bytes, which tells its sender."""
        step = time - self._latest.get(size, -math.inf)
        if 0 <= step < MIN_SPACING:
            return False
        self.jumps_back |= step < -LONG_GAP
        self._latest[size] = time
        return True

    def add(self, time: float, names: tuple[str, ...], positions: bytes) -> None:
        """`positions` holds a double for each name, or none at all."""
        if len(positions) not in (0, 8 * len(names)):
            raise ValueError("its positions do not fit its names")
        if positions:
            rows = self._rows[names]
            rows.append(time)
            rows.frombytes(positions)

    @property
    def joint_names(self) -> list[str]:
        """Every joint that any message has named."""
        return sorted({name for names in self._rows for name in names})

    def samples(self, joint_names: Sequence[str]) -> Floats:
        """Rows (k, 1 + n) of the time and the named joints' positions."""
        found = [np.zeros((0, 1 + len(joint_names)))]
        for names, rows in self._rows.items():
            if set(joint_names) <= set(names):
                columns = [0, *(1 + names.index(name) for name in joint_names)]
                found.append(np.array(rows).reshape(-1, 1 + len(names))[:, columns])
        return np.vstack(found)


@dataclass(frozen=True)
class Effort:
    """The commanded motion in k pieces, with the largest magnitude among the joints."""

    times: Floats
    """(k,), rising: when each piece comes into force."""
    accelerations: Floats
    jerks: Floats


class CommandTrack:
    """The part of each command that was in force before the next one replaced it."""

    def __init__(self) -> None:
        self._rows: dict[int, array[float]] = {}
        self._current: tuple[float, Floats, Floats] | None = None

    def add(self, arrival: float, times: Floats, accelerations: Floats) -> None:
        """A command with knots at `times` (m,), whose `accelerations` (m, n) are joined by straight lines."""
        self._retire(arrival)
        self._current = arrival, times, accelerations

    def effort(self) -> Effort:
        """Sums up the commands that were added."""
        self._retire(math.inf)
        pieces = [np.zeros((0, 3))]
        for joints, rows in self._rows.items():
            table = np.frombuffer(rows).reshape(-1, 4 + 2 * joints)
            since, until, start, end = table[:, :4].T
            first = table[:, 4 : 4 + joints]
            last = table[:, 4 + joints :]
            since = np.maximum(since, start)
            until = np.minimum(until, end)
            jerks = (last - first) / (end - start)[:, None]
            ends = [np.abs(first + jerks * (time - start)[:, None]).max(axis=1) for time in (since, until)]
            pieces.append(np.column_stack([since, np.maximum(*ends), np.abs(jerks).max(axis=1)]))
        table = np.vstack(pieces)
        table = table[np.isfinite(table).all(axis=1)]
        return Effort(*table[np.argsort(table[:, 0])].T.copy())

    def _retire(self, until: float) -> None:
        if self._current is None:
            return
        (since, times, accelerations) = self._current
        self._current = None
        rows = self._rows.setdefault(accelerations.shape[1], array("d"))
        knots = times.tolist()
        for knot in range(len(knots) - 1):
            start, end = knots[knot : knot + 2]
            if start >= until:
                break
            if end > max(since, start + 1e-4):  # In a shorter piece, rounding to nanoseconds would look like jerk.
                rows.extend((since, until, start, end))
                rows.frombytes(accelerations[knot : knot + 2].tobytes())


@dataclass(frozen=True)
class Ticks:
    """The k control ticks."""

    times: Floats
    """(k,), rising."""
    durations: Floats
    """(k,): wall seconds; NaN for a tick that had nothing to command."""
    late: Flags
    rejected: Flags
    """The verifier kept the previous trajectory in force."""


class TickTrack:
    """Gathers the batches of ticks."""

    def __init__(self) -> None:
        self._rows = array("d")

    def add(self, time: float, message: Any) -> None:
        """Takes a Ticks message that is stamped `time`."""
        durations = np.where(message.outcomes == message.IDLE, np.nan, message.durations)
        columns = [time + message.starts, durations, message.late, message.outcomes == message.REJECTED]
        self._rows.frombytes(np.column_stack(columns).astype(float).tobytes())

    def ticks(self) -> Ticks:
        """All ticks that were added."""
        table = np.frombuffer(self._rows).reshape(-1, 4)
        table = table[np.isfinite(table[:, 0])]
        times, durations, late, rejected = table[np.argsort(table[:, 0])].T.copy()
        return Ticks(times, durations, late > 0, rejected > 0)

"""The topic interface of ros2_control's joint_trajectory_controller, commanding positions, with its defaults."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.settings.sim import SimSettings

Values: TypeAlias = Sequence[float] | Floats

END_SPEED_TOLERANCE = float(np.finfo(np.float32).eps)

# By the number of derivatives given at each end: the inverse of the matrix that takes a polynomial's coefficients
# on [0, 1] to its value and derivatives at 0 and then at 1.
_DERIVATIVE = np.diag(np.arange(1.0, 6.0), 1)
_HERMITE = {
    count: np.linalg.inv(
        [
            (end ** np.arange(6.0) @ np.linalg.matrix_power(_DERIVATIVE, order))[: 2 * count]
            for end in (0.0, 1.0)
            for order in range(count)
        ]
    )
    for count in (1, 2, 3)
}


class Point(NamedTuple):
    """A JointTrajectoryPoint. Nothing is checked, because the controller has to judge it."""

    time: float
    """Seconds after the command's stamp."""
    positions: Values
    velocities: Values = ()
    accelerations: Values = ()
    efforts: Values = ()


@dataclass(frozen=True, eq=False)
class Command:
    """A JointTrajectory."""

    joint_names: Sequence[str]
    stamp: float | None
    """Seconds; None stands for the zero stamp, which means the first cycle after arrival."""
    points: Sequence[Point]
    lifespan: float = math.inf
    """Seconds after its sending, by the receiver's clock, from which DDS no longer delivers it."""


class TrajectoryController:
    """Accepts, rejects, replaces and samples commands. Like the original it checks neither NaN nor limits."""

    def __init__(self, joint_names: Sequence[str], posture: Floats, settings: SimSettings) -> None:
        self.settings = settings
        self._joint_names = tuple(joint_names)
        self._arrived: Command | None = None
        self._times: list[float] = []
        self._points: Sequence[Point] = ()
        self._columns: list[int] = []
        self._commanded = np.array([posture, np.zeros_like(posture), np.zeros_like(posture)])
        self._commanded_at: float | None = None
        self._seed = (0.0, self._commanded)
        self._stamp: float | None = None

    def receive(self, command: Command, now: float) -> str:
        """Take `command` in place of the present one from the next cycle on, or say why it is rejected."""
        rejection = self._shape_fault(command) or self._course_fault(command, now)
        if not rejection and self.settings.controller_active:
            self._arrived = command
        return rejection

    def update(self, now: float, positions: Floats, velocities: Floats) -> Floats:
        """One cycle: the joint positions (n,) for the driver, given the state (n,) that it reports."""
        jazzy = self.settings.distribution == "jazzy"
        if not self.settings.controller_active:
            self._arrived = self._stamp = None
            self._points = ()
            self._commanded = self._commanded * [[1.0], [0.0], [0.0]]
        if self._arrived is not None:
            self._take_up(self._arrived, now)
            self._arrived = None
            if not self.settings.seed_from_command:
                self._seed = (now, np.array([positions, velocities, np.zeros_like(positions)]))
            elif jazzy and self._commanded_at is not None:
                self._seed = (self._commanded_at, self._commanded)
            else:
                self._seed = (now, self._commanded)
        if self._points:
            self._commanded = self._sample(now + self.settings.period if jazzy else now)
        self._commanded_at = now
        return np.array(self._commanded[0])

    def setpoint(self, now: float) -> Setpoint | None:
        """What it publishes as its state after the cycle at `now`; nothing while it is inactive."""
        if not self.settings.controller_active:
            return None
        positions, velocities, _ = self._sample(now) if self._points else self._commanded
        return Setpoint(now, positions, velocities, self._stamp if self.settings.distribution == "jazzy" else None)

    def _shape_fault(self, command: Command) -> str:
        count = len(self._joint_names)
        if sorted(command.joint_names) != sorted(self._joint_names):
            return f"its joints {list(command.joint_names)} are not the controller's {list(self._joint_names)}"
        if not command.points:
            return "it has no points"
        for number, point in enumerate(command.points):
            if len(point.positions) != count or not {len(point.velocities), len(point.accelerations)} <= {0, count}:
                return f"point {number} does not have one value for each joint"
            if len(point.efforts):
                return f"point {number} has efforts, but the controller commands positions"
        return ""

    def _course_fault(self, command: Command, now: float) -> str:
        last = command.points[-1]
        if self.settings.distribution == "jazzy" and any(abs(v) > END_SPEED_TOLERANCE for v in last.velocities):
            return "its last velocity is not zero"
        if command.stamp is not None and command.stamp + last.time < now:
            return f"it ended {now - command.stamp - last.time:.3f} s ago"
        if any(after.time <= before.time for before, after in pairwise(command.points)):
            return "its times do not rise strictly"
        return ""

    def _take_up(self, command: Command, now: float) -> None:
        start = self._stamp = now if command.stamp is None else command.stamp
        self._times = [start + point.time for point in command.points]
        self._points = command.points
        self._columns = [list(command.joint_names).index(name) for name in self._joint_names]

    def _sample(self, time: float) -> Floats:
        """Positions, velocities and accelerations (3, n)."""
        passed = bisect_right(self._times, time)
        if passed == len(self._times):
            last = self._state(passed - 1)
            return np.vstack([last, np.zeros((3 - len(last), last.shape[1]))])
        begin, first = (self._times[passed - 1], self._state(passed - 1)) if passed else self._seed
        return _interpolate(first, self._state(passed), self._times[passed] - begin, time - begin)

    def _state(self, index: int) -> Floats:
        """A point's positions and the derivatives that it gives (1 to 3, n), in the controller's joint order."""
        point = self._points[index]
        rows = [point.positions, point.velocities, point.accelerations]
        count = 1 if not len(point.velocities) else 2 if not len(point.accelerations) else 3
        return np.array(rows[:count], dtype=float)[:, self._columns]


def _interpolate(first: Floats, second: Floats, duration: float, elapsed: float) -> Floats:
    """The state (3, n) on the line, cubic or quintic that matches the derivatives which both ends have."""
    count = min(len(first), len(second))
    scales = duration ** np.arange(3.0)[:, None]
    # Working relative to the first position keeps an arm at rest exactly still.
    ends = np.vstack([first[:count] * scales[:count], second[:count] * scales[:count]])
    ends[[0, count]] -= first[0]
    powers = (elapsed / duration) ** np.arange(6.0)
    basis = np.array([powers, powers @ _DERIVATIVE, powers @ _DERIVATIVE @ _DERIVATIVE])
    state: Floats = basis[:, : 2 * count] @ _HERMITE[count] @ ends / scales
    state[0] += first[0]
    return state

"""The arm behind the driver's command filter, τ ẏ = u − y, for a command u of piecewise constant jerk.

On each piece the exact solution is

    y(t) = p(t) + c exp(−t / τ),    p = u − τ u' + τ² u'' − τ³ u''',    c = y(0) − p(0).

So the arm trails its command by about τ, and cuts corners by about τ² u'' / 2. Radians and seconds; n joints.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.control.trajectory import Trajectory, advance

_SAMPLING = 2.5e-5
"""s². A filter that runs at 100 Hz, some cycles late, strays from the continuous one by this times the acceleration."""


@dataclass(frozen=True, eq=False)
class Lag:
    """The filter's state: the arm is at `posture` (n,) at `time`."""

    filter_time: float
    """τ; 0 for an arm that follows its command exactly."""
    time: float
    posture: Floats

    def postures(self, command: Trajectory, times: Floats) -> Floats:
        """Where the arm will be (k, n) at rising `times` (k,). The command must reach back to this state's time."""
        if not self.filter_time:
            return command.sample(times)[0]
        return _responses(command.times, command.cubics, self.filter_time, self.time, self.posture, times)

    def advanced(self, command: Trajectory, time: float) -> Lag:
        """The state at a later `time`."""
        return Lag(self.filter_time, time, self.postures(command, np.array([time]))[0])

    def spline(self, command: Trajectory) -> tuple[Floats, Floats, Floats]:
        """The arm's motion until rest under a `command` that starts now, in the form that the clearance proof takes.

        Returns knots (m + 1,), cubics (m + 1, 4, n), and the most that each joint can be from each cubic (m + 1, n).
        """
        return _fitted(self, command)


@functools.lru_cache(maxsize=1)  # The proofs of the corridor and of clearance ask for the same one.
def _fitted(lag: Lag, command: Trajectory) -> tuple[Floats, Floats, Floats]:
    pieces = int(command.times.searchsorted(command.rest_time))
    return _spline(command.times[: pieces + 1], command.cubics, lag.filter_time or 1.0, lag.posture)


@lean_kernel
def _forced(cubic: Floats, joint: int, time: float, tau: float) -> float:
    """p(t)."""
    position, velocity, acceleration = advance(cubic, joint, time)
    return float(position - tau * (velocity - tau * (acceleration - tau * cubic[3, joint])))


@lean_kernel
def respond(knots: Floats, cubics: Floats, tau: float, time: float, end: float, posture: Floats) -> None:
    """Moves the arm's `posture` (n,) on from `time` to `end`, under a command. Without a filter it does nothing."""
    while tau and time < end:
        piece = piece_at(knots, time)
        until = min(end, knots[piece + 1]) if piece + 1 < len(knots) else end
        decay = math.exp((time - until) / tau)
        for joint in range(len(posture)):
            transient = posture[joint] - _forced(cubics[piece], joint, time - knots[piece], tau)
            posture[joint] = _forced(cubics[piece], joint, until - knots[piece], tau) + transient * decay
        time = until


@lean_kernel
def piece_at(knots: Floats, time: float) -> int:
    """The index of the last knot that is not after `time`, or 0."""
    piece = 0
    while piece + 1 < len(knots) and knots[piece + 1] <= time:
        piece += 1
    return piece


@kernel
def _responses(knots: Floats, cubics: Floats, tau: float, time: float, start: Floats, times: Floats) -> Floats:
    postures = np.empty((len(times), len(start)))
    posture = start.copy()
    for index in range(len(times)):
        respond(knots, cubics, tau, time, times[index], posture)
        time = max(time, times[index])
        for joint in range(len(start)):
            postures[index, joint] = posture[joint]
    return postures


@kernel
def _spline(knots: Floats, cubics: Floats, tau: float, start: Floats) -> tuple[Floats, Floats, Floats]:
    """Two Hermite cubics for each piece, and then the straight line along which the transient dies away."""
    last = 2 * (len(knots) - 1)
    times = np.empty(last + 2)
    spline = np.zeros((last + 2, 4, len(start)))
    errors = np.zeros((last + 2, len(start)))
    for joint in range(len(start)):
        position = start[joint]
        sampling = 0.0
        for half in range(last):
            cubic = cubics[half // 2]
            step = (knots[half // 2 + 1] - knots[half // 2]) / 2
            begin = step * (half % 2)
            times[half] = knots[half // 2] + begin
            transient = position - _forced(cubic, joint, begin, tau)
            end = _forced(cubic, joint, begin + step, tau) + transient * math.exp(-step / tau)
            before = advance(cubic, joint, begin)
            after = advance(cubic, joint, begin + step)
            velocity = (before[0] - position) / tau
            end_velocity = (after[0] - end) / tau
            slope = (end - position) / step
            spline[half, 0, joint] = position
            spline[half, 1, joint] = velocity
            spline[half, 2, joint] = (6 * slope - 4 * velocity - 2 * end_velocity) / step
            spline[half, 3, joint] = (6 * velocity + 6 * end_velocity - 12 * slope) / step**2
            # Only the transient is not a cubic. Hermite's bound is h⁴ max|y''''| / 384; the other suits a small τ.
            error = abs(transient) * min((step / tau) ** 4 / 384, 1 + step / tau / 4)
            errors[half, joint] = error + max(sampling, _SAMPLING * max(abs(before[2]), abs(after[2])))
            sampling = (errors[half, joint] - error) * math.exp(-step / tau)  # The filter forgets it as all else.
            position = end
        errors[last, joint] = sampling
        spline[last, 0, joint] = position
        spline[last, 1, joint] = (cubics[len(knots) - 1, 0, joint] - position) / tau
    times[last] = knots[-1]
    times[last + 1] = knots[-1] + tau
    return times, spline, errors

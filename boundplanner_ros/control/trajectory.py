"""Joint motion with piecewise constant jerk. Seconds and radians; n joints and m pieces.

Each piece is q(t) = q_k + v_k t + a_k t² / 2 + j_k t³ / 6, where t counts from its knot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel

HOLD = 0.1
"""Seconds that a trajectory at rest still reaches into the future, or a trajectory controller would reject it."""
_SLIVER = 1e-4  # s


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The motion of all joints over time, which `position_at` and `sample` evaluate.

    Quintic interpolation of the knots, as a trajectory controller does it, reproduces it exactly. The first and last
    knots are held outside it.
    """

    times: Floats
    """(m + 1,), strictly rising."""
    positions: Floats
    """(m + 1, n), as are the next two."""
    velocities: Floats
    accelerations: Floats

    @classmethod
    def at_rest(cls, posture: Floats, now: float) -> Trajectory:
        """An arm that stays at `posture` (n,)."""
        positions = np.array([posture, posture], dtype=float)
        return cls(np.array([now, now + HOLD]), positions, np.zeros_like(positions), np.zeros_like(positions))

    @classmethod
    def from_jerks(cls, times: Floats, start: Floats, jerks: Floats) -> Trajectory:
        """From the state `start` (3, n), by `jerks` (m, n) whose last two are corrected to end exactly at rest."""
        return cls(times, *_integrate_to_rest(times, np.ascontiguousarray(start), np.array(jerks, order="C")))

    @property
    def end_time(self) -> float:
        """The last knot's time."""
        return float(self.times[-1])

    @cached_property
    def rest_time(self) -> float:
        """From when on the arm stands exactly still; minus infinity if it always does."""
        return _rest_time(self.times, self.cubics)

    @cached_property
    def cubics(self) -> Floats:
        """(m + 1, 4, n): position, velocity, acceleration and the jerk that follows each knot."""
        return _cubics(self.times, np.array([self.positions, self.velocities, self.accelerations], dtype=float))

    def sample(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Positions, velocities and accelerations, each (k, n), at `times` (k,)."""
        states = _sample(self.times, self.cubics, np.array(times, dtype=float, ndmin=1))
        return states[0], states[1], states[2]

    def position_at(self, time: float) -> Floats:
        """The joint positions (n,) at `time`."""
        return np.array(self.sample(np.array([time]))[0][0])

    def on_knots(self, times: Floats) -> Trajectory:
        """The same motion with other knots, which must include every knot between their ends."""
        return Trajectory(times, *self.sample(times))

    def followed_by(self, later: Trajectory, since: float) -> Trajectory:
        """This motion from about `since` until `later` begins, and then `later`."""
        times, states = _joined(self.times, self.cubics, later.times, later.cubics, float(since))
        return Trajectory(times, states[0], states[1], states[2])


@lean_kernel
def advance(cubic: Floats, joint: int, time: float) -> tuple[float, float, float]:
    """One joint's position, velocity and acceleration, `time` after the start of `cubic` (4, n)."""
    position = cubic[0, joint]
    velocity = cubic[1, joint]
    acceleration = cubic[2, joint]
    jerk = cubic[3, joint]
    return (
        position + (velocity + (acceleration / 2 + jerk * time / 6) * time) * time,
        velocity + (acceleration + jerk * time / 2) * time,
        acceleration + jerk * time,
    )


@kernel
def _cubics(times: Floats, states: Floats) -> Floats:
    cubics = np.zeros((len(times), 4, states.shape[2]))
    for knot in range(len(times)):
        for joint in range(states.shape[2]):
            for order in range(3):
                cubics[knot, order, joint] = states[order, knot, joint]
            if knot + 1 < len(times):
                change = states[2, knot + 1, joint] - states[2, knot, joint]
                cubics[knot, 3, joint] = change / (times[knot + 1] - times[knot])
    return cubics


@lean_kernel
def _rest_time(times: Floats, cubics: Floats) -> float:
    for knot in range(len(times) - 1, -1, -1):
        for joint in range(cubics.shape[2]):
            if cubics[knot, 1, joint] != 0.0 or cubics[knot, 2, joint] != 0.0:
                return float(times[min(knot + 1, len(times) - 1)])
    return -math.inf


@kernel
def _joined(knots: Floats, cubics: Floats, later: Floats, later_cubics: Floats, since: float) -> tuple[Floats, Floats]:
    end = 0
    while end < len(knots) and knots[end] < later[0]:
        end += 1
    start = 0
    while start < end and knots[start] < since:
        start += 1
    # No piece may be so short that a message's nanoseconds cannot tell its ends apart.
    first = max(min(since, (knots[start] if start < end else later[0]) - _SLIVER), knots[0])
    if start < end and knots[start] <= first:
        start += 1
    own = 1 + end - start
    times = np.empty(own + len(later))
    for knot in range(len(times)):
        times[knot] = later[knot - own] if knot >= own else knots[start + knot - 1] if knot else first
    states = _sample(knots, cubics, times)
    for knot in range(len(later)):
        for order in range(3):
            for joint in range(cubics.shape[2]):
                states[order, own + knot, joint] = later_cubics[knot, order, joint]
    return times, states


@kernel
def _sample(knots: Floats, cubics: Floats, times: Floats) -> Floats:
    states = np.empty((3, len(times), cubics.shape[2]))
    piece = 0
    for index in range(len(times)):
        time = min(max(times[index], knots[0]), knots[-1])
        piece = 0 if time < knots[piece] else piece
        while piece + 1 < len(knots) and knots[piece + 1] <= time:
            piece += 1
        for joint in range(cubics.shape[2]):
            state = advance(cubics[piece], joint, time - knots[piece])
            states[0, index, joint], states[1, index, joint], states[2, index, joint] = state
    return states


@kernel
def _integrate_to_rest(times: Floats, start: Floats, jerks: Floats) -> Floats:
    states = np.empty((3, len(times), start.shape[1]))
    cubic = np.empty((4, start.shape[1]))
    last = len(jerks) - 1
    for joint in range(start.shape[1]):
        state = start[0, joint], start[1, joint], start[2, joint]
        for piece in range(len(jerks)):
            states[0, piece, joint], states[1, piece, joint], states[2, piece, joint] = state
            duration = times[piece + 1] - times[piece]
            jerk = jerks[piece, joint]
            if piece == last - 1:
                final = times[-1] - times[-2]
                jerk = -(2 * state[1] + state[2] * (2 * duration + final)) / (duration * (duration + final))
            elif piece == last:
                jerk = -state[2] / duration
            cubic[0, joint] = state[0]
            cubic[1, joint] = state[1]
            cubic[2, joint] = state[2]
            cubic[3, joint] = jerk
            state = advance(cubic, joint, duration)
        states[0, -1, joint] = state[0]
        states[1, -1, joint] = 0.0
        states[2, -1, joint] = 0.0
    return states

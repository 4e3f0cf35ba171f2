"""Which of our commands the trajectory controller may be running, and whether a new one would continue it.

The controller replaces its trajectory without blending, and acknowledges nothing but through its setpoint. A command
that has not arrived by the time at which it leaves its predecessor is never delivered: see
`Settings.command_lifespan`. So each setpoint narrows down the commands that may be running, and a new one is sent
only if it continues all of them.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.control.safety.lag import piece_at
from boundplanner_ros.control.safety.silence import Silence
from boundplanner_ros.control.trajectory import Trajectory, advance
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import HISTORY

_FRESH = 0.025  # s: a controller that was last heard longer ago may have been restarted since
_TAKE_UP = 0.005  # s from a command's arrival until the controller's cycle can see it
_DIVERGENCE = 0.012  # s for which two commands may have parted at full jerk, and still count as one
_ROUNDING = 1e-4  # s, the same where no filter would smooth that step, or commands are being lost
_LOSSY = 10.0  # s for which a link that has lost a command counts as one that loses them
_FOREIGN = 2e-4  # rad: a setpoint that is further from all our commands belongs to none of them
_SEAM = 2e-5  # rad: the same for a controller that may have been restarted
_ALIKE = 1e-6  # rad: a setpoint cannot tell apart commands that fit it this alike
_RATE_WEIGHT = 0.02  # s: an error in velocity counts as the position error that it causes in this time
_STAMP_ERROR = 0.01  # s between a setpoint's stamp and the time at which the controller sampled it
_MANY_LOST = 5

Memo = TypeVar("Memo")


@dataclass(frozen=True, eq=False)
class Sent(Generic[Memo]):
    """A command, the time of the tick that made it, and what its maker needs to go on from it."""

    trajectory: Trajectory
    time: float
    memo: Memo


class Delivery(Generic[Memo]):
    """Without setpoints, joint states are the only sign that the network carries commands; see `presume`.

    `jerk` (n,) is each joint's limit.
    """

    def __init__(self, settings: Settings, jerk: Floats, expected: bool) -> None:
        self.expected = expected
        """Whether the controller must be heard. It must from its first setpoint on."""
        self.silence = Silence(settings.safety.joint_state_timeout)
        self.setpoint: Setpoint | None = None
        """The latest."""
        self.possible: list[Sent[Memo]] = []
        """The commands that may be running, oldest first; none if the controller runs something else."""
        self._sent: list[Sent[Memo]] = []
        """From the oldest of those on, with the ones that seem lost."""
        self._lost = 0
        self.in_doubt = False
        """Whether the joint states have broken off since the commands last agreed."""
        self._lead = settings.mpc.lead
        self._fresh = max(_FRESH, 2.5 * settings.mpc.period)
        self._jerk = jerk
        self._exact_until = -math.inf if settings.filter_time else math.inf
        _misfit(np.zeros(1), np.zeros((1, 4, 1)), 0.0, np.zeros(1), np.zeros(1))  # Loads the kernel before any tick.

    @property
    def rest_time(self) -> float:
        """By when all commands that may be running have ended."""
        return max((command.trajectory.rest_time for command in self.possible), default=-math.inf)

    def restart(self, *running: Sent[Memo]) -> None:
        """Forgets all commands but those given."""
        self._sent = list(running)
        self.possible = list(running)
        self._lost = 0
        self.in_doubt = False

    def add(self, command: Sent[Memo]) -> None:
        """Notes a command as it is sent."""
        self._sent.append(command)
        self.possible.append(command)

    def take_back(self) -> Sent[Memo]:
        """The latest command was not sent after all. Returns the one before."""
        self._sent.pop()
        self.possible.pop()
        return self.possible[-1]

    def hear(self, setpoint: Setpoint, now: float) -> None:
        """A setpoint that has arrived `now`."""
        self.expected = True
        finite = np.isfinite(setpoint.positions).all() and np.isfinite(setpoint.velocities).all()
        if not finite or now - setpoint.stamp > HISTORY:
            return
        # A controller that stands after a silence may have been restarted, just short of where its command ended.
        tolerance = _FOREIGN if self.is_fresh(now) or setpoint.moves else _SEAM
        self.silence.hear(now)
        self.setpoint = setpoint
        running = self._fitting(setpoint, tolerance)
        if not running:
            self.restart()
            return
        while len(running) > 1 and _is_repeated(running[0].trajectory, running[1].trajectory):
            del running[0]
        self._sent = self._sent[self._sent.index(running[0]) :]
        expired = setpoint.stamp - self._lead - _TAKE_UP
        self.possible = [command for command in self._sent if command in running or command.time > expired]
        self._lost = sum(running[-1].time < command.time <= expired for command in self._sent)
        if self._lost:
            self._exact_until = max(self._exact_until, now + _LOSSY)

    def presume(self, stamp: float, after_gap: bool) -> None:
        """A joint state was measured at `stamp`. Unless there was a gap, the commands before that have arrived."""
        self.in_doubt |= after_gap
        if not (self.expected or self.in_doubt):
            arrived = sum(command.time < stamp for command in self.possible)
            self.restart(*self.possible[max(arrived - 1, 0) :])

    def is_fresh(self, now: float) -> bool:
        """Whether the controller has just been heard, if it is expected to be."""
        return not self.expected or now - self.silence.heard <= self._fresh

    def is_unambiguous(self, now: float) -> bool:
        """Whether one command that is made `now` can continue all that may be running."""
        if len(self.possible) > 1:
            change = np.array([now + self._lead])
            states = np.array([command.trajectory.sample(change)[:2] for command in self.possible])
            divergence = _ROUNDING if now < self._exact_until else _DIVERGENCE
            agreement = 2 * np.outer([divergence**3 / 6, divergence**2 / 2], self._jerk)
            if (np.ptp(states, axis=0)[:, 0] > agreement).any():
                return False
        self.in_doubt = False
        return bool(self.possible)

    def held_beside(self, posture: Floats) -> Floats | None:
        """The point (n,) that the controller holds, if a restart has put it beside `posture`, too near for a fault."""
        if self.setpoint is None or self.setpoint.moves:
            return None
        offset = np.abs(self.setpoint.positions - posture).max()
        return self.setpoint.positions if _ALIKE < offset <= _FOREIGN else None

    def silent(self, now: float) -> str:
        """Why the controller cannot be relied on, whatever it runs; empty if it can."""
        if not self.expected or not self.silence.too_long(now):
            return ""
        if self.setpoint is None:
            return "the trajectory controller reports no state; it must be active"
        return f"the trajectory controller has reported no state for {self.silence.timeout:g} s; it must be active"

    def problem(self, now: float) -> str:
        """Why our commands do not steer the arm; empty if they do."""
        if not self.possible:
            return "the trajectory controller has dropped our command: it was restarted, or another program commands it"
        if self._lost >= _MANY_LOST and now - self._sent[-self._lost].time > self.silence.timeout:
            return (
                "our commands do not reach the trajectory controller in time; check that it accepts our messages, "
                "and on a slow network or computer raise mpc.lead"
            )
        return self.silent(now)

    def _fitting(self, setpoint: Setpoint, tolerance: float) -> list[Sent[Memo]]:
        """The commands that `setpoint` may belong to, within `tolerance` radians."""
        stamp = math.inf if setpoint.command_stamp is None else setpoint.command_stamp
        named = [command for command in self._sent if abs(command.trajectory.times[0] - stamp) < 1e-6]
        state = float(setpoint.stamp), np.array(setpoint.positions, float), np.array(setpoint.velocities, float)
        misfits = {it: _misfit(it.trajectory.times, it.trajectory.cubics, *state) for it in named or self._sent}
        best = min(misfits.values(), default=math.inf)
        return [command for command, misfit in misfits.items() if misfit <= min(best + _ALIKE, tolerance)]


def _is_repeated(command: Trajectory, later: Trajectory) -> bool:
    """Whether `later` only sends `command` again, as every tick of a stop does."""
    return command.rest_time == later.rest_time and np.array_equal(command.positions[-1], later.positions[-1])


@lean_kernel
def _misfit(times: Floats, cubics: Floats, stamp: float, positions: Floats, velocities: Floats) -> float:
    """Radians between a setpoint and a command, at the instant near the stamp that fits best (by Gauss-Newton)."""
    time = stamp
    misfit = math.inf
    for _ in range(3):
        held = min(max(time, times[0]), times[-1])
        piece = piece_at(times, held)
        largest = 0.0
        slope = 0.0
        curvature = 1e-12
        for joint in range(len(positions)):
            position, velocity, acceleration = advance(cubics[piece], joint, held - times[piece])
            position_error = positions[joint] - position
            velocity_error = _RATE_WEIGHT * (velocities[joint] - velocity)
            largest = max(largest, abs(position_error), abs(velocity_error))
            slope += position_error * velocity + velocity_error * _RATE_WEIGHT * acceleration
            curvature += velocity**2 + (_RATE_WEIGHT * acceleration) ** 2
        misfit = min(misfit, largest)
        time = min(max(time + slope / curvature, stamp - _STAMP_ERROR), stamp + _STAMP_ERROR)
    return misfit

"""How many seconds the measured arm trails its command, so that a timed path can be commanded that much earlier.

With the command u, the arm y and the trail L, u − y ≈ L (u' − L u''). Each joint state moves L a step down the
gradient of that error, normalised by the speed: the NLMS rule. The verifier does not rely on it.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.settings import Settings

_MEMORY = 0.15  # s
_SLOW = 0.1  # rad/s: an arm that is much slower shows its noise, and not its trail


class Trail:
    """It starts from the driver's filter, and stays within what `safety.max_lag` allows."""

    def __init__(self, settings: Settings) -> None:
        self.seconds = settings.filter_time
        self._longest = settings.filter_time + settings.safety.max_lag
        self._stamp = -math.inf

    def observe(self, command: Trajectory, stamp: float, posture: Floats) -> None:
        """The arm was at `posture` (n,) at `stamp`."""
        share = min(abs(stamp - self._stamp) / _MEMORY, 0.2)
        self._stamp = stamp
        if not command.times[0] <= stamp < command.rest_time:
            return
        position, velocity, acceleration = (rows[0] for rows in command.sample(np.array([stamp])))
        rate = velocity - self.seconds * acceleration
        miss = position - posture - self.seconds * rate
        self.seconds = min(max(self.seconds + share * (miss @ rate) / (rate @ rate + _SLOW**2), 0.0), self._longest)

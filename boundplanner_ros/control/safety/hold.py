"""Tells the trajectory controller where a standing arm is, if it holds another point.

An arm that is paused on the pendant stands while its controller runs on. When it resumes, it would jump to that point.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.safety.delivery import Delivery
from boundplanner_ros.control.safety.watchdog import ArmWatch
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.settings.motion import HISTORY
from boundplanner_ros.settings.safety import SafetySettings


class Hold:
    """It is requested once at the start and after a fault, and by each enable.

    At the start, since an earlier MPC may have died during a pause. More often would lead a compliant arm downwards.
    """

    def __init__(self, arm: ArmWatch, delivery: Delivery[Any], settings: SafetySettings) -> None:
        self.is_armed = True
        """Whether the one request at the start or after a fault is still due."""
        self._arm = arm
        self._delivery = delivery
        self._tolerance = settings.rest_tolerance
        self._posture: Floats | None = None

    @property
    def pending(self) -> bool:
        """Whether the controller has yet to learn where the arm stands."""
        return self._posture is not None

    def cancel(self) -> None:
        """The arm and its controller start afresh."""
        self.is_armed = False
        self._posture = None

    def request(self, posture: Floats, now: float) -> bool:
        """The arm stands at `posture` (n,). Returns whether the controller is known to stand too, wherever that is."""
        setpoint = self._delivery.setpoint
        if not self._delivery.is_fresh(now) or (setpoint and setpoint.moves):
            return False
        self.is_armed = False
        if self._is_astray(posture):
            self._posture = posture
        return True

    def command(self, now: float) -> Trajectory | None:
        """The pending command. It is repeated until the setpoint shows it, as long as the arm stands there."""
        posture = self._posture
        if posture is None or not self._stands_at(posture, now) or not self._is_astray(posture):
            self._posture = None
            return None
        if not self._delivery.expected:
            self._posture = None
        self._delivery.restart()
        return Trajectory.at_rest(posture, now - HISTORY / 2)

    def _stands_at(self, posture: Floats, now: float) -> bool:
        """The latest report counts too, since the resting posture is an average and slow to show a step."""
        seen = (self._arm.rest_posture(now), self._arm.posture)
        return all(each is not None and not self._are_apart(each, posture) for each in seen)

    def _is_astray(self, posture: Floats) -> bool:
        """Without a setpoint, the controller is taken to be at the end of our latest command."""
        if setpoint := self._delivery.setpoint:
            return self._are_apart(setpoint.positions, posture)
        return any(self._are_apart(sent.trajectory.positions[-1], posture) for sent in self._delivery.possible[-1:])

    def _are_apart(self, first: Floats, second: Floats) -> bool:
        return bool(np.abs(first - second).max() > self._tolerance)

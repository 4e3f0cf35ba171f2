"""Counts the whole turns that a driver leaves out when it reports angles within ±π."""

from __future__ import annotations

from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.control.safety.delivery import Sent
from boundplanner_ros.robot.model import Robot

_ALIKE = 0.1  # rad between a report and a command, but for whole turns, at which the arm is taken to be following it


class TurnCounter:
    """A turn is added only on evidence, since a driver that does not wrap would take a wrong one for a jump."""

    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        standing = np.zeros(robot.joint_count)
        self._any_joint_wraps = robot.unwrapped(standing, standing + 2 * np.pi).any()

    def counted(
        self, posture: Floats, previous: Floats | None, setpoint: Setpoint | None, sent: Sent[Any] | None, stamp: float
    ) -> Floats:
        """A report (n,) that was measured at `stamp`, in the turns that commands use.

        A joint has those of the controller's `setpoint` if it is there, and else those of the `previous` report, which
        is None after a gap. Failing both, it has those of the latest command if it is there, or stays as reported.
        """
        if not self._any_joint_wraps or not np.isfinite(posture).all():
            return posture
        if previous is not None:
            posture = self._robot.unwrapped(posture, previous)
        elif sent is not None:
            posture = self._matched(posture, sent.trajectory.sample(np.array([stamp]))[0][0])
        return posture if setpoint is None else self._matched(posture, setpoint.positions)

    def _matched(self, posture: Floats, commanded: Floats) -> Floats:
        unwrapped = self._robot.unwrapped(posture, commanded)
        return np.where(np.abs(unwrapped - commanded) < _ALIKE, unwrapped, posture)

"""What the robot's cabinet says of itself, where the driver passes that on."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boundplanner_ros.control.driver_state import CabinetState
from boundplanner_ros.control.safety.silence import Silence
from boundplanner_ros.settings.safety import SafetySettings


class CabinetWatch:
    """Once the cabinet is expected or has been heard, it must go on being heard."""

    def __init__(self, joint_names: Sequence[str], settings: SafetySettings) -> None:
        self.expected = False
        """Set by the caller when the driver offers the cabinet's state."""
        self.silence = Silence(settings.joint_state_timeout)
        self._names = joint_names
        self._max_torque = settings.max_external_torque or math.inf
        self._time: float | None = None
        self._complaint = ""

    def hear(self, state: CabinetState, now: float) -> None:
        """A state that has arrived `now`."""
        self.expected = True
        if self._time not in (None, state.time):
            self.silence.hear(now)
        self._time = state.time
        self._complaint = self._judge(state)

    def is_silent(self, now: float) -> bool:
        """Whether the session is dead, so that the joint states are only repeated."""
        return self.expected and self.silence.too_long(now)

    def problem(self, now: float) -> str:
        """Why the arm may not move; empty if it may."""
        if not self._complaint and self.is_silent(now):
            return (
                f"the FRI session is dead: the cabinet has said nothing new for {self.silence.timeout:g} s; "
                "start its application and the driver again"
            )
        return self._complaint

    def _judge(self, state: CabinetState) -> str:
        if state.safety_stop:
            return "the cabinet reports a safety stop"
        if not state.commanding:
            return "the FRI session is not commanding; the application on the pendant is paused or has ended"
        if not state.drives_on:
            return "the cabinet reports that the drives are off"
        joint = int(np.abs(state.external_torques).argmax())  # NaN counts as the largest.
        torque = abs(state.external_torques[joint])
        if math.isfinite(self._max_torque) and not torque <= self._max_torque:
            return (
                f"the external torque on {self._names[joint]} is {torque:.1f} Nm, beyond safety.max_external_torque; "
                "the arm touches something, or the cabinet's load data is wrong"
            )
        return ""

"""What the executive knows of the controller, and whether a path may be sent to it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.robot.model import Robot

CLOCK_TOLERANCE = 0.5
"""Seconds. The planner joins a new path to the horizon by its own clock."""
_MAY_DIFFER = ("lower", "upper", "speed", "continuous_joints", "home", "name", "urdf")
"""Fields of the robot that the planner takes from the controller. The URDF's text holds one computer's paths."""


@dataclass(frozen=True)
class ControllerStatus:
    """The controller at one instant."""

    stamp: float
    """Seconds on its clock."""
    state: str
    """As in the Status message."""
    reason: str
    """Why it is not enabled; or, while it is, what ended its previous epoch."""
    epoch: int
    """Changes with every stop and fault. A path holds for one epoch."""
    horizon: Horizon | None
    """None before it has seen the arm."""

    @property
    def enabled(self) -> bool:
        """Whether it would follow a path."""
        return self.horizon is not None and self.state in ("ready", "moving")


class ControllerMonitor:
    """Keeps the latest status, and trusts it for `timeout` seconds of the steady clock."""

    def __init__(self, timeout: float) -> None:
        self.status: ControllerStatus | None = None
        self.model_problem = "the MPC node has not said which robot it drives"
        """Why the planner cannot plan with the controller's model; empty if it can."""
        self._timeout = timeout
        self._heard = self._clocks_agreed = -math.inf
        self._clock_offset = 0.0

    def hear(self, status: ControllerStatus, now: float, steady: float) -> None:
        """A status has arrived."""
        self.status = status
        self._heard = steady
        self._clock_offset = status.stamp - now
        if abs(self._clock_offset) <= CLOCK_TOLERANCE:
            self._clocks_agreed = steady

    def problem(self, steady: float, *, may_be_disabled: bool = False) -> str:
        """Why no path may be sent, or with `may_be_disabled` why none can be planned; empty if one may."""
        if self.status is None:
            return "the MPC node is not running, or still starts"
        if steady - self._heard > self._timeout:
            return "the MPC node has fallen silent"
        if steady - self._clocks_agreed > self._timeout:
            offset = f"{self._clock_offset:+.3g} s"
            return f"the MPC's clock is {offset} from the planner's; check use_sim_time and the clocks"
        if not self.status.enabled and not (may_be_disabled and self.status.horizon):
            return f"the controller's state is {self.status.state}: {self.status.reason}"
        return self.model_problem


def model_difference(ours: Robot, theirs: Robot) -> str:
    """How the controller's robot differs from the planner's, and the remedy; empty if only in its joint limits."""
    names = [field.name for field in fields(ours) if field.name not in _MAY_DIFFER]
    different = [name for name in names if not records_are_close(getattr(ours, name), getattr(theirs, name))]
    if not different:
        return ""
    return (
        f"the MPC's robot model differs from the planner's in {', '.join(different)}; "
        "start both nodes with the same robot and driver settings"
    )


def records_are_close(ours: Any, theirs: Any) -> bool:
    """Whether two nested records are equal, but for the rounding of two computers."""
    if is_dataclass(ours):
        pairs = ((getattr(ours, field.name), getattr(theirs, field.name)) for field in fields(ours))
        return type(ours) is type(theirs) and all(records_are_close(*pair) for pair in pairs)
    if isinstance(ours, Mapping):
        return ours.keys() == theirs.keys() and all(records_are_close(ours[key], theirs[key]) for key in ours)
    if isinstance(ours, tuple):
        return len(ours) == len(theirs) and all(map(records_are_close, ours, theirs))
    if isinstance(ours, np.ndarray | float):
        return np.shape(ours) == np.shape(theirs) and np.allclose(ours, theirs, rtol=0.0, atol=1e-6)
    return bool(ours == theirs)

"""What the planner node knows of the controller."""

from __future__ import annotations

import time
from dataclasses import dataclass

from boundplanner_ros import msg
from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.nodes.conversions import horizon_from_message, to_seconds
from boundplanner_ros.nodes.runtime import Runtime

CLOCK_TOLERANCE = 0.5
"""Seconds. The planner joins a new path to the horizon by its own clock."""


@dataclass(frozen=True)
class ControllerView:
    """The controller at one instant."""

    horizon: Horizon | None = None
    epoch: int = 0
    refusal: str = ""
    """Why it would not follow a path; empty if it would."""
    interruption: str = ""
    """What ended its previous epoch."""


class ControllerLink:
    """Follows the horizon topic. `view` may be read from any thread."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime, self._timeout = runtime, runtime.settings.safety.planner_timeout
        self._view = ControllerView()
        self._heard = self._agreed = -float("inf")
        self._offset = 0.0

    def receive(self, message: msg.Horizon) -> Horizon | None:
        """Returns the message's horizon. Raises `InputError` or `ValueError` for a malformed one."""
        horizon = horizon_from_message(message, self._runtime.origin)
        enabled = horizon is not None and message.state in (msg.Status.READY, msg.Status.MOVING)
        refusal = "" if enabled else f"the controller's state is {message.state}: {message.reason}"
        self._view = ControllerView(horizon, message.epoch, refusal, message.reason if enabled else refusal)
        self._heard = time.monotonic()
        self._offset = to_seconds(message.header.stamp, self._runtime.origin) - self._runtime.now()
        if abs(self._offset) <= CLOCK_TOLERANCE:
            self._agreed = self._heard
        return horizon

    @property
    def view(self) -> ControllerView:
        """The latest word from the controller, or why there is none to go by."""
        view, now = self._view, time.monotonic()
        if now - self._agreed <= self._timeout:
            return view
        if now - self._heard <= self._timeout:
            problem = f"the MPC's clock is {self._offset:+.3g} s from the planner's; check use_sim_time and the clocks"
        else:
            problem = "the MPC node has fallen silent" if view.epoch else "the MPC node is not running, or still starts"
        return ControllerView(None, view.epoch, problem, problem)

"""Joins a `GoalExecutive` to a `BoundMPC` in the same process."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from boundplanner_ros._support.arguments import require
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.executive.controller_monitor import ControllerStatus
from boundplanner_ros.executive.driver import Driver, GoalHandle
from boundplanner_ros.scene.scene import Scene

if TYPE_CHECKING:
    from boundplanner_ros.control.bound_mpc import BoundMPC


def status_of(mpc: BoundMPC, now: float) -> ControllerStatus:
    """What the MPC node would publish at `now`."""
    reason = mpc.interruption if mpc.enabled else mpc.reason
    return ControllerStatus(now, mpc.state.value, reason, mpc.epoch, mpc.horizon(now))


class DirectDriver(Driver):
    """Hands the executive's orders to `mpc`, without delay or loss."""

    def __init__(self, mpc: BoundMPC) -> None:
        from boundplanner_ros.control.bound_mpc import BoundMPC  # The planner node does without the controller's code.

        require(mpc, BoundMPC, "the executive's driver", "the BoundMPC that is to follow its paths")
        self.mpc = mpc
        self.now = mpc.now
        """Of the executive's latest call."""

    def send_scene(self, scene: Scene) -> None:
        """Sets the scene at once."""
        self.mpc.set_scene(scene)

    def send_path(self, path: BoundedPath | None, epoch: int) -> None:
        """Has the MPC follow `path`, or brake for None."""
        if path is not None:
            self.mpc.set_path(path, self.now, epoch)
        elif epoch == self.mpc.epoch:
            self.mpc.halt(self.now)

    def stop(self, reason: str) -> None:
        """Has the MPC brake and disable itself."""
        self.mpc.stop(self.now, reason)

    def report(self, handle: GoalHandle) -> None:
        """The caller holds the handle, and reads it there."""

    def warn(self, text: str) -> None:
        """Logs the refusal."""
        logging.getLogger(__name__).warning("%s", text)

"""The command filter and the guards of lbr_fri_ros2_stack, in front of an arm that follows them exactly."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.sim import SimSettings


class FriDriver:
    """After a guard has tripped, the arm stands until the driver is replaced."""

    def __init__(self, robot: Robot, posture: Floats, settings: SimSettings) -> None:
        self.settings = settings
        self.posture = posture
        """Where the arm really is (n,)."""
        self.reported_positions = posture
        self.reported_velocities: Floats = np.zeros_like(posture)
        self.trip = ""
        """Why a guard tripped; empty until one does."""
        self._robot = robot
        self._limits = robot.position_limits
        self._filtered = posture

    def read(self) -> None:
        """Begin a cycle. The report is a cycle behind the command, and its velocity is a difference quotient."""
        positions = self._filtered if self.settings.open_loop else self.posture
        if self.settings.session_dead:
            positions = self.reported_positions
        self.reported_velocities = (positions - self.reported_positions) / self.settings.period
        self.reported_positions = positions

    def write(self, target: Floats) -> None:
        """End a cycle: filter the controller's `target` (n,), and pass it to the arm if the guards allow."""
        if self.trip or self.settings.session_dead or np.isnan(target).any():
            return
        settings = self.settings
        gain = -math.expm1(-settings.period / settings.filter_time) if settings.filter_time else 1.0
        filtered = self._filtered + gain * (target - self._filtered)
        self.trip = self._guard(filtered)
        if not self.trip:
            self._filtered = filtered
            self.posture = self.posture if settings.brakes else filtered

    def _guard(self, filtered: Floats) -> str:
        robot = self._robot
        outside = (filtered < self._limits[0]) | (filtered > self._limits[1])
        if outside.any():
            joint = int(outside.argmax())
            position = f"{filtered[joint]:.4f} {robot.unit(joint)}"
            return f"{robot.joint_names[joint]} is commanded to {position}, outside its limits"
        shares = np.abs(self.reported_velocities) / robot.speed
        if shares.max() > 1.0:
            return f"{robot.joint_names[shares.argmax()]} moves at {shares.max():.4f} of its speed limit"
        return ""

"""Tightens an arm's position and speed limits to those of its cabinet or its driver."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.records import Chain
from boundplanner_ros.settings.robot import RobotSettings

Arm = TypeVar("Arm", bound=Chain)

ROUNDING = 1e-4
"""Radians, or rad/s, by which a limit may be tighter and still be the same one, written with fewer digits."""
HOME_CLEARANCE = 0.01
"""Radians that home keeps from a position limit: a little more than a goal must."""


def tightened(arm: Arm, lower: Floats, upper: Floats, speed: Floats, source: str) -> Arm:
    """`arm` with the tighter of its own and these limits (n,); the same object if none is tighter.

    Raises:
        InputError: naming `source`, if that leaves a joint no range.
    """
    if np.max([lower - arm.lower, arm.upper - upper, arm.speed - speed]) <= ROUNDING:
        return arm
    lower = np.maximum(lower, arm.lower)
    upper = np.minimum(upper, arm.upper)
    for joint in np.flatnonzero(upper - lower < 2 * HOME_CLEARANCE):
        ours = f"{arm.lower[joint]:.3f} to {arm.upper[joint]:.3f}"
        raise InputError(f"{source} leaves {arm.joint_names[joint]} no room within the model's range of {ours}")
    # The solver is built anew for other speed limits, so rounding must not change them.
    speed = np.where(speed < arm.speed - ROUNDING, speed, arm.speed)
    return replace(arm, lower=lower, upper=upper, speed=speed)


def with_cabinet_limits(chain: Chain, settings: RobotSettings) -> Chain:
    """`chain` within the limits that the settings give."""

    def limit(name: str, own: Floats) -> Floats:
        values = getattr(settings, name)
        if not values:
            return own
        if len(values) != chain.joint_count:
            raise InputError(f"robot.{name} has {len(values)} numbers, but the arm has {chain.joint_count} joints")
        if not chain.prismatic.all() and 0 < np.abs(values)[~chain.prismatic].max() <= np.pi:
            raise InputError(f"robot.{name} looks like radians; give degrees")
        return np.where(chain.prismatic, values, np.deg2rad(values))

    lower = limit("joint_min_deg", chain.lower)
    upper = limit("joint_max_deg", chain.upper)
    speed = limit("joint_speed_deg", chain.speed)
    return tightened(chain, lower, upper, speed, "robot.joint_min_deg or robot.joint_max_deg")


def moved_inside(chain: Chain, posture: Floats) -> Floats:
    """The posture (n,) nearest to `posture` that the position limits allow as a goal."""
    return np.clip(posture, chain.lower + HOME_CLEARANCE, chain.upper - HOME_CLEARANCE)

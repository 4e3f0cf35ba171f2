"""Tightens an arm's position and speed limits to those of its cabinet or its driver."""

from __future__ import annotations

from dataclasses import replace
from typing import TypeVar

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.records import Chain
from boundplanner_ros.settings.motion import LimitSettings
from boundplanner_ros.settings.robot import RobotSettings

Arm = TypeVar("Arm", bound=Chain)

ROUNDING = 1e-4
"""Radians, or rad/s, by which a limit may be tighter and still be the same one, written with fewer digits."""
HOME_CLEARANCE = 0.01
"""Radians that home keeps from a position limit: a little more than a goal must."""


def tightened(arm: Arm, lower: Floats, upper: Floats, speed: Floats, source: str) -> Arm:
    """`arm` with the tighter of its own and these limits (n,); the same object if none is tighter.

    A limit that is not given is infinite. A continuous joint that gets a position limit is one no longer.

    Raises:
        InputError: naming `source`, if that leaves a joint no range.
    """
    own_lower, own_upper = arm.position_limits
    if not ((lower > own_lower + ROUNDING) | (upper < own_upper - ROUNDING) | (speed < arm.speed - ROUNDING)).any():
        return arm
    still_free = np.isinf(lower) & np.isinf(upper) & arm.continuous
    continuous = tuple(name for name, free in zip(arm.joint_names, still_free, strict=True) if free)
    lower = np.where(np.isinf(lower), arm.lower, np.maximum(lower, own_lower))
    upper = np.where(np.isinf(upper), arm.upper, np.minimum(upper, own_upper))
    for joint in np.flatnonzero(upper - lower < 2 * HOME_CLEARANCE):
        ours = f"{arm.lower[joint]:.3f} to {arm.upper[joint]:.3f}"
        raise InputError(f"{source} leaves {arm.joint_names[joint]} no room within the model's range of {ours}")
    # The solver is built anew for other speed limits, so rounding must not change them.
    speed = np.where(speed < arm.speed - ROUNDING, speed, arm.speed)
    return replace(arm, lower=lower, upper=upper, speed=speed, continuous_joints=continuous)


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

    lower = limit("joint_min_deg", chain.position_limits[0])
    upper = limit("joint_max_deg", chain.position_limits[1])
    speed = limit("joint_speed_deg", chain.speed)
    return tightened(chain, lower, upper, speed, "robot.joint_min_deg or robot.joint_max_deg")


def moved_inside(chain: Chain, posture: Floats) -> Floats:
    """The posture (n,) nearest to `posture` that the position limits allow as a goal."""
    lower, upper = chain.position_limits
    return np.clip(posture, lower + HOME_CLEARANCE, upper - HOME_CLEARANCE)


def acceleration_and_jerk(chain: Chain, limits: LimitSettings) -> tuple[Floats, Floats]:
    """Each joint's limits (n,): the tighter of its own and those of the settings.

    Raises:
        InputError: If a setting is a list that has not one number for each joint.
    """

    def limit(name: str) -> Floats:
        given = np.array(getattr(limits, name), dtype=float)
        if given.ndim and len(given) != chain.joint_count:
            raise InputError(
                f"limits.{name} has {len(given)} numbers, but the arm has {chain.joint_count} joints; "
                "give one for each joint, or one for all"
            )
        return np.asarray(np.minimum(given, getattr(chain, name) or np.full(chain.joint_count, np.inf)))

    return limit("acceleration"), limit("jerk")


def settling_tolerance(chain: Chain) -> tuple[float, float]:
    """Metres and radians from a path's end within which the TCP is brought to rest.

    An arm of under six joints settles more finely, as its path may have to end almost 1 mm and 0.2° from its goal.
    """
    return (2e-4, 5e-4) if chain.joint_count >= 6 else (1e-5, 3e-5)

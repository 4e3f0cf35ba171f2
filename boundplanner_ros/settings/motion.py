"""Settings of the limits, the planner and the MPC."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting

HISTORY = 0.05
"""Seconds that a command reaches into the past, so that a controller whose clock is behind finds itself on it."""


@dataclass(frozen=True)
class LimitSettings(Section):
    """What every published trajectory keeps to."""

    margin: float = setting(
        0.005, "m", "Least distance between the body model and the scene.", minimum=0.0005, maximum=0.2
    )
    self_margin: float = setting(
        0.002, "m", "Least distance between parts of the body model.", minimum=0.0005, maximum=0.1
    )
    speed_scale: float = setting(1.0, "", "Share of the joint speed limits that is used.", minimum=0.01, maximum=1.0)
    tcp_speed: float = setting(0.0, "m/s", "Cap on the TCP's speed; 0 is no cap.", minimum=0.0, maximum=10.0)
    acceleration: float = setting(5.0, "rad/s²", "Joint acceleration limit.", minimum=0.5, maximum=50.0)
    jerk: float = setting(35.0, "rad/s³", "Joint jerk limit.", minimum=2.0, maximum=1000.0)


@dataclass(frozen=True)
class PlannerSettings(Section):
    """BoundPlanner and the posture guide."""

    seed: int = setting(
        0, "", "Seed of all sampling; the same seed gives the same motion.", minimum=0, maximum=2**31 - 1
    )
    time_budget: float = setting(3.0, "s", "A plan that takes longer fails.", minimum=0.01, maximum=600.0)


@dataclass(frozen=True)
class MpcSettings(Section):
    """BoundMPC."""

    period: float = setting(0.01, "s", "Time between control ticks.", minimum=0.002, maximum=0.05)
    lead: float = setting(
        0.03,
        "s",
        "A new command equals the previous one for this long. It has half of that to be solved, and half to arrive.",
        minimum=0.0,
        maximum=0.2,
    )
    priority: int = setting(
        40, "", "Real-time priority, where it is allowed; 0 is none. Keep it below the driver's.", minimum=0, maximum=99
    )

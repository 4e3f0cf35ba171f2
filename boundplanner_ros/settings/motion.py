"""Settings of the limits, the planner and the MPC."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting

HISTORY = 0.05
"""Seconds that a command reaches into the past, so that a controller whose clock is behind finds itself on it."""
SHORT_PERIOD = 0.005
"""Seconds. Under this `mpc.period`, solving and verifying get a tick each, and the MPC node keeps time by itself."""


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
    acceleration: float | tuple[float, ...] = setting(
        5.0,
        "rad/s²",
        "Joint acceleration limit: one number, or one for each joint. For a prismatic joint, m/s².",
        minimum=0.5,
        maximum=50.0,
    )
    jerk: float | tuple[float, ...] = setting(
        35.0, "rad/s³", "Joint jerk limit, likewise.", minimum=2.0, maximum=1000.0
    )


@dataclass(frozen=True)
class PlannerSettings(Section):
    """BoundPlanner and the posture guide."""

    method: str = setting(
        "auto",
        "",
        "`paper` runs the paper's sections II and III as published: a Cartesian reference, with no postures, elastic "
        "band or joint search. It takes plain pose goals only, and may stall where `auto` arrives.",
        choices=("auto", "paper"),
    )
    seed: int = setting(
        0, "", "Seed of all sampling; the same seed gives the same motion.", minimum=0, maximum=2**31 - 1
    )
    time_budget: float = setting(3.0, "s", "A plan that takes longer fails.", minimum=0.01, maximum=600.0)


@dataclass(frozen=True)
class MpcSettings(Section):
    """BoundMPC. A weight is the cost of a squared error at one knot, where a second of remaining path costs 1.

    Another horizon or weight compiles a new solver, once.
    """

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
    horizon: float = setting(
        1.1,
        "s",
        "How far the MPC looks ahead, in steps of 0.1 s. The arm must be able to stop within it, so a short one caps "
        "the speed. Raising it makes ticks slower, and the arm coast further if commands cease.",
        minimum=0.5,
        maximum=1.8,
    )
    posture_weight: float = setting(
        60.0,
        "1/s²",
        "On a joint's distance from the path's posture, in seconds at its speed limit. "
        "Raising it keeps the whole arm closer to the plan, and slows it in corners.",
        minimum=0.001,
        maximum=1e6,
    )
    tangential_weight: float = setting(
        50.0,
        "1/m²",
        "On the TCP's error along the path. Raising it ties the TCP more tightly to the path parameter.",
        minimum=0.0,
        maximum=1e6,
    )
    lateral_weight: float = setting(
        100.0,
        "1/m²",
        "On the TCP's error across the path. Raising it cuts fewer corners, and is slower.",
        minimum=0.0,
        maximum=1e6,
    )
    orientation_weight: float = setting(
        10.0,
        "1/rad²",
        "On the tool's orientation error. Raising it keeps the tool closer to the path's orientation.",
        minimum=0.0,
        maximum=1e6,
    )
    acceleration_weight: float = setting(
        1e-4,
        "s⁴/rad²",
        "On each joint's acceleration. Raising it gives gentler and slower motion.",
        minimum=0.0,
        maximum=1.0,
    )
    jerk_weight: float = setting(
        2e-6,
        "s⁶/rad²",
        "On each joint's jerk. Raising it gives smoother motion that is slower to react.",
        minimum=1e-8,
        maximum=1.0,
    )

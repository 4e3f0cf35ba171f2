"""Settings of the controller's state machine and watchdogs."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class SafetySettings(Section):
    """When the arm may move, and what stops it."""

    auto_enable: bool = setting(True, "", "Enable without the service, at the start and after a stop, but no fault.")
    joint_state_timeout: float = setting(
        0.3, "s", "No joint state for this long is a fault.", minimum=0.02, maximum=10.0
    )
    clock_tolerance: float = setting(
        0.0,
        "s",
        "A driver's clock that stays further ahead of ours is a fault. At most `mpc.lead`; 0 is a third of that.",
        minimum=0.0,
        maximum=10.0,
    )
    tracking_tolerance: float = setting(
        0.02, "rad", "A joint further from its predicted course is a fault.", minimum=0.0005, maximum=1.0
    )
    max_lag: float = setting(0.15, "s", "How far the arm may trail its predicted course.", minimum=0.0, maximum=2.0)
    max_external_torque: float = setting(
        30.0,
        "Nm",
        "More on any joint is a fault, where the driver reports it; 0 is no limit.",
        minimum=0.0,
        maximum=1000.0,
    )
    rest_tolerance: float = setting(
        0.002, "rad", "The arm stands still, and can be enabled, if no joint varies by more.", minimum=1e-5, maximum=0.1
    )
    max_gap: float = setting(
        0.3, "s", "A longer pause between control ticks ends the goal.", minimum=0.02, maximum=10.0
    )
    planner_timeout: float = setting(
        1.0, "s", "A planner silent for this long stops the arm.", minimum=0.3, maximum=60.0
    )
    cloud_timeout: float = setting(
        1.0, "s", "A point cloud source silent for this long stops the arm; 0 is never.", minimum=0.0, maximum=3600.0
    )
    servo_timeout: float = setting(
        0.2, "s", "A servo stream that is silent for this long brakes the arm.", minimum=0.02, maximum=2.0
    )
    evade: bool = setting(
        False,
        "",
        "An enabled arm at rest gives way to a moving obstacle, and returns. It then starts to move without a goal.",
    )
    require_cloud: bool = setting(False, "", "Do not move before the first point cloud has arrived.")

"""All settings. ROS parameters, settings files and the table in the docs derive from these classes."""

from __future__ import annotations

from dataclasses import dataclass, field, fields

from boundplanner_ros._support.arguments import require
from boundplanner_ros.errors import InputError
from boundplanner_ros.settings.driver import DriverSettings
from boundplanner_ros.settings.motion import LimitSettings, MpcSettings, PlannerSettings
from boundplanner_ros.settings.robot import RobotSettings
from boundplanner_ros.settings.safety import SafetySettings
from boundplanner_ros.settings.scene import SceneSettings
from boundplanner_ros.settings.sets import SetSettings
from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.settings.view import ViewSettings


@dataclass(frozen=True)
class Settings:
    """All that can be set, with one field for each section. A setting's name is `section.field`.

    `Settings()` has the defaults. It is immutable: `load_settings` makes one with other values.
    """

    robot: RobotSettings = field(default_factory=RobotSettings)
    driver: DriverSettings = field(default_factory=DriverSettings)
    limits: LimitSettings = field(default_factory=LimitSettings)
    scene: SceneSettings = field(default_factory=SceneSettings)
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    sets: SetSettings = field(default_factory=SetSettings)
    mpc: MpcSettings = field(default_factory=MpcSettings)
    safety: SafetySettings = field(default_factory=SafetySettings)
    sim: SimSettings = field(default_factory=SimSettings)
    view: ViewSettings = field(default_factory=ViewSettings)

    def __post_init__(self) -> None:
        for section in fields(self):
            wanted = f"a {section.type} (for files and values by name, use load_settings)"
            require(getattr(self, section.name), section.default_factory, f"the section {section.name}", wanted)
        if self.safety.clock_tolerance > self.mpc.lead:
            raise InputError(
                f"safety.clock_tolerance is {self.safety.clock_tolerance:g} s, but mpc.lead covers only "
                f"{self.mpc.lead:g} s of a command's lateness; synchronise the clocks and lower it, or raise mpc.lead"
            )
        if self.planner.method == "paper" and self.safety.evade:
            raise InputError("safety.evade plans to joint positions, which planner.method paper cannot; choose one")
        for name in ("joint_state_timeout", "max_gap", "planner_timeout"):
            if (seconds := getattr(self.safety, name)) <= self.mpc.period:
                raise InputError(f"safety.{name} is {seconds:g} s; it must exceed mpc.period, {self.mpc.period:g} s")

    @property
    def clock_tolerance(self) -> float:
        """Seconds by which the driver's clock may be ahead of ours."""
        return self.safety.clock_tolerance or self.mpc.lead / 3

    @property
    def command_lifespan(self) -> float:
        """Seconds after its sending from which a command is no longer delivered. The rest of the lead is to solve."""
        return self.mpc.lead / 2

    @property
    def filter_time(self) -> float:
        """The time constant τ of the driver's command filter in seconds; 0 without one."""
        return self.driver.filter_time if self.driver.filter_time >= 0 else self.sim.filter_time

    @property
    def top_speed_scale(self) -> float:
        """The largest share of the joint speed limits at which the driver's velocity guard cannot trip.

        When a target that was late by J catches up, the filter's output is faster by a factor of up to 1 + J / τ.
        """
        jitter = self.driver.jitter
        return 1 / (1 + jitter / max(self.filter_time, jitter)) if jitter else 1.0

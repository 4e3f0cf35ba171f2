"""All settings. ROS parameters, settings files and the table in the docs derive from these classes."""

from __future__ import annotations

from dataclasses import dataclass, field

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
    """One field for each section. A setting's name is `section.field`."""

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

"""Settings of the RViz helper and the browser view."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.errors import InputError
from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class ViewSettings(Section):
    """What is drawn, and how a click becomes a goal."""

    rate: float = setting(25.0, "Hz", "How often the picture is renewed.", minimum=2.0, maximum=60.0)
    port: int = setting(8080, "", "The browser view's port, or the next free one; 0 is any.", minimum=0, maximum=65535)
    goal_height: float = setting(
        0.4, "m", "2D Goal Pose: the TCP's height above the base.", minimum=-10.0, maximum=10.0
    )
    goal_rpy_deg: tuple[float, ...] = setting(
        (180.0, 0.0, 180.0),
        "°",
        "2D Goal Pose and Publish Point: the TCP's roll, pitch and yaw. The arrow's direction adds to the yaw.",
        minimum=-360.0,
        maximum=360.0,
    )
    stand_off: float = setting(
        0.1, "m", "Publish Point: how far the TCP stays from the point, along its z axis.", minimum=0.0, maximum=2.0
    )
    draggable_obstacles: int = setting(
        30,
        "",
        "This many obstacles, the nearest to the base, can be dragged; 0 locks the scene.",
        minimum=0,
        maximum=1000,
    )
    drag_real_obstacles: bool = setting(
        False, "", "Lets obstacles be dragged also when the arm is not the simulated one. The real ones stay put."
    )
    preview_real_goals: bool = setting(
        True, "", "Ticks Preview first when the arm is not the simulated one: only Execute then moves it."
    )
    trail_length: float = setting(5.0, "m", "How much of the travelled path is shown.", minimum=0.0, maximum=50.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.goal_rpy_deg) != 3:
            raise InputError(f"goal_rpy_deg needs roll, pitch and yaw, not {len(self.goal_rpy_deg)} numbers")

"""Settings of the arm and its tool."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.errors import InputError
from boundplanner_ros.settings.section import Section, setting

SHIPPED_MODELS = ("iiwa14", "iiwa7")


@dataclass(frozen=True)
class RobotSettings(Section):
    """Which arm moves, and what it holds."""

    model: str = setting("iiwa14", "", "`iiwa14`, `iiwa7`, or the path or `package://` address of a URDF or xacro.")
    flange_length: float = setting(
        0.126, "m", "iiwa only: from the wrist centre to the face of the media flange.", minimum=0.126, maximum=0.3
    )
    tool: tuple[str, ...] = setting(
        (),
        "m",
        "Convex parts in the flange frame, such as `box 0.07 0.15 0.1 at 0 0 0.05`, or `none`. "
        "Empty gives an iiwa the standard box gripper, and adds nothing to another arm.",
    )
    tcp_position: tuple[float, ...] = setting(
        (),
        "m",
        "The TCP in the flange frame. Empty is the tip of the standard gripper, or else the flange.",
        minimum=-2.0,
        maximum=2.0,
    )
    tcp_rpy_deg: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "°", "The TCP's roll, pitch and yaw in the flange frame.", minimum=-360.0, maximum=360.0
    )
    home: tuple[float, ...] = setting((), "rad", "The home posture. Empty chooses one that is clear of the arm itself.")
    joint_min_deg: tuple[float, ...] = setting(
        (), "°", "The cabinet's lower position limit of each joint. The tighter of this and the model's holds."
    )
    joint_max_deg: tuple[float, ...] = setting((), "°", "The cabinet's upper position limits, likewise.")
    joint_speed_deg: tuple[float, ...] = setting((), "°/s", "The cabinet's speed limits, likewise.", minimum=0.001)
    flange_link: str = setting(
        "", "", "Own URDF: the link that carries the tool. Empty is the end of the chain, where that is beyond doubt."
    )
    locked_joints: tuple[str, ...] = setting(
        (), "", "Own URDF: `name=position` for joints off the chain, such as fingers. Others count as open."
    )
    xacro_arguments: tuple[str, ...] = setting((), "", "Own xacro: its arguments, each as `name:=value`.")
    packages: tuple[str, ...] = setting(
        (), "", "Own URDF: `name=folder` for packages that ROS cannot find, such as a folder that was renamed."
    )
    ignored_links: tuple[str, ...] = setting(
        (), "", "Own URDF: links that are no body, such as a marker or a floor. They are not kept clear."
    )
    srdf: str = setting("", "", "MoveIt's SRDF, for the group's chain, the disabled pairs and the named postures.")
    group: str = setting("", "", "The arm's group in that SRDF. Empty will do if it has one arm.")
    joint_limits: str = setting("", "", "MoveIt's joint_limits.yaml. The tightest of its limits and all others hold.")
    overshoot: float = setting(
        0.007, "m", "Own URDF: how far the fitted spheres may stick out of the links.", minimum=0.004, maximum=0.05
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.tcp_position) not in (0, 3):
            raise InputError(f"tcp_position needs x, y and z, not {len(self.tcp_position)} numbers")
        if len(self.tcp_rpy_deg) != 3:
            raise InputError(f"tcp_rpy_deg needs roll, pitch and yaw, not {len(self.tcp_rpy_deg)} numbers")

"""Settings of point clouds, and of the scene that MoveIt sends."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from boundplanner_ros.errors import InputError
from boundplanner_ros.settings.section import Section, setting

DEFAULT_MEMORY = 60.0
MAX_UNSEEN_CELLS = 1_000_000


@dataclass(frozen=True)
class SceneSettings(Section):
    """How point clouds become obstacles, and where MoveIt's come from."""

    voxel: float = setting(
        0.02, "m", "Side of the grid that thins a cloud. Smaller is truer and slower.", minimum=0.002, maximum=0.2
    )
    cloud_inflation: float = setting(
        0.005,
        "m",
        "A cloud's boxes reach this far beyond its points, for the surface between them.",
        minimum=0,
        maximum=0.1,
    )
    cloud_padding: float = setting(
        0.015,
        "m",
        "Points this close to the body model are the robot's own. Raise it for a noisy or badly calibrated camera.",
        minimum=0.0,
        maximum=0.3,
    )
    cloud_range: float = setting(
        2.0,
        "m",
        "Points farther from the base are ignored. Keep it above the reach with the tool.",
        minimum=0.5,
        maximum=20,
    )
    cloud_min_share: float = setting(
        0.05,
        "",
        "A camera is blind while its valid points are a smaller share of its largest cloud. Lower it for cropped ones.",
        minimum=0.0,
        maximum=1.0,
    )
    cloud_memory: float = setting(
        -1.0,
        "s",
        "How long occupied space is remembered while no camera sees through it. With 0, each cloud replaces the last. "
        f"-1 is {DEFAULT_MEMORY:g} s for a cloud in its camera's frame, and 0 for one in the base frame.",
        minimum=-1.0,
        maximum=1e9,
    )
    unseen_box: tuple[float, ...] = setting(
        (),
        "m",
        "The lower x, y, z and the upper x, y, z of a box that counts as occupied until a camera has seen through it.",
        minimum=-20.0,
        maximum=20.0,
    )
    cloud_stamps: bool = setting(
        True, "", "Date clouds by their stamps. Off, they are dated by their arrival, and a backlog goes unnoticed."
    )
    moveit_namespace: str = setting(
        "",
        "",
        "The namespace of MoveIt's scene topics and of its move_group, such as /lbr; empty for the planner's own.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", self.moveit_namespace, re.ASCII):
            raise InputError(f"moveit_namespace is {self.moveit_namespace!r}, which is no ROS namespace, such as /lbr")
        if -1 < self.cloud_memory < 0:
            raise InputError(f"cloud_memory is {self.cloud_memory:g} s; it must be 0 or more, or -1 for the default")
        if not (box := self.unseen_box):
            return
        if len(box) != 6 or any(lower >= upper for lower, upper in zip(box[:3], box[3:], strict=True)):
            raise InputError(f"unseen_box is {list(box)}; it needs the lower x, y and z, and then the upper ones")
        if (cells := math.prod(self.unseen_cells)) > MAX_UNSEEN_CELLS:
            raise InputError(
                f"unseen_box holds {cells:,} voxels, and the limit is {MAX_UNSEEN_CELLS:,}; shrink it, or raise voxel"
            )

    @property
    def unseen_cells(self) -> tuple[int, ...]:
        """Into how many cells `unseen_box` is cut along each axis."""
        corners = zip(self.unseen_box[:3], self.unseen_box[3:], strict=True)
        return tuple(max(1, math.ceil((upper - lower) / self.voxel - 1e-9)) for lower, upper in corners)

    @property
    def robot_reach(self) -> float:
        """Metres from the body within which a voxel's centre makes it the robot's own."""
        return self.cloud_padding + self.voxel * math.sqrt(3) / 2

    def memory(self, has_rays: bool) -> float:
        """Seconds. Without rays, nothing could show that an obstacle is gone, so by default none is remembered."""
        return self.cloud_memory if self.cloud_memory >= 0 else DEFAULT_MEMORY * has_rays

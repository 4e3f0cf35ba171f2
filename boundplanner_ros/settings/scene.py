"""Settings of point clouds."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros.settings.section import Section, setting


@dataclass(frozen=True)
class SceneSettings(Section):
    """How point clouds become obstacles."""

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
    cloud_stamps: bool = setting(
        True, "", "Date clouds by their stamps. Off, they are dated by their arrival, and a backlog goes unnoticed."
    )

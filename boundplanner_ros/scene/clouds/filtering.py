"""From a single point cloud to an obstacle of axis-aligned boxes that enclose its points."""

from __future__ import annotations

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.clouds.occupancy import OccupancyMap, OnRobot
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.scene import SceneSettings


class CloudFilter:
    """Turns each cloud of one source into an obstacle: an `OccupancyMap` that remembers only what is beside the arm."""

    def __init__(self, id: str, settings: SceneSettings) -> None:
        self._id = id
        self._settings = settings
        self.forget()

    def forget(self) -> None:
        """Drops the memory, as is needed when the tool has grasped something that the cloud shows."""
        self._map = OccupancyMap(self._id, self._settings)

    def obstacle(self, points: Floats, sensor: Pose | None = None, on_robot: OnRobot | None = None) -> Obstacle:
        """The obstacle for `points` (k, 3) in the frame `sensor`, by default the base. Raises `InputError`.

        Points that are not finite or exactly zero, as cameras mark a missing return, are skipped.
        """
        self._map.fuse(points, sensor or Pose(), on_robot)
        return self._map.obstacle

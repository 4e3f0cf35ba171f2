"""What one camera has seen and no camera has since seen to be gone. Base frame, metres and seconds."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.clouds.layout import MAX_POINTS
from boundplanner_ros.scene.clouds.view import View
from boundplanner_ros.scene.clouds.voxels import Voxels, voxels_of
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.scene import SceneSettings

OnRobot: TypeAlias = Callable[[Floats, float], Flags]
"""Which of the points (k, 3), in the base frame, lie within a distance of the robot's body."""

_FAR = 100.0
"""Most points beyond this suggest millimetres."""


class OccupancyMap:
    """Fuses the clouds of one source into the obstacle `id`.

    Points near the arm are taken for its own, unless they were an obstacle before it came near. Otherwise a wall would
    melt away in front of the approaching tool.
    """

    def __init__(self, id: str, settings: SceneSettings) -> None:
        self._id = id
        self._settings = settings
        self._voxels = Voxels.empty()
        self._latest = -math.inf
        """When the latest cloud was taken."""
        self._shown: tuple[Voxels, Obstacle] | None = None

    @property
    def obstacle(self) -> Obstacle:
        """Boxes round all points. It is the same object until they change."""
        if self._shown is None or self._shown[0] is not self._voxels:
            inflation = self._settings.cloud_inflation
            boxes = self._voxels.boxes() + np.repeat([-inflation, inflation], 3)
            self._shown = self._voxels, Obstacle(self._id, boxes=boxes)
        return self._shown[1]

    def fuse(
        self,
        points: Floats,
        sensor: Pose,
        on_robot: OnRobot | None,
        time: float = 0.0,
        memory: float = 0.0,
        view: View | None = None,
    ) -> None:
        """Adds the `points` (k, 3), taken in the frame `sensor` at `time`. After an `InputError` nothing has changed.

        Earlier points go if they are `memory` seconds old, if `view` has seen through them, or if the arm is there.
        """
        settings = self._settings
        seen = voxels_of(_checked(points), sensor, settings.voxel, settings.cloud_range, time)
        own = on_robot(seen.centres(), settings.robot_reach) if on_robot else np.zeros(len(seen.keys), bool)
        known = self._voxels
        # Such a voxel keeps its earlier points, because by now it may hold some of the arm too.
        beside_robot = np.isin(known.keys, seen.keys[own], assume_unique=True)
        known = known._replace(times=np.where(beside_robot, time, known.times))
        kept = beside_robot | (np.abs(time - known.times) < memory)  # The clock may have been set back.
        centres = known.centres()
        if view is not None and (box := settings.unseen_box):  # There, what is not known to be free is occupied.
            expired = centres[~kept]
            kept[~kept] = ((box[:3] <= expired) & (expired <= box[3:])).all(axis=1)
        if on_robot:
            kept[kept] = ~on_robot(centres[kept], 0.0)
        known = known.chosen(kept)
        if view is not None:
            known = known.sifted(view, self._tolerance, np.ones(len(known.keys), bool))
        self._voxels = known.united(seen.chosen(~own))
        self._latest = time

    def clear(self, view: View, time: float) -> None:
        """Drops what another camera has seen through at `time`, but nothing newer, and nothing of our latest cloud."""
        times = self._voxels.times
        self._voxels = self._voxels.sifted(view, self._tolerance, (times != self._latest) & (times <= time))

    def forget(self, on_load: OnRobot) -> None:
        """Drops the points of what the tool has grasped."""
        self._voxels = self._voxels.chosen(~on_load(self._voxels.centres(), self._settings.robot_reach))

    def restore(self, obstacle: Obstacle, time: float) -> None:
        """Starts from the `obstacle` of an earlier map, as if that had been seen at `time`. Raises `InputError`."""
        settings = self._settings
        boxes = obstacle.boxes
        halves = np.maximum((boxes[:, 3:] - boxes[:, :3]) / 2 - settings.cloud_inflation, 0.0)
        counts = np.ceil(2 * halves / settings.voxel) + 1
        if counts.prod(axis=1).sum() > MAX_POINTS:
            raise InputError(f"{obstacle.id!r} is too large for voxels of {settings.voxel:g} m")
        points = [np.zeros((0, 3))]
        for middle, half, count in zip((boxes[:, :3] + boxes[:, 3:]) / 2, halves, counts.astype(int), strict=True):
            shares = np.indices(count).reshape(3, -1).T / np.maximum(count - 1, 1)
            points.append(middle + half * (2 * shares - 1))
        self._voxels = voxels_of(np.vstack(points), Pose(), settings.voxel, settings.cloud_range, time)
        self._latest = time
        self._shown = self._voxels, obstacle

    @property
    def _tolerance(self) -> float:
        """A point is gone only if this much round it is free, so that noise does not wear edges away."""
        return self._settings.voxel / 4


def _checked(points: Floats) -> Floats:
    points = np.asarray(points, float)
    if points.ndim != 2 or points.shape[1] != 3 or len(points) > MAX_POINTS:
        raise InputError(f"a cloud is at most {MAX_POINTS:,} points of x, y and z, not of shape {points.shape}")
    sample = np.abs(points[:: len(points) // 1000 + 1]).max(axis=1, initial=0.0)
    sample = sample[np.isfinite(sample) & (sample > 0)]
    if len(sample) and (typical := np.median(sample)) > _FAR:
        raise InputError(f"the cloud's points are about {typical:.0f} m from its origin; are they in millimetres?")
    return points

"""From a point cloud to an obstacle of axis-aligned boxes that enclose its points.

The points are binned into voxels, each keeping the bounds of its own points. Voxels on the robot are dropped, and
neighbouring ones are merged into larger boxes. Lengths are in metres, and the boxes are in the base frame.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros._support.compiled import kernel
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.clouds.layout import MAX_POINTS
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.scene import SceneSettings

OnRobot: TypeAlias = Callable[[Floats, float], Flags]
"""Which of the points (k, 3), in the base frame, lie within a distance of the robot's body."""

MAX_VOXELS = 1_000_000
_BITS = 15
"""Per axis of a voxel's key: enough for the largest range at the smallest voxel."""
_FAR = 100.0
"""Most points beyond this suggest millimetres."""


class CloudFilter:
    """Turns each cloud of one source into an obstacle.

    Points near the arm are taken for its own, unless they were an obstacle before it came near. Without that memory a
    wall would melt away in front of the approaching tool.
    """

    def __init__(self, id: str, settings: SceneSettings) -> None:
        self._id = id
        self._settings = settings
        self.forget()

    def forget(self) -> None:
        """Drops the memory, as is needed when the tool has grasped something that the cloud shows."""
        self._keys = np.zeros(0, np.int64)
        self._bounds = np.zeros((0, 6))

    def obstacle(self, points: Floats, sensor: Pose | None = None, on_robot: OnRobot | None = None) -> Obstacle:
        """The obstacle for `points` (k, 3) in the frame `sensor`, by default the base. Raises `InputError`.

        Points that are not finite or exactly zero, as cameras mark a missing return, are skipped.
        """
        keys, bounds = self._thinned(points, sensor or Pose())
        if on_robot is not None and len(keys):
            keys, bounds = self._without_robot(keys, bounds, on_robot)
        self._keys = keys
        self._bounds = bounds
        inflation = self._settings.cloud_inflation
        return Obstacle(self._id, boxes=_merged(keys, bounds) + np.repeat([-inflation, inflation], 3))

    def _thinned(self, points: Floats, sensor: Pose) -> tuple[Ints, Floats]:
        """The rising keys (v,) of the occupied voxels, and the bounds (v, 6) of the points in each."""
        points = np.require(points, float, ["C", "W"])
        if points.ndim != 2 or points.shape[1] != 3 or len(points) > MAX_POINTS:
            raise InputError(f"a cloud is at most {MAX_POINTS:,} points of x, y and z, not of shape {points.shape}")
        sample = np.abs(points[:: len(points) // 1000 + 1]).max(axis=1, initial=0.0)
        sample = sample[np.isfinite(sample) & (sample > 0)]
        if len(sample) and (typical := np.median(sample)) > _FAR:
            raise InputError(f"the cloud's points are about {typical:.0f} m from its origin; are they in millimetres?")
        capacity = min(len(points), MAX_VOXELS)
        keys = np.empty(capacity, np.int64)
        bounds = np.empty((capacity, 6))
        table = np.zeros(2 << capacity.bit_length(), np.int64)
        settings = self._settings
        count = _fill_voxels(
            points, sensor.matrix, float(settings.voxel), float(settings.cloud_range), table, keys, bounds
        )
        if count < 0:
            raise InputError(f"the cloud fills more than {MAX_VOXELS:,} voxels, which is the limit; raise scene.voxel")
        order = np.argsort(keys[:count])
        return keys[order], bounds[order]

    def _without_robot(self, keys: Ints, bounds: Floats, on_robot: OnRobot) -> tuple[Ints, Floats]:
        near = on_robot(_centres(bounds), self._settings.cloud_padding + self._settings.voxel * math.sqrt(3) / 2)
        _, now, before = np.intersect1d(keys[near], self._keys, assume_unique=True, return_indices=True)
        kept = ~near
        if len(now):
            # The earlier bounds, because the voxel may by now hold points of the arm too.
            known = np.flatnonzero(near)[now]
            bounds[known] = self._bounds[before]
            kept[known] = ~on_robot(_centres(bounds[known]), 0.0)
        return keys[kept], bounds[kept]


def _centres(bounds: Floats) -> Floats:
    return (bounds[:, :3] + bounds[:, 3:]) / 2


def _merged(keys: Ints, bounds: Floats) -> Floats:
    """Joins voxels into rows, equal rows into slabs and equal slabs into blocks. No empty voxel is covered."""
    if not len(keys):
        return bounds
    first = np.column_stack([(keys >> shift) & ((1 << _BITS) - 1) for shift in (2 * _BITS, _BITS, 0)])
    last = first
    for axis in (2, 1, 0):
        a, b = (other for other in range(3) if other != axis)
        section = (((first[:, a] << _BITS | first[:, b]) << _BITS | last[:, a]) << _BITS) | last[:, b]
        order = np.lexsort((first[:, axis], section))
        first = first[order]
        last = last[order]
        bounds = bounds[order]
        section = section[order]
        apart = (section[1:] != section[:-1]) | (first[1:, axis] != last[:-1, axis] + 1)
        starts = np.flatnonzero(np.concatenate([[True], apart]))
        first = first[starts]
        last = np.maximum.reduceat(last, starts)
        bounds = np.hstack([np.minimum.reduceat(bounds[:, :3], starts), np.maximum.reduceat(bounds[:, 3:], starts)])
    return bounds


@kernel
def _fill_voxels(
    points: Floats, sensor: Floats, voxel: float, reach: float, table: Ints, keys: Ints, bounds: Floats
) -> int:
    """Fills `keys` and `bounds` through the hash `table`. Returns their count, or -1 if they are too short."""
    count = 0
    mask = len(table) - 1
    point = np.empty(3)
    for k in range(len(points)):
        x = points[k, 0]
        y = points[k, 1]
        z = points[k, 2]
        for axis in range(3):
            point[axis] = sensor[axis, 0] * x + sensor[axis, 1] * y + sensor[axis, 2] * z + sensor[axis, 3]
        if not point[0] ** 2 + point[1] ** 2 + point[2] ** 2 <= reach**2 or (x == 0 and y == 0 and z == 0):
            continue
        key = 0
        for axis in range(3):
            # Voxels are centred on round coordinates, where floors and walls tend to lie.
            key = key << _BITS | int(point[axis] / voxel + 0.5 + (1 << (_BITS - 1)))
        slot = (key * 0x2545F4914F6CDD1D >> 40) & mask
        while table[slot] and keys[table[slot] - 1] != key:
            slot = (slot + 1) & mask
        if not table[slot]:
            if count == len(keys):
                return -1
            keys[count] = key
            for axis in range(3):
                bounds[count, axis] = bounds[count, axis + 3] = point[axis]
            count += 1
            table[slot] = count
        index = table[slot] - 1
        for axis in range(3):
            bounds[index, axis] = min(bounds[index, axis], point[axis])
            bounds[index, axis + 3] = max(bounds[index, axis + 3], point[axis])
    return count

"""The part of `scene.unseen_box` that no camera has seen through. Base frame, metres."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.scene.clouds.blocks import join
from boundplanner_ros.scene.clouds.occupancy import OnRobot
from boundplanner_ros.scene.clouds.view import View, free_beyond, sees_through
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.scene import SceneSettings


class UnseenSpace:
    """The obstacle `id`, which at first fills the box.

    The box is cut into cells of at most `scene.voxel`, and each cell into eighths. What touches a surface is never
    wholly seen through, and with whole cells that layer would close the gaps that the arm is to enter.
    """

    def __init__(self, id: str, settings: SceneSettings) -> None:
        self._settings = settings
        self._id = id
        self._corner = np.array(settings.unseen_box[:3], float)
        self._sides = (settings.unseen_box[3:] - self._corner) / settings.unseen_cells
        self._unseen = np.full(settings.unseen_cells, 0xFF, np.uint8)
        """For each cell, bit 4 i + 2 j + k is set while its eighth (i, j, k) is unseen."""
        self._obstacle: Obstacle | None = Obstacle(id, boxes=np.array([settings.unseen_box]))

    @property
    def obstacle(self) -> Obstacle:
        """What is still unseen. It is the same object until that changes."""
        if self._obstacle is None:
            # Rows along z are found first, since a full box has far too many eighths to join one by one.
            rows = np.empty((8 * self._unseen[..., 0].size, 6), np.int64)
            while (count := _find_rows(self._unseen, rows)) > len(rows):
                rows = np.empty((count, 6), np.int64)
            bounds = (rows[:count] + np.repeat([0, 1], 3)) * np.tile(self._sides / 2, 2) + np.tile(self._corner, 2)
            self._obstacle = Obstacle(self._id, boxes=join(rows[:count], bounds))
        return self._obstacle

    def clear(self, view: View) -> None:
        """Frees each eighth that `view` has wholly seen through."""
        if _clear(view, self._corner, self._sides, self._unseen):
            self._obstacle = None

    def forget(self, on_robot: OnRobot) -> None:
        """Frees the cells where the robot or its load is, which no camera could see through."""
        cells = np.argwhere(self._unseen)
        own = on_robot(self._corner + (cells + 0.5) * self._sides, self._settings.robot_reach)
        self._unseen[tuple(cells[own].T)] = 0
        self._obstacle = None


@lean_kernel
def _clear(view: View, corner: Floats, sides: Floats, unseen: NDArray[np.uint8]) -> bool:
    """Returns whether anything was freed."""
    radius = math.sqrt(sides[0] ** 2 + sides[1] ** 2 + sides[2] ** 2) / 2
    changed = False
    for i in range(unseen.shape[0]):
        x = corner[0] + (i + 0.5) * sides[0]
        for j in range(unseen.shape[1]):
            y = corner[1] + (j + 0.5) * sides[1]
            for k in range(unseen.shape[2]):
                z = corner[2] + (k + 0.5) * sides[2]
                # The centre is a corner of every eighth, so it settles most cells.
                if not unseen[i, j, k] or free_beyond(view, (x, y, z)) <= 0:
                    continue
                left = 0
                for bit in range(0 if sees_through(view, (x, y, z), radius) else 8):
                    centre = (
                        x + ((bit >> 2) - 0.5) * sides[0] / 2,
                        y + ((bit >> 1 & 1) - 0.5) * sides[1] / 2,
                        z + ((bit & 1) - 0.5) * sides[2] / 2,
                    )
                    if unseen[i, j, k] >> bit & 1 and not sees_through(view, centre, radius / 2):
                        left |= 1 << bit
                changed |= left != unseen[i, j, k]
                unseen[i, j, k] = left
    return changed


@lean_kernel
def _find_rows(unseen: NDArray[np.uint8], rows: Ints) -> int:
    """Counts the runs of unseen eighths along z, and fills `rows` with their first and last as far as it has room."""
    count = 0
    for i in range(2 * unseen.shape[0]):
        for j in range(2 * unseen.shape[1]):
            column = unseen[i >> 1, j >> 1]
            shift = 4 * (i & 1) + 2 * (j & 1)
            first = -1
            for k in range(2 * len(column) + 1):
                is_unseen = k < 2 * len(column) and (column[k >> 1] >> (shift + (k & 1)) & 1) == 1
                if is_unseen and first < 0:
                    first = k
                elif first >= 0 and not is_unseen:
                    if count < len(rows):
                        rows[count, 0] = rows[count, 3] = i
                        rows[count, 1] = rows[count, 4] = j
                        rows[count, 2] = first
                        rows[count, 5] = k - 1
                    count += 1
                    first = -1
    return count

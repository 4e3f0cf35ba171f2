"""The part of `scene.unseen_box` that no camera has seen through. Base frame, metres."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.scene.clouds.blocks import join
from boundplanner_ros.scene.clouds.occupancy import OnRobot
from boundplanner_ros.scene.clouds.view import View, sees_through
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.scene import SceneSettings


class UnseenSpace:
    """The obstacle `id`, which at first fills the box. It is cut into cells of at most `scene.voxel`."""

    def __init__(self, id: str, settings: SceneSettings) -> None:
        self._settings = settings
        self._id = id
        self._corner = np.array(settings.unseen_box[:3], float)
        self._sides = (settings.unseen_box[3:] - self._corner) / settings.unseen_cells
        self._unseen = np.ones(settings.unseen_cells, bool)
        self._obstacle: Obstacle | None = Obstacle(id, boxes=np.array([settings.unseen_box]))

    @property
    def obstacle(self) -> Obstacle:
        """The cells that are still unseen. It is the same object until they change."""
        if self._obstacle is None:
            # Rows along z are found first, since a full box has far too many cells to join one by one.
            rows = np.empty((self._unseen.size // 2 + self._unseen[..., 0].size, 6), np.int64)
            rows = rows[: _find_rows(self._unseen, rows)]
            bounds = np.tile(self._corner, 2) + (rows + np.repeat([0, 1], 3)) * np.tile(self._sides, 2)
            self._obstacle = Obstacle(self._id, boxes=join(rows, bounds))
        return self._obstacle

    def clear(self, view: View) -> None:
        """Frees each cell that `view` has wholly seen through."""
        if _clear(view, self._corner, self._sides, self._unseen):
            self._obstacle = None

    def forget(self, on_robot: OnRobot) -> None:
        """Frees the cells where the robot or its load is, which no camera could see through."""
        centres = self._corner + (np.argwhere(self._unseen) + 0.5) * self._sides
        self._unseen[self._unseen.copy()] = ~on_robot(centres, self._settings.robot_reach)
        self._obstacle = None


@lean_kernel
def _clear(view: View, corner: Floats, sides: Floats, unseen: Flags) -> bool:
    """Returns whether any cell was freed."""
    radius = math.sqrt(sides[0] ** 2 + sides[1] ** 2 + sides[2] ** 2) / 2
    changed = False
    for i in range(unseen.shape[0]):
        x = corner[0] + (i + 0.5) * sides[0]
        for j in range(unseen.shape[1]):
            y = corner[1] + (j + 0.5) * sides[1]
            for k in range(unseen.shape[2]):
                if unseen[i, j, k] and sees_through(view, x, y, corner[2] + (k + 0.5) * sides[2], radius):
                    unseen[i, j, k] = False
                    changed = True
    return changed


@lean_kernel
def _find_rows(unseen: Flags, rows: Ints) -> int:
    """Fills `rows` with the first and last cell of each run of unseen ones along z, and returns their count."""
    count = 0
    for i in range(unseen.shape[0]):
        for j in range(unseen.shape[1]):
            for k in range(unseen.shape[2]):
                if not unseen[i, j, k]:
                    continue
                if k == 0 or not unseen[i, j, k - 1]:
                    rows[count, 0] = rows[count, 3] = i
                    rows[count, 1] = rows[count, 4] = j
                    rows[count, 2] = k
                    count += 1
                rows[count - 1, 5] = k
    return count

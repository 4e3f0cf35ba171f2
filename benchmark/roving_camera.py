"""Episodes of the fault campaign with obstacles that only the memory of a moving depth camera knows."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import rig  # noqa: F401 (for the tests' depth camera)
from episode import Episode

from boundplanner_ros._support.arrays import Floats
from support.depth_camera import DepthCamera, arm_spheres, around, looking

HIDDEN = "hidden obstacle"
CAMERA = DepthCamera(80, 60)
FRAME_TICKS = 20
LONGEST_STAY = 8.0
"""Seconds; well within `scene.cloud_memory`."""


class RovingCameraEpisode(Episode):
    """A box appears on the arm's course, and is shown once from all sides. It is taken away after a while.

    Meanwhile two cameras take turns at random places. They look at it, past it or away, with the arm in the picture.
    Their frames are noisy, have holes and come late, and none shows anything while a lens is covered.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._events = [*self._events, *[HIDDEN] * math.ceil(len(self._events) / 2)]
        self._boxes: list[Floats] = []
        """The corners (6,) of the box, while it is there."""
        self._place: Floats | None = None
        self._shown = -math.inf

    def _start(self, event: str) -> bool:
        if event != HIDDEN:
            return super()._start(event)
        if self._boxes or (box := self._place_box("hidden")) is None:
            return False
        self._place = box.pose.position
        self._boxes = [around(self._place, box.parts[0].shape.size)]
        self._shown = self.now
        for side in (*np.eye(3), *-np.eye(3)):
            pose = looking(self._place + 0.2 * side, self._place)
            self.send_cloud(CAMERA.points(pose, self._boxes), pose, frame="left")
        self.send_cloud(np.full((1, 3), np.nan), frame="left")  # It must not displace those.
        self._later.append((self.now + self._rng.uniform(2.0, LONGEST_STAY), self._take_away))
        return True

    def _take_away(self) -> None:
        self._boxes = []
        self.log.scenes.append((self.now, self.log.scenes[-1][1].without("hidden")))

    def _plan(self) -> None:
        if self._place is not None and self._ticks % FRAME_TICKS == 0:
            self._film(self._place, ("left", "right")[self._ticks // FRAME_TICKS % 2])
        super()._plan()

    def _film(self, place: Floats, frame: str) -> None:
        rng = self._rng
        direction = rng.normal(size=3)
        eye = place + rng.uniform(0.3, 0.8) * direction / np.linalg.norm(direction)
        pose = looking(eye, place + rng.normal(0.0, rng.choice([0.05, 2.0], p=[0.2, 0.8]), 3))
        age = min(rng.uniform(0.0, 0.1), self.now - self._shown)
        points = CAMERA.points(pose, self._boxes, arm_spheres(self.robot, self._true_posture(self.now - age)))
        points *= rng.normal(1.0, 0.001, (len(points), 1))
        points[rng.random(len(points)) < (1.0 if self._any("covered lens") else 0.1)] = np.nan
        self.send_cloud(points, pose, age=age, frame=frame)

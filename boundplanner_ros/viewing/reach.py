"""Whether the goal handle's pose is reachable, found beside the drawing so that the view never waits for it."""

from __future__ import annotations

from concurrent.futures import Future
from dataclasses import dataclass
from threading import Thread
from typing import TYPE_CHECKING

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings

if TYPE_CHECKING:
    from boundplanner_ros.planning.planner import Planner

SCENE_PERIOD = 0.5
"""Seconds between checks of an unmoved pose in a scene that keeps changing."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """`objection` is why no collision-free posture puts the TCP at `pose`, or empty if one does."""

    pose: Pose
    objection: str
    asked: float
    """When the check began, on the caller's clock."""


class ReachCheck:
    """Asks the planner's own test for goal postures, one pose at a time, on a thread."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.verdict: Verdict | None = None
        """The latest. It may be about an earlier pose."""
        self._robot = robot
        self._settings = settings
        self._planner: Planner | None = None
        self._running: Future[Verdict] | None = None
        self._scene: Scene | None = None

    def update(self, pose: Pose, scene: Scene, posture: Floats, now: float) -> None:
        """Takes in a finished check, and starts another if the pose or the scene is new."""
        if self._running is not None:
            if not self._running.done():
                return
            self.verdict = self._running.result()
            self._running = None
        last = self.verdict
        if last is None or last.pose is not pose or (scene is not self._scene and now > last.asked + SCENE_PERIOD):
            self._scene = scene
            self._running = Future()
            # A daemon, because the first check compiles kernels, and Ctrl-C must not wait for that.
            Thread(target=self._check, args=(self._running, pose, scene, posture, now), daemon=True).start()

    def _check(self, result: Future[Verdict], pose: Pose, scene: Scene, posture: Floats, now: float) -> None:
        try:
            from boundplanner_ros.planning.planner import Planner

            self._planner = self._planner or Planner(self._robot, self._settings)
            self._planner.goal_postures(PoseGoal(pose), scene, posture)
        except BoundPlannerError as error:
            result.set_result(Verdict(pose, str(error), now))
        except Exception as error:
            result.set_exception(error)
        else:
            result.set_result(Verdict(pose, "", now))

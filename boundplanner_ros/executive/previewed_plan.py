"""The plan behind a preview: whether it still holds, and its execution, in which nothing is planned anew."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.executive.controller_monitor import records_are_close
from boundplanner_ros.executive.replanner import Decision, Replanner
from boundplanner_ros.goal import Goal, GoalState
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.preview import FARTHEST, Preview
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings

_CLOUD_SAMPLES = 200  # of the motion. They decide only whether it starts: the verifier proves all of it as it runs.


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a motion depends on besides its goal, at the time `now`."""

    robot: Robot
    settings: Settings
    """The controller's."""
    scene: Scene
    start: Floats
    """(n,): where the arm rests."""
    now: float

    def controller_change(self, later: Situation) -> str:
        """How the controller of a `later` situation would move differently; empty if it would not."""
        ours = self.settings
        theirs = later.settings
        if later.robot is not self.robot or theirs.limits != ours.limits:
            return "the speed or another limit has changed"
        tunings = [(each.mpc, each.filter_time, each.top_speed_scale) for each in (ours, theirs)]
        return "" if tunings[0] == tunings[1] else "the MPC's settings have changed"

    def arm_change(self, later: Situation) -> str:
        """How the arm has moved since; empty if by no more than it may at rest."""
        moved = np.abs(later.start - self.start)
        joint = int(moved.argmax())
        if moved[joint] <= later.settings.safety.rest_tolerance:
            return ""
        return f"the arm has moved ({self.robot.joint_names[joint]} by {moved[joint]:.3f} rad)"

    def scene_change(self, later: Situation) -> str:
        """The first obstacle or load that differs since, point clouds apart; empty if none does."""
        if later.scene is self.scene and not self.scene.world.moves:
            return ""
        before = self._objects()
        after = later._objects()
        for id in {**before, **after}:
            if id not in before or id not in after:
                return f"'{id}' has been {'added' if id in after else 'removed'}"
            if (id in self.scene.attached) != (id in later.scene.attached):
                return f"'{id}' has been {'detached' if id in self.scene.attached else 'attached'}"
            if before[id] is not after[id] and not records_are_close(before[id], after[id]):
                return f"'{id}' has {'changed' if records_are_close(before[id].pose, after[id].pose) else 'moved'}"
        return ""

    def _objects(self) -> dict[str, Obstacle]:
        everything = {**self.scene.obstacles, **self.scene.attached}
        return {id: item.after(self.now - self.scene.stamp) for id, item in everything.items() if item.parts}


@dataclass(frozen=True, eq=False)
class PreviewedPlan:
    """The `path` to `goal` along which the MPC made `preview`, in `situation`."""

    goal: Goal
    path: BoundedPath
    preview: Preview
    situation: Situation
    body: Body

    def objection(self, present: Situation) -> str:
        """Why the arm would no longer do what the preview shows; empty if it would."""
        then = self.situation
        change = then.controller_change(present) or then.arm_change(present) or then.scene_change(present)
        change = change or self._cloud_change(present)
        return change and f"{change} since the preview; preview again"

    def _cloud_change(self, present: Situation) -> str:
        """No two clouds of a camera are equal, so a new one counts only if it is in the way."""
        scene = present.scene
        if scene is self.situation.scene or all(item.parts for item in scene.obstacles.values()):
            return ""
        postures = self.preview.postures
        samples = postures[np.unique(np.linspace(0, len(postures) - 1, _CLOUD_SAMPLES).astype(int))]
        gaps = clearances(self.body, scene.world, samples, FARTHEST)[:, 0]
        needed = min(present.settings.limits.margin, self.preview.clearance)
        return "a point cloud has come into the way" if gaps.min() < needed - 1e-9 else ""


class Execution(Replanner):
    """Sends a previewed path once. Where a `Replanner` would plan again it fails, as nobody has seen that motion.

    `settings` are the controller's, and `previous` is the latest path that it was sent.
    """

    def __init__(self, plan: PreviewedPlan, settings: Settings, goal_id: int, previous: BoundedPath | None) -> None:
        super().__init__(plan.goal, goal_id, previous)
        self._previewed = plan
        self._settings = settings

    def _plan(self, planner: Planner, scene: Scene, horizon: Horizon, now: float) -> Decision:
        if self._path is not None and self._path.goal_id == self._goal_id:
            stalled = horizon.progress is Progress.STALLED
            cause = "the arm has stalled" if stalled else "the scene or a limit has changed"
            return Decision(GoalState.FAILED, f"{cause} on the previewed path, and no other is taken; preview again")
        present = Situation(planner.robot, self._settings, scene, horizon.postures[-1], now)
        if objection := self._previewed.objection(present):
            return Decision(GoalState.FAILED, objection)
        self._attempts += 1
        return self._follow(replace(self._previewed.path, scene_version=scene.version), horizon)

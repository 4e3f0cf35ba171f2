"""Pursues one goal: plans, replans when the path is blocked or the arm stalls, and waits while there is no way."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace
from enum import Enum

from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress, TiltLimit
from boundplanner_ros.errors import BoundPlannerError, PlanningError
from boundplanner_ros.goal import Goal
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.scene.scene import Scene

_MOST_STALLS = 3
_LOOK_AGAIN = 0.2  # s between looks at moving obstacles
_RETRY = 0.3  # s between plans while waiting
_RETRY_BUDGET = 0.1  # of the time budget, so that a waiting planner stays responsive
_THOROUGH_RETRY = 10  # every so many retries get the whole budget


class MissionState(Enum):
    """How the goal stands."""

    IDLE = "idle"
    ACTIVE = "active"
    WAITING = "waiting"
    """There is no way at present. It goes on by itself when there is."""
    REACHED = "reached"
    FAILED = "failed"
    CANCELLED = "cancelled"


@dataclass(frozen=True)
class Halt:
    """The order to drop the path and brake."""


class Mission:
    """Call `step` with every new goal, scene or horizon, and pass what it returns to the controller."""

    def __init__(self, planner: Planner) -> None:
        self._planner = planner
        self.state, self.reason = MissionState.IDLE, ""
        self.goal: Goal | None = None
        self.goal_id = 0
        self.path: BoundedPath | None = None
        self.plan_seconds = 0.0
        """Wall time of the latest plan or refusal."""
        self.plan_count = 0
        self._tilt: TiltLimit | None = None
        self._path_id = self._attempts = self._stalls = self._waits = 0
        self._must_halt = False
        self._seen: tuple[Scene | None, float] = None, -math.inf

    def start(self, goal: Goal, goal_id: int) -> None:
        """Pursue `goal` in place of any other."""
        self.goal, self.goal_id, self.path = goal, goal_id, None
        self.state, self.reason = MissionState.ACTIVE, ""
        self._attempts = self._stalls = self._waits = 0
        self._must_halt = False

    def cancel(self, reason: str) -> None:
        """Give up the goal, if there is one. The next step halts the arm."""
        if self.state in (MissionState.ACTIVE, MissionState.WAITING):
            self.state, self.reason, self._must_halt = MissionState.CANCELLED, reason, True

    def step(self, now: float, scene: Scene, horizon: Horizon) -> BoundedPath | Halt | None:
        """A new order for the controller, if one is due."""
        if self._must_halt:
            self._must_halt = False
            return Halt()
        if self.goal is None or self.state not in (MissionState.ACTIVE, MissionState.WAITING):
            return None
        seen_scene, seen_at = self._seen
        changed, waited = scene is not seen_scene, abs(now - seen_at)
        if self.state is MissionState.WAITING:
            due = waited >= _RETRY and (changed or scene.world.moves or self._waits <= _THOROUGH_RETRY)
            return self._plan(self.goal, now, scene, horizon) if due else None
        if self.path is None:
            return self._plan(self.goal, now, scene, horizon)
        taken_up = horizon.path_id == self.path.path_id
        if taken_up and horizon.progress is not Progress.MOVING:
            return self._conclude(self.goal, now, scene, horizon)
        if changed or (scene.world.moves and waited >= _LOOK_AGAIN):
            self._seen = scene, now
            if self._planner.is_blocked(
                self.path, scene, horizon if taken_up else replace(horizon, path_progress=0.0), now
            ):
                return self._plan(self.goal, now, scene, horizon)
        return None

    def _conclude(self, goal: Goal, now: float, scene: Scene, horizon: Horizon) -> BoundedPath | Halt | None:
        if horizon.progress is Progress.REACHED:
            self.state, self.reason = MissionState.REACHED, ""
            return None
        if horizon.progress is not Progress.STALLED:
            return self._fail("the controller has dropped the path")
        if not scene.world.moves:
            self._stalls += 1
        if self._stalls > _MOST_STALLS:
            surroundings = self._planner.describe_surroundings(scene, horizon.postures[0], now)
            return self._fail(f"the arm has stalled on {self._stalls} different paths; {surroundings}")
        return self._plan(goal, now, scene, horizon)

    def _plan(self, goal: Goal, now: float, scene: Scene, horizon: Horizon) -> BoundedPath | Halt | None:
        started, first, waiting = time.perf_counter(), self._attempts == 0, self.state is MissionState.WAITING
        self._seen, self._waits = (scene, now), self._waits + 1 if waiting else 0
        share = _RETRY_BUDGET if self._waits % _THOROUGH_RETRY or (not waiting and not first) else 1.0
        try:
            if first:
                self._fix_tilt(goal, horizon, now)
            attempt = Attempt(self._attempts, self._stalls > 0, budget_share=share, tilt=self._tilt)
            path = self._planner.plan(goal, scene, horizon, now, attempt)
        except BoundPlannerError as error:
            if not isinstance(error, PlanningError) or (first and not self._may_clear(goal, scene, horizon)):
                return self._fail(str(error))
            self.state, self.reason = MissionState.WAITING, f"waiting for a way: {error}"
            return None if waiting else Halt()
        finally:
            self.plan_seconds, self.plan_count = time.perf_counter() - started, self.plan_count + 1
            self._attempts += 1
        self._path_id = max(self._path_id, horizon.path_id) + 1
        self.path = replace(path, path_id=self._path_id, goal_id=self.goal_id)
        self.state, self.reason = MissionState.ACTIVE, ""
        return self.path

    def _fix_tilt(self, goal: Goal, horizon: Horizon, now: float) -> None:
        """Goals with a tilt limit that follow each other share their axis, or the cup would tilt further with each."""
        limit = self._planner.tilt_limit(goal, horizon, now)
        if limit is not None and self._tilt is not None and limit.axis @ self._tilt.axis >= math.cos(self._tilt.angle):
            limit = replace(limit, axis=self._tilt.axis)
        self._tilt = limit

    def _may_clear(self, goal: Goal, scene: Scene, horizon: Horizon) -> bool:
        """Whether moving obstacles may be all that stands in the way."""
        moving = [name for name, obstacle in scene.obstacles.items() if obstacle.velocity.any()]
        if not moving:
            return False
        try:
            self._planner.goal_postures(goal, scene.without(*moving), horizon.postures[-1])
        except PlanningError:
            return False
        return True

    def _fail(self, reason: str) -> Halt:
        self.state, self.reason = MissionState.FAILED, reason
        return Halt()

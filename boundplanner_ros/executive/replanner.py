"""When to plan for a goal: at first, when its path is blocked, when the arm stalls, and while there is no way."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, replace

from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress, TiltLimit
from boundplanner_ros.errors import BoundPlannerError, PlanningError
from boundplanner_ros.goal import Goal, GoalState
from boundplanner_ros.planning.bounded.itinerary import Place, is_bounded
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.scene.scene import Scene

_MAX_STALLS = 3
_RECHECK_PERIOD = 0.2  # s between checks of the path against moving obstacles
_RETRY_PERIOD = 0.3  # s between plans while waiting
_RETRY_BUDGET = 0.1  # of the time budget, so that a waiting planner stays responsive
_THOROUGH_RETRY = 10  # every so many retries get the whole budget


@dataclass(frozen=True)
class Decision:
    """A goal's new state, and the path to follow if it is active."""

    state: GoalState
    reason: str = ""
    path: BoundedPath | None = None
    plan_seconds: float | None = None
    """Wall time of the plan that led to it, if one did. It is only reported."""


class Replanner:
    """Plans for one goal. It changes nothing outside itself, so a goal may end while it works.

    `previous` is the latest path that the controller was sent, for this goal or an earlier one. `place` is that
    of another `Replanner` for this goal, from which this one takes over.
    """

    def __init__(self, goal: Goal, goal_id: int, previous: BoundedPath | None, place: Place | None = None) -> None:
        self.place = place
        """Where the arm was last seen on this goal's latest path."""
        self._goal = goal
        self._goal_id = goal_id
        self._path = previous
        self._tilt: TiltLimit | None = None
        self._waiting = False
        self._attempts = self._stalls = self._retries = 0
        self._checked_scene: Scene | None = None
        self._checked_at = -math.inf

    def step(self, planner: Planner, scene: Scene, horizon: Horizon, now: float) -> Decision | None:
        """What follows from the present scene and horizon; None if all stays as it is."""
        if self.place and horizon.path_id == self.place.path.path_id:
            self.place = Place(self.place.path, horizon.path_progress)
        changed = scene is not self._checked_scene
        elapsed = abs(now - self._checked_at)
        if self._waiting:
            hopeful = changed or scene.world.moves or self._retries <= _THOROUGH_RETRY
            return self._plan(planner, scene, horizon, now) if hopeful and elapsed >= _RETRY_PERIOD else None
        if not self._attempts or self._path is None:
            return self._plan(planner, scene, horizon, now)
        if horizon.path_id != self._path.path_id:  # The controller has yet to take it up.
            horizon_on_path = replace(horizon, path_progress=0.0)
        elif horizon.progress is Progress.MOVING:
            horizon_on_path = horizon
        else:
            return self._conclude(planner, scene, horizon, now)
        if changed or (scene.world.moves and elapsed >= _RECHECK_PERIOD):
            self._checked_scene = scene
            self._checked_at = now
            if planner.is_blocked(self._path, scene, horizon_on_path, now):
                return self._plan(planner, scene, horizon, now)
        return None

    def _conclude(self, planner: Planner, scene: Scene, horizon: Horizon, now: float) -> Decision:
        """The controller no longer advances along our path."""
        if horizon.progress is Progress.REACHED:
            return Decision(GoalState.REACHED)
        if horizon.progress is not Progress.STALLED:
            return Decision(GoalState.FAILED, "the controller has dropped the path")
        if not scene.world.moves:
            self._stalls += 1
        if self._stalls > _MAX_STALLS:
            nearest = planner.describe_surroundings(scene, horizon.postures[0], now)
            return Decision(GoalState.FAILED, f"the arm has stalled on {self._stalls} different paths; {nearest}")
        return self._plan(planner, scene, horizon, now)

    def _plan(self, planner: Planner, scene: Scene, horizon: Horizon, now: float) -> Decision:
        started = time.perf_counter()
        first = self._attempts == 0
        self._checked_scene = scene
        self._checked_at = now
        self._retries = self._retries + 1 if self._waiting else 0
        thorough = first or (self._waiting and self._retries % _THOROUGH_RETRY == 0)
        try:
            if first:
                self._tilt = self._tilt_limit(planner, horizon, now)
            share = 1.0 if thorough else _RETRY_BUDGET
            attempt = Attempt(self._attempts, self._stalls > 0, budget_share=share, tilt=self._tilt, earlier=self.place)
            path = planner.plan(self._goal, scene, horizon, now, attempt)
        except BoundPlannerError as error:
            under_way = not first or (self.place is not None and is_bounded(self._goal))
            if isinstance(error, PlanningError) and (under_way or self._may_clear(planner, scene, horizon)):
                decision = Decision(GoalState.WAITING, f"waiting for a way: {error}")
            else:
                decision = Decision(GoalState.FAILED, str(error))
        else:
            decision = self._follow(path, horizon)
        self._attempts += 1
        self._waiting = decision.state is GoalState.WAITING
        return replace(decision, plan_seconds=time.perf_counter() - started)

    def _follow(self, path: BoundedPath, horizon: Horizon) -> Decision:
        path_id = max(self._path.path_id if self._path else 0, horizon.path_id) + 1
        self._path = replace(path, path_id=path_id, goal_id=self._goal_id)
        self.place = Place(self._path, float(path.progress[0]))
        return Decision(GoalState.ACTIVE, path=self._path)

    def _tilt_limit(self, planner: Planner, horizon: Horizon, now: float) -> TiltLimit | None:
        """Paths with a tilt limit that follow each other share their axis, or the cup would tilt further with each."""
        limit = planner.tilt_limit(self._goal, horizon, now)
        if limit is None or self._path is None or (earlier := self._path.tilt) is None:
            return limit
        upright = limit.axis @ earlier.axis >= math.cos(earlier.angle)
        return replace(limit, axis=earlier.axis) if upright or self._path.goal_id == self._goal_id else limit

    def _may_clear(self, planner: Planner, scene: Scene, horizon: Horizon) -> bool:
        """Whether moving obstacles may be all that stands in the way."""
        moving = [name for name, obstacle in scene.obstacles.items() if obstacle.velocity.any()]
        if not moving:
            return False
        try:
            planner.goal_postures(self._goal, scene.without(*moving), horizon.postures[-1])
        except PlanningError:
            return False
        return True

"""When an arm with nothing else to do gives way to a moving obstacle, and when it goes back (`safety.evade`)."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.planning.timed.dodging import PASSAGE, dodge, planned_dodge
from boundplanner_ros.planning.timed.surroundings import FORESIGHT, Surroundings, posture_at
from boundplanner_ros.planning.timed.timing import timed
from boundplanner_ros.scene.scene import Scene

METHOD = "evasion"

_PERIOD = 0.1  # s between looks at a scene that has not changed, and between searches that find nothing
_PLAN_PERIOD = 0.5  # s between plans, for a way out or back
_PLANNING = 0.1  # s that those for a way out may take
_PLAN_BUDGET = 0.1
_DELIVERY = 0.02  # s until the MPC has a path
_LOST = 0.5  # s after which it never will
_SLOWING = 0.15  # s more, before a moving arm can take another way
_RETURN_EFFORT = 0.6  # of the limits: there is no hurry
_RETURN_BERTH = 0.005  # m
_AT_HOME = 0.005  # rad


class Evader:
    """Keeps the arm that stands at `home` (n,) from being hit, and brings it back there.

    `previous` is the latest path that the controller was sent, whose tilt limit holds on. `surroundings` gives those
    of a scene. Like a `Replanner`, it changes nothing outside itself.
    """

    def __init__(
        self, home: Floats, epoch: int, previous: BoundedPath | None, surroundings: Callable[[Scene], Surroundings]
    ) -> None:
        self.epoch = epoch
        """The controller's. It does not outlive a stop or a fault, and neither does its home."""
        self._surroundings = surroundings
        self._previous = previous
        self._tilt = previous.tilt if previous else None
        self._path: BoundedPath | None = None
        """The latest of its own."""
        self._trail = home[None]
        """(k, n): the postures by which the arm has left home."""
        self._looked_at: Scene | None = None
        self._sent = self._looked = self._searched = self._planned = -math.inf

    def is_moving(self, horizon: Horizon, now: float) -> bool:
        """Whether the arm is on one of its paths, or about to be."""
        if self._path is None:
            return False
        return (
            horizon.progress is Progress.MOVING if horizon.path_id == self._path.path_id else now < self._sent + _LOST
        )

    def step(
        self, planner: Planner, scene: Scene, horizon: Horizon, now: float, *, may_return: bool
    ) -> BoundedPath | None:
        """The path to follow from now on, if that changes. An arm whose goal waits has no reason to return."""
        if scene is self._looked_at and abs(now - self._looked) < _PERIOD:
            return None
        self._looked_at = scene
        self._looked = now
        if self._path is None and np.abs(horizon.postures[-1] - self._trail[0]).max() > _AT_HOME:
            self._trail = horizon.postures[-1:]  # It was still braking.
        around = self._surroundings(scene)
        if self._is_threatened(around, horizon, now):
            path = self._way_out(planner, around, horizon, now)
        elif may_return and self._path is not None and not self.is_moving(horizon, now):
            path = self._way_back(planner, around, horizon, now)
        else:
            return None
        if path is not None:
            path_id = max(self._previous.path_id if self._previous else 0, horizon.path_id) + 1
            path = self._path = self._previous = replace(path, path_id=path_id)
            self._sent = now
        return path

    def _is_threatened(self, around: Surroundings, horizon: Horizon, now: float) -> bool:
        """Whether a moving obstacle would hit the arm, on the rest of its way or where it then stands."""
        if not around.scene.world.moves:
            return False
        times = np.array([now])
        postures = horizon.postures[-1:]
        path = self._path
        if path and path.start_time is not None and path.postures is not None and self.is_moving(horizon, now):
            ahead = min(int(np.searchsorted(path.progress, now - path.start_time)), len(path.progress) - 1)
            times = path.start_time + path.progress[ahead:]
            postures = path.postures[ahead:]
        checker = around.checker(around.moving, anchor=(posture_at(horizon, now), now))
        stands = around.may_stand(checker, postures[-1], max(float(times[-1]), now), FORESIGHT)
        return not (stands and around.is_clear(checker, times, postures))

    def _way_out(self, planner: Planner, around: Surroundings, horizon: Horizon, now: float) -> BoundedPath | None:
        if abs(now - self._searched) < _PERIOD:
            return None
        self._searched = now
        start_time = _start_time(around, now) + (_SLOWING if horizon.velocities[0].any() else 0.0)
        start = posture_at(horizon, start_time)
        way = dodge(around, start, start_time, self._tilt)
        if way is None and abs(now - self._planned) >= _PLAN_PERIOD:
            self._planned = now
            way = planned_dodge(planner, around, start, start_time + _PLANNING, self._tilt)
        if way is None:
            return None
        self._trail = np.vstack([self._trail_to(start), way.postures])
        return around.timed_path(way.times, way.postures, horizon, self._tilt, METHOD)

    def _way_back(self, planner: Planner, around: Surroundings, horizon: Horizon, now: float) -> BoundedPath | None:
        """The way that it came, once all has passed. Only if something stands there now is another one planned."""
        home = self._trail[0]
        arm = horizon.postures[-1]
        if np.abs(arm - home).max() < _AT_HOME and horizon.progress is Progress.REACHED:
            self._trail = home[None]
            self._path = None
            return None
        back = np.vstack([arm, self._trail_to(arm)[::-1]])
        moving = around.checker(around.moving, berth=_RETURN_BERTH)
        if not all(around.may_stand(moving, posture, now, PASSAGE) for posture in back[::-1]):
            return None
        times, postures = timed(around, back, _RETURN_EFFORT)
        times += _start_time(around, now)
        stalled = horizon.progress is Progress.STALLED
        if not stalled and around.is_clear(around.checker(around.fixed, self._tilt, (arm, now)), times, postures):
            return around.timed_path(times, postures, horizon, self._tilt, METHOD)
        if abs(now - self._planned) < _PLAN_PERIOD:
            return None
        self._planned = now
        attempt = Attempt(budget_share=_PLAN_BUDGET, tilt=self._tilt)
        try:
            path = planner.plan(JointGoal(home), around.scene, horizon, now, attempt)
        except PlanningError:
            return None
        self._trail = self._trail if path.postures is None else path.postures[::-1]
        return path

    def _trail_to(self, posture: Floats) -> Floats:
        """From home up to the trail's posture that is nearest to this one (n,)."""
        return self._trail[: int(np.linalg.norm(self._trail - posture, axis=1).argmin()) + 1]


def _start_time(around: Surroundings, now: float) -> float:
    """When the arm itself can first follow a path that is sent `now`."""
    return now + _DELIVERY + around.settings.mpc.lead + around.settings.filter_time

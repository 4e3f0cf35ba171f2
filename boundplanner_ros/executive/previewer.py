"""Plans for a goal, and runs an MPC of its own along the plan in simulated time. It commands nothing."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.executive.previewed_plan import PreviewedPlan, Situation
from boundplanner_ros.executive.replanner import Replanner
from boundplanner_ros.goal import Goal, PoseGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.preview import FARTHEST, Preview
from boundplanner_ros.robot.collision.distances import clearances, nearest
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings import Settings

if TYPE_CHECKING:
    from boundplanner_ros.control.mpc.mpc import Mpc
    from boundplanner_ros.control.safety.lag import Lag

KEPT = 16
"""How many of the latest previews can be executed."""
LONGEST = 600.0
"""Seconds of motion."""


class _Tick(NamedTuple):
    time: float
    posture: Floats
    """(n,), as commanded at `time`."""
    lag: Lag


class Previewer:
    """Makes previews, one at a time, and keeps their plans. It shares no planner or solver with the running goal.

    `robot` is the arm as it was loaded, for which the controller has built its solver. `settings` are the planner's.
    """

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self._robot = robot
        self._settings = settings
        self._plans: dict[int, PreviewedPlan] = {}
        self._tools: tuple[Situation, Planner, Mpc] | None = None

    def keep(self, plan: PreviewedPlan) -> None:
        """Remembers `plan` by its preview's id, in place of the oldest if there are too many."""
        self._plans.pop(plan.preview.id, None)
        self._plans[plan.preview.id] = plan
        if len(self._plans) > KEPT:
            del self._plans[next(iter(self._plans))]

    def find(self, id: int) -> PreviewedPlan:
        """The plan of a preview. Raises `PlanningError` if it is not kept."""
        if id not in self._plans:
            raise PlanningError(f"there is no preview {id}; the planner keeps its latest {KEPT}, until it restarts")
        return self._plans[id]

    def make(
        self, goal: Goal, situation: Situation, previous: BoundedPath | None, overtaken: Callable[[], bool]
    ) -> PreviewedPlan:
        """One path that takes the MPC all the way. `previous` is the latest that the controller was sent.

        Raises `PlanningError` if there is none, or as soon as `overtaken` says that a goal has arrived.
        """
        if isinstance(goal, PoseGoal) and goal.velocity is not None and goal.velocity.any():
            raise InputError("a moving goal has no preview, since its motion depends on when it starts")
        planner, mpc = self._tools_for(situation)
        replanner = Replanner(goal, 0, previous)
        horizon = Horizon.at_rest(situation.start, situation.now)
        while True:  # The replanner gives up after a few stalls.
            decision = replanner.step(planner, situation.scene, horizon, situation.now)
            assert decision is not None
            if (path := decision.path) is None:
                raise PlanningError(decision.reason)
            ticks = _roll_out(mpc, path, situation, overtaken)
            if mpc.progress is Progress.REACHED:
                return PreviewedPlan(goal, path, _preview(mpc, path, ticks, situation), situation, mpc.body)
            horizon = replace(horizon, progress=Progress.STALLED, path_id=path.path_id)

    def _tools_for(self, situation: Situation) -> tuple[Planner, Mpc]:
        from boundplanner_ros.control.mpc.mpc import Mpc  # A planner that never previews does without the solver.

        if self._tools is None or self._tools[0].controller_change(situation):
            limits = situation.settings.limits
            mpc = Mpc(self._robot, situation.settings)
            mpc.robot = situation.robot
            mpc.set_limits(limits)
            self._tools = situation, Planner(situation.robot, replace(self._settings, limits=limits)), mpc
        return self._tools[1:]


def _roll_out(mpc: Mpc, path: BoundedPath, situation: Situation, overtaken: Callable[[], bool]) -> list[_Tick]:
    """Until the MPC has arrived or stalled."""
    period = situation.settings.mpc.period
    mpc.reset(situation.start, situation.now)
    mpc.set_scene(situation.scene)
    mpc.follow(path)
    ticks: list[_Tick] = []
    while mpc.progress is Progress.MOVING:
        if overtaken():
            raise PlanningError("a goal has arrived meanwhile, and a preview starts from rest")
        if len(ticks) * period > LONGEST:
            raise PlanningError(f"the motion takes more than {LONGEST:g} s, which is too long for a preview")
        now = situation.now + len(ticks) * period
        trajectory = mpc.trajectory if mpc.prepare(now) else mpc.tick(now)
        ticks.append(_Tick(now, trajectory.position_at(now), mpc.motion.lag))
    return ticks


def _preview(mpc: Mpc, path: BoundedPath, ticks: list[_Tick], situation: Situation) -> Preview:
    world = situation.scene.world
    commanded = np.array([tick.posture for tick in ticks])
    postures = np.vstack([commanded, [tick.lag.posture for tick in ticks]])  # The lagging arm cuts corners.
    instants = np.array([*(tick.time for tick in ticks), *(tick.lag.time for tick in ticks)])
    gaps = clearances(mpc.body, world, postures, FARTHEST, instants)[:, 0]
    tightest = int(gaps.argmin())
    found = nearest(mpc.body, world, postures[tightest], (0.0, -np.inf), instants[tightest])
    closest = f"{found.part} to '{found.other}'" if found.part else ""
    # A checksum and not a count, so that after a restart an old id cannot name another motion.
    id = zlib.crc32(commanded.tobytes()) or 1
    return Preview(id, instants[: len(ticks)] - situation.now, commanded, float(gaps[tightest]), closest, path.method)

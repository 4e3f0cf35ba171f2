"""How the motion in force passes through a path's sets, and whether another may take its place."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.safety.corridor import ENTRY, EXIT, SET, Corridor, trace
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.robot.collision.body import Body

_GATE_GRACE = 0.02  # s of path by which the path parameter may lead the TCP past a gate
_BESIDE = 1e-4  # s of path, by which a path parameter is clearly on one side of a gate
_NO_STAYS = np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Passage:
    """The stays (k, 3) of a verified motion in the sets of `corridor`."""

    corridor: Corridor
    body: Body
    commanded: Floats
    lagging: Floats
    """Those of the arm behind the driver's filter."""
    joins_at: float | None
    """None once the whole motion is inside the sets. A moving arm may be outside those of a new path. It then joins
    them no later than in the set of this path parameter, and the contract holds from when it has."""

    @classmethod
    def begin(cls, corridor: Corridor, body: Body, current: Trajectory, lag: Lag, progress: float) -> Passage:
        """That of the motion in force, which starts at about `progress` on a path that it was not made for."""
        outside = cls(corridor, body, _NO_STAYS, _NO_STAYS, progress)
        joining = outside.continued(current, lag) or outside
        return joining.continued(current, lag) or joining

    @property
    def joinable(self) -> int:
        """The last set that may be entered from outside; -1 for none."""
        if self.joins_at is None:
            return -1
        return min(int(self.corridor.ends.searchsorted(self.joins_at)), len(self.corridor.ends) - 1)

    @cached_property
    def last_set(self) -> int:
        """The farthest set that holds the TCP at the motion's end; -1 if none does."""
        lasting = ([stay[SET] for stay in stays.tolist() if stay[EXIT] == math.inf] for stays in self._both)
        return int(min(max(sets, default=-1) for sets in lasting))

    @cached_property
    def max_progress(self) -> float:
        """The path parameter of the first gate that is still to be passed. The MPC may not aim beyond it."""
        corridor = self.corridor
        if self.joins_at is not None and self.last_set < 0 and corridor.turns[self.joinable] < math.inf:
            return self.joins_at
        if not len(corridor.gates):
            return math.inf
        ahead = corridor.gates[corridor.gates >= max(self.last_set, self.joinable)]
        return float(corridor.ends[ahead[0]]) if len(ahead) else math.inf

    def between_gates(self, time: float) -> tuple[float, float]:
        """The path parameters just after the last gate that the TCP has passed by `time`, and just before the next."""
        gates = self.corridor.gates
        if not len(gates):
            return -math.inf, math.inf
        entered = min(stays[stays[:, ENTRY] <= time, SET].max(initial=self.joinable) for stays in self._both)
        places = self.corridor.ends[gates]
        behind = places[gates <= entered].max(initial=-math.inf)
        return float(behind + _BESIDE), float(places[gates > entered].min(initial=math.inf) - _BESIDE)

    def continued(self, candidate: Trajectory, lag: Lag | None, progress: float = -math.inf) -> Passage | None:
        """That of a candidate which takes over while the lagging arm is at `lag`; None if it breaks the contract.

        It must have passed the gates up to the path parameter `progress`. A wide set before a gate may hold the sets
        behind it too, so without that the TCP could go round the gate.
        """
        passage = self._traced(candidate, lag, -1)
        if passage is None and self.joins_at is not None:
            passage = self._traced(candidate, lag, self.joinable)
        return None if passage is None or passage.max_progress + _GATE_GRACE < progress else passage

    @property
    def _both(self) -> tuple[Floats, Floats]:
        return self.commanded, self.lagging

    def _traced(self, candidate: Trajectory, lag: Lag | None, joinable: int) -> Passage | None:
        arrays = self.body.arrays
        given = arrays.joints, arrays.tcp, self.corridor
        exact = np.zeros(candidate.positions.shape)
        commanded = trace(*given, candidate.times, candidate.cubics, exact, self.commanded, joinable)
        lagging = commanded
        if lag and lag.filter_time and (len(commanded) or joinable >= 0):
            lagging = trace(*given, *lag.spline(candidate), self.lagging, joinable)
        if joinable < 0 and not (len(commanded) and len(lagging)):
            return None
        return Passage(self.corridor, self.body, commanded, lagging, None if joinable < 0 else self.joins_at)

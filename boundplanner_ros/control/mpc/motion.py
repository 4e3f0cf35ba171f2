"""What a tick leaves behind: its report, and the state that the next tick goes on from."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.mpc.layout import KNOT_SPACING
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.mpc_checker import MpcChecker
from boundplanner_ros.control.safety.passage import Passage
from boundplanner_ros.control.trajectory import Trajectory

_SHORTEST_PIECE = 0.001  # s


@dataclass(frozen=True)
class TickReport:
    """What the latest tick did."""

    accepted: bool = True
    """False if it had a path and no new trajectory came of it."""
    solver_ok: bool = True
    rejection: str = ""
    """The verifier's objection to the solver's full step, if it had one."""


@dataclass
class Motion:
    """All that a tick changes, so that the MPC can go back to an earlier tick's result."""

    trajectory: Trajectory
    along: Trajectory
    """The path parameter."""
    knots: Floats
    """Those of the latest tick."""
    lag: Lag
    """Where the lagging arm will be at the first of them."""
    orders: int = 0
    """How many paths, stops and limits had been given when it was made."""
    proved_in: MpcChecker | None = None
    """The latest checker that the trajectory is known to be clear in."""
    passage: Passage | None = None
    """How the trajectory keeps to the sets of the path that it was made for. A stop keeps to them too."""
    between_gates: tuple[float, float] = -math.inf, math.inf
    """Where on that path the TCP is proved to be. At a hairpin, `along` may be on the other side of a gate."""
    converged_until: float = -math.inf
    """The last knot of a horizon on which the solver has found nothing more to gain."""
    must_brake: bool = False
    must_project: bool = False
    waits: bool = False
    """Whether the latest tick left the solving to the next."""
    arrived: bool = False

    def next_knots(self, change: float, stages: int) -> Floats:
        """From `change` or a moment later, so that no piece is a sliver, then on the grid of this motion."""
        earlier = self.knots
        change = max(change, earlier[0])
        if change >= self.trajectory.rest_time:
            change = next((time for time in self.trajectory.times.tolist() if abs(time - change) < 1e-6), change)
            return change + KNOT_SPACING * np.arange(stages + 1)
        for knot in earlier.tolist():
            if -_SHORTEST_PIECE < change - knot < _SHORTEST_PIECE:
                change = knot if change < knot + 1e-6 else knot + _SHORTEST_PIECE
        kept = earlier[earlier > change]
        return np.concatenate([[change], kept, earlier[-1] + KNOT_SPACING * np.arange(1, stages + 1 - len(kept))])

    def progress_at(self, time: float) -> float:
        """The path parameter, on the TCP's own side of every gate."""
        earliest, latest = self.between_gates
        return min(max(float(self.along.position_at(time)[0]), earliest), latest)


@dataclass(frozen=True, eq=False)
class Proposal:
    """What the solver's answer was made for, a tick before it is verified."""

    motion: Motion
    rules: MpcChecker
    knots: Floats

    def continues(self, motion: Motion, change: float) -> bool:
        """Whether it is for `motion`, and leaves that as it is until the time `change`."""
        return self.motion is motion and change <= self.knots[0]


def until_rest(current: Trajectory) -> Trajectory:
    """Without the knots after the first that is at rest, but with one piece at least."""
    count = max(2, int(current.times.searchsorted(current.rest_time)) + 1)
    if count == len(current.times):
        return current
    return Trajectory(
        *(array[:count] for array in (current.times, current.positions, current.velocities, current.accelerations))
    )

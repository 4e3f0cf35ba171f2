"""The cost for a path from `planner.method: paper`: the sets, not the cost, keep the TCP near its reference.

The paper prints no weights. Those of the tangential, position and velocity errors are the ones its authors run with.
The errors of `mpc.*`, which hold the TCP to other paths, come in only over the last 5 cm, by a sigmoid g:

    10 e_∥² + 0.01 ‖e_p‖² + 0.1 ‖e_o‖² + 0.3 ‖v − π_p' φ̇‖² + 0.03 ‖ω − π_o' φ̇‖²  +  g(φ_end − φ)² ‖e‖²_W

They are parameters of the one solver, so it follows either kind of path without being built again.
"""

from __future__ import annotations

import numpy as np

from boundplanner_ros.control.mpc.layout import (
    PAPER_WEIGHTS,
    PATH_END,
    POSE_WEIGHT,
    POSITION,
    POSTURE,
    PROGRESS,
    Problem,
)
from boundplanner_ros.robot.model import Robot

# along the path, across it, the orientation, the velocity and the angular velocity
_WEIGHTS = np.sqrt([10.01, 0.01, 0.1, 0.3, 0.03])
_ARRIVAL = 0.05  # of the path parameter, which is in metres here
_ARRIVAL_WIDTH = 0.03
_ARRIVAL_GAIN = 3.0
_CENTRING = 0.03  # share of the way to the middle of its range by which a joint is drawn in each tick's problem


class PaperCost:
    """Writes the weights into a problem. Those of other paths are zero."""

    def __init__(self, robot: Robot) -> None:
        limited = np.isfinite(robot.position_limits[0])
        self._middle = (robot.lower + robot.upper) / 2
        self._centring = _CENTRING * limited

    def fill(self, problem: Problem, as_published: bool) -> None:
        """The reference must be in place. Without postures in the path, it holds those of the previous solution."""
        stages = problem.parameters
        stages[:, PAPER_WEIGHTS:POSITION] = _WEIGHTS if as_published else 0.0
        if not as_published:
            return
        arrival = (1 - np.tanh((stages[:, PATH_END] - stages[:, PROGRESS] - _ARRIVAL) / _ARRIVAL_WIDTH)) / 2
        stages[:, POSE_WEIGHT] = _ARRIVAL_GAIN * arrival
        # Nothing else settles the arm's self-motion, which over many goals would wind a joint into its limit.
        postures = stages[:, POSTURE : POSTURE + len(self._middle)]
        postures += np.outer(1 - arrival, self._centring) * (self._middle - postures)

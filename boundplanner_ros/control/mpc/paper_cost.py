"""The weights for a path from `planner.method: paper`: the sets, not the cost, keep the tool near its reference.

The paper prints no weights. Those of the tangential, position and velocity errors are the ones its authors run with.
The errors of `mpc.*`, which hold the TCP to other paths, come in only over the last 5 cm:

    10 e_∥² + 0.01 ‖e_p‖² + 0.01 ‖e_o‖² + 0.3 ‖v − π_p' φ̇‖² + 0.03 ‖ω − π_o' φ̇‖²  +  g(φ_end − φ)² ‖e‖²_W

They are parameters of the one solver, so it follows either kind of path without being built again.
"""

from __future__ import annotations

import numpy as np

from boundplanner_ros.control.mpc.layout import PAPER_WEIGHTS, PATH_END, POSE_WEIGHT, POSITION, PROGRESS, Problem

# along the path, across it, the orientation, the velocity and the angular velocity
_WEIGHTS = np.sqrt([10.01, 0.01, 0.01, 0.3, 0.03])
# The paper bounds the deviation at the last knot, so that the arm can get into the next set. The sets hold only the
# TCP, so a bound still lets the tool's body come to rest on the rim of an opening. A cost leads it off that rim.
_TERMINAL_WEIGHTS = np.sqrt([30.0, 30.0, 0.1, 0.3, 0.03])
_ARRIVAL = 0.05  # of the path parameter, which is in metres here
_ARRIVAL_WIDTH = 0.03
_ARRIVAL_GAIN = 3.0


def fill_paper_weights(problem: Problem, as_published: bool) -> None:
    """Write the paper's weights, or zeros for any other path. The reference must be in place."""
    stages = problem.parameters
    if not as_published:
        stages[:, PAPER_WEIGHTS:POSITION] = 0.0
        return
    stages[:-1, PAPER_WEIGHTS:POSITION] = _WEIGHTS
    stages[-1, PAPER_WEIGHTS:POSITION] = _TERMINAL_WEIGHTS
    remaining = stages[:, PATH_END] - stages[:, PROGRESS]
    stages[:, POSE_WEIGHT] = _ARRIVAL_GAIN * (1 - np.tanh((remaining - _ARRIVAL) / _ARRIVAL_WIDTH)) / 2

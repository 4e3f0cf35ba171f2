"""The sizes of the optimal control problem, and where its numbers stand: n joints, the path parameter φ, M stages.

A state is (3, n + 1), flattened: positions, coasting speeds and accelerations, with φ last. A coasting speed is
w = v + a Δ / 2 for the knot spacing Δ. It is the control point of the speed's B-spline, so a bound on it holds between
the knots too. A control is (n + 2,): the jerks, and the share σ of the constraints' slack that the stage uses.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.settings.motion import MpcSettings

KNOT_SPACING = 0.1
"""Seconds. Knots are fixed in absolute time; only the first interval is shorter."""
CONSTRAINTS = 14
"""Half-space constraints in each stage, whatever the number of obstacles."""
UNBOUNDED = 1e3

# HPIPM starts at least 0.1 inside every bound, and wastes iterations unless that is about the length of a step. So the
# solver sees each quantity multiplied by a scale, which halves the iterations.
_STATE_SCALES = 10.0, 3.0, 0.3
_JERK_SCALE = 0.01
_SLACK_SCALE = 0.1
CONSTRAINT_SCALE = 300.0

# A stage's parameters. The reference is a tangent to the path at the path parameter's previous value.
DURATION, PROGRESS, PATH_END, POSTURE_WEIGHT, POSE_WEIGHT, SLACK_WEIGHT = range(6)
PAPER_WEIGHTS = 6  # (5,): see `paper_cost`
POSITION = 11
POSITION_RATE = 14
TURN_RATE = 17
ROTATION = 20  # by columns
POSTURE = 29  # (n,), then its rate (n,), then the constraints

# A constraint is: gradient · (factors · (position, coasting speed, acceleration, jerk)) + offset + slack σ ≥ 0.
CONSTRAINT_FACTORS = 0
CONSTRAINT_OFFSET = 4
CONSTRAINT_SLACK = 5
CONSTRAINT_GRADIENT = 6


class Problem(NamedTuple):
    """The numbers of one tick. `states` and `controls` hold the previous solution, and afterwards the new one."""

    parameters: Floats
    """(M + 1, parameter_count)."""
    states: Floats
    """(M + 1, 3, n + 1). The first is fixed."""
    controls: Floats
    """(M, n + 2)."""
    state_bounds: Floats
    """(2, M + 1, 3, n + 1): lower and upper."""
    control_bounds: Floats
    """(2, M, n + 2)."""


def parameter_count(joint_count: int) -> int:
    """The length of one stage's parameters."""
    return POSTURE + 2 * joint_count + CONSTRAINTS * (CONSTRAINT_GRADIENT + joint_count)


def stage_count(settings: MpcSettings) -> int:
    """M."""
    return round(settings.horizon / KNOT_SPACING)


def scales(joint_count: int) -> tuple[Floats, Floats]:
    """Those of a flattened state, and of a control. Only the compiled solver works in them."""
    return np.repeat(_STATE_SCALES, joint_count + 1), np.append(np.full(joint_count + 1, _JERK_SCALE), _SLACK_SCALE)


def new_problem(joint_count: int, stages: int) -> Problem:
    """All zeros."""
    states = (stages + 1, 3, joint_count + 1)
    controls = (stages, joint_count + 2)
    shapes = (stages + 1, parameter_count(joint_count)), states, controls, (2, *states), (2, *controls)
    return Problem(*(np.zeros(shape) for shape in shapes))

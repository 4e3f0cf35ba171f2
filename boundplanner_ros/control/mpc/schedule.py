"""A timed path as the MPC reads it: each knot's reference is where the path is due then, φ_m = t_m + L − t_start.

L is the time by which the arm trails its command. Without a tangent, the errors no longer depend on the solver's own
φ, and the problem is one of plain tracking. It still ends at rest, so its last knots fall behind.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.mpc.layout import (
    POSE_WEIGHT,
    POSITION,
    POSITION_RATE,
    POSTURE,
    POSTURE_WEIGHT,
    ROTATION,
    Problem,
)
from boundplanner_ros.control.mpc.reference import Reference

# The pose is what is asked for. The postures only choose among the ways to reach it.
_POSE_GAIN = 4.0
_POSTURE_GAIN = 1.0
_TRUST = 0.008  # m


def due(reference: Reference, start_time: float, times: Floats, trail: float) -> Floats:
    """The path parameters (m,) of a timed path for commands at `times` (m,)."""
    return np.clip(times + trail - start_time, reference.progress[0], reference.progress[-1])


def pin_reference(problem: Problem, tcp: Floats) -> None:
    """Makes a reference that is in place one to track. `tcp` (M + 1, 3) are the previous solution's positions.

    A TCP that is far from its reference is led there along the straight line, as the target sees it, by `_TRUST` in
    each tick. Pulled all the way at once, the joints that are not at their limits would take it off that line.
    """
    stages = problem.parameters
    count = problem.states.shape[2] - 1
    stages[:, POSITION_RATE:ROTATION] = 0.0
    stages[:, POSTURE + count : POSTURE + 2 * count] = 0.0
    stages[:, POSE_WEIGHT] = _POSE_GAIN
    stages[:, POSTURE_WEIGHT] = _POSTURE_GAIN
    offsets = tcp - stages[:, POSITION:POSITION_RATE]
    if (distance := math.hypot(*offsets[0])) > _TRUST:
        direction = offsets[0] / distance
        left = np.maximum(offsets @ direction - _TRUST, 0.0)[:, None]
        stages[:, POSITION:POSITION_RATE] += left * direction
        postures = stages[:, POSTURE : POSTURE + count]
        postures += left / (left + _TRUST) * (problem.states[:, 0, :count] - postures)

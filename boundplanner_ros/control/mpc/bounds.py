"""The problem's previous solution and its box bounds: the joint limits, rest at the last knot, and a trust region on φ.

Every bound is widened to admit the previous solution, so the QP is always feasible.
"""

from __future__ import annotations

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.control.mpc.layout import (
    DURATION,
    KNOT_SPACING,
    PATH_END,
    POSITION_RATE,
    UNBOUNDED,
    Problem,
)
from boundplanner_ros.control.safety.verifier import ACCELERATION, JERK, LOWER, SPEED, TCP_SPEED, UPPER
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import norm, vector
from boundplanner_ros.robot.collision.clearance import JOINT_CLEARANCE

_INSIDE = 0.999  # of each limit, to allow for the solver's tolerance
_RESIDUE = 5e-6  # of each limit at the last knot: bounds that coincide make the QP solver fail, and it is removed later
_TRUST = 0.15  # s of motion by which a knot may advance along the path in one tick


@lean_kernel
def fill_previous(times: Floats, joint_cubics: Floats, path_cubics: Floats, problem: Problem) -> None:
    """Write the previous solution, given on this tick's knots as cubics (M + 1, 4, n) and (M + 1, 4, 1)."""
    count = joint_cubics.shape[2]
    stages = len(problem.controls)
    for knot in range(stages + 1):
        for column in range(count + 1):
            cubic, joint = (joint_cubics[knot], column) if column < count else (path_cubics[knot], 0)
            problem.states[knot, 0, column] = cubic[0, joint]
            problem.states[knot, 2, column] = cubic[2, joint]
            problem.states[knot, 1, column] = cubic[1, joint] + cubic[2, joint] * KNOT_SPACING / 2
            if knot < stages:
                problem.controls[knot, column] = cubic[3, joint]
        if knot < stages:
            problem.controls[knot, count + 1] = 1.0
            problem.parameters[knot, DURATION] = times[knot + 1] - times[knot]


@lean_kernel
def _max_jerk(speed_headroom: float, acceleration: float, duration: float) -> float:
    """The greatest constant jerk j with a t + j t² / 2 ≤ `speed_headroom` for all t up to `duration`."""
    if acceleration > 0.0 and 2 * speed_headroom < acceleration * duration:
        return -acceleration * acceleration / (2 * max(speed_headroom, 1e-12))
    return 2 * (speed_headroom - acceleration * duration) / duration**2


@lean_kernel
def _admit(bounds: Floats, column: int, lower: float, upper: float, previous: float) -> None:
    bounds[0, column] = min(lower, previous)
    bounds[1, column] = max(upper, previous)


@lean_kernel
def _to_admit(previous: float, limit: float, is_corrected: bool) -> float:
    """Removing the residue moves the last two pieces. Admitted, that would add up over the ticks, to the limit."""
    return 0.0 if is_corrected and abs(previous) <= limit else previous


@lean_kernel
def fill_bounds(joints: Records, limits: Floats, problem: Problem) -> None:
    """Write the bounds for a `verifier.limit_table`. The previous solution and the reference must be in place."""
    count = len(joints)
    states = problem.states
    controls = problem.controls
    stages = len(controls)
    for knot in range(stages + 1):
        rest = _RESIDUE if knot == stages else _INSIDE
        for joint in range(count):
            position = states[knot, 0, joint]
            lower = max(JOINT_CLEARANCE - limits[LOWER, joint], position - UNBOUNDED)  # A continuous joint has none.
            upper = min(limits[UPPER, joint] - JOINT_CLEARANCE, position + UNBOUNDED)
            _admit(problem.state_bounds[:, knot, 0], joint, lower, upper, position)
            for order, limit in ((1, limits[SPEED, joint]), (2, limits[ACCELERATION, joint])):
                previous = _to_admit(states[knot, order, joint], limit, knot == stages - 1)
                _admit(problem.state_bounds[:, knot, order], joint, -limit * rest, limit * rest, previous)
        for order in range(3):
            _admit(problem.state_bounds[:, knot, order], count, -UNBOUNDED, UNBOUNDED, states[knot, order, count])
        stage = problem.parameters[knot]
        pace = min(limits[SPEED, 0] / joints[0].speed, limits[TCP_SPEED, 0] / norm(vector(stage[POSITION_RATE:])))
        problem.state_bounds[1, knot, 0, count] = min(stage[PATH_END], states[knot, 0, count] + _TRUST * pace)
    for order in range(3):
        for column in range(count + 1):
            start = states[0, order, column]
            problem.state_bounds[0, 0, order, column] = problem.state_bounds[1, 0, order, column] = start
    for knot in range(stages):
        for joint in range(count):
            upper = limits[JERK, joint] * _INSIDE
            lower = -upper
            if knot == 0:  # the first interval is no B-spline piece, so its speed needs a bound of its own
                speed = limits[SPEED, joint] * (1 + _INSIDE) / 2
                acceleration = states[0, 2, joint]
                velocity = states[0, 1, joint] - acceleration * KNOT_SPACING / 2
                duration = problem.parameters[0, DURATION]
                upper = min(upper, _max_jerk(speed - velocity, acceleration, duration))
                lower = max(lower, -_max_jerk(speed + velocity, -acceleration, duration))
            previous = _to_admit(controls[knot, joint], limits[JERK, joint], knot >= stages - 2)
            _admit(problem.control_bounds[:, knot], joint, lower, upper, previous)
        _admit(problem.control_bounds[:, knot], count, -100 * UNBOUNDED, 100 * UNBOUNDED, controls[knot, count])
        _admit(problem.control_bounds[:, knot], count + 1, 0.0, 1.1, 1.0)

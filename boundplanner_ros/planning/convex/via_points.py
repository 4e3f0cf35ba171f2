"""The via-point problem, the paper's Eq. (8): the shortest path of poses that keeps the whole tool in its sets.

Along segment i, at share t from 0 to 1, the TCP moves straight by Eq. (6) and the tool turns at a constant rate by
Eq. (7), here about an axis that is free for each segment. For each vertex l of the tool and face (a, b) of the set,

    Eq. (5)    p_l(t) = p(t) + R(t) l
    Eq. (9)    d(t) = a . p_l(t) - b                  the excess, negative inside

With the size costs c_i of Eq. (3), and theta_i the angle that segment i turns by, the problem is

    Eq. (8)    min  Σ c_i (|p_i+1 - p_i|² + w_alpha theta_i²) + W Σ (s_i - clearance)²
               subject to  d(t) + (1 - t) s_i + t s_i+1 <= 0.

The clearances s_i at the via-points, and their weight W, are our addition. They are wanted, not required, so the
problem is always feasible; where one ends below zero, the tool does not get through. The constraint is imposed at both
ends and where d(t) peaks, which is Eq. (10) and makes the finite set of Eq. (11).

It is solved by sequential quadratic programming. Each inner via-point has seven unknowns: its shift, its rotation
vector and the change of s_i. All is in the base frame, in metres and radians.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.polytope import project
from boundplanner_ros.geometry.vectors import (
    Vector,
    add,
    add_scaled,
    compose,
    cross,
    dot,
    norm,
    rotate,
    rotation_between,
    scale,
    store_transform,
    sub,
    transform,
    turn,
    vector,
)

TOLERANCE = 1e-5
"""How far, in metres, the tool may stick out of a set and still count as inside."""
LONGEST_TURN = 2.4
"""Radians that a first guess may turn in one segment: safely short of the half turn, where the direction flips."""
_UNKNOWNS = 7
_CLEARANCE_WEIGHT = 1e4  # against 1 for a segment's squared length
_ROUNDS = 12
_LARGEST_TURN = 0.6  # rad per round: the linearisation holds no farther
_NEAR = 0.6  # vertices within this share of the tool's size of the foremost one may overtake it in one round
_CONSTRAINTS_PER_END = 4


def place_via_points(
    sets: Sequence[Floats],
    size_costs: Sequence[float],
    tool: Floats,
    poses: Floats,
    turn_weight: float,
    clearance: float,
    axis: Floats | None = None,
) -> Floats:
    """Solve Eq. (8): optimise the inner ones of `poses` (len(sets) + 1, 4, 4) in place.

    The given poses decide which way the tool turns: each is under half a turn from the next.

    Args:
        sets: The faces (m, 4) of each segment's set.
        size_costs: Each set's cost of Eq. (3).
        tool: The tool's vertices (v, 3) in the TCP frame.
        poses: The first guess, and then the solution.
        turn_weight: The paper's w_alpha, in m² for each rad².
        clearance: Metres that the tool should keep from the faces at the via-points.
        axis: The paper's omega_ref (3,), which the given poses differ by turns about. None leaves the turns free.

    Returns:
        How far the tool sticks out of each set along its segment, in metres; negative where it stays inside.
    """
    firsts = np.cumsum([0, *map(len, sets)])
    faces = np.concatenate(sets)
    excesses = np.empty(len(sets))
    clearances = np.full(len(poses), clearance)
    clearances[[0, -1]] = 0.0
    constraints = np.empty((len(faces) * (2 * _CONSTRAINTS_PER_END + 2), _UNKNOWNS * (len(sets) - 1) + 1))
    turned = np.empty((3, len(tool), 3))
    last_gain = 0.0
    count = _linearise(faces, firsts, tool, poses, clearances, turned, constraints, excesses)
    for attempt in range(_ROUNDS if len(sets) > 1 else 0):
        # Rising damping makes a sequence that swings between vertices settle.
        weights = (turn_weight, 0.1 * turn_weight * (1.8**attempt - 1.0), clearance)
        if axis is not None:  # Then no constraint asks for a turn across it, and the cost never does.
            for first in range(3, constraints.shape[1] - 1, _UNKNOWNS):
                constraints[:count, first : first + 3] = np.outer(constraints[:count, first : first + 3] @ axis, axis)
        moved = _step(constraints[:count], np.array(size_costs), weights, poses, clearances)
        worst = excesses.max()
        count = _linearise(faces, firsts, tool, poses, clearances, turned, constraints, excesses)
        if excesses.max() <= TOLERANCE and moved < 0.1:
            break
        gain = worst - excesses.max()
        if clearances.min() < -0.002 and attempt > 1 and max(abs(gain), abs(last_gain)) < 0.1 * worst:
            break
        last_gain = gain
    return excesses


@lean_kernel
def _linearise(
    faces: Floats,
    firsts: Ints,
    tool: Floats,
    poses: Floats,
    clearances: Floats,
    turned: Floats,
    constraints: Floats,
    excesses: Floats,
) -> int:
    """Linearise Eq. (11) about `poses`: fill in `constraints`, as gradient and bound, and return their count.

    `excesses` gets each segment's largest value of Eq. (9). `turned` (3, v, 3) is scratch space.
    """
    count = 0
    size = 0.0
    for vertex in range(len(tool)):
        size = max(size, norm(vector(tool[vertex])))
    for segment in range(len(excesses)):
        start = transform(poses[segment])
        end = transform(poses[segment + 1])
        rotation = rotation_between(start, end)
        angle = max(norm(rotation), 1e-9)
        axis = scale(rotation, 1.0 / angle)
        travel = sub(end[3], start[3])
        for vertex in range(len(tool)):
            for side, frame in enumerate((start, end)):
                offset = rotate(frame, vector(tool[vertex]))  # R l of Eq. (5)
                turned[side, vertex, 0], turned[side, vertex, 1], turned[side, vertex, 2] = offset
        excesses[segment] = -math.inf
        for face in range(firsts[segment], firsts[segment + 1]):
            normal = vector(faces[face])
            tcp_excess = dot(normal, start[3]) - faces[face, 3]
            rise = dot(normal, travel)
            # A face that the tool cannot reach by turning needs one constraint for each end, to stop the shift.
            far = tcp_excess + max(rise, 0.0) + size < -0.05
            for station in range(2 if far else 3):  # the start, the end, and the peak between
                ranks = turned[2]
                for vertex in range(len(tool)):
                    arm = vector(turned[station % 2, vertex])
                    if station < 2:
                        ranks[vertex, 0] = station * rise + dot(normal, arm)
                        ranks[vertex, 1] = station
                    else:
                        ranks[vertex, 0], ranks[vertex, 1] = _arc_peak(normal, arm, axis, angle, rise)
                foremost = -math.inf
                for _ in range(1 if far else _CONSTRAINTS_PER_END if station < 2 else 2):
                    vertex, reach, share = _take_foremost(ranks)
                    foremost = max(foremost, reach)
                    if reach == -math.inf or reach < foremost - _NEAR * size:
                        break
                    excesses[segment] = max(excesses[segment], tcp_excess + reach)
                    if (segment == 0 and share == 0.0) or (segment == len(excesses) - 1 and share == 1.0):
                        continue
                    arm = vector(turned[station % 2, vertex])
                    if station == 2:
                        arm = rotate(turn(axis, share * angle), arm)
                    _fill_gradient(constraints[count], segment, share, normal, cross(arm, normal), axis, angle)
                    wanted = (1.0 - share) * clearances[segment] + share * clearances[segment + 1]
                    constraints[count, constraints.shape[1] - 1] = -(tcp_excess + reach + wanted)
                    count += 1
    return count


@lean_kernel
def _arc_peak(normal: Vector, arm: Vector, axis: Vector, angle: float, rise: float) -> tuple[float, float]:
    """Eq. (10): how far a vertex gets along `normal` at a peak inside the segment, and at what share; -inf if none.

    At share t it is at rise t + fixed + radius cos(angle t - phase), which has at most one peak in half a turn:
    where angle t = phase + asin(rise / (angle radius)).
    """
    fixed = dot(normal, axis) * dot(axis, arm)
    cosine = dot(normal, arm) - fixed
    sine = dot(normal, cross(axis, arm))
    radius = math.sqrt(cosine * cosine + sine * sine)
    if abs(rise) < angle * radius:
        lean = rise / (angle * radius)
        share = (math.atan2(sine, cosine) + math.asin(lean)) % (2.0 * math.pi) / angle
        if 0.0 < share < 1.0:
            return rise * share + fixed + radius * math.sqrt(1.0 - lean * lean), share
    return -math.inf, 0.0


@lean_kernel
def _take_foremost(ranks: Floats) -> tuple[int, float, float]:
    """The vertex that reaches farthest, with its reach and share. It is struck from `ranks`."""
    best = 0
    for vertex in range(len(ranks)):
        if ranks[vertex, 0] > ranks[best, 0]:
            best = vertex
    reach = ranks[best, 0]
    ranks[best, 0] = -math.inf
    return best, reach, ranks[best, 1]


@lean_kernel
def _fill_gradient(
    gradient: Floats, segment: int, share: float, normal: Vector, torque: Vector, axis: Vector, angle: float
) -> None:
    """The gradient of Eq. (9) plus the clearance, at `share` of a segment, by the unknowns of its two via-points."""
    for column in range(len(gradient)):
        gradient[column] = 0.0
    # A turn of the end pose acts in proportion along the axis; across it, by the ratio of two Jacobians of Exp.
    along = scale(axis, dot(axis, torque))
    across = sub(torque, along)
    lag = (1.0 - share) * angle / 2
    across = add_scaled(scale(across, math.cos(lag)), cross(axis, across), math.sin(lag))
    by_end = add_scaled(scale(along, share), across, math.sin(share * angle / 2) / math.sin(angle / 2))
    for via, weight, by_turn in ((segment, 1.0 - share, sub(torque, by_end)), (segment + 1, share, by_end)):
        first = (via - 1) * _UNKNOWNS
        if 0 <= first < len(gradient) - 1:
            for i in range(3):
                gradient[first + i] = weight * normal[i]
                gradient[first + 3 + i] = by_turn[i]
            gradient[first + 6] = weight


@kernel
def _step(constraints: Floats, size_costs: Floats, weights: Vector, poses: Floats, clearances: Floats) -> float:
    """Solve one QP and apply its step. Returns the step's largest entry, before it is shortened.

    With the cost's Hessian factored as F F', the QP is a projection in the unknowns y = F' x.
    """
    size = constraints.shape[1] - 1
    diagonal = np.empty(size)
    below = np.empty(size)
    step = np.empty(size)
    _factor_cost(size_costs, weights, poses, clearances, diagonal, below, step)
    _forward_substitute(diagonal, below, step)
    for index in range(len(constraints)):
        _forward_substitute(diagonal, below, constraints[index])
    project(constraints, step)
    largest_turn = 0.0
    moved = 0.0
    for i in range(size - 1, -1, -1):
        if i + _UNKNOWNS < size:
            step[i] -= below[i + _UNKNOWNS] * step[i + _UNKNOWNS]
        step[i] /= diagonal[i]
        moved = max(moved, abs(step[i]))
        if i % _UNKNOWNS == 3:
            largest_turn = max(largest_turn, norm(vector(step[i:])))
    share = min(1.0, _LARGEST_TURN / max(largest_turn, 1e-9))
    for via in range(1, len(poses) - 1):
        first = (via - 1) * _UNKNOWNS
        pose = transform(poses[via])
        rotation = vector(step[first + 3 :])
        angle = max(norm(rotation), 1e-300)
        x, y, z, _ = compose(turn(scale(rotation, 1.0 / angle), share * angle), pose)
        store_transform(poses[via], (x, y, z, add(pose[3], scale(vector(step[first:]), share))))
        clearances[via] += share * step[first + 6]
    return moved


@lean_kernel
def _factor_cost(
    size_costs: Floats,
    weights: Vector,
    poses: Floats,
    clearances: Floats,
    diagonal: Floats,
    below: Floats,
    descent: Floats,
) -> None:
    """Fill in the negative gradient of the cost of Eq. (8), and its Hessian's Cholesky factor, of two diagonals."""
    turn_weight, damping, clearance = weights
    for via in range(1, len(poses) - 1):
        before = transform(poses[via - 1])
        here = transform(poses[via])
        after = transform(poses[via + 1])
        entering = size_costs[via - 1]
        leaving = size_costs[via]
        pull = add_scaled(scale(sub(before[3], here[3]), entering), sub(after[3], here[3]), leaving)
        twist = add_scaled(scale(rotation_between(here, before), entering), rotation_between(here, after), leaving)
        first = (via - 1) * _UNKNOWNS
        for part in range(6):
            i = first + part
            weight = 1.0 if part < 3 else turn_weight
            descent[i] = weight * (pull[part] if part < 3 else twist[part - 3])
            below[i] = -weight * entering / diagonal[i - _UNKNOWNS] if via > 1 else 0.0
            diagonal[i] = math.sqrt(weight * (entering + leaving) + (damping if part >= 3 else 0.0) - below[i] ** 2)
        descent[first + 6] = _CLEARANCE_WEIGHT * (clearance - clearances[via])
        diagonal[first + 6] = math.sqrt(_CLEARANCE_WEIGHT)
        below[first + 6] = 0.0


@lean_kernel
def _forward_substitute(diagonal: Floats, below: Floats, values: Floats) -> None:
    """Multiply `values` by the inverse of the Cholesky factor, in place."""
    for i in range(len(diagonal)):
        if i >= _UNKNOWNS:
            values[i] -= below[i] * values[i - _UNKNOWNS]
        values[i] /= diagonal[i]

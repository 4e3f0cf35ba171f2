"""The half-space constraints of each stage, linearised round the previous solution.

    Eq. (13)   A_c p_c ≤ b_c            each point of the body stays in its own collision-free set
    Eq. (15)   A_path p_tcp ≤ b_path    the TCP stays in the path's set, which Eq. (14) chooses for each knot

A tilt limit and the TCP's speed cap take the same form. For a point p with the Jacobian J, a face with the normal n and
the clearance d becomes d + nᵀ J (q − q̄) ≥ 0.

All faces compete for `CONSTRAINTS` places, the tightest first, so the problem's size does not depend on the scene. One
that the previous solution breaks gets just enough slack to admit it, and the cost of that slack pushes the arm back.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import any_bool, any_int, kernel, lean_kernel
from boundplanner_ros.control.mpc.layout import (
    CONSTRAINT_FACTORS,
    CONSTRAINT_GRADIENT,
    CONSTRAINT_OFFSET,
    CONSTRAINT_SLACK,
    CONSTRAINTS,
    DURATION,
    KNOT_SPACING,
    POSITION,
    POSITION_RATE,
    POSTURE,
    PROGRESS,
    SLACK_WEIGHT,
    Problem,
)
from boundplanner_ros.control.mpc.reference import Reference
from boundplanner_ros.control.safety.verifier import tcp_velocity
from boundplanner_ros.control.trajectory import advance
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import (
    ZERO,
    Vector,
    add_scaled,
    apply,
    dot,
    norm,
    rotate,
    scale,
    store,
    sub,
    transform,
    vector,
)
from boundplanner_ros.robot.collision.body import SCENE
from boundplanner_ros.robot.collision.clearance import NO_TILT_LIMIT, CollisionChecker
from boundplanner_ros.robot.collision.contacts import find_contacts, new_contacts, sweep_of
from boundplanner_ros.robot.kinematics import along_gradient, forward, tcp_frame, uprightness

_POINT = 0
_SPEED = 1
_TILT = 2
_CANDIDATE = np.dtype(
    [
        ("clearance", float),  # m, or what counts as such, by which the previous solution keeps the constraint
        ("rank", float),
        ("point", float, (3,)),  # in the base frame, as is the direction in which clearance grows
        ("direction", float, (3,)),
        ("kind", np.int32),
        ("sample", np.int32),  # the stage's start, middle or end
        ("near", np.int32),
        ("far", np.int32),
    ]
)
_CAPACITY = 2048
_REACH = 0.03  # m beyond the margin, within which a face becomes a candidate
_ALIKE = 0.06  # m: candidates this close, with the same direction, mostly say the same
_ALIKE_PENALTY = 0.015  # m
_SLACK_PRICE = 100.0  # s of progress for each metre
_SET_HANDOVER = 0.1  # ε_φ, s of path before a set's end from which the next set may bind a knot
_SET_GRACE = 0.03  # s of path after a set's end at which it is handed over in any case
_GUIDANCE = 0.05  # m that the last knot may be farther from the next set than the reference is
_SPEED_SHARE = 0.95  # of the TCP speed cap; the rest covers the change in direction
_TILT_LEVER = 0.2  # m for each radian


@lean_kernel
def _offer(
    candidates: Records,
    count: int,
    clearance: float,
    place: tuple[int, int, int, int],
    point: Vector,
    direction: Vector,
) -> int:
    """Add a candidate whose `place` is its kind, sample, near frame and far frame. Returns the new count."""
    if clearance > _REACH or count == len(candidates):
        return count
    candidate = candidates[count]
    candidate.kind, candidate.sample, candidate.near, candidate.far = place
    candidate.clearance = clearance
    candidate.rank = clearance + (_ALIKE_PENALTY if place[1] == 0 else 0.0)
    store(candidate.point, point)
    store(candidate.direction, direction)
    return count + 1


@lean_kernel
def _offer_contacts(
    checker: CollisionChecker,
    contacts: Records,
    frames: Floats,
    sample: int,
    time: float,
    candidates: Records,
    count: int,
) -> int:
    """Eq. (13): a candidate for each point of the body and each nearby face of its collision-free set."""
    for index in range(len(contacts)):
        contact = contacts[index]
        pair = checker.body.pairs[contact.pair]
        element = checker.body.elements[contact.element]
        placed = sweep_of(pair, frames, frames, time, time)[0]
        near = transform(frames[max(pair.near, 0)])
        normal = vector(contact.normal)
        offset = contact.offset + contact.drift * time + (checker.margin if pair.near == SCENE else checker.self_margin)
        for vertex in range(element.first, element.last):
            point = apply(placed, vector(checker.body.points[vertex]))
            place = _POINT, sample, pair.near, pair.far
            count = _offer(
                candidates, count, dot(normal, point) - offset, place, apply(near, point), rotate(near, normal)
            )
    return count


@lean_kernel
def _outside(reference: Reference, index: int, point: Vector) -> float:
    """Metres by which `point` lies outside a set; negative inside."""
    excess = -math.inf
    for face in range(reference.first_faces[index], reference.first_faces[index + 1]):
        excess = max(excess, dot(vector(reference.faces[face]), point) - reference.faces[face, 3])
    return excess


@lean_kernel
def split_horizon(reference: Reference, index: int, progress: float, point: Vector) -> int:
    """Eq. (14): the set that binds a knot with this path parameter and TCP position; `index` bound the knot before.

    The splitting index m_s is the first knot with φ > φ_i − ε_φ whose TCP lies in the next set. Unlike in the paper, it
    need not still lie in the old one, and a knot that is `_SET_GRACE` past φ_i is handed over in any case.
    """
    while index + 1 < len(reference.set_ends):
        past = progress - reference.set_ends[index]
        if past < -_SET_HANDOVER or (past < _SET_GRACE and _outside(reference, index + 1, point) > 0.0):
            break
        index += 1
    return index


@lean_kernel
def _offer_set(
    reference: Reference,
    index: int,
    point: Vector,
    guide: Vector,
    far: int,
    is_next: bool,
    candidates: Records,
    count: int,
) -> int:
    """Eq. (12) and Eq. (15): a candidate for each face of a path's set, widened to hold the reference `guide`."""
    for face in range(reference.first_faces[index], reference.first_faces[index + 1]):
        normal = vector(reference.faces[face])
        offset = reference.faces[face, 3]
        offset = max(offset, dot(normal, guide)) + (_GUIDANCE if is_next else 0.0)
        count = _offer(
            candidates, count, offset - dot(normal, point), (_POINT, 2, SCENE, far), point, scale(normal, -1.0)
        )
    return count


@lean_kernel
def _write_constraint(
    checker: CollisionChecker,
    candidate: Any,
    frames: Floats,
    cubic: Floats,
    time: float,
    filter_time: float,
    constraint: Floats,
) -> None:
    """Linearises one candidate, `time` into its stage, in the form that `layout` gives."""
    joints = checker.body.joints
    gradient = constraint[CONSTRAINT_GRADIENT:]
    factors = 1.0, time, time * (time - KNOT_SPACING) / 2, time**3 / 6
    if candidate.kind == _TILT:
        cosine = uprightness(joints, frames, checker.tilt_axis, gradient)
        for joint in range(len(joints)):
            gradient[joint] *= _TILT_LEVER / math.sqrt(max(1 - cosine * cosine, 1e-9))
    else:
        point = vector(candidate.point)
        direction = vector(candidate.direction)
        along_gradient(joints, frames, candidate.near, candidate.far, point, direction, gradient)
    # Behind a filter the arm passes through q + τ² q̈ / 2. That point is bound where it is the nearer one.
    cut = 0.0
    for joint in range(len(joints)):
        cut += gradient[joint] * advance(cubic, joint, time)[2] * filter_time**2 / 2
    if candidate.kind == _SPEED:
        factors = 0.0, 1.0, time - KNOT_SPACING / 2, time * time / 2
        cut = 0.0
    elif cut < 0.0:
        factors = 1.0, time, factors[2] + filter_time**2 / 2, factors[3] + time * filter_time**2 / 2
    for order in range(4):
        constraint[CONSTRAINT_FACTORS + order] = factors[order]
    constraint[CONSTRAINT_OFFSET] = candidate.clearance
    constraint[CONSTRAINT_SLACK] = max(-candidate.clearance - min(cut, 0.0), 0.0)
    for joint in range(len(joints)):
        constraint[CONSTRAINT_OFFSET] -= (
            gradient[joint] * advance(cubic, joint, time)[1 if candidate.kind == _SPEED else 0]
        )


@lean_kernel
def _take_tightest(candidates: Records) -> int:
    """The index of the best candidate left, or -1. Those like it lose rank."""
    best = -1
    best_rank = math.inf
    for index in range(len(candidates)):
        if candidates[index].rank < best_rank:
            best = index
            best_rank = candidates[index].rank
    if best >= 0:
        taken = candidates[best]
        for index in range(len(candidates)):
            other = candidates[index]
            if other.sample == taken.sample and other.kind == taken.kind and other.far == taken.far:
                apart = sub(vector(other.point), vector(taken.point))
                if dot(apart, apart) < _ALIKE**2 and dot(vector(other.direction), vector(taken.direction)) > 0.9:
                    other.rank = max(other.rank, other.clearance + _ALIKE_PENALTY * (2 - norm(apart) / _ALIKE))
        taken.rank = math.inf
    return best


@lean_kernel
def _write_constraints(
    checker: CollisionChecker, candidates: Records, frames: Floats, cubic: Floats, filter_time: float, stage: Floats
) -> None:
    """Fills one stage's places with the tightest candidates, and the rest with constraints that always hold."""
    count = len(checker.body.joints)
    slack = 1e-4
    for place in range(CONSTRAINTS):
        first = POSTURE + 2 * count + place * (CONSTRAINT_GRADIENT + count)
        constraint = stage[first : first + CONSTRAINT_GRADIENT + count]
        best = _take_tightest(candidates)
        if best < 0:
            for column in range(len(constraint)):
                constraint[column] = 1.0 if column == CONSTRAINT_OFFSET else 0.0
            continue
        sample = candidates[best].sample
        _write_constraint(
            checker, candidates[best], frames[sample], cubic, stage[DURATION] * sample / 2, filter_time, constraint
        )
        slack = max(slack, constraint[CONSTRAINT_SLACK])
    stage[SLACK_WEIGHT] = math.sqrt(_SLACK_PRICE * min(slack, _REACH) / 2)


@lean_kernel
def _offer_tool_limits(
    checker: CollisionChecker,
    tcp_speed: float,
    frames: Floats,
    cubic: Floats,
    sample: int,
    time: float,
    rate: Vector,
    candidates: Records,
    count: int,
) -> int:
    """Candidates for the tilt limit, and for the TCP's speed along its heading."""
    body = checker.body
    if checker.min_uprightness != NO_TILT_LIMIT:
        cosine = min(max(rotate(transform(frames[len(body.joints)]), checker.tilt_axis)[2], -1.0), 1.0)
        clearance = _TILT_LEVER * (math.acos(checker.min_uprightness) - math.acos(cosine))
        count = _offer(candidates, count, clearance, (_TILT, sample, SCENE, 0), ZERO, ZERO)
    if tcp_speed < math.inf:
        velocity = tcp_velocity(body.joints, body.tcp, frames, cubic, time)
        heading = add_scaled(velocity, rate, 0.01 * tcp_speed / max(norm(rate), 1e-9))
        # Scaled so that it is a candidate at any speed.
        direction = scale(heading, -_REACH / tcp_speed / max(norm(heading), 1e-12))
        clearance = _REACH * _SPEED_SHARE + dot(direction, velocity)
        place = (_SPEED, sample, SCENE, len(body.joints))
        count = _offer(candidates, count, clearance, place, tcp_frame(frames, body.tcp)[3], direction)
    return count


@kernel
def fill_constraints(
    checker: CollisionChecker,
    reference: Reference,
    tcp_speed: float,
    filter_time: float,
    times: Floats,
    cubics: Floats,
    problem: Problem,
) -> None:
    """Write the constraints round the previous solution `cubics`, whose `times` count from the world's stamp."""
    body = checker.body
    far = len(checker.body.joints)
    contacts = new_contacts(_CAPACITY)
    candidates = np.empty(_CAPACITY, _CANDIDATE)
    posture = np.empty(far)
    frames = np.empty((3, far + 1, 3, 4))
    bound_by = any_int(0)
    for stage in range(len(problem.controls)):
        duration = times[stage + 1] - times[stage]
        following = problem.parameters[stage + 1]
        count = any_int(0)
        for sample in range(3):
            for joint in range(far):
                posture[joint] = advance(cubics[stage], joint, duration * sample / 2)[0]
            forward(body.joints, posture, frames[sample])
        point = tcp_frame(frames[2], body.tcp)[3]
        guide = vector(following[POSITION:])
        bound_by = split_horizon(reference, bound_by, following[PROGRESS], point)
        sets = 2 if stage == len(problem.controls) - 1 else 1  # The terminal constraint looks at the next set too.
        for index in range(bound_by, min(bound_by + sets, len(reference.set_ends))):
            count = _offer_set(reference, index, point, guide, far, index > bound_by, candidates, count)
        reach = _REACH * min(1.0, (stage + 1) / 4)  # the first stages can hardly move
        limits = checker.margin + reach, checker.self_margin + reach / 2
        for end in range(1, 3):
            time = duration * end / 2
            rate = vector(following[POSITION_RATE:])
            count = _offer_tool_limits(
                checker, tcp_speed, frames[end], cubics[stage], end, time, rate, candidates, count
            )
            span = times[stage] + time - duration / 2, times[stage] + time
            found = find_contacts(
                body, checker.world, frames[end - 1], frames[end], span, limits, any_bool(False), contacts
            )
            for sample in range(end - 1 if stage else end, end + 1):
                when = times[stage] + duration * sample / 2
                count = _offer_contacts(checker, contacts[:found], frames[sample], sample, when, candidates, count)
        _write_constraints(checker, candidates[:count], frames, cubics[stage], filter_time, problem.parameters[stage])

"""The half-space constraints of each stage, linearised round the previous solution.

    Eq. (13)   A_c p_c ≤ b_c            each point of the body stays in its own collision-free set
    Eq. (15)   A_path p_tcp ≤ b_path    the TCP stays in the path's set, which `path_sets` chooses for each instant

A tilt limit and the TCP's speed cap take the same form. For a point p with the Jacobian J, a face with the normal n and
the clearance d becomes d + nᵀ J (q − q̄) ≥ 0.

All faces compete for `CONSTRAINTS` places, the tightest first, so the problem's size does not depend on the scene. One
that the previous solution breaks gets just enough slack to admit it, and the cost of that slack pushes the arm back.
"""

from __future__ import annotations

import math
from typing import Any, TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import any_bool, any_int, kernel, lean_kernel
from boundplanner_ros.control.mpc.layout import (
    CONSTRAINT_FACTORS,
    CONSTRAINT_GRADIENT,
    CONSTRAINT_OFFSET,
    CONSTRAINT_SLACK,
    CONSTRAINTS,
    KNOT_SPACING,
    POSITION,
    POSITION_RATE,
    POSTURE,
    PROGRESS,
    SLACK_WEIGHT,
    Problem,
)
from boundplanner_ros.control.safety.corridor import Corridor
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
from boundplanner_ros.robot.collision.body import SCENE, BodyArrays
from boundplanner_ros.robot.collision.clearance import NO_TILT_LIMIT, CollisionChecker
from boundplanner_ros.robot.collision.contacts import find_contacts, new_contacts, sweep_of
from boundplanner_ros.robot.kinematics import along_gradient, forward, tcp_frame, uprightness

_POINT = 0
_SPEED = 1
_TILT = 2
_FACE = 3
_Place: TypeAlias = tuple[int, int, int, int]
_END = 2  # the sample at a stage's end
_MAX_SAMPLES = 7
_CANDIDATE = np.dtype(
    [
        ("clearance", float),  # m, or what counts as such, by which the previous solution keeps the constraint
        ("rank", float),
        ("point", float, (3,)),  # in the base frame, as is the direction in which clearance grows
        ("direction", float, (3,)),
        ("kind", np.int32),
        ("sample", np.int32),  # the stage's start, middle or end, or a change of sets in it
        ("near", np.int32),
        ("far", np.int32),
    ]
)
_CAPACITY = 2048
_REACH = 0.03  # m beyond the margin, within which a face becomes a candidate
_ALIKE = 0.06  # m: candidates this close, with the same direction, mostly say the same
_ALIKE_PENALTY = 0.015  # m
_SLACK_PRICE = 100.0  # s of progress for each metre
_SLOW = 0.03  # m/s, under which the TCP counts as standing where it changes sets
_SIDEWAYS = 0.5  # of a normal, which must be across the TCP's velocity there
_GUIDANCE = 0.05  # m that the last knot may be farther from the next set than the reference is
_SPEED_SHARE = 0.95  # of the TCP speed cap; the rest covers the change in direction
_TILT_LEVER = 0.2  # m for each radian


@lean_kernel
def _offer(
    candidates: Records,
    count: int,
    clearance: float,
    place: _Place,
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
def _offer_set(
    corridor: Corridor, index: int, point: Vector, heading: Vector, place: _Place, candidates: Records, count: int
) -> int:
    """Eq. (15): a candidate for each face of a path's set.

    Where the TCP changes sets with the velocity `heading`, it does not matter when it does. So only the part of a
    normal across that velocity counts.
    """
    for face in range(corridor.first_faces[index], corridor.first_faces[index + 1]):
        normal = vector(corridor.faces[face])
        clearance = corridor.faces[face, 3] - dot(normal, point)
        across = add_scaled(normal, heading, -dot(normal, heading) / (dot(heading, heading) + _SLOW**2))
        if norm(across) > _SIDEWAYS:
            count = _offer(candidates, count, clearance / norm(across), place, point, scale(across, -1 / norm(across)))
    return count


@lean_kernel
def _offer_next_set(
    corridor: Corridor, index: int, point: Vector, stage: Floats, place: _Place, candidates: Records, count: int
) -> int:
    """The terminal constraint: the last knot is not much farther from the next set than the reference is."""
    is_due = stage[PROGRESS] >= corridor.ends[index - 1]
    for face in range(corridor.first_faces[index], corridor.first_faces[index + 1]):
        normal = vector(corridor.faces[face])
        offset = max(corridor.faces[face, 3], dot(normal, vector(stage[POSITION:]))) + (0.0 if is_due else _GUIDANCE)
        count = _offer(candidates, count, offset - dot(normal, point), place, point, scale(normal, -1.0))
    return count


@lean_kernel
def _offer_corridor(
    body: BodyArrays,
    corridor: Corridor,
    splits: Floats,
    samples: Floats,
    frames: Floats,
    cubic: Floats,
    candidates: Records,
) -> int:
    """Candidates for the sets that bind the TCP at a stage's `samples`, but for its start. Returns their count."""
    count = any_int(0)
    for sample in range(1, len(samples)):
        point = tcp_frame(frames[sample], body.tcp)[3]
        heading = ZERO
        if sample > _END:
            heading = tcp_velocity(body.joints, body.tcp, frames[sample], cubic, samples[sample] - samples[0])
        for index in range(len(corridor.ends)):
            if splits[index] <= samples[sample] <= splits[index + 1]:
                place = _FACE, sample, SCENE, len(body.joints)
                count = _offer_set(corridor, index, point, heading, place, candidates, count)
    return count


@lean_kernel
def _place_samples(splits: Floats, start: float, end: float, samples: Floats) -> int:
    """Fills in a stage's start, middle and end, and then the times at which the TCP changes sets. Returns the count."""
    samples[0] = start
    samples[1] = (start + end) / 2
    samples[_END] = end
    count = _END + 1
    for index in range(1, len(splits)):
        if start < splits[index] < end and splits[index] > splits[index - 1] and count < len(samples):
            samples[count] = splits[index]
            count += 1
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
                alignment = dot(vector(other.direction), vector(taken.direction))
                if dot(apart, apart) < _ALIKE**2 and alignment > (0.6 if taken.kind == _FACE else 0.9):
                    other.rank = max(other.rank, other.clearance + _ALIKE_PENALTY * (2 - norm(apart) / _ALIKE))
        taken.rank = math.inf
    return best


@lean_kernel
def _write_constraints(
    checker: CollisionChecker,
    candidates: Records,
    samples: Floats,
    frames: Floats,
    cubic: Floats,
    filter_time: float,
    stage: Floats,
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
        time = samples[sample] - samples[0]
        _write_constraint(checker, candidates[best], frames[sample], cubic, time, filter_time, constraint)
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
    corridor: Corridor,
    splits: Floats,
    tcp_speed: float,
    filter_time: float,
    times: Floats,
    cubics: Floats,
    problem: Problem,
) -> None:
    """Write the constraints round the previous solution `cubics`, whose `times` count from the world's stamp.

    So do the `splits` between the corridor's sets, from `split_horizon`.
    """
    body = checker.body
    far = len(checker.body.joints)
    contacts = new_contacts(_CAPACITY)
    candidates = np.empty(_CAPACITY, _CANDIDATE)
    posture = np.empty(far)
    samples = np.empty(_MAX_SAMPLES)
    frames = np.empty((_MAX_SAMPLES, far + 1, 3, 4))
    next_set = int(np.searchsorted(splits, math.inf))
    for stage in range(len(problem.controls)):
        duration = times[stage + 1] - times[stage]
        following = problem.parameters[stage + 1]
        used = _place_samples(splits, times[stage], times[stage + 1], samples)
        for sample in range(used):
            for joint in range(far):
                posture[joint] = advance(cubics[stage], joint, samples[sample] - samples[0])[0]
            forward(body.joints, posture, frames[sample])
        count = _offer_corridor(body, corridor, splits, samples[:used], frames, cubics[stage], candidates)
        if stage == len(problem.controls) - 1 and 0 < next_set < len(corridor.ends):
            point = tcp_frame(frames[_END], body.tcp)[3]
            count = _offer_next_set(corridor, next_set, point, following, (_FACE, _END, SCENE, far), candidates, count)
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
                count = _offer_contacts(
                    checker, contacts[:found], frames[sample], sample, samples[sample], candidates, count
                )
        own = problem.parameters[stage]
        _write_constraints(checker, candidates[:count], samples, frames, cubics[stage], filter_time, own)

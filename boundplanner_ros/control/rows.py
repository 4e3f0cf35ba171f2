"""The half-space constraints of each stage: the body's collision sets, the path's sets, tilt and TCP speed.

All compete for `ROWS` places, the tightest first. A row that the previous solution breaks gets just enough relief
to admit it, and the cost of using that relief pushes the arm back.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.control.layout import (
    DURATION,
    KNOT_SPACING,
    POSITION,
    POSITION_RATE,
    POSTURE,
    PROGRESS,
    RELIEF_WEIGHT,
    ROW_FACTORS,
    ROW_GRADIENT,
    ROW_OFFSET,
    ROW_RELIEF,
    ROWS,
    STAGES,
    Problem,
)
from boundplanner_ros.control.reference import Reference
from boundplanner_ros.control.trajectory import advance
from boundplanner_ros.control.verifier import tcp_velocity
from boundplanner_ros.geometry.compiled import any_bool, any_int, kernel, lean_kernel
from boundplanner_ros.geometry.tree import Records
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
from boundplanner_ros.robot.body import SCENE
from boundplanner_ros.robot.clearance import NO_TILT_LIMIT, Space
from boundplanner_ros.robot.contacts import find_contacts, new_contacts, sweep_of
from boundplanner_ros.robot.kinematics import along_gradient, forward, tcp_frame, uprightness

_POINT, _SPEED, _TILT = 0, 1, 2
_CANDIDATE = np.dtype(
    [
        ("room", float),  # m, or what counts as such, by which the previous solution keeps the constraint
        ("rank", float),
        ("point", float, (3,)),  # in the base frame, as is the direction in which room grows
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
_RELIEF_PRICE = 100.0  # s of progress for each metre
_SET_HANDOVER = 0.1  # s of path before a set's end from which a knot inside the next set is bound by that one
_SET_GRACE = 0.03  # s of path after a set's end at which it is handed over in any case
_GUIDANCE = 0.05  # m that the last knot may be farther from the next set than the reference is
_SPEED_SHARE = 0.95  # of the TCP speed cap; the rest covers the change in direction
_TILT_LEVER = 0.2  # m for each radian


@lean_kernel
def _offer(
    candidates: Records, count: int, room: float, place: tuple[int, int, int, int], point: Vector, direction: Vector
) -> int:
    """Add a candidate whose `place` is its kind, sample, near frame and far frame. Returns the new count."""
    if room > _REACH or count == len(candidates):
        return count
    candidate = candidates[count]
    candidate.kind, candidate.sample, candidate.near, candidate.far = place
    candidate.room, candidate.rank = room, room + (_ALIKE_PENALTY if place[1] == 0 else 0.0)
    store(candidate.point, point)
    store(candidate.direction, direction)
    return count + 1


@lean_kernel
def _offer_contacts(
    space: Space, contacts: Records, frames: Floats, sample: int, time: float, candidates: Records, count: int
) -> int:
    for index in range(len(contacts)):
        contact = contacts[index]
        pair, element = space.body.pairs[contact.pair], space.body.elements[contact.element]
        placed, near = sweep_of(pair, frames, frames, time, time)[0], transform(frames[max(pair.near, 0)])
        normal = vector(contact.normal)
        offset = contact.offset + contact.drift * time + (space.margin if pair.near == SCENE else space.self_margin)
        for row in range(element.first, element.last):
            point = apply(placed, vector(space.body.points[row]))
            place = _POINT, sample, pair.near, pair.far
            count = _offer(
                candidates, count, dot(normal, point) - offset, place, apply(near, point), rotate(near, normal)
            )
    return count


@lean_kernel
def _outside(reference: Reference, index: int, point: Vector) -> float:
    most = -math.inf
    for face in range(reference.first_faces[index], reference.first_faces[index + 1]):
        most = max(most, dot(vector(reference.faces[face]), point) - reference.faces[face, 3])
    return most


@lean_kernel
def split_horizon(reference: Reference, index: int, progress: float, point: Vector) -> int:
    """The set that binds a knot with this path parameter and TCP position; `index` bound the knot before."""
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
    for face in range(reference.first_faces[index], reference.first_faces[index + 1]):
        normal, offset = vector(reference.faces[face]), reference.faces[face, 3]
        offset = max(offset, dot(normal, guide)) + (_GUIDANCE if is_next else 0.0)
        count = _offer(
            candidates, count, offset - dot(normal, point), (_POINT, 2, SCENE, far), point, scale(normal, -1.0)
        )
    return count


@lean_kernel
def _write_row(
    space: Space, candidate: Any, frames: Floats, cubic: Floats, time: float, filter_time: float, row: Floats
) -> None:
    joints, gradient = space.body.joints, row[ROW_GRADIENT:]
    factors = 1.0, time, time * (time - KNOT_SPACING) / 2, time**3 / 6
    if candidate.kind == _TILT:
        cosine = uprightness(joints, frames, space.tilt_axis, gradient)
        for joint in range(len(joints)):
            gradient[joint] *= _TILT_LEVER / math.sqrt(max(1 - cosine * cosine, 1e-9))
    else:
        point, direction = vector(candidate.point), vector(candidate.direction)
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
        row[ROW_FACTORS + order] = factors[order]
    row[ROW_OFFSET] = candidate.room
    row[ROW_RELIEF] = max(-candidate.room - min(cut, 0.0), 0.0)
    for joint in range(len(joints)):
        row[ROW_OFFSET] -= gradient[joint] * advance(cubic, joint, time)[1 if candidate.kind == _SPEED else 0]


@lean_kernel
def _take_tightest(candidates: Records) -> int:
    """The index of the best candidate left, or -1. Those like it lose rank."""
    best, least = -1, math.inf
    for index in range(len(candidates)):
        if candidates[index].rank < least:
            best, least = index, candidates[index].rank
    if best >= 0:
        taken = candidates[best]
        for index in range(len(candidates)):
            other = candidates[index]
            if other.sample == taken.sample and other.kind == taken.kind and other.far == taken.far:
                apart = sub(vector(other.point), vector(taken.point))
                if dot(apart, apart) < _ALIKE**2 and dot(vector(other.direction), vector(taken.direction)) > 0.9:
                    other.rank = max(other.rank, other.room + _ALIKE_PENALTY * (2 - norm(apart) / _ALIKE))
        taken.rank = math.inf
    return best


@lean_kernel
def _write_rows(
    space: Space, candidates: Records, frames: Floats, cubic: Floats, filter_time: float, stage: Floats
) -> None:
    count, relief = len(space.body.joints), 1e-4
    for place in range(ROWS):
        first = POSTURE + 2 * count + place * (ROW_GRADIENT + count)
        row, best = stage[first : first + ROW_GRADIENT + count], _take_tightest(candidates)
        if best < 0:
            for column in range(len(row)):
                row[column] = 1.0 if column == ROW_OFFSET else 0.0
            continue
        sample = candidates[best].sample
        _write_row(space, candidates[best], frames[sample], cubic, stage[DURATION] * sample / 2, filter_time, row)
        relief = max(relief, row[ROW_RELIEF])
    stage[RELIEF_WEIGHT] = math.sqrt(_RELIEF_PRICE * min(relief, _REACH) / 2)


@lean_kernel
def _offer_tool_limits(
    space: Space,
    tcp_speed: float,
    frames: Floats,
    cubic: Floats,
    sample: int,
    time: float,
    rate: Vector,
    candidates: Records,
    count: int,
) -> int:
    body = space.body
    if space.least_uprightness != NO_TILT_LIMIT:
        cosine = min(max(rotate(transform(frames[len(body.joints)]), space.tilt_axis)[2], -1.0), 1.0)
        room = _TILT_LEVER * (math.acos(space.least_uprightness) - math.acos(cosine))
        count = _offer(candidates, count, room, (_TILT, sample, SCENE, 0), ZERO, ZERO)
    if tcp_speed < math.inf:
        velocity = tcp_velocity(body.joints, body.tcp, frames, cubic, time)
        heading = add_scaled(velocity, rate, 0.01 * tcp_speed / max(norm(rate), 1e-9))
        # Scaled so that the row is a candidate at any speed.
        direction = scale(heading, -_REACH / tcp_speed / max(norm(heading), 1e-12))
        room, place = _REACH * _SPEED_SHARE + dot(direction, velocity), (_SPEED, sample, SCENE, len(body.joints))
        count = _offer(candidates, count, room, place, tcp_frame(frames, body.tcp)[3], direction)
    return count


@kernel
def fill_rows(
    space: Space,
    reference: Reference,
    tcp_speed: float,
    filter_time: float,
    times: Floats,
    cubics: Floats,
    problem: Problem,
) -> None:
    """Write the rows round the previous solution `cubics`, whose `times` count from the world's stamp."""
    body, far = space.body, len(space.body.joints)
    contacts, candidates = new_contacts(_CAPACITY), np.empty(_CAPACITY, _CANDIDATE)
    posture, frames, bound_by = np.empty(far), np.empty((3, far + 1, 3, 4)), any_int(0)
    for stage in range(STAGES):
        duration, following, count = times[stage + 1] - times[stage], problem.parameters[stage + 1], any_int(0)
        for sample in range(3):
            for joint in range(far):
                posture[joint] = advance(cubics[stage], joint, duration * sample / 2)[0]
            forward(body.joints, posture, frames[sample])
        point, guide = tcp_frame(frames[2], body.tcp)[3], vector(following[POSITION:])
        bound_by = split_horizon(reference, bound_by, following[PROGRESS], point)
        for index in range(bound_by, min(bound_by + (2 if stage == STAGES - 1 else 1), len(reference.set_ends))):
            count = _offer_set(reference, index, point, guide, far, index > bound_by, candidates, count)
        reach = _REACH * min(1.0, (stage + 1) / 4)  # the first stages can hardly move
        limits = space.margin + reach, space.self_margin + reach / 2
        for end in range(1, 3):
            time, rate = duration * end / 2, vector(following[POSITION_RATE:])
            count = _offer_tool_limits(space, tcp_speed, frames[end], cubics[stage], end, time, rate, candidates, count)
            span = times[stage] + time - duration / 2, times[stage] + time
            found = find_contacts(
                body, space.world, frames[end - 1], frames[end], span, limits, any_bool(False), contacts
            )
            for sample in range(end - 1 if stage else end, end + 1):
                when = times[stage] + duration * sample / 2
                count = _offer_contacts(space, contacts[:found], frames[sample], sample, when, candidates, count)
        _write_rows(space, candidates[:count], frames, cubics[stage], filter_time, problem.parameters[stage])

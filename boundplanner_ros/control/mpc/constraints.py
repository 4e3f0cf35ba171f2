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
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.control.mpc.candidates import (
    CANDIDATE,
    END,
    FACE,
    POINT,
    REACH,
    SPEED,
    TILT,
    TURN,
    offer,
    take_tightest,
)
from boundplanner_ros.control.mpc.layout import (
    CONSTRAINT_FACTORS,
    CONSTRAINT_GRADIENT,
    CONSTRAINT_OFFSET,
    CONSTRAINT_SLACK,
    CONSTRAINTS,
    KNOT_SPACING,
    POSITION_RATE,
    POSTURE,
    SLACK_WEIGHT,
    Problem,
)
from boundplanner_ros.control.mpc.path_sets import offer_corridor, offer_next_set, place_samples
from boundplanner_ros.control.safety.corridor import Corridor
from boundplanner_ros.control.safety.lag import respond
from boundplanner_ros.control.safety.verifier import tcp_twist
from boundplanner_ros.control.trajectory import advance
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.least_squares import assign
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
    transform,
    vector,
)
from boundplanner_ros.robot.collision.body import SCENE
from boundplanner_ros.robot.collision.clearance import NO_TILT_LIMIT, CollisionChecker
from boundplanner_ros.robot.collision.contacts import ALL_FACES, find_contacts, new_contacts, sweep_of
from boundplanner_ros.robot.kinematics import along_gradient, forward, joint_twist, tcp_frame, uprightness

_CAPACITY = 2048
_MAX_SAMPLES = 7
_SLACK_PRICE = 100.0  # s of progress for each metre
_SPEED_SHARE = 0.95  # of the TCP speed cap; the rest covers the change in direction
_TILT_LEVER = 0.2  # m for each radian
_Scratch: TypeAlias = tuple[Records, Records, Floats, Floats, Floats, Floats, Floats]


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
            place = POINT, sample, pair.near, pair.far
            count = offer(
                candidates, count, dot(normal, point) - offset, place, apply(near, point), rotate(near, normal)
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
    lagging: Floats,
    constraint: Floats,
) -> None:
    """Linearises one candidate, `time` into its stage, in the form that `layout` gives.

    Behind a filter, the arm passes the posture `lagging` (n,) a time τ later. That is about
    q(t) + τ² q̈(t − 2 τ / 3) / 2, and changes as that does. It is bound where it is the nearer one.
    """
    joints = checker.body.joints
    gradient = constraint[CONSTRAINT_GRADIENT:]
    factors = 1.0, time, time * (time - KNOT_SPACING) / 2, time**3 / 6
    if candidate.kind == TILT:
        cosine = uprightness(joints, frames, checker.tilt_axis, gradient)
        for joint in range(len(joints)):
            gradient[joint] *= _TILT_LEVER / math.sqrt(max(1 - cosine * cosine, 1e-9))
    else:
        point = vector(candidate.point)
        direction = vector(candidate.direction)
        along_gradient(joints, frames, candidate.near, candidate.far, point, direction, gradient)
    if candidate.kind == TURN:
        for joint in range(len(joints)):
            gradient[joint] += dot(vector(candidate.spin), joint_twist(joints, frames, joint, ZERO)[1])
    cut = 0.0
    modelled_cut = 0.0
    earlier = max(time - 2 * filter_time / 3, 0.0)
    for joint in range(len(joints)):
        cut += gradient[joint] * (lagging[joint] - advance(cubic, joint, time)[0])
        modelled_cut += gradient[joint] * advance(cubic, joint, earlier)[2] * filter_time**2 / 2
    if candidate.kind == SPEED:
        factors = 0.0, 1.0, time - KNOT_SPACING / 2, time * time / 2
        cut = 0.0
    elif cut < 0.0:
        factors = 1.0, time, factors[2] + filter_time**2 / 2, factors[3] + earlier * filter_time**2 / 2
    for order in range(4):
        constraint[CONSTRAINT_FACTORS + order] = factors[order]
    constraint[CONSTRAINT_OFFSET] = candidate.clearance + (cut - modelled_cut if cut < 0.0 else 0.0)
    constraint[CONSTRAINT_SLACK] = max(-candidate.clearance - min(cut, 0.0), 0.0)
    for joint in range(len(joints)):
        constraint[CONSTRAINT_OFFSET] -= (
            gradient[joint] * advance(cubic, joint, time)[1 if candidate.kind == SPEED else 0]
        )


@lean_kernel
def _write_constraints(
    checker: CollisionChecker,
    candidates: Records,
    samples: Floats,
    frames: Floats,
    cubic: Floats,
    filter_time: float,
    lagging: Floats,
    stage: Floats,
) -> None:
    """Fills one stage's places with the tightest candidates, and the rest with constraints that always hold."""
    count = len(checker.body.joints)
    slack = 1e-4
    for place in range(CONSTRAINTS):
        first = POSTURE + 2 * count + place * (CONSTRAINT_GRADIENT + count)
        constraint = stage[first : first + CONSTRAINT_GRADIENT + count]
        best = take_tightest(candidates)
        if best < 0:
            for column in range(len(constraint)):
                constraint[column] = 1.0 if column == CONSTRAINT_OFFSET else 0.0
            continue
        sample = candidates[best].sample
        time = samples[sample] - samples[0]
        _write_constraint(
            checker, candidates[best], frames[sample], cubic, time, filter_time, lagging[sample], constraint
        )
        slack = max(slack, constraint[CONSTRAINT_SLACK])
    stage[SLACK_WEIGHT] = math.sqrt(_SLACK_PRICE * min(slack, REACH) / 2)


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
        count = offer(candidates, count, clearance, (TILT, sample, SCENE, 0), ZERO, ZERO)
    if tcp_speed < math.inf:
        velocity = tcp_twist(body.joints, body.tcp, frames, cubic, time)[0]
        heading = add_scaled(velocity, rate, 0.01 * tcp_speed / max(norm(rate), 1e-9))
        # Scaled so that it is a candidate at any speed.
        direction = scale(heading, -REACH / tcp_speed / max(norm(heading), 1e-12))
        clearance = REACH * _SPEED_SHARE + dot(direction, velocity)
        place = (SPEED, sample, SCENE, len(body.joints))
        count = offer(candidates, count, clearance, place, tcp_frame(frames, body.tcp)[3], direction)
    return count


@kernel
def fill_constraints(
    checker: CollisionChecker,
    corridor: Corridor,
    splits: Floats,
    tcp_speed: float,
    filter_time: float,
    lag_posture: Floats,
    times: Floats,
    cubics: Floats,
    problem: Problem,
) -> None:
    """Write the constraints round the previous solution `cubics`, whose `times` count from the world's stamp.

    So do the `splits` between the corridor's sets, from `split_horizon`. The lagging arm starts at `lag_posture`.
    """
    count = len(checker.body.joints)
    scratch = (
        new_contacts(_CAPACITY),
        np.empty(_CAPACITY, CANDIDATE),
        np.empty(count),
        np.empty(_MAX_SAMPLES),
        np.empty((_MAX_SAMPLES, count + 1, 3, 4)),
        np.empty((_MAX_SAMPLES, count)),
        np.empty((_MAX_SAMPLES, 3)),
    )
    _fill_stages(checker, corridor, splits, tcp_speed, filter_time, lag_posture.copy(), times, cubics, problem, scratch)


@lean_kernel
def _fill_stages(
    checker: CollisionChecker,
    corridor: Corridor,
    splits: Floats,
    tcp_speed: float,
    filter_time: float,
    lag_start: Floats,
    times: Floats,
    cubics: Floats,
    problem: Problem,
    scratch: _Scratch,
) -> None:
    body = checker.body
    far = len(body.joints)
    contacts, candidates, posture, samples, frames, lagging, lag_points = scratch
    next_set = 0
    while splits[next_set] < math.inf:
        next_set += 1
    for stage in range(len(problem.controls)):
        duration = times[stage + 1] - times[stage]
        following = problem.parameters[stage + 1]
        used = place_samples(splits, times[stage], times[stage + 1], samples)
        for sample in range(used):
            for joint in range(far):
                posture[joint] = advance(cubics[stage], joint, samples[sample] - samples[0])[0]
            assign(lagging[sample], lag_start if filter_time else posture)
            respond(
                times[stage:], cubics[stage:], filter_time, times[stage], samples[sample] + filter_time, lagging[sample]
            )
            forward(body.joints, lagging[sample], frames[sample])
            store(lag_points[sample], tcp_frame(frames[sample], body.tcp)[3])
            forward(body.joints, posture, frames[sample])
        respond(times[stage:], cubics[stage:], filter_time, times[stage], times[stage + 1], lag_start)
        count = offer_corridor(body, corridor, splits, samples[:used], frames, lag_points, cubics[stage], candidates)
        if stage == len(problem.controls) - 1 and 0 < next_set < len(corridor.ends):
            point = tcp_frame(frames[END], body.tcp)[3]
            count = offer_next_set(corridor, next_set, point, following, (FACE, END, SCENE, far), candidates, count)
        reach = REACH * min(1.0, (stage + 1) / 4)  # the first stages can hardly move
        limits = checker.margin + reach, checker.self_margin + reach / 2
        for end in range(1, 3):
            time = duration * end / 2
            rate = vector(following[POSITION_RATE:])
            count = _offer_tool_limits(
                checker, tcp_speed, frames[end], cubics[stage], end, time, rate, candidates, count
            )
            span = times[stage] + time - duration / 2, times[stage] + time
            found = find_contacts(
                body, checker.world, frames[end - 1], frames[end], span, limits, any_int(ALL_FACES), contacts
            )
            for sample in range(end - 1 if stage else end, end + 1):
                count = _offer_contacts(
                    checker, contacts[:found], frames[sample], sample, samples[sample], candidates, count
                )
        own = problem.parameters[stage]
        _write_constraints(checker, candidates[:count], samples, frames, cubics[stage], filter_time, lagging, own)

"""Which of a path's sets binds the TCP when, and how firmly the MPC steers in narrow ones.

This is Eq. (14) in continuous time. The horizon is split where the previous solution lies in both sets, as near as
that allows to where its path parameter comes within ε_φ of the first set's end.
"""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.control.mpc.candidates import (
    END,
    FACE,
    TURN,
    Place,
    offer,
)
from boundplanner_ros.control.mpc.layout import POSE_WEIGHT, POSITION, PROGRESS, SLACK_WEIGHT, Problem
from boundplanner_ros.control.safety.corridor import ENTRY, EXIT, SET, Corridor, even_turn, line_of
from boundplanner_ros.control.safety.verifier import tcp_twist
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import (
    ZERO,
    Transform,
    Vector,
    add_scaled,
    dot,
    norm,
    rotation_between,
    scale,
    store,
    sub,
    vector,
)
from boundplanner_ros.robot.collision.body import SCENE, BodyArrays
from boundplanner_ros.robot.kinematics import tcp_frame

_INSET = 0.003  # m inside a face at which the solver aims
_INSET_SHARE = 0.55  # of the reference's own depth, if that is less
_Twist: TypeAlias = tuple[Vector, Vector]
_TURN_SHARE = 0.5  # of a turn tolerance, at which the solver aims
_SMALL_TURN = 0.1  # the share under which an error has no direction to speak of
_HANDOVER = 0.03  # ε_φ, s of path
_INWARDS = 0.05  # s by which a split keeps from the ends of the time in both sets, if that is long enough
_NARROW_TURN = 0.15  # rad of turn tolerance, under which the pose errors weigh more
_NARROW_ROOM = 0.004  # m, the same for the room in a set
_NARROW_AROUND = 0.12  # s of path to each side of a knot, within which a narrow set counts
_BACKLASH = 0.002  # s of path
_NARROW_TRUST = 0.12  # s of path
_SLOW = 0.03  # m/s, under which the TCP counts as standing where it changes sets
_SIDEWAYS = 0.5  # of a normal, which must be across the TCP's velocity there
_GUIDANCE = 0.05  # m that the last knot may be farther from the next set than the reference is


def aimed_at(corridor: Corridor) -> Corridor:
    """With its faces moved in, so that the motion between the solver's samples keeps the true ones too."""
    faces = corridor.faces.copy()
    faces[:, 3] -= np.minimum(_INSET, _INSET_SHARE * corridor.depths)
    return corridor._replace(faces=faces)


@kernel
def split_horizon(corridor: Corridor, stays: Floats, times: Floats, problem: Problem) -> Floats:
    """Times (s + 1,), never falling: set i binds the TCP from the ith to the next. The reference must be in place.

    `stays` are those of the previous solution, whose knots are `times`. A gate binds it for an instant.
    """
    splits = np.full(len(corridor.ends) + 1, math.inf)
    later = _last_stay(corridor, stays, problem.parameters[-1, PROGRESS])
    if later < 0:
        return splits
    index = int(stays[later, SET])
    latest = times[-1]
    while True:
        earlier = _stay_before(stays, later, times[0], latest)
        if earlier < 0:
            splits[index] = stays[later, ENTRY]
            break
        first = max(stays[later, ENTRY], stays[earlier, ENTRY], times[0])
        last = min(stays[earlier, EXIT], latest)
        due = _time_of(corridor.ends[index - 1] - _HANDOVER, times, problem)
        if stays[later, ENTRY] <= times[0] and (due <= times[0] or _is_gate(corridor, index - 1)):
            splits[index] = -math.inf
            break
        inwards = min(_INWARDS, (last - first) / 2)
        if _is_gate(corridor, index - 1) and stays[earlier, EXIT] < math.inf:  # It is deepest about half way.
            inwards = (last - first) / 2
        latest = last if _is_gate(corridor, index) else min(max(due, first + inwards), last - inwards)
        splits[index] = latest
        later = earlier
        index -= 1
    splits[:index] = -math.inf
    return splits


@lean_kernel
def _is_gate(corridor: Corridor, index: int) -> bool:
    return index in corridor.gates


@lean_kernel
def _last_stay(corridor: Corridor, stays: Floats, progress: float) -> int:
    """Of the stays that last to the end, that in the set of `progress`, or else in the nearest; -1 if there is none."""
    best = -1
    best_rank = math.inf
    for row in range(len(stays)):
        index = stays[row, SET]
        rank = index if corridor.ends[int(index)] > progress + _HANDOVER else 2 * len(corridor.ends) - index
        if stays[row, EXIT] == math.inf and rank < best_rank:
            best = row
            best_rank = rank
    return best


@lean_kernel
def _stay_before(stays: Floats, later: int, earliest: float, latest: float) -> int:
    """The stay in the set before that of `later` which overlaps it between those times; -1 if there is none."""
    for row in range(len(stays) - 1, -1, -1):
        overlaps = stays[row, ENTRY] <= latest and stays[row, EXIT] >= max(stays[later, ENTRY], earliest)
        if overlaps and stays[row, SET] == stays[later, SET] - 1:
            return row
    return -1


@lean_kernel
def _time_of(progress: float, times: Floats, problem: Problem) -> float:
    """When the previous solution's path parameter gets to `progress`, within the horizon."""
    stages = problem.parameters
    if stages[0, PROGRESS] >= progress:
        return float(times[0])
    for knot in range(1, len(times)):
        if stages[knot, PROGRESS] >= progress:
            share = (stages[knot, PROGRESS] - progress) / (stages[knot, PROGRESS] - stages[knot - 1, PROGRESS])
            return float(times[knot] - share * (times[knot] - times[knot - 1]))
    return float(times[-1])


@lean_kernel
def _offer_set(
    corridor: Corridor,
    index: int,
    point: Vector,
    lag_point: Vector,
    heading: Vector,
    place: Place,
    candidates: Records,
    count: int,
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
            offered = offer(candidates, count, clearance / norm(across), place, point, scale(across, -1 / norm(across)))
            if offered > count:  # The lagging arm may be the nearer one.
                candidates[count].rank += min(dot(across, sub(point, lag_point)) / norm(across), 0.0)
            count = offered
    return count


@lean_kernel
def _offer_turn(
    corridor: Corridor, index: int, pose: Transform, rates: _Twist, place: Place, candidates: Records, count: int
) -> int:
    """A candidate for a set's turn tolerance, in the direction of the present error e: |e| ≤ tolerance.

    The even turn goes on by ω δs, where the TCP moves on by δs along the line (v, ω). A gate's line is the TCP's own
    velocity `rates`, since it does not matter when the gate is passed.
    """
    error = rotation_between(even_turn(corridor, index, pose), pose)
    tolerance = corridor.turns[index]
    if norm(error) < _SMALL_TURN * tolerance:
        return count
    shift, rotation, weight = line_of(corridor, index)
    squared = 1e-12
    if _is_gate(corridor, index):
        shift, rotation = rates
        squared = _SLOW**2
    squared += dot(shift, shift) + weight * dot(rotation, rotation)
    lever = corridor.rooms[index] / tolerance  # so that it competes fairly with the faces
    inwards = scale(error, -lever / norm(error))
    relief = -dot(inwards, rotation) / squared
    clearance = lever * (_TURN_SHARE * tolerance - norm(error))
    offered = offer(candidates, count, clearance, place, pose[3], scale(shift, relief))
    if offered > count:
        store(candidates[count].spin, add_scaled(inwards, rotation, relief * weight))
    return offered


@lean_kernel
def offer_next_set(
    corridor: Corridor, index: int, point: Vector, stage: Floats, place: Place, candidates: Records, count: int
) -> int:
    """The terminal constraint: the last knot is not much farther from the next set than the reference is."""
    is_due = stage[PROGRESS] >= corridor.ends[index - 1]
    for face in range(corridor.first_faces[index], corridor.first_faces[index + 1]):
        normal = vector(corridor.faces[face])
        offset = max(corridor.faces[face, 3], dot(normal, vector(stage[POSITION:]))) + (0.0 if is_due else _GUIDANCE)
        count = offer(candidates, count, offset - dot(normal, point), place, point, scale(normal, -1.0))
    return count


@lean_kernel
def offer_corridor(
    body: BodyArrays,
    corridor: Corridor,
    splits: Floats,
    samples: Floats,
    frames: Floats,
    lag_points: Floats,
    cubic: Floats,
    candidates: Records,
) -> int:
    """Candidates for the sets that bind the TCP at a stage's `samples`, but for its start. Returns their count."""
    count = any_int(0)
    for sample in range(1, len(samples)):
        pose = tcp_frame(frames[sample], body.tcp)
        rates = ZERO, ZERO
        if sample > END:
            rates = tcp_twist(body.joints, body.tcp, frames[sample], cubic, samples[sample] - samples[0])
        for index in range(len(corridor.ends)):
            if splits[index] <= samples[sample] <= splits[index + 1]:
                place = FACE, sample, SCENE, len(body.joints)
                count = _offer_set(
                    corridor, index, pose[3], vector(lag_points[sample]), rates[0], place, candidates, count
                )
                if corridor.turns[index] < math.pi:
                    place = TURN, sample, SCENE, len(body.joints)
                    count = _offer_turn(corridor, index, pose, rates, place, candidates, count)
    return count


@lean_kernel
def place_samples(splits: Floats, start: float, end: float, samples: Floats) -> int:
    """Fills in a stage's start, middle and end, and then the times at which the TCP changes sets. Returns the count."""
    samples[0] = start
    samples[1] = (start + end) / 2
    samples[END] = end
    count = END + 1
    for index in range(1, len(splits)):
        if start < splits[index] < end and splits[index] > splits[index - 1] and count < len(samples):
            samples[count] = splits[index]
            count += 1
    return count


@lean_kernel
def fill_narrows(corridor: Corridor, max_progress: float, trust: float, problem: Problem) -> None:
    """Near a narrow set, raise the weights by a gain g and shorten the step. The rest must be in place.

    The errors that the weights allow fall as 1 / g², and the error of the linearisation as the square of the step.
    `trust`, up to 1, shortens the step further. No knot may pass the path parameter `max_progress`.
    """
    column = problem.states.shape[2] - 1
    passed = problem.parameters[0, PROGRESS]
    for knot in range(1, len(problem.states)):
        stage = problem.parameters[knot]
        gain = 1.0
        for index in range(len(corridor.ends)):
            if corridor.turns[index] < math.inf and corridor.ends[index] >= stage[PROGRESS] - _NARROW_AROUND:
                if index and corridor.ends[index - 1] > stage[PROGRESS] + _NARROW_AROUND:
                    break
                gain = max(gain, _NARROW_TURN / corridor.turns[index], (_NARROW_ROOM / corridor.rooms[index]) ** 2)
        furthest = min(max_progress, problem.state_bounds[1, knot, 0, column])
        if gain > 1.0:
            stage[POSE_WEIGHT] = max(stage[POSE_WEIGHT], gain)
            problem.parameters[knot - 1, SLACK_WEIGHT] *= math.sqrt(gain)
            step = _NARROW_TRUST / math.sqrt(gain)
            furthest = min(furthest, stage[PROGRESS] + trust * step)
            # Where the path turns back on itself, a falling φ would fit the arm as well as a rising one.
            nearest = max(stage[PROGRESS] - step, passed - _BACKLASH if knot > 1 else -math.inf)
            problem.state_bounds[0, knot, 0, column] = min(nearest, furthest - _BACKLASH)
        passed = max(passed, stage[PROGRESS])
        problem.state_bounds[1, knot, 0, column] = furthest

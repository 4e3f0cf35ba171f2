"""A path's convex sets as a contract, and the proof that the TCP keeps it.

The TCP passes through the sets in their order, and changes from one to the next only where it lies in both. In a set
with a turn tolerance, the tool also keeps near the even turn between that set's two via poses. A set that holds no
piece of the path is a gate: it is there to be passed through.

The proof goes along the motion in steps of h seconds. On each, the TCP strays from its chord by at most

    sag = h² / 8 max |p''|,    |p''| <= Σ_j r_j (|q_j''| + |q_j'| (|q_j'| + 2 Σ_{i<j} |q_i'|)),

with r_j a bound on joint j's lever; and the tool from its geodesic by the same with r_j = 1. So a set holds that part
of the step in which the chord is `sag` inside all its faces. Metres, radians and seconds, in the base frame.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.control.safety.rate_bounds import fill_tcp_levers, peak_rates
from boundplanner_ros.control.trajectory import advance
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import (
    Transform,
    Vector,
    compose,
    dot,
    norm,
    rotation_between,
    scale,
    sub,
    transform,
    turn,
    vector,
)
from boundplanner_ros.robot.kinematics import forward, joint_twist, new_frames, tcp_frame

SET, ENTRY, EXIT = range(3)
"""The columns of a stay: a set, and the times between which it is proved to hold the TCP."""

_MIN_DEPTH = 1e-4  # m that the reference has in each set, or it could not be followed
_MAX_ROOM = 0.05  # m
_SAG_SHARE = 0.05  # of the room
_TURN_LEVER = 0.15  # of the room, that a turn tolerance counts as: the position says where on a line the tool is
_NOWHERE = 1.0, 0.0  # an empty part of a step
_SPARE_STAYS = 64


class Corridor(NamedTuple):
    """The s sets of a path."""

    faces: Floats
    """(f, 4): those of all sets."""
    depths: Floats
    """(f,): the least that the reference lies inside each."""
    first_faces: Ints
    """(s + 1,)."""
    ends: Floats
    """(s,): the path parameter at which the reference leaves each set."""
    rooms: Floats
    """(s,): the most that the reference lies inside each, up to `_MAX_ROOM`."""
    turns: Floats
    """(s,): the turn tolerances."""
    via_poses: Floats
    """(s + 1, 3, 4), or empty without turn tolerances."""
    gates: Ints
    """Their indices, rising."""


def make_corridor(path: BoundedPath) -> Corridor:
    """Packs a path's sets. A face that cuts off the path's own reference is moved out until it does not."""
    count = len(path.sets)
    samples = np.searchsorted(path.set_indices, np.arange(count + 1))
    faces = np.array(np.vstack(path.sets), dtype=float, order="C")
    first_faces = np.cumsum([0, *map(len, path.sets)])
    depths, rooms = _make_room(faces, first_faces, np.array(path.positions, dtype=float, order="C"), samples)
    turns = np.full(count, math.inf) if path.turn_tolerances is None else np.array(path.turn_tolerances, dtype=float)
    via_poses = np.zeros((0, 4, 4)) if path.turn_tolerances is None else path.via_poses
    via_poses = np.array(via_poses[:, :3], dtype=float, order="C")
    gates = np.flatnonzero(samples[2:-1] == samples[1:-2]) + 1
    ends = np.array(path.progress[samples[1:]], dtype=float)
    return Corridor(faces, depths, first_faces, ends, rooms, turns, via_poses, gates)


@kernel
def _make_room(faces: Floats, first_faces: Ints, positions: Floats, samples: Ints) -> tuple[Floats, Floats]:
    depths = np.full(len(faces), math.inf)
    rooms = np.zeros(len(samples) - 1)
    for index in range(len(rooms)):
        for sample in range(samples[index], samples[index + 1] + 1):
            depth = _MAX_ROOM
            for face in range(first_faces[index], first_faces[index + 1]):
                height = dot(vector(faces[face]), vector(positions[sample]))
                faces[face, 3] = max(faces[face, 3], height + _MIN_DEPTH)
                depths[face] = min(depths[face], faces[face, 3] - height)
                depth = min(depth, faces[face, 3] - height)
            rooms[index] = max(rooms[index], depth)
    return depths, rooms


@lean_kernel
def _sag_rates(cubic: Floats, duration: float, levers: Floats) -> tuple[float, float, float]:
    """Bounds over a piece: on the TCP's linear and angular acceleration, both divided by 8, and on its speed."""
    tcp_speed = 0.0
    linear = 0.0
    angular = 0.0
    earlier_speeds = 0.0
    for joint in range(len(levers)):
        speed, acceleration = peak_rates(cubic, joint, duration)
        term = acceleration + speed * (speed + 2 * earlier_speeds)
        linear += levers[joint] * term
        angular += term
        earlier_speeds += speed
        tcp_speed += levers[joint] * speed
    return linear / 8, angular / 8, tcp_speed


@lean_kernel
def _pose_errors(
    joints: Records, frames: Floats, pose: Transform, errors: Floats, travel: float
) -> tuple[float, float]:
    """The metres and radians that joint `errors` (n,) can cause while the TCP is within `travel` of `pose`."""
    shift = 0.0
    twist = 0.0
    for joint in range(len(joints)):
        if errors[joint]:
            shift += (norm(joint_twist(joints, frames, joint, pose[3])[0]) + travel) * errors[joint]
            twist += errors[joint]
    return shift, twist


@lean_kernel
def _within_faces(corridor: Corridor, index: int, start: Transform, end: Transform, sag: float) -> tuple[float, float]:
    """The part of a chord, in shares from 0 to 1, that is `sag` inside a set's faces."""
    first = 0.0
    last = 1.0
    for face in range(corridor.first_faces[index], corridor.first_faces[index + 1]):
        normal = vector(corridor.faces[face])
        before = corridor.faces[face, 3] - sag - dot(normal, start[3])
        after = corridor.faces[face, 3] - sag - dot(normal, end[3])
        if not (before >= 0.0 or after >= 0.0):
            return _NOWHERE
        if before < 0.0:
            first = max(first, before / (before - after))
        elif after < 0.0:
            last = min(last, before / (before - after))
    return first, last


@lean_kernel
def line_of(corridor: Corridor, index: int) -> tuple[Vector, Vector, float]:
    """The shift and the rotation vector between a set's via poses, and the m² that a rad² counts as along that line."""
    start = transform(corridor.via_poses[index])
    end = transform(corridor.via_poses[index + 1])
    lever = _TURN_LEVER * corridor.rooms[index] / corridor.turns[index]
    return sub(end[3], start[3]), rotation_between(start, end), lever**2


@lean_kernel
def even_turn(corridor: Corridor, index: int, pose: Transform) -> Transform:
    """The orientation at that point between a set's via poses which is nearest to `pose`."""
    start = transform(corridor.via_poses[index])
    shift, rotation, weight = line_of(corridor, index)
    along = dot(shift, sub(pose[3], start[3])) + weight * dot(rotation, rotation_between(start, pose))
    share = min(max(along / (dot(shift, shift) + weight * dot(rotation, rotation) + 1e-30), 0.0), 1.0)
    return compose(turn(scale(rotation, 1 / max(norm(rotation), 1e-300)), norm(rotation) * share), start)


@lean_kernel
def _within_turn(corridor: Corridor, index: int, start: Transform, end: Transform, sag: float) -> tuple[float, float]:
    """The part of a step in which the orientation error e0 + u (e1 - e0) is `sag` inside a set's turn tolerance."""
    before = even_turn(corridor, index, start)
    after = even_turn(corridor, index, end)
    error = rotation_between(before, start)
    change = sub(rotation_between(after, end), error)
    # Between two geodesics the error is linear only to first order in their lengths.
    curvature = (norm(rotation_between(start, end)) + norm(rotation_between(before, after))) ** 2 / 4
    allowed = corridor.turns[index] - sag - curvature
    squared = dot(change, change) + 1e-30
    nearest = -dot(error, change) / squared
    half_width_squared = nearest**2 + (allowed**2 - dot(error, error)) / squared
    if not (allowed > 0.0 and half_width_squared >= 0.0):
        return _NOWHERE
    return nearest - math.sqrt(half_width_squared), nearest + math.sqrt(half_width_squared)


@lean_kernel
def _within(
    corridor: Corridor, index: int, start: Transform, end: Transform, sags: tuple[float, float]
) -> tuple[float, float]:
    first, last = _within_faces(corridor, index, start, end, sags[0])
    if first > last or corridor.turns[index] >= math.pi:
        return first, last
    turned = _within_turn(corridor, index, start, end, sags[1])
    return max(first, turned[0]), min(last, turned[1])


@lean_kernel
def _pose_at(joints: Records, tcp: Floats, cubic: Floats, time: float, posture: Floats, frames: Floats) -> Transform:
    for joint in range(len(joints)):
        posture[joint] = advance(cubic, joint, time)[0]
    forward(joints, posture, frames)
    return tcp_frame(frames, tcp)


@kernel
def trace(
    joints: Records,
    tcp: Floats,
    corridor: Corridor,
    times: Floats,
    cubics: Floats,
    errors: Floats,
    earlier: Floats,
    joinable: int,
) -> Floats:
    """The stays (k, 3) of a motion in the sets, by time of entry; none if it is not proved to keep the contract.

    A stay that lasts to the end of the motion has an infinite `EXIT`.

    Args:
        joints: Of `BodyArrays`, as is `tcp`.
        corridor: The sets.
        times: The motion's knots (m + 1,).
        cubics: Its pieces (m + 1, 4, n).
        errors: How far each joint may be off each piece (m + 1, n).
        earlier: The stays of the motion that it continues.
        joinable: The motion may be outside all sets, and enter any up to this one from there. -1 forbids that.
    """
    count = len(corridor.ends)
    stays = np.empty((2 * count + _SPARE_STAYS, 3))
    found = 0
    stay_in = np.full(count, -1)  # for each set, the row of the stay that lasts until now
    for stay in earlier:
        if stay[ENTRY] <= times[0] <= stay[EXIT] and stay_in[int(stay[SET])] < 0:
            stay_in[int(stay[SET])] = found
            stays[found, SET] = stay[SET]
            stays[found, ENTRY] = times[0]
            stays[found, EXIT] = math.inf
            found += 1
    posture = np.empty(len(joints))
    frames = new_frames(joints)
    levers = np.empty(len(joints))
    start = _pose_at(joints, tcp, cubics[0], 0.0, posture, frames)
    for piece in range(len(times) - 1):
        duration = times[piece + 1] - times[piece]
        fill_tcp_levers(joints, tcp, cubics[piece], duration, levers)
        rates = _sag_rates(cubics[piece], duration, levers)
        done = 0.0
        while done < duration:
            room = _MAX_ROOM
            for index in range(count):
                if index <= joinable or stay_in[index] >= 0 or (index > 0 and stay_in[index - 1] >= 0):
                    room = min(room, corridor.rooms[index])
            target = min(done + math.sqrt(_SAG_SHARE * room / rates[0]), duration)
            if not target > done:
                return stays[:0]
            step = target - done
            end = _pose_at(joints, tcp, cubics[piece], target, posture, frames)
            shift, twist = _pose_errors(joints, frames, end, errors[piece], rates[2] * step)
            sags = rates[0] * step**2 + shift, rates[1] * step**2 + twist
            previous = _NOWHERE  # the part of the step that the set before holds
            held = joinable >= 0
            for index in range(count):
                if index <= joinable:
                    previous = 0.0, 1.0
                if stay_in[index] < 0 and previous[0] > previous[1]:
                    continue
                first, last = _within(corridor, index, start, end, sags)
                if stay_in[index] >= 0 and not first <= 0.0 <= last:
                    stays[stay_in[index], EXIT] = times[piece] + done
                    stay_in[index] = -1
                if stay_in[index] < 0:
                    first = max(first, previous[0])
                    if not first <= min(last, previous[1]) or found == len(stays):
                        previous = _NOWHERE
                        continue
                    stay_in[index] = found
                    stays[found, SET] = index
                    stays[found, ENTRY] = times[piece] + done + first * step
                    stays[found, EXIT] = math.inf
                    found += 1
                if last < 1.0:
                    stays[stay_in[index], EXIT] = times[piece] + done + last * step
                    stay_in[index] = -1
                held = held or last >= 1.0
                previous = first, last
            if not held:
                return stays[:0]
            start = end
            done = target
    return stays[:found]

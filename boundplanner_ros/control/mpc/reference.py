"""A bounded path as the MPC reads it: the reference π(φ) and its tangent at each knot, and the knots' places along it.

Between its samples, the position is linear in φ as in Eq. (6), and the orientation turns evenly as in Eq. (7).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.control.mpc.layout import (
    PATH_END,
    POSE_WEIGHT,
    POSITION,
    POSITION_RATE,
    POSTURE,
    POSTURE_WEIGHT,
    PROGRESS,
    ROTATION,
    TURN_RATE,
    Problem,
)
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import (
    Transform,
    add_scaled,
    compose,
    dot,
    norm,
    rotation_between,
    scale,
    store,
    sub,
    transform,
    turn,
)
from boundplanner_ros.robot.kinematics import forward, new_frames, tcp_frame

_WINDOW = 0.04  # s of path
_BOUNDED_WINDOW = 0.012  # for a path whose corners the TCP may hardly cut
_ARRIVAL = 0.08  # s of path before the goal, within which the errors weigh more
_ARRIVAL_GAIN = 3.0
_UNGUIDED = 0.1  # weight that holds the previous postures, where the path gives none
# s of path
_BACK = 0.5
_AHEAD = 0.3
_KNOT_AHEAD = 0.12
_SEARCH_STEP = 0.005


class Reference(NamedTuple):
    """A path of k samples."""

    progress: Floats
    """(k,)."""
    poses: Floats
    """(k, 3, 4)."""
    postures: Floats
    """(k, n), or (k, 0) if the path has none."""
    window: float
    """Seconds of path to each side, over which the tangent is averaged so that corners do not make it jump."""


def make_reference(path: BoundedPath) -> Reference:
    """Pack a path."""
    postures = np.zeros((len(path.progress), 0)) if path.postures is None else path.postures
    poses = np.concatenate([path.rotations, path.positions[:, :, None]], axis=2)
    progress, poses, postures = (np.array(array, dtype=float, order="C") for array in (path.progress, poses, postures))
    return Reference(progress, poses, postures, _WINDOW if path.turn_tolerances is None else _BOUNDED_WINDOW)


@lean_kernel
def _locate(reference: Reference, progress: float) -> tuple[int, float]:
    """The piece of the path that holds `progress`, and how far along that piece it lies, from 0 to 1."""
    low = 0
    high = len(reference.progress) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if reference.progress[middle] <= progress else (low, middle)
    share = (progress - reference.progress[low]) / (reference.progress[high] - reference.progress[low])
    return low, min(max(share, 0.0), 1.0)


@lean_kernel
def _pose_at(reference: Reference, progress: float) -> Transform:
    piece, share = _locate(reference, progress)
    a = transform(reference.poses[piece])
    b = transform(reference.poses[piece + 1])
    rotation = rotation_between(a, b)
    turned = compose(turn(scale(rotation, 1 / max(norm(rotation), 1e-300)), norm(rotation) * share), a)
    return turned[0], turned[1], turned[2], add_scaled(a[3], sub(b[3], a[3]), share)


@lean_kernel
def _joint_at(reference: Reference, place: tuple[int, float], joint: int) -> float:
    piece, share = place
    return float((1 - share) * reference.postures[piece, joint] + share * reference.postures[piece + 1, joint])


@lean_kernel
def fill_reference(reference: Reference, problem: Problem) -> None:
    """Write the path's tangent at each knot's previous path parameter, which is first brought onto the path."""
    count = problem.states.shape[2] - 1
    first = reference.progress[0]
    end = reference.progress[-1]
    for knot in range(len(problem.states)):
        stage = problem.parameters[knot]
        progress = min(max(problem.states[knot, 0, count], first), end)
        problem.states[knot, 0, count] = progress
        behind = max(progress - reference.window, first)
        ahead = min(progress + reference.window, end)
        pose = _pose_at(reference, progress)
        before = _pose_at(reference, behind)
        after = _pose_at(reference, ahead)
        weight = 1 + (_ARRIVAL_GAIN - 1) * math.exp(-(((end - progress) / _ARRIVAL) ** 2))
        stage[PROGRESS] = progress
        stage[PATH_END] = end
        stage[POSE_WEIGHT] = weight
        store(stage[POSITION:], pose[3])
        store(stage[POSITION_RATE:], scale(sub(after[3], before[3]), 1 / (ahead - behind)))
        store(stage[TURN_RATE:], scale(rotation_between(before, after), 1 / (ahead - behind)))
        for column in range(3):
            store(stage[ROTATION + 3 * column :], pose[column])
        places = _locate(reference, behind), _locate(reference, progress), _locate(reference, ahead)
        guided = reference.postures.shape[1] > 0
        stage[POSTURE_WEIGHT] = weight if guided else _UNGUIDED
        for joint in range(count):
            posture = problem.states[knot, 0, joint]
            change = 0.0
            if guided:
                posture = _joint_at(reference, places[1], joint)
                change = _joint_at(reference, places[2], joint) - _joint_at(reference, places[0], joint)
            stage[POSTURE + joint] = posture
            stage[POSTURE + count + joint] = change / (ahead - behind)


@kernel
def project(reference: Reference, joints: Records, tcp: Floats, postures: Floats, near: float) -> Floats:
    """The path parameters (m,), never falling, nearest to `postures` (m, n). The first is sought around `near`."""
    found = np.empty(len(postures))
    frames = new_frames(joints)
    low = max(near - _BACK, reference.progress[0])
    high = near + _AHEAD
    for knot in range(len(postures)):
        forward(joints, postures[knot], frames)
        pose = tcp_frame(frames, tcp)
        nearest = math.inf
        best = low
        for step in range(int((high - low) / _SEARCH_STEP) + 1):
            progress = min(low + step * _SEARCH_STEP, reference.progress[-1])
            there = _pose_at(reference, progress)
            place = _locate(reference, progress)
            distance = (
                dot(sub(there[3], pose[3]), sub(there[3], pose[3])) + 0.1 * norm(rotation_between(there, pose)) ** 2
            )
            for joint in range(reference.postures.shape[1]):
                distance += ((_joint_at(reference, place, joint) - postures[knot, joint]) / joints[joint].speed) ** 2
            if distance < nearest:
                nearest = distance
                best = progress
        found[knot] = best
        low = best
        high = best + _KNOT_AHEAD
    return found

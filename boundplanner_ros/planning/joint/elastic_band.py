"""An elastic band in joint space: it shortens a joint path and pushes the whole body clear of obstacles.

The paper plans for the tool alone. `path_ik` turns its route into postures q_0 ... q_K, and each call of `relax` takes
one Gauss-Newton step, with q_0 fixed, on

    the seconds that the arm needs, see `duration_cost`
    + Σ_m w_m K / (2 L_m) Σ_k |d_m,k|²                                         tension
    + Σ_c (w_comfort max(0, comfort - c)² + w_barrier max(0, barrier - c)²)    obstacles and tilt
    + w_limit Σ (how far a joint is into the zone by its limit)²               joint limits
    + w_goal |pose error of q_K|²                                              goal

The d_m,k are three measures of piece k: its joint changes over their speed limits, its TCP shift and its TCP rotation.
L_m is the path's length in that measure plus a small constant, held fixed during a step, so that the tension pulls as
the length itself would. The c are the clearances beyond the margin of the body's points near an obstacle.

Only nearby postures are coupled, so the normal equations are banded. The band proves nothing: its result is
checked afterwards. Lengths are in metres, in the base frame.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.least_squares import add_pull, add_row, assign, clear, solve
from boundplanner_ros.geometry.vectors import apply, dot, norm, rotation_between, sub, vector
from boundplanner_ros.planning.joint.duration_cost import add_duration, add_spring
from boundplanner_ros.planning.joint.ik import NO_POSE, WHOLE_POSE, Target, pose_rows, tilt_row, within_limits
from boundplanner_ros.robot.collision.body import SCENE, BodyArrays
from boundplanner_ros.robot.collision.clearance import CollisionChecker
from boundplanner_ros.robot.collision.contacts import FEW_FACES, find_contacts, gap_gradient, new_contacts, sweep_of
from boundplanner_ros.robot.kinematics import forward, joint_twist, tcp_frame

# The band's cost is its duration in seconds, plus these.
_JOINT_SECOND = 0.1
_TCP_METRE = 0.4
_TCP_RADIAN = 0.25
_COMFORT = 0.02  # m beyond the margin that the body likes to keep
_COMFORT_WEIGHT = 15.0  # per m², for each point that is closer
_BARRIER = 0.004  # m beyond the margin at which the cost turns steep
_LIMIT_COMFORT = 0.04  # rad
_LIMIT_WEIGHT = 100.0
_GOAL_WEIGHT = 1e5
_FIXED = 1e12

_LOOKOUT = 0.02  # m beyond comfort within which a step is told of an obstacle
_DAMPING = 0.05  # per rad²
_LONGEST_STEP = 0.35  # rad
_DEEP = 0.05  # m inside the margin, from where a step may be twice as long
_TILT_LEVER = 0.2  # m for each radian
_INNER_STEPS = 3
_MAX_CONSTRAINTS = 4096
_PATH_IK_STEPS = 6
_PATH_IK_STIFFNESS = 0.004


@lean_kernel
def _add_springs(speed: Floats, joint_path: Floats, stiffness: float, system: Floats) -> None:
    """The squared changes from each posture to the next, in seconds at the joints' `speed` (n,)."""
    count = len(speed)
    for piece in range(len(joint_path) - 1):
        for joint in range(count):
            change = joint_path[piece + 1, joint] - joint_path[piece, joint]
            add_spring(system, piece * count + joint, count, -change, stiffness / speed[joint] ** 2)


@lean_kernel
def _add_tension(
    body: BodyArrays, speed: Floats, joint_path: Floats, frames: Floats, system: Floats, rows: Floats
) -> None:
    """Add the tension: squared lengths, weighted to have the length's slope. `rows` (6, 2 n) is room to work in."""
    pieces = len(joint_path) - 1
    count = joint_path.shape[1]
    # The lengths start above zero, so that a short path is not infinitely stiff.
    seconds = 0.05
    metres = 0.1
    radians = 0.3
    for piece in range(pieces):
        a = tcp_frame(frames[piece], body.tcp)
        b = tcp_frame(frames[piece + 1], body.tcp)
        squared = 0.0
        for joint in range(count):
            squared += ((joint_path[piece + 1, joint] - joint_path[piece, joint]) / speed[joint]) ** 2
        seconds = seconds + math.sqrt(squared)
        metres = metres + norm(sub(b[3], a[3]))
        radians += norm(rotation_between(a, b))
    _add_springs(speed, joint_path, _JOINT_SECOND * pieces / (2 * seconds), system)
    weights = _TCP_METRE * pieces / (2 * metres), _TCP_RADIAN * pieces / (2 * radians)
    for piece in range(pieces):
        a = tcp_frame(frames[piece], body.tcp)
        b = tcp_frame(frames[piece + 1], body.tcp)
        changes = sub(b[3], a[3]), rotation_between(a, b)
        for joint in range(count):
            behind = joint_twist(body.joints, frames[piece], joint, a[3])
            ahead = joint_twist(body.joints, frames[piece + 1], joint, b[3])
            for row in range(6):
                rows[row, joint] = -behind[row // 3][row % 3]
                rows[row, count + joint] = ahead[row // 3][row % 3]
        for row in range(6):
            add_row(system, piece * count, rows[row], -changes[row // 3][row % 3], weights[row // 3])


@lean_kernel
def _linearise_clearances(
    checker: CollisionChecker, frames: Floats, middles: Floats, contacts: Records, constraints: Floats, owners: Ints
) -> tuple[int, float]:
    """Fill `constraints` (c, n + 1) with gradients and, last, clearances beyond the margin.

    `owners` (c,) gets each one's posture. A tilt limit counts as one more clearance for each posture.
    `middles` are the frames halfway along each piece. What a point dips below the lower end, both ends lose.
    Returns their number, and the smallest clearance of a contact.
    """
    body = checker.body
    count = len(checker.body.joints)
    found = 0
    min_clearance = math.inf
    limits = checker.margin + _COMFORT + _LOOKOUT, checker.self_margin + _COMFORT * 3 / 4
    for piece in range(len(frames) - 1):
        constraints[found, count] = _TILT_LEVER * tilt_row(checker, frames[piece + 1], constraints[found, :count])
        owners[found] = piece + 1
        if constraints[found, count] < math.inf and found + 1 < len(constraints):
            for joint in range(count):
                constraints[found, joint] *= _TILT_LEVER
            constraints[found, count] += _BARRIER
            found += 1
        start = frames[piece]
        end = frames[piece + 1]
        for index in range(
            find_contacts(body, checker.world, start, end, (0.0, 0.0), limits, any_int(FEW_FACES), contacts)
        ):
            contact = contacts[index]
            pair = body.pairs[contact.pair]
            element = body.elements[contact.element]
            normal = vector(contact.normal)
            margin = checker.margin if pair.near == SCENE else checker.self_margin
            limit = limits[0] if pair.near == SCENE else limits[1]
            sweep = sweep_of(pair, start, end, 0.0, 0.0)
            halfway = sweep_of(pair, middles[piece], middles[piece], 0.0, 0.0)[0]
            for vertex in range(element.first, element.last):
                own = vector(body.points[vertex])
                ends = apply(sweep[0], own), apply(sweep[1], own)
                gaps = dot(normal, ends[0]) - contact.offset, dot(normal, ends[1]) - contact.offset
                dip = (gaps[0] + gaps[1]) / 2 - (dot(normal, apply(halfway, own)) - contact.offset)
                # The lowest point of the parabola through the three; it is at an end if the chord is steep.
                dip = max(4 * dip - abs(gaps[1] - gaps[0]), 0.0) ** 2 / max(16 * dip, 1e-12)
                for side in range(0 if piece else 1, 2):
                    gap = gaps[side] - dip
                    if gap < limit and found + 1 < len(constraints):
                        gradient = constraints[found, :count]
                        gap_gradient(body.joints, pair, frames[piece + side], ends[side], normal, gradient)
                        constraints[found, count] = gap - margin
                        owners[found] = piece + side
                        min_clearance = min(min_clearance, gap - margin)
                        found += 1
    return found, min_clearance


@lean_kernel
def _add_penalties(
    joints: Records,
    joint_path: Floats,
    constraints: Floats,
    owners: Ints,
    barrier_weight: float,
    step: Floats,
    system: Floats,
) -> None:
    """Add the one-sided costs, of clearances and joint limits, that are active after `step`."""
    count = len(joints)
    for index in range(len(constraints)):
        first = owners[index] * count
        clearance = constraints[index, count]
        expected = clearance
        for joint in range(count):
            expected += constraints[index, joint] * step[first + joint]
        if expected < _COMFORT:
            steep = barrier_weight if expected < _BARRIER else 0.0
            wanted = (_COMFORT_WEIGHT * _COMFORT + steep * _BARRIER) / (_COMFORT_WEIGHT + steep)
            add_row(system, first, constraints[index, :count], wanted - clearance, _COMFORT_WEIGHT + steep)
    for index in range(len(joint_path)):
        for joint in range(count):
            position = joint_path[index, joint]
            moved = position + step[index * count + joint]
            easy = min(max(moved, joints[joint].lower + _LIMIT_COMFORT), joints[joint].upper - _LIMIT_COMFORT)
            if easy != moved:
                add_pull(system, index * count + joint, easy - position, _LIMIT_WEIGHT)


@kernel
def relax(
    checker: CollisionChecker,
    target: Target,
    speed: Floats,
    acceleration: Floats,
    barrier_weight: float,
    joint_path: Floats,
) -> tuple[float, float]:
    """One Gauss-Newton step on `joint_path` (k, n), in place.

    The first posture is fixed. The last keeps to the target, or is fixed too if that is `NO_POSE`. `speed` and
    `acceleration` (n,) are the joints' limits, and `barrier_weight` is w_barrier, per m².

    Returns:
        The smallest clearance beyond the margin before the step, in metres and infinite if nothing is near; and the
        step's largest joint change in radians, before it is shortened.
    """
    body = checker.body
    length, count = joint_path.shape
    frames = np.empty((length, count + 1, 3, 4))
    middle = np.empty(count)
    middles = np.empty((length - 1, count + 1, 3, 4))
    linearised_goal = np.empty((6, count + 1))
    smooth = np.zeros((length * count, 2 * count + 2))
    system = np.empty((length * count, 2 * count + 2))
    constraints = np.empty((_MAX_CONSTRAINTS, count + 1))
    owners = np.empty(_MAX_CONSTRAINTS, np.int64)
    step = np.zeros(length * count)
    guess = np.empty((length, count))
    for index in range(length):
        forward(body.joints, joint_path[index], frames[index])
    for piece in range(length - 1):
        for joint in range(count):
            middle[joint] = (joint_path[piece, joint] + joint_path[piece + 1, joint]) / 2
        forward(body.joints, middle, middles[piece])
    _add_tension(body, speed, joint_path, frames, smooth, np.empty((6, 2 * count)))
    pose_rows(body, frames[length - 1], target, linearised_goal)
    for axis in range(6):
        add_row(smooth, (length - 1) * count, linearised_goal[axis, :count], linearised_goal[axis, count], _GOAL_WEIGHT)
    for index in range(len(step)):
        fixed = index < count or (index >= len(step) - count and target.freedom == NO_POSE)
        add_pull(smooth, index, 0.0, _FIXED if fixed else _DAMPING)
    found, min_clearance = _linearise_clearances(checker, frames, middles, new_contacts(512), constraints, owners)
    # The duration and the one-sided costs are modelled anew about each answer. That is cheap beside the contacts.
    for _ in range(_INNER_STEPS):
        assign(system.reshape(-1), smooth.reshape(-1))
        for index in range(length):
            for joint in range(count):
                guess[index, joint] = joint_path[index, joint] + step[index * count + joint]
        add_duration(joint_path, guess, speed, acceleration, system)
        _add_penalties(body.joints, joint_path, constraints[:found], owners, barrier_weight, step, system)
        solve(system, step)
    longest = 0.0
    for index in range(len(step)):
        longest = max(longest, abs(step[index]))
    share = min(1.0, (_LONGEST_STEP if min_clearance > -_DEEP else 2 * _LONGEST_STEP) / longest)
    for index in range(count, len(step) - (count if target.freedom == NO_POSE else 0)):
        posture = joint_path[index // count]
        joint = index % count
        posture[joint] = within_limits(body.joints[joint], posture[joint] + share * step[index])
    return min_clearance, longest


@kernel
def path_ik(checker: CollisionChecker, poses: Floats, start: Floats, goal: Floats) -> tuple[Floats, float]:
    """Path IK: postures (k, n) from `start` to `goal` (n,) whose TCP keeps near `poses` (k, 3, 4).

    From the straight line in joint space, a few damped Gauss-Newton steps reduce the squared pose errors of all
    postures at once. Weak springs between neighbours keep the path continuous. Obstacles are ignored.
    Also returns the largest pose error before the last step, in metres.
    """
    body = checker.body
    length = len(poses)
    count = len(start)
    joint_path = np.empty((length, count))
    frames = np.empty((count + 1, 3, 4))
    linearised = np.empty((6, count + 1))
    system = np.empty((length * count, count + 2))
    step = np.empty(length * count)
    speed = np.empty(count)
    max_error = 0.0
    for joint in range(count):
        speed[joint] = body.joints[joint].speed
    for index in range(length):
        for joint in range(count):
            joint_path[index, joint] = start[joint] + (goal[joint] - start[joint]) * index / (length - 1)
    for iteration in range(_PATH_IK_STEPS):
        clear(system)
        max_error = 0.0
        for index in range(1, length - 1):
            forward(body.joints, joint_path[index], frames)
            max_error = max(max_error, pose_rows(body, frames, Target(poses[index], any_int(WHOLE_POSE)), linearised))
            for axis in range(6):
                add_row(system, index * count, linearised[axis, :count], linearised[axis, count], 1.0)
        for index in range(len(step)):
            at_an_end = index < count or index >= len(step) - count
            add_pull(system, index, 0.0, _FIXED if at_an_end else 0.05 / (1 + iteration) ** 2)
        _add_springs(speed, joint_path, _PATH_IK_STIFFNESS * length, system)
        solve(system, step)
        for index in range(count, len(step) - count):
            posture = joint_path[index // count]
            joint = index % count
            posture[joint] = within_limits(body.joints[joint], posture[joint] + step[index])
    return joint_path, max_error

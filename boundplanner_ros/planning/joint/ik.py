"""Numerical inverse kinematics (IK) within the joint limits and the tilt limit, and clear of obstacles.

The pose error is e = (p_goal - p, r Log(R_goal R')), in the base frame, with the lever r = `TURN_LEVER` that makes it
all metres. With J the TCP's geometric Jacobian, scaled alike, each Levenberg-Marquardt step is

    dq = argmin |J dq - e|² + lambda |dq|²,    lambda = 0.1 |e|² + 0.001 |e| + 1e-9.

The damping fades with the error, so the last steps are Newton's. A joint that presses against its limit is held.
The tilt limit and obstacles enter as further least-squares terms.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.least_squares import add_pull, add_row, clear, solve
from boundplanner_ros.geometry.vectors import (
    ZERO,
    add_scaled,
    cross,
    dot,
    norm,
    rotation_between,
    scale,
    store,
    sub,
    transform,
    vector,
)
from boundplanner_ros.robot.collision.body import SCENE, BodyArrays
from boundplanner_ros.robot.collision.clearance import (
    JOINT_CLEARANCE,
    NO_TILT_LIMIT,
    CollisionChecker,
    frames_are_clear,
)
from boundplanner_ros.robot.collision.contacts import ALL_FACES, find_contacts, gap_gradient, new_contacts
from boundplanner_ros.robot.kinematics import forward, joint_twist, new_frames, tcp_frame, uprightness

# What a target constrains. Each leaves more free than the one before.
WHOLE_POSE = 0
FREE_ABOUT_TOOL_AXIS = 1
POSITION_ONLY = 2
NO_POSE = 3
LIMIT_CLEARANCE = JOINT_CLEARANCE + 0.001
"""Radians that planned postures keep from the position limits."""
REACHED = 1e-6
"""Metres of pose error, at most, in a solution."""
TURN_LEVER = 0.3
"""Metres that a radian of orientation error counts as."""

_PUSHES = 3
_LONGEST_STEP = 0.6  # rad
_SPARE = 0.006  # m beyond the margin that a posture is pushed towards
_TILT_SHARE = 0.85  # of the tilt limit, to which a posture is pulled


class Target(NamedTuple):
    """Where the TCP should be."""

    pose: Floats
    """(3, 4), in the base frame."""
    freedom: int
    """`WHOLE_POSE`, `FREE_ABOUT_TOOL_AXIS`, `POSITION_ONLY` or `NO_POSE`."""


@lean_kernel
def pose_rows(body: BodyArrays, frames: Floats, target: Target, linearised: Floats) -> float:
    """Fill `linearised` (6, n + 1) with [J | e], less what the target leaves free. Returns |e|, in metres."""
    count = len(body.joints)
    pose = tcp_frame(frames, body.tcp)
    wanted = transform(target.pose)
    shift = sub(wanted[3], pose[3])
    twist = ZERO
    if target.freedom == WHOLE_POSE:
        twist = rotation_between(pose, wanted)
    elif target.freedom == FREE_ABOUT_TOOL_AXIS:
        axis = cross(pose[2], wanted[2])
        axis = axis if norm(axis) > 1e-12 else scale(pose[0], 1e-12)
        twist = scale(axis, math.atan2(norm(axis), dot(pose[2], wanted[2])) / norm(axis))
    elif target.freedom == NO_POSE:
        shift = ZERO
    for joint in range(count):
        linear, angular = joint_twist(body.joints, frames, joint, pose[3])
        if target.freedom == FREE_ABOUT_TOOL_AXIS:
            angular = add_scaled(angular, pose[2], -dot(angular, pose[2]))
        store(linearised[:3, joint], ZERO if target.freedom == NO_POSE else linear)
        store(linearised[3:, joint], scale(angular, TURN_LEVER if target.freedom < POSITION_ONLY else 0.0))
    store(linearised[:3, count], shift)
    store(linearised[3:, count], scale(twist, TURN_LEVER))
    return math.hypot(norm(shift), TURN_LEVER * norm(twist))


@lean_kernel
def tilt_row(checker: CollisionChecker, frames: Floats, gradient: Floats) -> float:
    """Radians by which the tilt is under the share of its limit that IK aims for. Infinite without a limit.

    With a limit, it fills in their `gradient` (n,).
    """
    if checker.min_uprightness == NO_TILT_LIMIT:
        return math.inf
    cosine = min(max(uprightness(checker.body.joints, frames, checker.tilt_axis, gradient), -1.0), 1.0)
    for joint in range(len(gradient)):
        gradient[joint] /= math.sqrt(max(1 - cosine * cosine, 1e-9))
    return _TILT_SHARE * math.acos(checker.min_uprightness) - math.acos(cosine)


@lean_kernel
def within_limits(joint: Any, position: float) -> float:
    """The nearest position of a `JOINT` that a plan may use: `LIMIT_CLEARANCE` inside its limits."""
    return float(min(max(position, joint.lower + LIMIT_CLEARANCE), joint.upper - LIMIT_CLEARANCE))


@lean_kernel
def _take_step(joints: Records, system: Floats, damping: float, posture: Floats, step: Floats) -> None:
    """Damp and solve `system`, and move `posture` by the step, shortened and clipped to the joint limits."""
    for joint in range(len(joints)):
        pressed = (
            within_limits(joints[joint], posture[joint] + math.copysign(1e-9, system[joint, -1])) == posture[joint]
        )
        add_pull(system, joint, 0.0, 1e6 if pressed else damping)
    solve(system, step)
    longest = _LONGEST_STEP
    for joint in range(len(joints)):
        longest = max(longest, abs(step[joint]))
    for joint in range(len(joints)):
        posture[joint] = within_limits(joints[joint], posture[joint] + step[joint] * _LONGEST_STEP / longest)


@kernel
def reach(checker: CollisionChecker, target: Target, posture: Floats, iterations: int) -> float:
    """IK: move `posture` (n,) towards the target, without regard to obstacles. Returns the error left, in metres.

    It stops at `REACHED`, after `iterations` steps, or when six steps have gained under a tenth.
    """
    body = checker.body
    count = len(posture)
    frames = new_frames(body.joints)
    linearised = np.empty((6, count + 1))
    system = np.empty((count, count + 1))
    step = np.empty(count)
    error = math.inf
    earlier = math.inf
    for iteration in range(iterations + 1):
        forward(body.joints, posture, frames)
        error = pose_rows(body, frames, target, linearised)
        clear(system)
        spare = tilt_row(checker, frames, step) if target.freedom != WHOLE_POSE else math.inf
        if spare < -0.002 and target.freedom != FREE_ABOUT_TOOL_AXIS:
            add_row(system, any_int(0), step, -spare, TURN_LEVER**2)
            error -= spare * TURN_LEVER
        elif spare < -0.002:  # the pose may not allow more, so this only steers
            add_row(system, any_int(0), step, -spare, TURN_LEVER**2 * error**2)
        if error < REACHED or iteration == iterations or (iteration % 6 == 5 and error > 0.9 * earlier):
            break
        earlier = error if iteration % 6 == 5 else earlier
        for axis in range(6):
            add_row(system, any_int(0), linearised[axis, :count], linearised[axis, count], 1.0)
        _take_step(body.joints, system, 0.1 * error * error + 1e-3 * error + 1e-9, posture, step)
    return error


@lean_kernel
def _add_contacts(
    checker: CollisionChecker, frames: Floats, contacts: Records, system: Floats, gradient: Floats
) -> float:
    """Add a squared term for each contact's shortfall in clearance, and return their sum in m²."""
    body = checker.body
    limits = (checker.margin + _SPARE, checker.self_margin + _SPARE)
    violation = 0.0
    for index in range(
        find_contacts(body, checker.world, frames, frames, (0.0, 0.0), limits, any_int(ALL_FACES), contacts)
    ):
        contact = contacts[index]
        pair = body.pairs[contacts[index].pair]
        wanted = limits[0 if pair.near == SCENE else 1] - contact.gap
        gap_gradient(body.joints, pair, frames, vector(contact.point), vector(contact.normal), gradient)
        add_row(system, any_int(0), gradient, wanted, 1.0)
        violation += wanted * wanted
    return violation


@kernel
def push_clear(checker: CollisionChecker, posture: Floats) -> bool:
    """Move `posture` (n,) a little, if it has to, until it is clear. Returns whether it is."""
    joints = checker.body.joints
    count = len(posture)
    frames = new_frames(joints)
    contacts = new_contacts(64)
    system = np.empty((count, count + 1))
    step = np.empty(count)
    for pushes_left in range(_PUSHES, -1, -1):
        forward(joints, posture, frames)
        if frames_are_clear(checker, frames, 0.0):
            return True
        if pushes_left:
            clear(system)
            _add_contacts(checker, frames, contacts, system, step)
            _take_step(joints, system, 3e-3, posture, step)
    return False


@kernel
def gain_clearance(checker: CollisionChecker, target: Target, posture: Floats) -> bool:
    """Move an IK solution `posture` (n,) along the target's self-motion until it is clear. Returns whether it is."""
    body = checker.body
    count = len(posture)
    frames = new_frames(body.joints)
    linearised = np.empty((6, count + 1))
    contacts = new_contacts(256)
    system = np.empty((count, count + 1))
    step = np.empty(count)
    earlier = math.inf
    for _ in range(10):
        forward(body.joints, posture, frames)
        if frames_are_clear(checker, frames, 0.0):
            return True
        clear(system)
        pose_rows(body, frames, target, linearised)
        for axis in range(6):
            add_row(system, any_int(0), linearised[axis, :count], linearised[axis, count], 1e4)
        violation = _add_contacts(checker, frames, contacts, system, step)
        if violation > 0.9 * earlier:
            return False
        earlier = violation
        _take_step(body.joints, system, 1e-3, posture, step)
        if reach(checker, target, posture, any_int(12)) >= REACHED:
            return False
    return False


@kernel
def solve_all(checker: CollisionChecker, target: Target, postures: Floats) -> Floats:
    """Turn seeds (k, n) into solutions in place, without regard to obstacles. Returns the errors left (k,)."""
    errors = np.empty(len(postures))
    for index in range(len(postures)):
        for joint in range(postures.shape[1]):
            postures[index, joint] = within_limits(checker.body.joints[joint], postures[index, joint])
        errors[index] = reach(checker, target, postures[index], any_int(40))
    return errors

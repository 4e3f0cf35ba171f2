"""Proof that a posture, or a whole piece of motion, keeps its distance from the scene and from the arm itself."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.geometry.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.tree import next_leaf
from boundplanner_ros.geometry.vectors import Vector, rotate, transform
from boundplanner_ros.geometry.world import World, WorldArrays
from boundplanner_ros.robot.body import SCENE, Body, BodyArrays
from boundplanner_ros.robot.contacts import bounding_ball, element_gap, first_near, sweep_of, targets_of
from boundplanner_ros.robot.kinematics import forward, new_frames

DEEPEST = 0.008
"""Metres. The body model is larger than the arm by up to this, so a start no deeper in an obstacle may leave it."""
JOINT_ROOM = 0.007
"""Radians that the MPC's knots keep from a position limit, for the motion between them. Plans keep a little more."""
NO_TILT_LIMIT = -2.0
MPC_ROOM, PLAN_ROOM = 0.002, 0.003
"""Metres beyond the margins. Each stage aims wider than the next demands, so that its small errors are accepted."""
_TILT_SHARE = 15.0  # of the tilt limit, for each metre of room
_GIVE = 0.0002  # m by which a part that starts inside its margin may come closer still
_FINEST = 1e-3  # of a piece of motion: what cannot be proved in steps this short counts as blocked
_LINE_STEP = 0.25  # rad


class Space(NamedTuple):
    """A body, a world and the rules between them."""

    body: BodyArrays
    world: WorldArrays
    margin: float
    self_margin: float
    anchor: Floats
    """(n + 1, 3, 4), or empty: frames at which a part that is inside its margin sets its own, smaller margin."""
    anchor_time: float
    tilt_axis: Vector
    """In the last frame."""
    least_uprightness: float
    """The cosine of the tilt limit, or `NO_TILT_LIMIT`."""


def make_space(
    body: Body,
    world: World,
    margins: tuple[float, float],
    tilt: TiltLimit | None = None,
    anchor: tuple[Floats, float] | None = None,
    room: float = 0.0,
) -> Space:
    """`margins` are metres to the scene and to the arm itself; `anchor` is a posture (n,) and its time.

    `room`, in metres, tightens the margins and the tilt limit: see `MPC_ROOM` and `PLAN_ROOM`.
    """
    frames = np.zeros((0, 3, 4)) if anchor is None else body.robot.frames(anchor[0])[:, :3].copy()
    x, y, z = (0.0, 0.0, 1.0) if tilt is None else (body.robot.tcp.rotation @ tilt.axis).tolist()
    least = NO_TILT_LIMIT if tilt is None else math.cos(min(tilt.angle * (1 - _TILT_SHARE * room), math.pi))
    time = 0.0 if anchor is None else float(anchor[1] - world.stamp)
    return Space(body.arrays, world.arrays, margins[0] + room, margins[1] + room, frames, time, (x, y, z), least)


@lean_kernel
def _rule_holds(space: Space, rule: int, start: Floats, end: Floats, times: tuple[float, float], sag: float) -> bool:
    """Rules are the body's pairs and then the tilt limit. The motion strays at most `sag` from a straight one."""
    body = space.body
    if rule == len(body.pairs):
        a, b = transform(start[len(start) - 1]), transform(end[len(end) - 1])
        return min(rotate(a, space.tilt_axis)[2], rotate(b, space.tilt_axis)[2]) - sag >= space.least_uprightness
    pair = body.pairs[rule]
    sweep, targets = sweep_of(pair, start, end, times[0], times[1]), targets_of(pair, body.links, space.world)
    shapes, vertices, nodes, first, last, touching_allowed = targets
    margin = space.margin if pair.near == SCENE else space.self_margin
    index = pair.first
    while index < pair.last:
        element = body.elements[index]
        if element.last == element.first:
            index = element.skip if first_near(targets, first, element, sweep, margin + sag) < 0 else index + 1
            continue
        centre, radius, seconds = bounding_ball(element, sweep)
        leaf = next_leaf(nodes, first, last, centre, radius + margin + sag, seconds)
        while leaf < last:
            shape = shapes[nodes[leaf].item]
            if not (touching_allowed and shape.touchable):
                gap = element_gap(shape, vertices, element, body.points, sweep, margin + sag)[0] - sag
                if not gap >= margin:
                    if not (len(space.anchor) and gap >= -DEEPEST):
                        return False
                    still = sweep_of(pair, space.anchor, space.anchor, space.anchor_time, space.anchor_time)
                    if gap < element_gap(shape, vertices, element, body.points, still, math.inf)[0] - _GIVE:
                        return False
            leaf = next_leaf(nodes, leaf + 1, last, centre, radius + margin + sag, seconds)
        index += 1
    return True


@lean_kernel
def frames_are_clear(space: Space, frames: Floats, time: float) -> bool:
    """Whether the standing body keeps all rules, `time` seconds after the world's stamp."""
    for rule in range(len(space.body.pairs) + 1):  # noqa: SIM110 (numba has no generator expressions)
        if not _rule_holds(space, rule, frames, frames, (time, time), 0.0):
            return False
    return True


@lean_kernel
def _sag(body: BodyArrays, rule: int, cubic: Floats, start: float, end: float) -> float:
    """The most that any point strays from its chord: an eighth of its greatest acceleration, times duration²."""
    total, earlier_speeds = 0.0, 0.0
    is_tilt = rule == len(body.pairs)
    for joint in range(0 if is_tilt else max(body.pairs[rule].near, 0), len(body.joints)):
        velocity, acceleration, jerk = cubic[1, joint], cubic[2, joint], cubic[3, joint]
        bend = max(abs(acceleration + jerk * start), abs(acceleration + jerk * end))
        middle = (start + end) / 2
        speed = abs(velocity + (acceleration + jerk * middle / 2) * middle) + bend * (end - start) / 2
        total += (1.0 if is_tilt else body.levers[rule, joint]) * (bend + speed * (speed + 2 * earlier_speeds))
        earlier_speeds += speed
    return total * (end - start) ** 2 / 8


@lean_kernel
def _place(body: BodyArrays, cubic: Floats, time: float, posture: Floats, frames: Floats) -> None:
    for joint in range(len(posture)):
        rate = cubic[1, joint] + (cubic[2, joint] / 2 + cubic[3, joint] * time / 6) * time
        posture[joint] = cubic[0, joint] + rate * time
    forward(body.joints, posture, frames)


@kernel
def cubic_is_clear(space: Space, cubic: Floats, duration: float, time: float) -> bool:
    """Whether a piece of motion keeps all rules at every instant.

    `cubic` (4, n) holds its position, velocity, acceleration and jerk at `time` seconds after the world's stamp.
    """
    body = space.body
    posture, frames = np.empty(len(body.joints)), np.empty((4, len(body.joints) + 1, 3, 4))
    _place(body, cubic, 0.0, posture, frames[2])
    _place(body, cubic, duration, posture, frames[3])
    for rule in range(len(body.pairs) + 1):
        done, step, behind = 0.0, duration, 2
        while done < duration:
            target, ahead = min(done + step, duration), 3
            if target < duration:
                ahead = 1 if behind == 0 else 0
                _place(body, cubic, target, posture, frames[ahead])
            sag = _sag(body, rule, cubic, done, target)
            if _rule_holds(space, rule, frames[behind], frames[ahead], (time + done, time + target), sag):
                done, step, behind = target, step * 1.5, ahead
                continue
            step = (target - done) / 2
            at_target = (time + target, time + target)
            if step < _FINEST * duration or not _rule_holds(space, rule, frames[ahead], frames[ahead], at_target, 0.0):
                return False
    return True


@kernel
def posture_is_clear(space: Space, posture: Floats, time: float) -> bool:
    """As `frames_are_clear`, for joint positions (n,)."""
    frames = new_frames(space.body.joints)
    forward(space.body.joints, posture, frames)
    return frames_are_clear(space, frames, time)


@kernel
def line_is_clear(space: Space, start: Floats, end: Floats) -> bool:
    """Whether the straight line between two postures keeps all rules everywhere, in a world at rest."""
    cubic, longest = np.zeros((4, len(start))), 0.0
    for joint in range(len(start)):
        cubic[1, joint] = end[joint] - start[joint]
        longest = max(longest, abs(cubic[1, joint]))
    pieces = int(longest / _LINE_STEP) + 1
    # Most lines that are blocked are found out by a few postures, which cost less than the proof.
    for proving in (False, True):
        for piece in range(0 if proving else 1, pieces):
            for joint in range(len(start)):
                cubic[0, joint] = start[joint] + cubic[1, joint] * piece / pieces
            if not (
                cubic_is_clear(space, cubic, 1 / pieces, 0.0) if proving else posture_is_clear(space, cubic[0], 0.0)
            ):
                return False
    return True

"""The collision checker: proof that a posture, or a whole piece of motion, keeps its margins and its tilt limit.

Over an interval of length T, a point p of the body strays from the chord between its two ends by at most the sag

    sag = T² / 8 max |p''|,    |p''| <= Σ_j r_j (|q_j''| + |q_j'| (|q_j'| + 2 Σ_{i<j} |q_i'|)),

where r_j bounds the lever arm of joint j. So the interval is clear if the convex hull of each element at both ends
keeps margin + sag from every shape, which GJK bounds from below. An interval that fails is halved, which quarters the
sag; one that still fails when very short counts as blocked. Most pairs are far apart, and only their bounding spheres
are looked at.

A body that starts inside its margin is given an anchor, its posture there, and may only move so as to gain clearance.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.geometry.bvh import next_leaf
from boundplanner_ros.geometry.gjk import support
from boundplanner_ros.geometry.vectors import ZERO, Transform, Vector, apply, dot, norm, rotate, sub, transform, vector
from boundplanner_ros.geometry.world import World, WorldArrays
from boundplanner_ros.robot.collision.body import SCENE, Body, BodyArrays
from boundplanner_ros.robot.collision.contacts import (
    Sweep,
    Targets,
    bounding_ball,
    element_gap,
    first_near,
    sweep_of,
    targets_of,
)
from boundplanner_ros.robot.kinematics import forward, new_frames

DEEPEST = 0.008
"""Metres. The body model is larger than the arm by up to this, so a start no deeper in an obstacle may leave it."""
JOINT_CLEARANCE = 0.007
"""Radians that the MPC's knots keep from a position limit, for the motion between them. Plans keep a little more."""
NO_TILT_LIMIT = -2.0
MPC_CLEARANCE = 0.002
"""Metres beyond the margins, under `PLAN_CLEARANCE`. Each stage aims wider than the next demands, for its errors."""
_TILT_SHARE = 15.0  # of the tilt limit, for each metre of extra clearance
_RISE = 0.3  # m of clearance that a tool inside the scene's margin must gain for each metre that it moves
_RISE_SHARE = 60.0  # that is added to it, for each metre of extra clearance
_LINK_RISE = 1 / 3  # of the tool's, for links and for self-contact, where few joints may allow only a slanting way out
_GIVE = 0.0002  # m by which such a part may fall short in passing
_REST_GIVE = 5e-6  # m, the noise of a distance. No more at rest, where the next anchor is set, or the arm could creep
_RESTING = 1e-7  # rad/s
_FINEST = 1e-3  # of a piece of motion: what cannot be proved in steps this short counts as blocked
_LINE_STEP = 0.25  # rad

Scratch: TypeAlias = tuple[Floats, Floats, Floats]


class CollisionChecker(NamedTuple):
    """A body, a world, and the margins and tilt limit to keep. `make_checker` makes one."""

    body: BodyArrays
    world: WorldArrays
    margin: float
    """Metres to the scene, with the extra clearance."""
    self_margin: float
    """Metres to the arm itself, with the extra clearance."""
    anchor: Floats
    """(n + 1, 3, 4), or empty: frames at which parts may be inside their margin. From there they may only leave it."""
    anchor_time: float
    """Seconds after the world's stamp."""
    tilt_axis: Vector
    """The unit vector, in the last frame, that must stay near the base's z axis."""
    min_uprightness: float
    """The cosine of the tilt limit, or `NO_TILT_LIMIT`."""
    extra_clearance: float
    """Metres of both margins that are only aimed at. A part that starts in these need not leave them."""
    rise: float
    """The clearance that a leaving tool must gain, as a share of how far it has moved."""


def make_checker(
    body: Body,
    world: World,
    margins: tuple[float, float],
    tilt: TiltLimit | None = None,
    anchor: tuple[Floats, float] | None = None,
    clearance: float = 0.0,
) -> CollisionChecker:
    """The collision checker for a body in a world.

    Args:
        body: The arm, its tool and its load.
        world: The obstacles.
        margins: Metres to keep from the scene and from the arm itself.
        tilt: The tool's tilt limit, if it has one.
        anchor: A posture (n,) that may be inside the margins, and its time in seconds.
        clearance: Extra clearance in metres, such as `MPC_CLEARANCE` or `PLAN_CLEARANCE`. It is added to both
            margins, and tightens the tilt limit and the way out of the margin.
    """
    frames = np.zeros((0, 3, 4)) if anchor is None else body.robot.frames(anchor[0])[:, :3].copy()
    x, y, z = (0.0, 0.0, 1.0) if tilt is None else (body.robot.tcp.rotation @ tilt.axis).tolist()
    min_uprightness = (
        NO_TILT_LIMIT if tilt is None else math.cos(min(tilt.angle * (1 - _TILT_SHARE * clearance), math.pi))
    )
    time = 0.0 if anchor is None else float(anchor[1] - world.stamp)
    rise = _RISE + _RISE_SHARE * clearance
    return CollisionChecker(
        body.arrays,
        world.arrays,
        margins[0] + clearance,
        margins[1] + clearance,
        frames,
        time,
        (x, y, z),
        min_uprightness,
        float(clearance),
        rise,
    )


@lean_kernel
def _min_gap(targets: Targets, element: Any, points: Floats, sweep: Sweep, limit: float) -> tuple[float, Vector]:
    """The element's gap to the nearest of its targets, and that gap's normal; or `limit` and no normal."""
    shapes, vertices, nodes, first, last, touching_allowed = targets
    centre, radius, seconds = bounding_ball(element, sweep)
    min_gap = limit
    outwards = ZERO
    leaf = next_leaf(nodes, first, last, centre, radius + limit, seconds)
    while leaf < last:
        shape = shapes[nodes[leaf].item]
        if not (touching_allowed and shape.touchable):
            gap, normal, _ = element_gap(shape, vertices, element, points, sweep, limit)
            if gap < min_gap:
                min_gap = gap
                outwards = normal
        leaf = next_leaf(nodes, leaf + 1, last, centre, radius + limit, seconds)
    return min_gap, outwards


@lean_kernel
def _height_and_travel(
    element: Any, points: Floats, anchor: Transform, placed: Transform, normal: Vector
) -> tuple[float, float]:
    """How far along `normal` the hindmost point of the placed element lies, and the farthest that any has moved."""
    height = math.inf
    travel = 0.0
    for vertex in range(element.first, element.last):
        point = apply(placed, vector(points[vertex]))
        height = min(height, dot(normal, point))
        travel = max(travel, norm(sub(point, apply(anchor, vector(points[vertex])))))
    return height, travel


@lean_kernel
def _is_leaving(checker: CollisionChecker, pair: Any, element: Any, sweep: Sweep, sag: float, give: float) -> bool:
    """Whether an element that is inside its margin is on its way out.

    Until it is out, its clearance must grow with its distance from the anchor. Nor may it come nearer to any shape
    than it was there. Shapes behind the plane of the nearest one count as one surface, as a table of voxels must.
    """
    points = checker.body.points
    targets = targets_of(pair, checker.body.links, checker.world)
    shapes, vertices, nodes, first, last, touching_allowed = targets
    margin = checker.margin if pair.near == SCENE else checker.self_margin
    rise = checker.rise * (1.0 if pair.is_tool and pair.near == SCENE else _LINK_RISE)
    still = sweep_of(pair, checker.anchor, checker.anchor, checker.anchor_time, checker.anchor_time)
    at_anchor, outwards = _min_gap(targets, element, points, still, margin)
    height = _height_and_travel(element, points, still[0], still[0], outwards)[0] - element.rounding
    centre, radius, seconds = bounding_ball(element, sweep)
    leaf = next_leaf(nodes, first, last, centre, radius + margin + sag, seconds)
    while leaf < last:
        shape = shapes[nodes[leaf].item]
        leaf = next_leaf(nodes, leaf + 1, last, centre, radius + margin + sag, seconds)
        if touching_allowed and shape.touchable:
            continue
        gap, normal, _ = element_gap(shape, vertices, element, points, sweep, margin + sag)
        gap -= sag
        if gap >= margin:
            continue
        inside = gap < margin - checker.extra_clearance
        top = dot(outwards, support(shape, vertices, outwards)) + shape.rounding
        before = at_anchor
        if height - top - dot(outwards, vector(shape.velocity)) * checker.anchor_time < at_anchor - _GIVE:
            before = element_gap(shape, vertices, element, points, still, math.inf)[0]
        if not (gap >= -DEEPEST and gap >= before - (give if inside else _GIVE)):
            return False
        if inside:
            # Along a chord, the height over a plane is concave and the travel convex, so its ends decide.
            start_height, start_travel = _height_and_travel(element, points, still[0], sweep[0], normal)
            end_height, end_travel = _height_and_travel(element, points, still[0], sweep[1], normal)
            climb = end_height - start_height - dot(normal, vector(shape.velocity)) * (sweep[3] - sweep[2])
            at_start = gap + max(-climb, 0.0) - rise * (start_travel + sag)
            at_end = gap + max(climb, 0.0) - rise * (end_travel + sag)
            if not min(at_start, at_end) >= at_anchor - give:
                return False
    return True


@lean_kernel
def _rule_holds(
    checker: CollisionChecker,
    rule: int,
    start: Floats,
    end: Floats,
    times: tuple[float, float],
    sag: float,
    give: float,
) -> bool:
    """Whether one rule holds from the frames `start` to `end`, on a motion that strays at most `sag` from its chord.

    The rules are numbered: first the body's pairs, then the tilt limit.
    """
    body = checker.body
    if rule == len(body.pairs):
        a = transform(start[len(start) - 1])
        b = transform(end[len(end) - 1])
        return min(rotate(a, checker.tilt_axis)[2], rotate(b, checker.tilt_axis)[2]) - sag >= checker.min_uprightness
    pair = body.pairs[rule]
    sweep = sweep_of(pair, start, end, times[0], times[1])
    targets = targets_of(pair, body.links, checker.world)
    shapes, vertices, nodes, first, last, touching_allowed = targets
    margin = checker.margin if pair.near == SCENE else checker.self_margin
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
                    if len(checker.anchor) and _is_leaving(checker, pair, element, sweep, sag, give):
                        break
                    return False
            leaf = next_leaf(nodes, leaf + 1, last, centre, radius + margin + sag, seconds)
        index += 1
    return True


@lean_kernel
def frames_are_clear(checker: CollisionChecker, frames: Floats, time: float) -> bool:
    """Whether the body, standing at `frames` (n + 1, 3, 4), is clear `time` seconds after the world's stamp."""
    for rule in range(len(checker.body.pairs) + 1):
        if not _rule_holds(checker, rule, frames, frames, (time, time), 0.0, _REST_GIVE):
            return False
    return True


@lean_kernel
def _peak_rates(cubic: Floats, joint: int, start: float, end: float) -> tuple[float, float]:
    """Bounds on one joint's speed and acceleration, between two times of `cubic`."""
    velocity = cubic[1, joint]
    acceleration = cubic[2, joint]
    jerk = cubic[3, joint]
    max_acceleration = max(abs(acceleration + jerk * start), abs(acceleration + jerk * end))
    middle = (start + end) / 2
    speed = abs(velocity + (acceleration + jerk * middle / 2) * middle) + max_acceleration * (end - start) / 2
    return speed, max_acceleration


@lean_kernel
def _sag(body: BodyArrays, rule: int, cubic: Floats, start: float, end: float) -> float:
    """The module's sag bound for one rule, between two times of `cubic`: in metres, or for the tilt in its cosine."""
    total = 0.0
    earlier_speeds = 0.0
    is_tilt = rule == len(body.pairs)
    for joint in range(0 if is_tilt else max(body.pairs[rule].near, 0), len(body.joints)):
        speed, acceleration = _peak_rates(cubic, joint, start, end)
        total += (1.0 if is_tilt else body.levers[rule, joint]) * (acceleration + speed * (speed + 2 * earlier_speeds))
        earlier_speeds += speed
    return total * (end - start) ** 2 / 8


@lean_kernel
def _place(body: BodyArrays, cubic: Floats, time: float, posture: Floats, frames: Floats) -> None:
    """Fill in `posture` (n,) and `frames` at `time` seconds along `cubic`."""
    for joint in range(len(posture)):
        rate = cubic[1, joint] + (cubic[2, joint] / 2 + cubic[3, joint] * time / 6) * time
        posture[joint] = cubic[0, joint] + rate * time
    forward(body.joints, posture, frames)


@lean_kernel
def _ends_at_rest(cubic: Floats, duration: float) -> bool:
    for joint in range(cubic.shape[1]):
        if abs(cubic[1, joint] + (cubic[2, joint] + cubic[3, joint] * duration / 2) * duration) > _RESTING:
            return False
    return True


@lean_kernel
def _fill_sags(cubic: Floats, duration: float, sags: Floats) -> None:
    """Each joint's part (n,) in the sag of a whole piece, for a lever of one metre."""
    earlier_speeds = 0.0
    for joint in range(len(sags)):
        speed, acceleration = _peak_rates(cubic, joint, 0.0, duration)
        sags[joint] = (acceleration + speed * (speed + 2 * earlier_speeds)) * duration**2 / 8
        earlier_speeds += speed


@kernel
def new_scratch(joint_count: int) -> Scratch:
    """Room for `piece_is_clear` to work in."""
    return np.empty(joint_count), np.empty(joint_count), np.empty((4, joint_count + 1, 3, 4))


@kernel
def cubic_is_clear(checker: CollisionChecker, cubic: Floats, duration: float, time: float) -> bool:
    """Whether a piece of motion, `duration` seconds long, keeps the margins and the tilt limit at every instant.

    `cubic` (4, n) holds its joint position, velocity, acceleration and jerk at `time` seconds after the world's stamp.
    """
    return piece_is_clear(checker, cubic, duration, time, new_scratch(cubic.shape[1]))


@lean_kernel
def piece_is_clear(checker: CollisionChecker, cubic: Floats, duration: float, time: float, scratch: Scratch) -> bool:
    """As `cubic_is_clear`, for a kernel that proves many pieces."""
    body = checker.body
    posture, sags, frames = scratch  # two frames that take turns inside the piece, its start and its end
    _place(body, cubic, 0.0, posture, frames[2])
    _place(body, cubic, duration, posture, frames[3])
    if (
        len(checker.anchor)
        and _ends_at_rest(cubic, duration)
        and not frames_are_clear(checker, frames[3], time + duration)
    ):
        return False
    _fill_sags(cubic, duration, sags)
    for rule in range(len(body.pairs) + (checker.min_uprightness != NO_TILT_LIMIT)):
        if rule < len(body.pairs):
            # Written out here, since handing the checker to another kernel costs more than this whole test.
            pair = body.pairs[rule]
            root = body.elements[pair.first]
            reach = checker.margin if pair.near == SCENE else checker.self_margin
            for joint in range(len(sags)):
                reach += body.levers[rule, joint] * sags[joint]
            targets = targets_of(pair, body.links, checker.world)
            sweep = sweep_of(pair, frames[2], frames[3], time, time + duration)
            if root.skip >= pair.last and first_near(targets, targets[3], root, sweep, reach) < 0:
                continue
        done = 0.0
        step = duration
        behind = 2
        while done < duration:
            target = min(done + step, duration)
            ahead = 3
            if target < duration:
                ahead = 1 if behind == 0 else 0
                _place(body, cubic, target, posture, frames[ahead])
            sag = _sag(body, rule, cubic, done, target)
            if _rule_holds(checker, rule, frames[behind], frames[ahead], (time + done, time + target), sag, _GIVE):
                done = target
                step = step * 1.5
                behind = ahead
                continue
            step = (target - done) / 2
            at_target = (time + target, time + target)
            if step < _FINEST * duration:
                return False
            if not _rule_holds(checker, rule, frames[ahead], frames[ahead], at_target, 0.0, _GIVE):
                return False
    return True


@kernel
def posture_is_clear(checker: CollisionChecker, posture: Floats, time: float) -> bool:
    """As `frames_are_clear`, for joint positions (n,)."""
    frames = new_frames(checker.body.joints)
    forward(checker.body.joints, posture, frames)
    return frames_are_clear(checker, frames, time)


@kernel
def line_is_clear(checker: CollisionChecker, start: Floats, end: Floats) -> bool:
    """Whether the straight line between two postures (n,) is clear everywhere, in a world at rest."""
    cubic = np.zeros((4, len(start)))
    longest = 0.0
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
                cubic_is_clear(checker, cubic, 1 / pieces, 0.0) if proving else posture_is_clear(checker, cubic[0], 0.0)
            ):
                return False
    return True

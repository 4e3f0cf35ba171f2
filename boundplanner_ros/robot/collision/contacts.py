"""The nearest faces of the free convex set round each part of the body, standing or moving.

These are the sets S_c,r of the paper's collision constraint for a point p_c,r of the robot,

    Eq. (13)    A_c,r p_c,r <= b_c,r.

Each comes from Set-convex-hull, Eq. (1), round the part at both ends of its motion. Only the few nearest faces within a
given distance are built. Each is a `CONTACT`, whose normal points from the obstacle to the part, against the paper's.
Lengths are in metres.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records, is_near, next_leaf
from boundplanner_ros.geometry.gjk import ShapeRecord, hull_gap, primitive_gap, segment_gap, support
from boundplanner_ros.geometry.vectors import (
    ZERO,
    Transform,
    Vector,
    add,
    add_scaled,
    apply,
    dot,
    norm,
    relative,
    rotate,
    scale,
    store,
    sub,
    transform,
    vector,
)
from boundplanner_ros.geometry.world import WorldArrays
from boundplanner_ros.robot.collision.body import SCENE, BodyArrays
from boundplanner_ros.robot.kinematics import along_gradient

# A plane between an element and a shape, in the pair's near frame. A point x of the element has the gap
# normal . x - offset - drift * t at t seconds after the world's stamp.
CONTACT = np.dtype(
    [
        ("gap", float),
        ("normal", float, (3,)),
        ("offset", float),
        ("drift", float),
        ("point", float, (3,)),  # the nearest one, if the element stands still
        ("pair", np.int64),
        ("element", np.int64),
        ("shape", np.int64),
    ]
)
Sweep: TypeAlias = tuple[Transform, Transform, float, float]
"""A pair's far frame in its near frame at two instants, and those instants in seconds after the world's stamp."""
Targets: TypeAlias = tuple[Records, Floats, Records, int, int, bool]
"""What a pair is checked against: shapes, vertices, nodes, the span of nodes, and whether touching is allowed."""

# Which faces `find_contacts` gives.
ALL_FACES = 0
NEAREST_FACES = 1
"""Contact 0 becomes the scene's nearest face and contact 1 the arm's own, each left untouched if there is none."""
FEW_FACES = 2
"""All of the tool's, but of a link's only those nearer than all found before. That spares most of its spheres."""

_FACES = 3
_DEEPER = 1.3  # times as deep as the last must an overlap be, for `FEW_FACES`
_BEHIND = 0.005  # m: a shape that pokes no further through an earlier face gets no face of its own


@kernel
def new_contacts(count: int) -> Records:
    """An empty array of `count` `CONTACT`s, for `find_contacts` to fill."""
    return np.empty(count, CONTACT)


@lean_kernel
def sweep_of(pair: Any, start: Floats, end: Floats, start_time: float, end_time: float) -> Sweep:
    """The motion of a pair between two sets of frames."""
    a = transform(start[pair.far])
    b = transform(end[pair.far])
    if pair.near > 0:
        a = relative(transform(start[pair.near]), a)
        b = relative(transform(end[pair.near]), b)
    return a, b, start_time, end_time


@lean_kernel
def targets_of(pair: Any, links: WorldArrays, world: WorldArrays) -> Targets:
    """The scene, or the spheres of the pair's near frame."""
    if pair.near == SCENE:
        return world.shapes, world.vertices, world.nodes, 0, len(world.nodes), pair.is_tool == 1
    return links.shapes, links.vertices, links.nodes, pair.first_node, pair.last_node, False


@lean_kernel
def bounding_ball(element: Any, sweep: Sweep) -> tuple[Vector, float, float]:
    """Centre and radius of a ball round the element's whole sweep, and the longest time that shapes have moved."""
    a = apply(sweep[0], vector(element.centre))
    b = apply(sweep[1], vector(element.centre))
    return scale(add(a, b), 0.5), element.radius + norm(sub(b, a)) / 2, max(abs(sweep[2]), abs(sweep[3]))


@lean_kernel
def first_near(targets: Targets, first: int, element: Any, sweep: Sweep, limit: float) -> int:
    """The first leaf from node `first` on that may be within `limit` of the element's bounding sphere, or -1."""
    shapes, _, nodes, _, last, touching_allowed = targets
    a = apply(sweep[0], vector(element.centre))
    b = apply(sweep[1], vector(element.centre))
    centre = scale(add(a, b), 0.5)
    half = scale(sub(b, a), 0.5)
    reach = element.radius + norm(half) + limit
    seconds = max(abs(sweep[2]), abs(sweep[3]))
    index = next_leaf(nodes, first, last, centre, reach, seconds)
    while index < last:
        shape = shapes[nodes[index].item]
        if not (touching_allowed and shape.touchable):
            velocity = vector(shape.velocity)
            gap, normal = primitive_gap(shape, add_scaled(centre, velocity, -(sweep[2] + sweep[3]) / 2))
            lean = abs(dot(normal, add_scaled(half, velocity, (sweep[2] - sweep[3]) / 2)))
            if gap - lean - element.radius < limit:
                return index
        index = next_leaf(nodes, index + 1, last, centre, reach, seconds)
    return -1


@lean_kernel
def element_gap(
    shape: ShapeRecord, vertices: Floats, element: Any, points: Floats, sweep: Sweep, enough: float
) -> tuple[float, Vector, Vector]:
    """As `hull_gap`, for an element that moves straight, seen from a shape that may move too."""
    start, end, start_time, end_time = sweep
    start = start[0], start[1], start[2], add_scaled(start[3], vector(shape.velocity), -start_time)
    end = end[0], end[1], end[2], add_scaled(end[3], vector(shape.velocity), -end_time)
    a = apply(start, vector(element.centre))
    b = apply(end, vector(element.centre))
    if element.last - element.first == 1:
        gap, normal = segment_gap(shape, vertices, a, b, enough + element.rounding)
        return gap - element.rounding, normal, a
    normal = primitive_gap(shape, scale(add(a, b), 0.5))[1]
    own = points[element.first : element.last]
    gap, normal, point = hull_gap(shape, vertices, own, start, end, normal, enough + element.rounding)
    return gap - element.rounding, normal, point


@lean_kernel
def _swept_box(element: Any, points: Floats, sweep: Sweep) -> tuple[Vector, Vector]:
    """Centre and half extents of an axis-aligned box round the sweep of the element's points."""
    lower = upper = apply(sweep[0], vector(points[element.first]))
    for vertex in range(element.first, element.last):
        for placed in (sweep[0], sweep[1]):
            x, y, z = apply(placed, vector(points[vertex]))
            lower = min(lower[0], x), min(lower[1], y), min(lower[2], z)
            upper = max(upper[0], x), max(upper[1], y), max(upper[2], z)
    return scale(add(lower, upper), 0.5), scale(sub(upper, lower), 0.5)


@lean_kernel
def _is_hidden(node: Any, element: Any, faces: Records) -> bool:
    """Whether a BVH node is at rest and behind one of `faces`, which then keeps the element from all that is in it."""
    for index in range(len(faces)):
        x, y, z = vector(faces[index].normal)
        extent = abs(x) * node.half[0] + abs(y) * node.half[1] + abs(z) * node.half[2]
        if node.speed == 0.0 and dot((x, y, z), vector(node.centre)) + extent + element.rounding < (
            faces[index].offset + _BEHIND
        ):
            return True
    return False


@lean_kernel
def _add_face(
    targets: Targets, index: int, element: Any, points: Floats, sweep: Sweep, limit: float, faces: Records
) -> bool:
    """Fill the last of `faces` for the nearest shape from node `index` on that the others do not keep out, if any."""
    shapes, vertices, nodes, _, last, touching_allowed = targets
    earlier = faces[:-1]
    contact = faces[-1]
    centre, half = _swept_box(element, points, sweep)
    seconds = max(abs(sweep[2]), abs(sweep[3]))
    nearest = -1
    best_normal = ZERO
    best_point = ZERO
    while index < last:
        node = nodes[index]
        if not is_near(node, centre, half, element.rounding + limit, seconds) or _is_hidden(node, element, earlier):
            index = node.skip
            continue
        index += 1
        wanted = node.item >= 0 and not (touching_allowed and shapes[node.item].touchable)
        for face in range(len(earlier)):
            wanted = wanted and earlier[face].shape != node.item
        if wanted:
            gap, normal, point = element_gap(shapes[node.item], vertices, element, points, sweep, limit)
            if gap < limit:
                limit = gap
                nearest = node.item
                best_normal = normal
                best_point = point
    if nearest >= 0:
        shape = shapes[nearest]
        contact.gap = limit
        contact.shape = nearest
        contact.drift = dot(best_normal, vector(shape.velocity))
        contact.offset = dot(best_normal, support(shape, vertices, best_normal)) + shape.rounding + element.rounding
        store(contact.normal, best_normal)
        store(contact.point, best_point)
    return nearest >= 0


@lean_kernel
def find_contacts(
    body: BodyArrays,
    world: WorldArrays,
    start: Floats,
    end: Floats,
    times: tuple[float, float],
    limits: tuple[float, float],
    which: int,
    contacts: Records,
) -> int:
    """Fill `contacts` with the faces nearer than `limits` (to the scene, to the arm itself); return their number.

    These are the faces of Eq. (13). The body moves straight from the frames `start` to `end` (n + 1, 3, 4), between
    `times` in seconds after the world's stamp. `which` is `ALL_FACES`, `NEAREST_FACES` or `FEW_FACES`.
    """
    nearest_only = which == NEAREST_FACES
    count = 0
    scene_limit = limits[0]
    self_limit = limits[1]
    for pair_index in range(len(body.pairs)):
        pair = body.pairs[pair_index]
        sweep = sweep_of(pair, start, end, times[0], times[1])
        targets = targets_of(pair, body.links, world)
        limit = scene_limit if pair.near == SCENE else self_limit
        is_sparse = which == FEW_FACES and not pair.is_tool
        faces = _FACES if pair.near == SCENE and not (nearest_only or is_sparse) else 1
        index = pair.first
        # The two children of an element need not look at the nodes that it has passed. This stack holds where each
        # coming element starts; what drops off its bottom starts at the root again.
        root = targets[3]
        stack = root, root, root, root, root
        while index < pair.last:
            element = body.elements[index]
            node = stack[0]
            stack = stack[1], stack[2], stack[3], stack[4], root
            if element.last != element.first + 1:  # A hull's own faces cost far more than its bounding sphere.
                node = first_near(targets, node, element, sweep, limit)
            if node < 0:
                index = element.skip
                continue
            if element.last == element.first:
                index += 1
                stack = node, node, stack[0], stack[1], stack[2]
                continue
            if nearest_only:
                count = 0 if pair.near == SCENE else 1
            first = count
            while count < min(first + faces, len(contacts)):
                if not _add_face(targets, node, element, body.points, sweep, limit, contacts[first : count + 1]):
                    break
                contacts[count].pair = pair_index
                contacts[count].element = index
                if nearest_only or is_sparse:
                    limit = contacts[count].gap * (_DEEPER if is_sparse and contacts[count].gap < 0.0 else 1.0)
                count += 1
            index += 1
        if nearest_only and pair.near == SCENE:
            scene_limit = limit
        elif nearest_only:
            self_limit = limit
    return count


@lean_kernel
def gap_gradient(joints: Records, pair: Any, frames: Floats, point: Vector, normal: Vector, gradient: Floats) -> None:
    """Fill `gradient` (n,) for the gap of `point` along `normal`, both in the pair's near frame."""
    near = transform(frames[max(pair.near, 0)])
    along_gradient(joints, frames, pair.near, pair.far, apply(near, point), rotate(near, normal), gradient)

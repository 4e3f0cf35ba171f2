"""The body model: the arm, its tool and its load, packed into arrays for the kernels.

The links are spheres, the paper's points p_c,r with their radii, and the tool and its load are convex hulls. Each of
these is an element. The elements of a link, or of the tool, form a hierarchy of bounding spheres, so what is far costs
one test. A pair says which elements are checked against what: the scene, or the spheres of a frame nearer to the base.
Lengths are in metres.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros.geometry.bvh import Records, build_bvh
from boundplanner_ros.geometry.gjk import BOX, SHAPE
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Convex
from boundplanner_ros.geometry.world import WorldArrays, shape_bvh
from boundplanner_ros.robot.collision.wrist import spheres_to_check
from boundplanner_ros.robot.model import Robot

SCENE = -1
"""The `near` frame of a pair that is checked against the scene."""
_FEW_PARTS = 3

JOINT = np.dtype(
    [
        ("placement", float, (3, 4)),
        ("axis", float, (3,)),
        ("lower", float),
        ("upper", float),
        ("speed", float),
        ("prismatic", np.int64),
    ]
)
# A sphere of a link, a convex part of the tool, or a sphere that encloses the elements up to `skip`.
ELEMENT = np.dtype(
    [
        ("centre", float, (3,)),
        ("radius", float),
        ("rounding", float),  # about the hull of its points
        ("skip", np.int64),
        ("first", np.int32),  # its span of the body's points: none if it only encloses others, one for a sphere
        ("last", np.int32),
    ]
)
# The elements of one frame, to be checked against the scene or against the spheres of a frame nearer to the base.
PAIR = np.dtype([(name, np.int64) for name in ("near", "far", "first", "last", "first_node", "last_node", "is_tool")])


class BodyArrays(NamedTuple):
    """A body as the kernels see it."""

    joints: Records
    """(n,), of `JOINT`."""
    tcp: Floats
    """(3, 4), in the last frame."""
    elements: Records
    """Of `ELEMENT`."""
    points: Floats
    """(v, 3), each in its element's frame."""
    pairs: Records
    """Of `PAIR`."""
    levers: Floats
    """(pairs, n): an upper bound on how far a point of the pair's elements moves for each unit of a joint's motion."""
    links: WorldArrays
    """The links' spheres as obstacles, each in its frame: a BVH for each frame, then BVHs of parts of frames."""


class _Group(NamedTuple):
    """A span of the elements of the tool or its load, and the spheres (s,) that they keep clear of."""

    first: int
    last: int
    checked: Flags


class Body:
    """A robot and what it carries, given as convex parts in the TCP frame."""

    def __init__(self, robot: Robot, carried: Sequence[Convex] = ()) -> None:
        self.robot = robot
        self.carried = tuple(carried)
        links, elements, spans = _links(robot)
        hulls = [part.rounded_hull() for part in (*robot.tool, *carried)]
        self.tool_vertices: Floats = _outermost(
            [(vertices + CORNER_SIGNS * radius if radius else vertices) for vertices, radius in hulls] or [np.zeros(3)]
        )
        """(v, 3) in the TCP frame. Their hull holds the tool and its load."""
        points = [robot.sphere_centres]
        parts = np.zeros(len(hulls), ELEMENT)
        for index, (vertices, rounding) in enumerate(hulls):
            placed = robot.tcp.apply(vertices)
            first = sum(map(len, points))
            centre = (placed.min(axis=0) + placed.max(axis=0)) / 2
            radius = np.linalg.norm(placed - centre, axis=1).max() + rounding
            parts[index] = centre, radius, rounding, 0, first, first + len(placed)
            points.append(placed)
        # Parts that are checked against the same spheres share a hierarchy.
        checked = spheres_to_check(robot, self.carried)
        self._first_carried = first_part = len(elements)
        groups = []
        for (is_load, _), alike in itertools.groupby(
            range(len(parts)), lambda index: (index >= len(robot.tool), checked[index].tobytes())
        ):
            chosen = list(alike)
            first = len(elements)
            elements = np.concatenate([elements, _hierarchy(parts[chosen], first)])
            groups.append(_Group(first, len(elements), checked[chosen[0]]))
            self._first_carried = self._first_carried if is_load else len(elements)
        held_pairs, links = _held_pairs(robot, groups, links, spans)
        pairs = _pairs(robot, spans, (first_part, len(elements)), held_pairs)
        all_points = np.vstack(points)
        levers = np.array([_levers(robot, pair, elements, all_points) for pair in pairs]).reshape(-1, robot.joint_count)
        self.arrays = BodyArrays(
            _joints(robot), robot.tcp.matrix[:3].copy(), elements, all_points, pairs, levers, links
        )

    def around(self, posture: Floats) -> Body:
        """This body, with the range of each continuous joint a turn each way from `posture` (n,), for a search."""
        robot = self.robot
        if not robot.continuous_joints:
            return self
        lower = np.where(robot.continuous, posture - math.tau, robot.lower)
        upper = np.where(robot.continuous, posture + math.tau, robot.upper)
        body = copy.copy(self)
        body.robot = replace(robot, lower=lower, upper=upper)
        body.arrays = self.arrays._replace(joints=_joints(body.robot))
        return body

    def part_name(self, pair_index: int, element_index: int) -> str:
        """What to call an element in a message."""
        pair = self.arrays.pairs[pair_index]
        if not pair["is_tool"]:
            return self.robot.link_names[pair["far"]]
        return "the tool" if element_index < self._first_carried else "the carried object"

    def carries(self, carried: Sequence[Convex]) -> bool:
        """Whether `carried` is this body's load."""
        if len(carried) != len(self.carried):
            return False
        hulls = [(a.rounded_hull(), b.rounded_hull()) for a, b in zip(carried, self.carried, strict=True) if a is not b]
        return all(a[1] == b[1] and np.array_equal(a[0], b[0]) for a, b in hulls)


def _joints(robot: Robot) -> Records:
    joints = np.zeros(robot.joint_count, JOINT)
    joints["placement"] = robot.placements[:, :3]
    joints["axis"] = robot.axes
    joints["prismatic"] = robot.prismatic
    joints["lower"] = robot.lower
    joints["upper"] = robot.upper
    joints["speed"] = robot.speed
    return joints


@functools.lru_cache(maxsize=8)
def _links(robot: Robot) -> tuple[WorldArrays, Records, list[tuple[int, int]]]:
    """The spheres as obstacles and as elements, in BVHs of the same layout, and the span of nodes of each BVH.

    There is one for each frame, and then one for each side of each partial pair.
    """
    shapes = np.zeros(len(robot.sphere_radii), SHAPE)
    shapes["kind"] = BOX
    shapes["rounding"] = robot.sphere_radii
    shapes["pose"][:, :, :3] = np.eye(3)
    shapes["pose"][:, :, 3] = robot.sphere_centres
    bvhs: list[Records] = []
    spans = []
    frames = [np.flatnonzero(robot.sphere_frames == frame) for frame in range(robot.joint_count + 1)]
    for group in itertools.chain(frames, *robot.partial_pairs):
        offset = sum(map(len, bvhs))
        bvh = _sub_bvh(shapes, group, offset)
        bvhs.append(bvh)
        spans.append((offset, offset + len(bvh)))
    nodes = np.concatenate(bvhs)
    spheres = np.zeros(len(shapes), ELEMENT)
    spheres["centre"] = robot.sphere_centres
    spheres["radius"] = spheres["rounding"] = robot.sphere_radii
    spheres["first"] = np.arange(len(spheres))
    spheres["last"] = spheres["first"] + 1
    return WorldArrays(shapes, np.zeros((1, 3)), nodes), _elements(nodes, spheres), spans


def _elements(nodes: Records, leaves: Records) -> Records:
    """An element for each node of a BVH over `leaves`: the leaf itself, or a sphere round those below the node."""
    elements = np.zeros(len(nodes), ELEMENT)
    for index, node in enumerate(nodes):
        if node["item"] >= 0:
            elements[index] = leaves[node["item"]]
            continue
        items = nodes["item"][index : node["skip"]]
        below = leaves[items[items >= 0]]
        reaches = np.linalg.norm(below["centre"] - node["centre"], axis=1) + below["radius"]
        elements["centre"][index] = node["centre"]
        elements["radius"][index] = elements["rounding"][index] = reaches.max()
    elements["skip"] = nodes["skip"]
    return elements


def _hierarchy(parts: Records, offset: int) -> Records:
    """The elements `parts` and spheres that enclose them, to follow `offset` other elements."""
    radii = parts["radius"][:, None]
    bounds = np.hstack([parts["centre"] - radii, parts["centre"] + radii])
    elements = _elements(build_bvh(bounds, np.zeros(len(parts))), parts)
    elements["skip"] += offset
    return elements


def _outermost(parts: list[Floats]) -> Floats:
    """The vertices (v, 3) of all `parts`, less those inside the hull of the others."""
    vertices = np.vstack(parts)
    if len(parts) > _FEW_PARTS:
        from scipy.spatial import ConvexHull, QhullError  # slow to import

        with contextlib.suppress(QhullError):  # They are flat.
            return np.asarray(vertices[ConvexHull(vertices).vertices])
    return vertices


def _sub_bvh(shapes: Records, chosen: Ints, offset: int) -> Records:
    """The BVH over some of the shapes, to follow `offset` other nodes."""
    bvh = shape_bvh(shapes[chosen])
    leaves = bvh["item"] >= 0
    bvh["item"][leaves] = chosen[bvh["item"][leaves]]
    bvh["skip"] += offset
    return bvh


def _held_pairs(
    robot: Robot, groups: list[_Group], links: WorldArrays, spans: list[tuple[int, int]]
) -> tuple[list[tuple[int, ...]], WorldArrays]:
    """The pairs of the tool and its load with the arm, and `links` with the further BVHs that they need."""
    pairs: list[tuple[int, ...]] = []
    nodes = links.nodes
    for near in range(robot.joint_count):
        own = np.flatnonzero(robot.sphere_frames == near)
        marked = [(group.checked[own].tolist(), group) for group in groups]
        for flags, items in itertools.groupby(marked, operator.itemgetter(0)):
            alike = [group for _, group in items]
            start = alike[0].first
            end = alike[-1].last
            if all(flags):
                pairs.append((near, robot.joint_count, start, end, *spans[near], 1))
            elif any(flags):
                bvh = _sub_bvh(links.shapes, own[flags], len(nodes))
                pairs.append((near, robot.joint_count, start, end, len(nodes), len(nodes) + len(bvh), 1))
                nodes = np.concatenate([nodes, bvh])
    return pairs, links._replace(nodes=nodes)


def _pairs(
    robot: Robot, spans: list[tuple[int, int]], tool_span: tuple[int, int], held_pairs: list[tuple[int, ...]]
) -> Records:
    last = robot.joint_count
    pairs: list[tuple[int, ...]] = [(SCENE, last, *tool_span, 0, 0, 1)]
    pairs += [(SCENE, far, *spans[far], 0, 0, 0) for far in range(last, 0, -1)]
    pairs += held_pairs
    pairs += [(near, far, *spans[far], *spans[near], 0) for near, far in robot.self_pairs.tolist()]
    for index, groups in enumerate(robot.partial_pairs):
        near, far = (robot.sphere_frames[group[0]] for group in groups)
        near_span, far_span = spans[last + 1 + 2 * index :][:2]
        pairs.append((near, far, *far_span, *near_span, 0))
    return np.array([pair for pair in pairs if pair[3] > pair[2]], PAIR)


def _levers(robot: Robot, pair: Records, elements: Records, points: Floats) -> Floats:
    """Lever arms (n,) that hold in every posture: the lengths of the links beyond each joint, laid end to end."""
    own = elements[pair["first"] : pair["last"]]
    own_points = np.vstack([points[first:last] for first, last in zip(own["first"], own["last"], strict=True)])
    reach = np.linalg.norm(own_points, axis=1).max()
    levers = np.zeros(robot.joint_count)
    for joint in reversed(range(max(int(pair["near"]), 0), pair["far"])):
        levers[joint] = 1.0 if robot.prismatic[joint] else reach
        travel = max(abs(robot.lower[joint]), abs(robot.upper[joint])) if robot.prismatic[joint] else 0.0
        reach += travel + np.linalg.norm(robot.placements[joint, :3, 3])
    return levers

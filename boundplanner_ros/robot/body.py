"""The arm, its tool and its load, packed into arrays for the kernels."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.geometry.gjk import BOX, SHAPE
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import CORNER_SIGNS, Convex
from boundplanner_ros.geometry.tree import Records
from boundplanner_ros.geometry.world import Solid, World, WorldArrays, shape_tree
from boundplanner_ros.robot.model import Robot

SCENE = -1
"""The `near` frame of a pair that is checked against the scene."""

JOINT = np.dtype(
    [
        ("placement", float, (3, 4)),
        ("axis", float, (3,)),
        ("lower", float),
        ("upper", float),
        ("speed", float),
        ("sliding", np.int64),
    ]
)
# A sphere of a link, a convex part of the tool, or a sphere that encloses the elements up to `skip`.
ELEMENT = np.dtype(
    [
        ("centre", float, (3,)),
        ("radius", float),
        ("rounding", float),  # about the hull of its points
        ("skip", np.int64),
        ("first", np.int32),  # its rows of the body's points: none if it only encloses others, one for a sphere
        ("last", np.int32),
    ]
)
# The elements of one frame, to be checked against the scene or against the spheres of a frame nearer to the base.
PAIR = np.dtype([(name, np.int64) for name in ("near", "far", "first", "last", "first_node", "last_node", "is_tool")])


class BodyArrays(NamedTuple):
    """A body as the kernels see it."""

    joints: Records
    tcp: Floats
    """(3, 4), in the last frame."""
    elements: Records
    points: Floats
    """(v, 3), each in its element's frame."""
    pairs: Records
    levers: Floats
    """(pairs, n): the most that a point of the pair's elements moves for each unit of a joint's motion."""
    links: WorldArrays
    """The links' spheres as obstacles, with one tree for each frame, in that frame."""


class Body:
    """A robot and what it carries, given as convex parts in the TCP frame."""

    def __init__(self, robot: Robot, carried: Sequence[Convex] = ()) -> None:
        self.robot, self.carried = robot, tuple(carried)
        links, elements, spans = _links(robot)
        hulls = [part.rounded_hull() for part in (*robot.tool, *carried)]
        self.tool_vertices: Floats = np.vstack(
            [(vertices + CORNER_SIGNS * radius if radius else vertices) for vertices, radius in hulls] or [np.zeros(3)]
        )
        """(v, 3) in the TCP frame. Their hull holds the tool and its load."""
        points, parts = [robot.sphere_centres], np.zeros(len(hulls), ELEMENT)
        for index, (vertices, rounding) in enumerate(hulls):
            placed, first = robot.tcp.apply(vertices), sum(map(len, points))
            centre = (placed.min(axis=0) + placed.max(axis=0)) / 2
            radius = np.linalg.norm(placed - centre, axis=1).max() + rounding
            parts[index] = centre, radius, rounding, len(elements) + index + 1, first, first + len(placed)
            points.append(placed)
        pairs = _pairs(robot, spans, (len(elements), len(elements) + len(parts)))
        elements, all_points = np.concatenate([elements, parts]), np.vstack(points)
        levers = np.array([_levers(robot, pair, elements, all_points) for pair in pairs]).reshape(-1, robot.joint_count)
        self.arrays = BodyArrays(
            _joints(robot), robot.tcp.matrix[:3].copy(), elements, all_points, pairs, levers, links
        )

    def part_name(self, pair_index: int, element_index: int) -> str:
        """What to call an element in a message."""
        pair = self.arrays.pairs[pair_index]
        if not pair["is_tool"]:
            return self.robot.link_names[pair["far"]]
        return "the tool" if element_index - pair["first"] < len(self.robot.tool) else "the carried object"

    def carries(self, carried: Sequence[Convex]) -> bool:
        """Whether `carried` is this body's load."""
        if len(carried) != len(self.carried):
            return False
        hulls = [(a.rounded_hull(), b.rounded_hull()) for a, b in zip(carried, self.carried, strict=True) if a is not b]
        return all(a[1] == b[1] and np.array_equal(a[0], b[0]) for a, b in hulls)


def _joints(robot: Robot) -> Records:
    joints = np.zeros(robot.joint_count, JOINT)
    joints["placement"], joints["axis"], joints["sliding"] = robot.placements[:, :3], robot.axes, robot.sliding
    joints["lower"], joints["upper"], joints["speed"] = robot.lower, robot.upper, robot.speed
    return joints


@functools.lru_cache(maxsize=8)
def _links(robot: Robot) -> tuple[WorldArrays, Records, list[tuple[int, int]]]:
    """The spheres as obstacles and as elements, in trees of the same layout, and each frame's span of nodes."""
    shapes = np.zeros(len(robot.sphere_radii), SHAPE)
    shapes["kind"], shapes["rounding"] = BOX, robot.sphere_radii
    shapes["pose"][:, :, :3], shapes["pose"][:, :, 3] = np.eye(3), robot.sphere_centres
    trees: list[Records] = []
    spans = []
    for frame in range(robot.joint_count + 1):
        first, last = np.searchsorted(robot.sphere_frames, [frame, frame + 1])
        tree, offset = shape_tree(shapes[first:last]), sum(map(len, trees))
        tree["skip"] += offset
        tree["item"][tree["item"] >= 0] += first
        trees.append(tree)
        spans.append((offset, offset + len(tree)))
    nodes = np.concatenate(trees)
    elements = np.zeros(len(nodes), ELEMENT)
    elements["centre"], elements["skip"] = nodes["centre"], nodes["skip"]
    elements["first"] = nodes["item"].clip(0)
    elements["last"] = nodes["item"] + 1
    for index, node in enumerate(nodes):
        below = nodes["item"][index : node["skip"]]
        below = below[below >= 0]
        reaches = np.linalg.norm(robot.sphere_centres[below] - node["centre"], axis=1) + robot.sphere_radii[below]
        elements["radius"][index] = elements["rounding"][index] = reaches.max()
    return WorldArrays(shapes, np.zeros((1, 3)), nodes), elements, spans


def _pairs(robot: Robot, spans: list[tuple[int, int]], tool_span: tuple[int, int]) -> Records:
    last = robot.joint_count
    pairs: list[tuple[int, ...]] = [(SCENE, last, *tool_span, 0, 0, 1)]
    pairs += [(SCENE, far, *spans[far], 0, 0, 0) for far in range(last, 0, -1)]
    pairs += [(near, last, *tool_span, *spans[near], 1) for near in _frames_clear_of_tool(robot)]
    pairs += [(near, far, *spans[far], *spans[near], 0) for near, far in robot.self_pairs.tolist()]
    return np.array([pair for pair in pairs if pair[3] > pair[2]], PAIR)


@functools.lru_cache(maxsize=8)
def _frames_clear_of_tool(robot: Robot) -> list[int]:
    """The frames that the tool is checked against: not the last two, nor one that it overlaps even at home."""
    frames, tool = robot.frames(robot.home), World([Solid("tool", robot.tool)])
    to_tcp = robot.tcp_pose(robot.home).inverse()
    clear = []
    for frame in range(robot.joint_count - 1):
        own = robot.sphere_frames == frame
        centres = (to_tcp @ Pose.from_matrix(frames[frame])).apply(robot.sphere_centres[own])
        spheres = zip(centres, robot.sphere_radii[own], strict=True)
        if all(tool.distance(centre[None], radius, limit=0.0)[1] < 0 for centre, radius in spheres):
            clear.append(frame)
    return clear


def _levers(robot: Robot, pair: Records, elements: Records, points: Floats) -> Floats:
    """Bounds that hold in every posture: the lengths of the chain, laid end to end."""
    own = elements[pair["first"] : pair["last"]]
    own_points = np.vstack([points[first:last] for first, last in zip(own["first"], own["last"], strict=True)])
    reach, levers = np.linalg.norm(own_points, axis=1).max(), np.zeros(robot.joint_count)
    for joint in reversed(range(max(int(pair["near"]), 0), pair["far"])):
        levers[joint] = 1.0 if robot.sliding[joint] else reach
        travel = max(abs(robot.lower[joint]), abs(robot.upper[joint])) if robot.sliding[joint] else 0.0
        reach += travel + np.linalg.norm(robot.placements[joint, :3, 3])
    return levers

"""Cartesian routes for the tool through convex sets. All in the base frame, in metres and radians."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from boundplanner_ros.arrays import Floats, Ints
from boundplanner_ros.geometry.polytope import depths
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.exploration import Explorer
from boundplanner_ros.planning.graph import SetGraph, SetPath
from boundplanner_ros.planning.spirals import sample_path
from boundplanner_ros.planning.via_points import TOLERANCE, place_via_points
from boundplanner_ros.settings.sets import SetSettings

_FIT_STEP = math.radians(30.0)  # between the orientations at which the tool's fit is tested
_LARGEST_TURN = 2.4  # rad in one segment, safely short of the half turn where its direction flips
_NO_COVER = np.zeros((0, 3))


@dataclass(frozen=True, eq=False)
class Route:
    """A reference path for the TCP, sampled at k >= 2 points at most 3 cm and 6° apart, and the sets that bound it."""

    sets: tuple[Floats, ...]
    """Each (m, 4): rows of a unit normal and an offset. A set is repeated where the path bends inside it."""
    via_poses: Floats
    """(len(sets) + 1, 4, 4): the start, a pose in each intersection of consecutive sets, and the goal."""
    positions: Floats
    """(k, 3)."""
    rotations: Floats
    """(k, 3, 3)."""
    set_indices: Ints
    """(k - 1,), never falling: the set that holds the tool at both ends of each piece."""


class Geodesic:
    """The shortest turn from one rotation (3, 3) to another: by `angle` about a fixed axis."""

    def __init__(self, start: Floats, goal: Floats) -> None:
        *axis, cosine = Pose(rotation=goal @ start.T).quat_xyzw.tolist()
        sine = math.hypot(*axis)
        x, y, z = (part / sine for part in axis) if sine > 1e-12 else (0.0, 0.0, 1.0)
        skew = np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])
        self.angle = 2.0 * math.atan2(sine, cosine)
        self.sampled = np.linspace(0.0, self.angle, math.ceil(self.angle / _FIT_STEP - 1e-12) + 1)
        self._terms = start, skew @ start, skew @ skew @ start

    def rotations(self, angles: Floats) -> Floats:
        """The rotations (k, 3, 3) after turning by `angles` (k,), of either sign."""
        start, first, second = self._terms
        return np.asarray(start + np.sin(angles)[:, None, None] * first + (1 - np.cos(angles))[:, None, None] * second)


class RouteFinder:
    """BoundPlanner's search, for the hull of the TCP and `tool_vertices` (v, 3), which are in the TCP frame.

    The tool stays in the box `workspace` (2, 3), and `margin` away from `world` and from `keep_out`, which holds what
    is no obstacle but no place for the tool either. At a start or a goal that breaks these bounds, they give way.
    """

    def __init__(
        self,
        world: World,
        tool_vertices: Floats,
        workspace: Floats,
        keep_out: World,
        margin: float,
        rng: np.random.Generator,
        settings: SetSettings,
    ) -> None:
        self._tool = np.vstack([finite_array(tool_vertices, (-1, 3), "the tool's vertices"), np.zeros(3)])
        self._workspace = finite_array(workspace, (2, 3), "the workspace")
        self._worlds, self._margin, self._rng, self._settings = (world, keep_out), margin, rng, settings

    def routes(self, start: Pose, goal: Pose, cover: Floats = _NO_COVER, deadline: float = math.inf) -> Iterator[Route]:
        """The best route, then the same with the tool turning the other way, then routes through other sets.

        The first set also holds as many of the leading TCP positions `cover` (c, 3) as one free set can. The search
        ends when the settings' budgets are spent or, failing that, at `deadline` on the clock `time.monotonic`.
        """
        geodesic = Geodesic(start.rotation, goal.rotation)
        graph, space = self._first_sets(start, goal, finite_array(cover, (-1, 3), "the points to cover"), geodesic)
        explorer, found = Explorer(graph, space, self._rng, self._settings, deadline), False
        for _ in range(self._settings.max_sequences):
            if time.monotonic() > deadline or (path := explorer.next_path()) is None:
                return
            route, tightest = self._route(path, start, goal, geodesic, *_first_guess(path, geodesic))
            if route is not None:
                yield route
            if geodesic.angle > math.pi / 2 or (route is not None and not found and geodesic.angle > 0.1):
                positions = np.array([gate.point for gate in path.gates])
                angles = np.linspace(0.0, geodesic.angle - 2 * math.pi, len(positions))
                if (other_way := self._route(path, start, goal, geodesic, positions, angles)[0]) is not None:
                    yield other_way
            found = found or route is not None
            graph.forbid(path, tightest)

    def _first_sets(self, start: Pose, goal: Pose, cover: Floats, geodesic: Geodesic) -> tuple[SetGraph, FreeSpace]:
        at_start, at_goal = start.apply(self._tool), goal.apply(self._tool)
        space = FreeSpace(self._worlds, widened(self._workspace, np.vstack([at_start, at_goal, cover])), self._margin)
        while len(cover) and space.clear_hull_set(np.vstack([at_start, cover]), 0.0) is None:
            cover = cover[: len(cover) * 2 // 3]
        turned_tools = self._tool @ geodesic.rotations(geodesic.sampled).transpose(0, 2, 1)
        graph = SetGraph(start.position, goal.position, turned_tools, self._settings)
        first = space.hull_region(np.vstack([at_start, cover]))
        holds_goal = depths(first.faces, at_goal).min() >= 0.0
        graph.add(first, (graph.start, graph.goal) if holds_goal else (graph.start,))
        graph.add(space.hull_region(at_goal), (graph.goal,))
        return graph, space

    def _route(
        self, path: SetPath, start: Pose, goal: Pose, geodesic: Geodesic, positions: Floats, angles: Floats
    ) -> tuple[Route | None, int]:
        """The route from a guess for each gate, or None; and the segment of `path` that has the least room."""
        settings, turns = self._settings, np.abs(np.diff(angles)).tolist()
        # Where one segment a set does not get through, more let the tool back off before it turns.
        for least in (1, 2 if len(turns) > 1 else 3):
            counts = [max(least, math.ceil(turn / _LARGEST_TURN)) for turn in turns]
            owners = [owner for owner, count in enumerate(counts) for _ in range(count)]
            places = [owner + part / count for owner, count in enumerate(counts) for part in range(count)]
            poses = _poses_along(places, positions, angles, geodesic)
            poses[0], poses[-1] = start.matrix, goal.matrix
            sets = tuple(path.sets[owner].faces for owner in owners)
            costs = np.array([path.sets[owner].size_cost for owner in owners])
            excesses = place_via_points(sets, costs, self._tool, poses, settings.turn_weight, settings.clearance)
            tightest = owners[int(excesses.argmax())]
            if excesses.max() <= TOLERANCE:
                samples, set_indices = sample_path(sets, self._tool, poses, settings.spiral_length)
                return Route(sets, poses, samples[:, :3, 3].copy(), samples[:, :3, :3].copy(), set_indices), tightest
        return None, tightest


def _first_guess(path: SetPath, geodesic: Geodesic) -> tuple[Floats, Floats]:
    """For each gate a position and an angle at which the tool fits, as near to an even turn as may be."""
    positions, orientations, count = [], [], len(geodesic.sampled)
    for place, gate in enumerate(path.gates):
        even = (count - 1) * place / len(path.sets)
        orientations.append(min((abs(i - even), i) for i in range(count) if gate.fits >> i & 1)[1])
        positions.append(gate.positions[orientations[-1]])
    return np.array(positions), geodesic.sampled[orientations]


def _poses_along(places: list[float], positions: Floats, angles: Floats, geodesic: Geodesic) -> Floats:
    """Poses (len(places) + 1, 4, 4) at fractional gate numbers, and at the last gate."""
    gates, places = np.arange(len(angles)), [*places, len(angles) - 1.0]
    poses = np.zeros((len(places), 4, 4))
    poses[:, :3, :3], poses[:, 3, 3] = geodesic.rotations(np.interp(places, gates, angles)), 1.0
    for axis in range(3):
        poses[:, axis, 3] = np.interp(places, gates, positions[:, axis])
    return poses

"""The paper's Algorithm 1, from a start and a goal pose to a route: a reference path and the sets that bound it.

1. Set-convex-hull gives the sets S_0 and S_f round the tool at the start and at the goal.
2. `Explorer` adds sets until the graph connects them, and refines the shortest path.
3. `place_via_points` solves Eq. (8) in that path's sets, and `sample_path` samples Eq. (6) and Eq. (7).

Beyond the paper, corners are then cut with further sets, and more routes are offered, since the arm may be unable to
follow the first. All is in the base frame, in metres and radians.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.geometry.polytope import depths
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.convex.exploration import Explorer
from boundplanner_ros.planning.convex.geodesic import Geodesic
from boundplanner_ros.planning.convex.graph import SetGraph, SetPath, orientations_in, size_cost
from boundplanner_ros.planning.convex.shortcuts import straighten
from boundplanner_ros.planning.convex.spirals import sample_path
from boundplanner_ros.planning.convex.via_points import LONGEST_TURN, TOLERANCE, place_via_points
from boundplanner_ros.settings.sets import SetSettings

_NO_COVER = np.zeros((0, 3))
_WORTHWHILE = 0.95  # a straightened route must be shorter than this share of the old, whose sets are larger
_ALIKE = 0.08  # m, and five times as many radians: routes that stay this close are one and the same to the arm


@dataclass(frozen=True, eq=False)
class Route:
    """A reference path for the TCP, sampled at k >= 2 points at most 3 cm and 6° apart, and the sets that bound it."""

    sets: tuple[Floats, ...]
    """The paper's S_path,i, each (m, 4): unit normals and offsets. A set is repeated where the path bends inside it."""
    via_poses: Floats
    """(len(sets) + 1, 4, 4): the start, a pose in each intersection of consecutive sets, and the goal."""
    positions: Floats
    """(k, 3)."""
    rotations: Floats
    """(k, 3, 3)."""
    set_indices: Ints
    """(k - 1,), never falling: the set that holds the tool at both ends of each piece."""

    @property
    def length(self) -> float:
        """Metres along the polyline through the via-points."""
        corners = self.via_poses[:, :3, 3].tolist()
        return sum(map(math.dist, corners[:-1], corners[1:]))


@dataclass(frozen=True, eq=False)
class RouteFinder:
    """BoundPlanner's search, for the hull of the TCP and `tool_vertices` (v, 3), which are in the TCP frame.

    The tool stays in the box `workspace` (2, 3), whose middle is where the arm reaches out from. It stays `margin` away
    from `world` and from `keep_out`, which holds what is no obstacle but no place for the tool either. At a start or a
    goal that breaks these bounds, they give way.
    """

    world: World
    tool_vertices: Floats
    workspace: Floats
    keep_out: World
    margin: float
    rng: np.random.Generator
    settings: SetSettings

    def routes(self, start: Pose, goal: Pose, cover: Floats = _NO_COVER, deadline: float = math.inf) -> Iterator[Route]:
        """The best route, then the same with the tool turning the other way, then routes that go elsewhere.

        The first set also holds as many of the leading TCP positions `cover` (c, 3) as one free set can. The search
        ends when the settings' budgets are spent or, failing that, at `deadline` on the clock `time.monotonic`.
        """
        earlier: list[Route] = []
        for route in _Search(self, start, goal, cover).routes(deadline):
            if not any(_alike(other, route) for other in earlier):
                earlier.append(route)
                yield route


class _Search:
    """The state of one query."""

    def __init__(self, finder: RouteFinder, start: Pose, goal: Pose, cover: Floats) -> None:
        self._start = start
        self._goal = goal
        self._rng = finder.rng
        self._settings = finder.settings
        self._tool = np.vstack([finite_array(finder.tool_vertices, (-1, 3), "the tool's vertices"), np.zeros(3)])
        self._geodesic = Geodesic(start.rotation, goal.rotation)
        cover = finite_array(cover, (-1, 3), "the points to cover")
        workspace = finite_array(finder.workspace, (2, 3), "the workspace")
        at_start = start.apply(self._tool)
        at_goal = goal.apply(self._tool)
        bounds = widened(workspace, np.vstack([at_start, at_goal, cover]))
        self._free_space = FreeSpace((finder.world, finder.keep_out), bounds, finder.margin)
        self._held = _with_free_cover(self._free_space, at_start, cover)
        turned_tools = self._tool @ self._geodesic.rotations(self._geodesic.sampled).transpose(0, 2, 1)
        graph = self._graph = SetGraph(start.position, goal.position, workspace.mean(0), turned_tools, self._settings)
        first = self._free_space.hull_region(self._held)
        graph.add(first, (graph.start, graph.goal) if depths(first.faces, at_goal).min() >= 0.0 else (graph.start,))
        graph.add(self._free_space.hull_region(at_goal), (graph.goal,))

    def routes(self, deadline: float) -> Iterator[Route]:
        """Algorithm 1, repeated with the gates of each path closed in turn."""
        explorer = Explorer(self._graph, self._free_space, self._rng, self._settings, deadline)
        angle = self._geodesic.angle
        found = False
        for _ in range(self._settings.max_sequences):
            if time.monotonic() > deadline or (path := explorer.next_path(refine=not found)) is None:
                return
            route, tightest = self._through(path, *_first_guess(path, self._geodesic))
            if route is not None:
                yield self._straightened(route)
            # A joint's limit can call for the long way round even for a small turn, but seldom does.
            if angle > math.pi / 2 or (route is not None and not found and angle > 0.1):
                positions = np.array([gate.point for gate in path.gates])
                other_way = self._through(path, positions, np.linspace(0.0, angle - 2 * math.pi, len(positions)))[0]
                if other_way is not None:
                    yield self._straightened(other_way)
            if route is None:
                self._graph.forbid(path, tightest)
            else:
                found = True  # from now on, refining would only rebuild the sets that are retired
                self._graph.retire(path)

    def _through(self, path: SetPath, positions: Floats, angles: Floats) -> tuple[Route | None, int]:
        """The route from a guess for each gate, or None; and the segment of `path` with the smallest clearance."""
        turns = np.abs(np.diff(angles)).tolist()
        # Where one segment a set does not get through, more let the tool back off before it turns.
        for min_segments in (1, 2 if len(turns) > 1 else 3):
            counts = [max(min_segments, math.ceil(turn / LONGEST_TURN)) for turn in turns]
            owners = [owner for owner, count in enumerate(counts) for _ in range(count)]
            places = [owner + part / count for owner, count in enumerate(counts) for part in range(count)]
            sets = [path.sets[owner] for owner in owners]
            poses = _poses_along(places, positions, angles, self._geodesic)
            route, tightest = self._solved([free.faces for free in sets], [free.size_cost for free in sets], poses)
            if route is not None:
                break
        return route, owners[tightest]

    def _solved(self, sets: Sequence[Floats], size_costs: list[float], poses: Floats) -> tuple[Route | None, int]:
        """The route by Eq. (8) from the guess `poses`, or None if the tool does not fit; and its tightest segment."""
        settings = self._settings
        poses[0] = self._start.matrix
        poses[-1] = self._goal.matrix
        excesses = place_via_points(sets, size_costs, self._tool, poses, settings.turn_weight, settings.clearance)
        tightest = int(excesses.argmax())
        if not excesses[tightest] <= TOLERANCE:
            return None, tightest
        samples, set_indices = sample_path(sets, self._tool, poses, settings.spiral_length)
        return Route(tuple(sets), poses, samples[:, :3, 3].copy(), samples[:, :3, :3].copy(), set_indices), tightest

    def _straightened(self, route: Route) -> Route:
        """The route through sets that cut its corners, where that is worth it."""
        for _ in range(self._settings.refinements):
            wanted = _WORTHWHILE * route.length
            if math.dist(self._start.position, self._goal.position) > _WORTHWHILE * wanted - 0.01:
                break
            regions, poses = straighten(self._free_space, self._tool, self._held, route.positions, route.rotations)
            if not regions:
                break
            size_costs = [size_cost(region, self._settings) for region in regions]
            shorter = self._solved([region.faces for region in regions], size_costs, poses)[0]
            if shorter is None or shorter.length > wanted:
                break
            route = shorter
        return route


def _with_free_cover(free_space: FreeSpace, at_start: Floats, cover: Floats) -> Floats:
    """The tool's vertices, and leading points of `cover` whose hull with them keeps the margin if the tool does.

    Their hull set is the replanning set S_replan of section III-C. This test of the hull takes the place of Eq. (16),
    which keeps the horizon's points up to the last one in the current set.
    """
    gap = (
        free_space.margin if len(cover) and free_space.clear_hull_set(at_start, free_space.margin) is not None else 0.0
    )
    while len(cover) and free_space.clear_hull_set(np.vstack([at_start, cover]), gap) is None:
        cover = cover[: len(cover) * 3 // 4]
    return np.vstack([at_start, cover])


def _alike(first: Route, second: Route) -> bool:
    """Whether `first` passes near all positions and all orientations of `second`."""
    theirs = slice(None, None, 3)
    apart = np.linalg.norm(first.positions[:, None] - second.positions[theirs], axis=2).min(axis=0)
    twisted = np.linalg.norm(first.rotations[:, None] - second.rotations[theirs], axis=(2, 3)).min(axis=0)
    return bool(apart.max() < _ALIKE and twisted.max() < 5 * _ALIKE * math.sqrt(2.0))


def _first_guess(path: SetPath, geodesic: Geodesic) -> tuple[Floats, Floats]:
    """For each gate a position and an angle at which the tool fits, as near to an even turn as may be."""
    positions = []
    orientations = []
    count = len(geodesic.sampled)
    for place, gate in enumerate(path.gates):
        even = (count - 1) * place / len(path.sets)
        orientations.append(min((abs(i - even), i) for i in orientations_in(gate.fits))[1])
        positions.append(gate.positions[orientations[-1]])
    return np.array(positions), geodesic.sampled[orientations]


def _poses_along(places: list[float], positions: Floats, angles: Floats, geodesic: Geodesic) -> Floats:
    """Poses (len(places) + 1, 4, 4) at fractional gate numbers, and at the last gate."""
    gates = np.arange(len(angles))
    places = [*places, len(angles) - 1.0]
    poses = np.zeros((len(places), 4, 4))
    poses[:, :3, :3] = geodesic.rotations(np.interp(places, gates, angles))
    poses[:, 3, 3] = 1.0
    for axis in range(3):
        poses[:, axis, 3] = np.interp(places, gates, positions[:, axis])
    return poses

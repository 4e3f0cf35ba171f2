"""The paper's Algorithm 1 as it is published, for `planner.method: paper`.

`route` builds on the same sets, graph and via-point problem, and adds to them. Here there is none of that: seeds come
from uniform rejection sampling, edges cost Eq. (2) alone, each set holds one segment, the tool turns about the one axis
of Eq. (7), and no corner is cut afterwards. All is in the base frame, in metres and radians.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.polytope import depths
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.sets import FreeSpace, Region
from boundplanner_ros.planning.convex.geodesic import Geodesic
from boundplanner_ros.planning.convex.graph import Gate, SetGraph, SetPath, orientations_in
from boundplanner_ros.planning.convex.route import Route
from boundplanner_ros.planning.convex.spirals import sample_path
from boundplanner_ros.planning.convex.via_points import TOLERANCE, place_via_points
from boundplanner_ros.settings.sets import SetSettings

_DRAWS = 4096  # for each seed; if all are rejected, the sets cover the free space
_MIN_GROWTH = 0.02  # of the ellipsoid's volume in a round, below which a set has converged
_MAX_REFINEMENTS = 10  # the paper sets no bound; the path has usually converged after two


class PublishedSearch:
    """One query, from the pose `start` to `goal`, for the hull of the vertices `tool` (v, 3) in the TCP frame.

    The first set holds the points `held` (h, 3), which include the tool at the start. With points of the MPC's horizon
    among them, it is the replanning set S_replan of section III-C.
    """

    def __init__(
        self, free_space: FreeSpace, tool: Floats, start: Pose, goal: Pose, held: Floats, settings: SetSettings
    ) -> None:
        self._free_space = free_space
        self._tool = tool
        self._ends = np.array([start.matrix, goal.matrix])
        self._settings = replace(settings, reach_weight=0.0)
        self._geodesic = Geodesic(start.rotation, goal.rotation)
        self._refined: set[Gate] = set()
        turned_tools = tool @ self._geodesic.rotations(self._geodesic.sampled).transpose(0, 2, 1)
        hub = free_space.workspace.mean(axis=0)
        graph = self._graph = SetGraph(start.position, goal.position, hub, turned_tools, self._settings)
        graph.add(free_space.hull_region(held), (graph.start,))
        graph.add(free_space.hull_region(goal.apply(tool)), (graph.goal,))

    @property
    def set_count(self) -> int:
        """How many sets the graph has."""
        return len(self._graph.sets)

    def route(self, rng: np.random.Generator, deadline: float) -> Route | None:
        """None if the sets cover the free space without a way, or at `deadline` on the clock `time.monotonic`."""
        while True:
            if (path := self._graph.shortest_path()) is not None:
                path = self._converged(path)
                route, tightest = self._through(path)
                if route is not None:
                    return route
                # The paper leaves open what to do if Eq. (8) has no solution. The search goes on without that gate.
                self._graph.forbid(path, tightest)
            elif (region := self._sample(rng)) is not None:
                self._graph.add(region)
            else:
                return None
            if time.monotonic() > deadline:
                return None

    def _sample(self, rng: np.random.Generator) -> Region | None:
        """An MVIE set round a seed that is in no obstacle and in no earlier set."""
        lower, upper = self._free_space.workspace
        seeds = rng.uniform(lower, upper, (_DRAWS, 3))
        for free in self._graph.sets:
            seeds = seeds[depths(free.faces, seeds) < 0.0]
        regions = (self._free_space.grow(seed, min_growth=_MIN_GROWTH) for seed in seeds)
        return next((region for region in regions if region is not None), None)

    def _converged(self, path: SetPath) -> SetPath:
        """Adds an MVIE-fixed-mid set at each gate of the shortest path, until that path stays the same."""
        for _ in range(_MAX_REFINEMENTS):
            gates = [gate for gate in path.gates[1:-1] if gate not in self._refined]
            if not gates:
                break
            self._refined.update(gates)
            for gate in gates:
                # p_ab may lie on an obstacle's margin, where no ellipsoid can be centred. The tool's middle cannot.
                orientation = orientations_in(gate.fits)[0]
                middle = gate.positions[orientation] + self._graph.turned_tools[orientation].mean(axis=0)
                if (region := self._free_space.grow(middle, fixed_centre=True, min_growth=_MIN_GROWTH)) is not None:
                    self._graph.add(region)
            path = self._graph.shortest_path() or path
        return path

    def _through(self, path: SetPath) -> tuple[Route | None, int]:
        """The route by Eq. (8), or None if the tool does not fit; and the segment with the smallest clearance."""
        settings = self._settings
        sets = tuple(free.faces for free in path.sets)
        costs = [free.size_cost for free in path.sets]
        poses = self._first_guess(path)
        excesses = place_via_points(
            sets, costs, self._tool, poses, settings.turn_weight, settings.clearance, self._geodesic.axis
        )
        tightest = int(excesses.argmax())
        if not excesses[tightest] <= TOLERANCE:
            return None, tightest
        samples, set_indices = sample_path(sets, self._tool, poses, settings.spiral_length)
        return Route(sets, poses, samples[:, :3, 3].copy(), samples[:, :3, :3].copy(), set_indices), tightest

    def _first_guess(self, path: SetPath) -> Floats:
        """For each gate a pose (4, 4) at which the tool fits, as near to an even turn as may be."""
        angles = self._geodesic.sampled
        poses = np.tile(np.eye(4), (len(path.gates), 1, 1))
        for pose, gate, even in zip(poses, path.gates, np.linspace(0, len(angles) - 1, len(poses)), strict=True):
            orientation = min((abs(index - even), index) for index in orientations_in(gate.fits))[1]
            pose[:3, :3] = self._geodesic.rotations(angles[[orientation]])[0]
            pose[:3, 3] = gate.positions[orientation]
        poses[[0, -1]] = self._ends
        return poses

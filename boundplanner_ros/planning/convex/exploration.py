"""The loop of the paper's Algorithm 1 (section II-C): explore until start and goal are connected, then refine.

Exploring adds one set at a time. One step in three is the paper's: an MVIE set round a seed from rejection sampling.
The other two add a hull set at the rim of what the goal or the start reaches, which finds narrow openings sooner.
Refining adds an MVIE-fixed-mid set at each new vertex of the shortest path, until there is none.
"""

from __future__ import annotations

import math
import time

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.polytope import depths, project
from boundplanner_ros.geometry.sets import FreeSpace, Region
from boundplanner_ros.planning.convex.graph import FreeSet, Gate, SetGraph, SetPath, orientations_in
from boundplanner_ros.settings.sets import SetSettings

_MIN_GROWTH = 0.1  # a search gains more from another set than from the last few percent of one
_DRAWS = 48  # for each sample; if all are rejected, the space is as good as covered


class Explorer:
    """Adds sets to `graph`, which holds the start's and the goal's. It stops at `deadline`, on `time.monotonic`."""

    def __init__(
        self, graph: SetGraph, free_space: FreeSpace, rng: np.random.Generator, settings: SetSettings, deadline: float
    ) -> None:
        self._graph = graph
        self._free_space = free_space
        self._rng = rng
        self._settings = settings
        self._deadline = deadline
        self._steps = 0
        self._refined: set[Gate] = set()

    def next_path(self, refine: bool) -> SetPath | None:
        """Algorithm 1's loop: the shortest path of sets, after exploring as needed. None if the budget ends first."""
        while (path := self._graph.shortest_path()) is None:
            while not self._explore():
                if not self._has_budget():
                    return None
        for _ in range(self._settings.refinements if refine else 0):
            if not self._refine(path):
                break
            path = self._graph.shortest_path() or path
        return path

    def _has_budget(self) -> bool:
        max_sets = self._settings.max_sets
        return len(self._graph.sets) < max_sets and self._steps < 2 * max_sets and time.monotonic() < self._deadline

    def _refine(self, path: SetPath) -> bool:
        """Add an MVIE-fixed-mid set at each new gate of the path. False if there is none: the path has converged."""
        gates = [gate for gate in path.gates[1:-1] if gate not in self._refined]
        for gate in gates:
            self._refined.add(gate)
            if self._has_budget():
                # The TCP may lie on an obstacle's margin, where no ellipsoid can be centred. The tool's middle cannot.
                orientation = min(orientations_in(gate.fits), key=lambda i: math.dist(gate.positions[i], gate.point))
                middle = gate.positions[orientation] + self._graph.turned_tools[orientation].mean(axis=0)
                self._add(self._free_space.grow(middle, fixed_centre=True, min_growth=_MIN_GROWTH))
        return bool(gates)

    def _explore(self) -> bool:
        """Try to add one set: in turn at the rim of what the goal reaches, of what the start reaches, and anywhere."""
        if not self._has_budget():
            return False
        lap, phase = divmod(self._steps, 3)
        self._steps += 1
        if phase == 2:
            seeds = self._unexplored_points()
            regions = (self._free_space.grow(seed, min_growth=_MIN_GROWTH) for seed in seeds)
            return self._add(next((region for region in regions if region is not None), None))
        end = self._graph.goal if phase == 0 else self._graph.start
        other = self._graph.start if phase == 0 else self._graph.goal
        # The arm has to draw back the way it reached in, so the first tries lead towards its hub.
        targets = (other.positions[0] + self._graph.hub) / 2, other.positions[0]
        target = targets[lap] if lap < len(targets) else self._draw(1)[0]
        return self._add(self._set_at_rim(end, target, keep_orientation=lap == 0))

    def _draw(self, count: int) -> Floats:
        """Points (count, 3) about the triangle of start, goal and hub, spread more widely as the search goes on."""
        corners = np.array([self._graph.start.point, self._graph.goal.point, self._graph.hub])
        spread = 0.003 * math.dist(*self._free_space.workspace) * (8 + self._steps)
        return self._rng.dirichlet((1.0, 1.0, 1.0), count) @ corners + self._rng.normal(0.0, spread, (count, 3))

    def _unexplored_points(self) -> Floats:
        """Rejection sampling: points of the workspace in none of the sets. Growing rejects those in obstacles."""
        points = self._draw(_DRAWS)
        lower, upper = self._free_space.workspace
        points = points[((points > lower) & (points < upper)).all(axis=1)]
        for free in self._graph.sets:
            points = points[depths(free.faces, points) < 0.0]
        return points

    def _set_at_rim(self, end: Gate, target: Floats, keep_orientation: bool) -> Region | None:
        """A hull set round the tool, moved as near to `target` as the sets that `end` reaches allow.

        It shares that pose with one of them, so it finds the way out of a narrow place that sampling would miss.
        """
        placements = []
        for free, orientations in self._graph.reached_from(end):
            choices = orientations_in(end.fits if keep_orientation and end.fits & orientations else orientations)
            orientation = choices[int(self._rng.random() * len(choices))]
            position = _nearest_position(free, orientation, target)
            if position is not None and (distance := math.dist(position, target)) > 0.0:
                placements.append((distance, position + self._graph.turned_tools[orientation]))
        if not placements:
            return None
        return self._free_space.hull_region(min(placements, key=lambda placement: placement[0])[1])

    def _add(self, region: Region | None) -> bool:
        if region is None or any(_same_faces(region.faces, free.faces) for free in self._graph.sets):
            return False
        self._graph.add(region)
        return True


def _nearest_position(free: FreeSet, orientation: int, target: Floats) -> Floats | None:
    """The TCP position nearest to `target` (3,) at which the tool, in a sampled orientation, is inside the set."""
    faces = free.faces.copy()
    position = target.copy()
    faces[:, 3] = free.eroded[:, 3 + orientation]
    return position if project(faces, position) else None


def _same_faces(first: Floats, second: Floats) -> bool:
    """In any order, to a millimetre or a milliradian."""
    return len(first) == len(second) and bool(np.abs(first[6:, None] - second).max(axis=2).min(axis=1).sum() < 1e-3)

"""The graph of convex sets, of the paper's section II-B.

A vertex, here a gate, is an intersection S_ab of two sets that the tool fits in. An edge joins two gates of one set
S_b. With C_b the shape of the ellipsoid inscribed in S_b, and p_b its anchor,

    Eq. (2)    c_abc = c_size,b |p_ab - p_bc| + c_bias                 the edge cost
    Eq. (3)    c_size,b = 1 + w_size tanh(1/2 - det(C_b)^(1/3))        the size cost
    Eq. (4)    p_ab = argmin |p - p_b|² over p in S_ab                 the point that stands for a gate

By Eq. (5) the tool's vertices are p + R l, so the tool is inside a face (a, b) if a . p <= b - max_l a . R l. A set is
eroded in this way for each of o sampled orientations R, and Eq. (4) projects onto the eroded intersections. Which
orientations fit is kept as the bits of an integer. Lengths are in metres, in the base frame.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field

import networkx as nx
import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel
from boundplanner_ros.geometry.polytope import closest_points, project
from boundplanner_ros.geometry.sets import Region
from boundplanner_ros.settings.sets import SetSettings


@dataclass(frozen=True, eq=False, repr=False)  # networkx formats both ends when there is no path; arrays are slow
class Gate:
    """A vertex: the intersection of two sets, or the start or the goal."""

    point: list[float]
    """The paper's p_ab: the TCP position that stands for it in the edge costs."""
    fits: int
    """Bit i is set if the tool fits in at sampled orientation i."""
    positions: Floats
    """(o, 3): for each orientation that fits, a TCP position where it does."""
    overreach: float = 0.0
    """How much farther from the hub it is than both start and goal, in metres."""


@dataclass(eq=False)
class FreeSet:
    """A convex set of the graph."""

    faces: Floats
    """(m, 4): unit normals and offsets."""
    eroded: Floats
    """(m, 3 + o): the normals, and for each sampled orientation the offsets within which the TCP keeps the tool in."""
    fits: int
    """Bit i is set if the tool fits in at sampled orientation i."""
    size_cost: float
    anchor: Floats | None
    """(3,), the paper's p_b: the start's or the goal's position, projected from set to set; None until one arrives."""
    gates: list[Gate] = field(default_factory=list)


@dataclass(frozen=True)
class SetPath:
    """The paper's pi_G: gates from the start to the goal, and the set S_path,i between each and the next."""

    gates: tuple[Gate, ...]
    sets: tuple[FreeSet, ...]


def size_cost(region: Region, settings: SetSettings) -> float:
    """Eq. (3): the factor on lengths inside a set, above 1 if its ellipsoid's mean radius is under half a metre."""
    return 1.0 + settings.size_weight * math.tanh(0.5 - region.ellipsoid.mean_radius)


class SetGraph:
    """Sets between two TCP positions (3,), for a tool with the vertices `turned_tools` (o, v, 3) about the TCP.

    The o orientations are sampled in order from the start's to the goal's. The arm reaches out from `hub` (3,), so a
    way that leads farther from there than start and goal costs more: it tends to pass behind what is in the arm's way.
    """

    def __init__(self, start: Floats, goal: Floats, hub: Floats, turned_tools: Floats, settings: SetSettings) -> None:
        self.turned_tools = turned_tools
        self._settings = settings
        self.hub = hub
        self._reach = max(math.dist(start, hub), math.dist(goal, hub))
        count = len(turned_tools)
        self.start = Gate(start.tolist(), 1, np.repeat(start[None], count, axis=0))
        self.goal = Gate(goal.tolist(), 1 << (count - 1), np.repeat(goal[None], count, axis=0))
        self.sets: list[FreeSet] = []
        self._graph = nx.Graph()
        self._graph.add_nodes_from([self.start, self.goal])

    def add(self, region: Region, ends: tuple[Gate, ...] = ()) -> None:
        """Algorithm 1's add_set_to_graph: add a set and its intersections with the others.

        The set holds the tool at `ends`: the start, the goal, both or neither.
        """
        faces = region.faces
        centre = region.ellipsoid.centre
        offsets = faces[:, 3] - (self.turned_tools @ faces[:, :3].T).max(axis=1)
        eroded = np.ascontiguousarray(np.concatenate([faces[:, :3], offsets.T], axis=1))
        fits = _fit(eroded, eroded[:0], centre, np.empty((len(offsets), 3)))
        new = FreeSet(faces, eroded, fits, size_cost(region, self._settings), ends[0].positions[0] if ends else None)
        for end in ends:
            self._attach(end, new)
        for old in self.sets if fits else ():
            self._intersect(new, old, centre)
        self.sets.append(new)

    def shortest_path(self) -> SetPath | None:
        """By Dijkstra's algorithm; None while start and goal are not connected."""
        try:
            gates = nx.bidirectional_dijkstra(self._graph, self.start, self.goal)[1]
        except nx.NetworkXNoPath:
            return None
        return SetPath(tuple(gates), tuple(self._graph[a][b]["through"] for a, b in itertools.pairwise(gates)))

    def reached_from(self, end: Gate) -> list[tuple[FreeSet, int]]:
        """The sets that the tool can get to from the start or the goal, with the orientations it can take there."""
        reached = nx.node_connected_component(self._graph, end)
        entries = [(free, _union([gate.fits for gate in free.gates if gate in reached])) for free in self.sets]
        return [(free, _turnable(entry, free.fits)) for free, entry in entries if entry]

    def forbid(self, path: SetPath, segment: int) -> None:
        """Close a gate of one segment of `path`, so that the next shortest path is another."""
        inner = [gate for gate in path.gates[segment : segment + 2] if gate not in (self.start, self.goal)]
        if inner:
            self._close([min(inner, key=lambda gate: gate.fits.bit_count())])
        else:
            self._graph.remove_edge(self.start, self.goal)

    def retire(self, path: SetPath) -> None:
        """Close all gates of the sets between the first and the last of `path`, so that the next goes elsewhere."""
        inner = [free for free in path.sets if self.start not in free.gates and self.goal not in free.gates]
        if not inner:
            self.forbid(path, 0)
        self._close([gate for free in inner for gate in free.gates])

    def _close(self, gates: list[Gate]) -> None:
        self._graph.remove_nodes_from(gates)
        for free in self.sets:
            free.gates = [gate for gate in free.gates if gate in self._graph]

    def _intersect(self, new: FreeSet, old: FreeSet, centre: Floats) -> None:
        """Add the gates between two sets, at their points of Eq. (4). `centre` (3,) stands in for a missing anchor."""
        anchor = old.anchor if old.anchor is not None else new.anchor
        source = centre if anchor is None else anchor
        positions = np.empty((len(self.turned_tools), 3))
        fits = _fit(new.eroded, old.eroded, source, positions)
        # Orientations that the tool cannot turn between in the intersection get gates of their own.
        while run := _turnable(fits & -fits, fits):
            fits ^= run
            distances = np.square(positions - source).sum(axis=1).tolist()
            point = positions[min(orientations_in(run), key=distances.__getitem__)]
            if anchor is not None:
                new.anchor = point if new.anchor is None else new.anchor
                old.anchor = point if old.anchor is None else old.anchor
            elif old.gates:
                point = closest_points(np.vstack([new.faces, old.faces]), self._faces_of(old.gates[0]), point)[0]
            gate = Gate(point.tolist(), run, positions, max(0.0, math.dist(point, self.hub) - self._reach))
            self._graph.add_node(gate)
            self._attach(gate, old)
            self._attach(gate, new)

    def _faces_of(self, gate: Gate) -> Floats:
        return np.vstack([free.faces for free in self.sets if gate in free.gates])

    def _attach(self, gate: Gate, free: FreeSet) -> None:
        """Join `gate` to the set's gates that the tool can turn to, at the cost of Eq. (2) plus that of overreach."""
        turnable = _turnable(gate.fits, free.fits)
        for other in free.gates:
            if other.fits & turnable:
                cost = free.size_cost * math.dist(gate.point, other.point) + self._settings.bias
                cost += self._settings.reach_weight * (gate.overreach + other.overreach) / 2
                self._graph.add_edge(gate, other, weight=cost, through=free)
        free.gates.append(gate)


def orientations_in(fits: int) -> list[int]:
    """The numbers of the bits that are set."""
    return [bit for bit in range(fits.bit_length()) if fits >> bit & 1]


def _union(masks: list[int]) -> int:
    union = 0
    for mask in masks:
        union |= mask
    return union


def _turnable(entry: int, fits: int) -> int:
    """The orientations that can be reached from those of `entry` through neighbouring ones of `fits`."""
    while (grown := entry | ((entry << 1 | entry >> 1) & fits)) != entry:
        entry = grown
    return entry


@kernel
def _fit(first: Floats, second: Floats, anchor: Floats, positions: Floats) -> int:
    """Eq. (4) for each orientation: project `anchor` onto the intersection of two eroded sets.

    Fills in `positions` (o, 3), and returns the orientations that fit, as bits.
    """
    faces = np.empty((len(first) + len(second), 4))
    fits = 0
    for orientation in range(len(positions)):
        for face in range(len(faces)):
            source = first[face] if face < len(first) else second[face - len(first)]
            for i in range(3):
                faces[face, i] = source[i]
            faces[face, 3] = source[3 + orientation]
        for i in range(3):
            positions[orientation, i] = anchor[i]
        if project(faces, positions[orientation]):
            fits |= 1 << orientation
    return fits

"""The reference path: straight segments between via-points, with each corner rounded by a pair of Euler spirals.

At share t = (phi - phi_i) / (phi_i+1 - phi_i) of the segment from the via-point (p_i, R_i) to the next,

    Eq. (6)    pi_p = p_i + t (p_i+1 - p_i)
    Eq. (7)    pi_o = Exp(t alpha_i omega_i) R_i,    with alpha_i omega_i = Log(R_i+1 R_i').

The paper has one axis omega_ref for all segments; here each has its own. An Euler spiral's curvature grows in
proportion to its length, so two mirrored ones round a corner with continuous curvature. Poses are in the base frame.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.gjk import farthest
from boundplanner_ros.geometry.vectors import (
    Transform,
    add_scaled,
    apply,
    compose,
    dot,
    norm,
    rotation_between,
    scale,
    store_transform,
    sub,
    transform,
    turn,
    unrotate,
    vector,
)
from boundplanner_ros.planning.convex.via_points import TOLERANCE

LONGEST_PIECE = 0.03
"""In metres."""
LARGEST_TURN = math.radians(6.0)
"""Of the tool, over one piece."""
_LARGEST_BEND = math.radians(15.0)  # of the path's direction, over one piece
_SHRINKINGS = 5


def sample_path(sets: Sequence[Floats], tool: Floats, via_poses: Floats, spiral_length: float) -> tuple[Floats, Ints]:
    """Poses (k, 4, 4) along the path through `via_poses` (len(sets) + 1, 4, 4), and the set of each piece (k - 1,).

    A corner's two spirals are together at most `spiral_length` long, and shrink until the vertices `tool` (v, 3) stay
    in the sets. Where none fits, the corner stays sharp.
    """
    travel = np.abs(via_poses[1:, :3, 3] - via_poses[:-1, :3, 3]).sum()
    capacity = int(travel / LONGEST_PIECE + len(sets) * (math.pi / LARGEST_TURN + 2 * math.pi / _LARGEST_BEND + 4))
    poses = np.zeros((capacity, 4, 4))
    set_indices = np.empty(capacity, np.int64)
    firsts = np.cumsum([0, *map(len, sets)])
    halves = np.zeros(len(via_poses))
    _fit_spirals(np.concatenate(sets), firsts, tool, via_poses, spiral_length / 2, halves)
    count = _sample(via_poses, halves, poses, set_indices)
    poses[count - 1] = via_poses[-1]
    poses[:count, 3, 3] = 1.0
    return poses[:count], set_indices[1:count]


@lean_kernel
def spiral_point(bend: float, share: float) -> tuple[float, float]:
    """Ahead and sideways at `share` of a spiral of unit length, whose direction changes by `bend` <= pi / 2 in all.

    These are the Fresnel integrals of cos(bend s²) and sin(bend s²), over s from 0 to `share`.
    """
    heading = bend * share * share
    term = share
    ahead = 0.0
    sideways = 0.0
    for power in range(0, 18, 2):  # the series of the Fresnel integrals
        ahead += term / (2 * power + 1)
        term *= heading / (power + 1)
        sideways += term / (2 * power + 3)
        term *= -heading / (power + 2)
    return ahead, sideways


@lean_kernel
def _corner(via_poses: Floats, via: int) -> tuple[float, float]:
    """Half the change of direction at a via-point, and how far from it a spiral of unit length leaves the segment."""
    here = transform(via_poses[via])[3]
    entering = sub(here, transform(via_poses[via - 1])[3])
    leaving = sub(transform(via_poses[via + 1])[3], here)
    cosine = dot(entering, leaving) / max(norm(entering) * norm(leaving), 1e-300)
    bend = math.acos(min(max(cosine, -1.0), 1.0)) / 2
    ahead, sideways = spiral_point(bend, 1.0)
    return bend, ahead + sideways * math.tan(bend)


@lean_kernel
def _segment(via_poses: Floats, first: int, second: int) -> tuple[float, float]:
    """Metres and radians between two via-points."""
    start = transform(via_poses[first])
    end = transform(via_poses[second])
    return norm(sub(end[3], start[3])), norm(rotation_between(start, end))


@lean_kernel
def _between(via_poses: Floats, first: int, second: int, share: float) -> Transform:
    """Eq. (6) and Eq. (7): the pose at `share` of the segment from via-point `first` to `second`."""
    start = transform(via_poses[first])
    end = transform(via_poses[second])
    rotation = rotation_between(start, end)
    angle = max(norm(rotation), 1e-300)
    x, y, z, _ = compose(turn(scale(rotation, 1.0 / angle), share * angle), start)
    return x, y, z, add_scaled(start[3], sub(end[3], start[3]), share)


@lean_kernel
def _on_spiral(via_poses: Floats, via: int, neighbour: int, half: float, share: float) -> Transform:
    """The pose at `share` of the spiral, `half` long, from the segment towards `neighbour` to the corner's middle."""
    bend, setback = _corner(via_poses, via)
    here = transform(via_poses[via])[3]
    length = _segment(via_poses, via, neighbour)[0]
    forwards = scale(sub(here, transform(via_poses[neighbour])[3]), 1.0 / length)
    onwards = sub(transform(via_poses[2 * via - neighbour])[3], here)
    inwards = add_scaled(onwards, forwards, -dot(onwards, forwards))
    ahead, sideways = spiral_point(bend, share)
    position = add_scaled(
        add_scaled(here, forwards, half * (ahead - setback)), inwards, half * sideways / norm(inwards)
    )
    x, y, z, _ = _between(via_poses, via, neighbour, (1.0 - share) * half * setback / length)
    return x, y, z, position


@lean_kernel
def _spiral_pieces(via_poses: Floats, via: int, neighbour: int, half: float) -> int:
    """How many pieces a spiral needs to keep the limits on a piece's length, turn and bend."""
    if half == 0.0:
        return 0
    bend, setback = _corner(via_poses, via)
    length, angle = _segment(via_poses, via, neighbour)
    return math.ceil(
        max(half / LONGEST_PIECE, angle * half * setback / length / LARGEST_TURN, 2 * bend / _LARGEST_BEND)
    )


@lean_kernel
def _fit_spirals(faces: Floats, firsts: Ints, tool: Floats, via_poses: Floats, longest: float, halves: Floats) -> None:
    """Fill in the length of each via-point's two spirals."""
    for via in range(1, len(via_poses) - 1):
        bend, setback = _corner(via_poses, via)
        max_setback = min(_segment(via_poses, via, via - 1)[0], _segment(via_poses, via, via + 1)[0]) / 2
        half = min(longest, max_setback / setback)
        for _ in range(_SHRINKINGS if 1e-3 < bend < 1.5 and half > 1e-3 else 0):
            excess = -math.inf
            for segment in range(via - 1, via + 1):
                neighbour = via - 1 if segment < via else via + 1
                pieces = _spiral_pieces(via_poses, via, neighbour, half)
                for piece in range(1, pieces + 1):
                    pose = _on_spiral(via_poses, via, neighbour, half, piece / pieces)
                    for face in range(firsts[segment], firsts[segment + 1]):
                        normal = vector(faces[face])
                        tip = apply(pose, farthest(tool, unrotate(pose, normal)))
                        excess = max(excess, dot(normal, tip) - faces[face, 3])
            if excess <= TOLERANCE:
                halves[via] = half
                break
            half /= 2


@lean_kernel
def _sample(via_poses: Floats, halves: Floats, poses: Floats, set_indices: Ints) -> int:
    """Fill in the poses and the set of the piece that ends at each, and return their count."""
    store_transform(poses[0], transform(via_poses[0]))
    count = 1
    for start in range(len(via_poses) - 1):
        end = start + 1
        length, angle = _segment(via_poses, start, end)
        leaving = _spiral_pieces(via_poses, start, end, halves[start])
        entering = _spiral_pieces(via_poses, end, start, halves[end])
        first = halves[start] * _corner(via_poses, start)[1] / length if leaving else 0.0
        last = 1.0 - halves[end] * _corner(via_poses, end)[1] / length if entering else 1.0
        straight = math.ceil((last - first) * max(length / LONGEST_PIECE, angle / LARGEST_TURN) - 1e-9)
        if count == 1 and end == len(via_poses) - 1:
            straight = max(straight, 1)
        for piece in range(1, leaving + straight + entering + 1):
            if piece <= leaving:
                pose = _on_spiral(via_poses, start, end, halves[start], 1.0 - piece / leaving)
            elif piece <= leaving + straight:
                pose = _between(via_poses, start, end, first + (last - first) * (piece - leaving) / straight)
            else:
                pose = _on_spiral(via_poses, end, start, halves[end], (piece - leaving - straight) / entering)
            store_transform(poses[count], pose)
            set_indices[count] = start
            count += 1
    return count

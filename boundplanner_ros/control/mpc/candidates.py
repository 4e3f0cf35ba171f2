"""The half-spaces that compete for a stage's places among the constraints. The tightest that differ are taken."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import Vector, dot, norm, store, sub, vector

# What a candidate bounds: a point of the body, the TCP's speed, the tool's tilt, or its place and turn in a path's set.
POINT = 0
SPEED = 1
TILT = 2
FACE = 3
TURN = 4
Place: TypeAlias = tuple[int, int, int, int]
END = 2  # the sample at a stage's end
CANDIDATE = np.dtype(
    [
        ("clearance", float),  # m, or what counts as such, by which the previous solution keeps the constraint
        ("rank", float),
        ("point", float, (3,)),  # in the base frame, as is the direction in which clearance grows
        ("direction", float, (3,)),
        ("spin", float, (3,)),  # for a `TURN`: the clearance that the tool gains for each radian about the base's axes
        ("kind", np.int32),
        ("sample", np.int32),  # the stage's start, middle or end, or a change of sets in it
        ("near", np.int32),
        ("far", np.int32),
    ]
)
REACH = 0.03  # m beyond the margin, within which a face becomes a candidate
_ALIKE = 0.06  # m: candidates this close, with the same direction, mostly say the same
_ALIKE_PENALTY = 0.015  # m


@lean_kernel
def offer(
    candidates: Records,
    count: int,
    clearance: float,
    place: Place,
    point: Vector,
    direction: Vector,
) -> int:
    """Add a candidate whose `place` is its kind, sample, near frame and far frame. Returns the new count."""
    if clearance > REACH or count == len(candidates):
        return count
    candidate = candidates[count]
    candidate.kind, candidate.sample, candidate.near, candidate.far = place
    candidate.clearance = clearance
    candidate.rank = clearance + (_ALIKE_PENALTY if place[1] == 0 else 0.0)
    store(candidate.point, point)
    store(candidate.direction, direction)
    return count + 1


@lean_kernel
def take_tightest(candidates: Records) -> int:
    """The index of the best candidate left, or -1. Those like it lose rank."""
    best = -1
    best_rank = math.inf
    for index in range(len(candidates)):
        if candidates[index].rank < best_rank:
            best = index
            best_rank = candidates[index].rank
    if best >= 0:
        taken = candidates[best]
        for index in range(len(candidates)):
            other = candidates[index]
            if other.sample == taken.sample and other.kind == taken.kind and other.far == taken.far:
                apart = sub(vector(other.point), vector(taken.point))
                alignment = dot(vector(other.direction), vector(taken.direction))
                if dot(apart, apart) < _ALIKE**2 and alignment > (0.6 if taken.kind == FACE else 0.9):
                    other.rank = max(other.rank, other.clearance + _ALIKE_PENALTY * (2 - norm(apart) / _ALIKE))
        taken.rank = math.inf
    return best

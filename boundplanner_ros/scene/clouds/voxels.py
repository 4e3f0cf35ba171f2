"""Occupied voxels, each with the outermost of its points, and the boxes that enclose them. Base frame, metres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.vectors import apply, dot, transform
from boundplanner_ros.scene.clouds.blocks import join
from boundplanner_ros.scene.clouds.layout import MAX_POINTS
from boundplanner_ros.scene.clouds.view import View, free_beyond, sees_through

MAX_VOXELS = 1_000_000
_BITS = 15
"""Per axis of a voxel's key: enough for the largest range at the smallest voxel."""
_FINE_BITS = 36
"""For a place within a voxel."""
_INDEX_BITS = MAX_POINTS.bit_length()


class Voxels(NamedTuple):
    """A set of v voxels. It is never changed."""

    keys: Ints
    """(v,), rising: the indices along x, y and z in one number."""
    extremes: Floats
    """(v, 6, 3): the points with the least x, y and z, and those with the greatest."""
    times: Floats
    """(v,): when each was last seen."""

    @classmethod
    def empty(cls, count: int = 0) -> Voxels:
        """Room for `count` voxels."""
        return cls(np.empty(count, np.int64), np.empty((count, 6, 3)), np.empty(count))

    def centres(self) -> Floats:
        """(v, 3): the middle of the box round each voxel's points."""
        centres = np.empty((len(self.keys), 3))
        _find_centres(self.extremes, centres)
        return centres

    def chosen(self, flags: Flags) -> Voxels:
        """Those with a flag (v,)."""
        return self if flags.all() else _part(self, np.flatnonzero(flags))

    def sifted(self, view: View, radius: float, tested: Flags) -> Voxels:
        """Without the points of the `tested` (v,) voxels round which `view` has seen through a ball of `radius`."""
        gone = np.zeros((len(self.keys), 6), bool)
        _find_gone(view, self.extremes, tested, radius, gone)
        if not gone.any():
            return self
        left = Voxels.empty(len(self.keys))
        return _part(left, slice(_drop(self, gone, left)))

    def united(self, newer: Voxels) -> Voxels:
        """Both sets. A voxel that is in both has the points of both, and the time of `newer`."""
        both = Voxels.empty(len(self.keys) + len(newer.keys))
        count = _unite(self, newer, both)
        if count > MAX_VOXELS:
            raise InputError(
                f"the remembered clouds fill more than {MAX_VOXELS:,} voxels, which is the limit; "
                "raise scene.voxel, or lower scene.cloud_memory"
            )
        return _part(both, slice(count))

    def boxes(self) -> Floats:
        """Few boxes (m, 6) that hold all points, and cover no empty voxel."""
        spans = np.empty((len(self.keys), 6), np.int64)
        bounds = np.empty((len(self.keys), 6))
        _measure(self, spans, bounds)
        return join(spans, bounds)


def voxels_of(points: Floats, sensor: Pose, side: float, reach: float, time: float) -> Voxels:
    """The voxels of `points` (k, 3) in the frame `sensor`, within `reach` of the base. Raises `InputError`.

    k is at most `MAX_POINTS`. Points that are not finite or exactly zero, which mark a missing return, are skipped.
    """
    points = np.require(points, float, ["C", "W"])
    capacity = min(len(points), MAX_VOXELS)
    keys = np.empty(capacity, np.int64)
    outermost = np.empty((capacity, 6), np.int64)
    count = _fill(points, sensor.matrix, float(side), float(reach), keys, outermost)
    if count < 0:
        raise InputError(f"the cloud fills more than {MAX_VOXELS:,} voxels, which is the limit; raise scene.voxel")
    order = np.argsort(keys[:count])
    extremes = np.empty((count, 6, 3))
    _place(points, sensor.matrix, outermost.take(order, axis=0), extremes)
    return Voxels(keys[order], extremes, np.full(count, float(time)))


def _part(voxels: Voxels, which: Ints | slice) -> Voxels:
    return Voxels(voxels.keys[which], voxels.extremes[which], voxels.times[which])


@lean_kernel
def _find_centres(extremes: Floats, centres: Floats) -> None:
    for k in range(len(extremes)):
        for axis in range(3):
            centres[k, axis] = (extremes[k, axis, axis] + extremes[k, axis + 3, axis]) / 2


@lean_kernel
def _measure(voxels: Voxels, spans: Ints, bounds: Floats) -> None:
    """Fills the arguments of `join`."""
    for k in range(len(spans)):
        for axis in range(3):
            spans[k, axis] = spans[k, axis + 3] = (voxels.keys[k] >> ((2 - axis) * _BITS)) & ((1 << _BITS) - 1)
            bounds[k, axis] = voxels.extremes[k, axis, axis]
            bounds[k, axis + 3] = voxels.extremes[k, axis + 3, axis]


@kernel
def _fill(points: Floats, sensor: Floats, side: float, reach: float, keys: Ints, outermost: Ints) -> int:
    """Fills the voxels' `keys` and the ranks (v, 6) of their extremes. Returns v, or -1 if there is no room.

    A rank is a point's place within its voxel along one axis, followed by the bits of its index. So the least and the
    greatest name the extremes without a branch, which noise would make unpredictable.
    """
    size = 4
    while size < 1.5 * len(keys):
        size *= 2
    table = np.zeros(size, np.int32)  # A hash table of the voxels' indices, plus one.
    frame = transform(sensor)
    scale = (1 << _FINE_BITS) / side
    # Voxels are centred on round coordinates, where floors and walls tend to lie.
    middle = (0.5 + (1 << (_BITS - 1))) * (1 << _FINE_BITS)
    within = (1 << _FINE_BITS) - 1
    count = 0
    for k in range(len(points)):
        own = points[k, 0], points[k, 1], points[k, 2]
        point = apply(frame, own)
        if not dot(point, point) <= reach * reach or (own[0] == 0 and own[1] == 0 and own[2] == 0):
            continue
        x = int(point[0] * scale + middle)
        y = int(point[1] * scale + middle)
        z = int(point[2] * scale + middle)
        key = ((x >> _FINE_BITS) << _BITS | y >> _FINE_BITS) << _BITS | z >> _FINE_BITS
        ranks = (x & within) << _INDEX_BITS | k, (y & within) << _INDEX_BITS | k, (z & within) << _INDEX_BITS | k
        slot = (key * 0x2545F4914F6CDD1D >> 40) & (size - 1)
        while table[slot] and keys[table[slot] - 1] != key:
            slot = (slot + 1) & (size - 1)
        if not table[slot]:
            if count == len(keys):
                return -1
            keys[count] = key
            for axis in range(3):
                outermost[count, axis] = outermost[count, axis + 3] = ranks[axis]
            count += 1
            table[slot] = count
        index = np.uint64(table[slot] - 1)
        for axis in range(3):
            outermost[index, axis] = min(outermost[index, axis], ranks[axis])
            outermost[index, axis + 3] = max(outermost[index, axis + 3], ranks[axis])
    return count


@lean_kernel
def _place(points: Floats, sensor: Floats, outermost: Ints, extremes: Floats) -> None:
    frame = transform(sensor)
    for k in range(len(outermost)):
        for face in range(6):
            index = outermost[k, face] & ((1 << _INDEX_BITS) - 1)
            point = apply(frame, (points[index, 0], points[index, 1], points[index, 2]))
            for axis in range(3):
                extremes[k, face, axis] = point[axis]


@lean_kernel
def _find_gone(view: View, extremes: Floats, tested: Flags, radius: float, gone: Flags) -> None:
    for k in range(len(extremes)):
        for face in range(6 if tested[k] else 0):
            point = extremes[k, face, 0], extremes[k, face, 1], extremes[k, face, 2]
            gone[k, face] = free_beyond(view, point) > radius and sees_through(view, point, radius)


@lean_kernel
def _drop(voxels: Voxels, gone: Flags, left: Voxels) -> int:
    """Fills `left` with the points that are not `gone` (v, 6), and returns the number of voxels that have any."""
    points = voxels.extremes
    count = 0
    for k in range(len(points)):
        best = -1
        for face in range(6):
            best = _outermost_left(points, gone, k, face) if gone[k, face] else face
            if best < 0:
                break
            for axis in range(3):
                left.extremes[count, face, axis] = points[k, best, axis]
        left.keys[count] = voxels.keys[k]
        left.times[count] = voxels.times[k]
        count += best >= 0
    return count


@lean_kernel
def _outermost_left(points: Floats, gone: Flags, k: int, face: int) -> int:
    """Which of voxel k's other points takes the place of an extreme that is gone; -1 if none is left."""
    best = -1
    sign = 1 if face < 3 else -1
    for other in range(6):
        if not gone[k, other] and (best < 0 or sign * (points[k, other, face % 3] - points[k, best, face % 3]) < 0):
            best = other
    return best


@lean_kernel
def _unite(older: Voxels, newer: Voxels, both: Voxels) -> int:
    """Merges the two sorted sets into `both`, and returns its count."""
    i = j = count = 0
    while i < len(older.keys) or j < len(newer.keys):
        is_older = j == len(newer.keys) or (i < len(older.keys) and older.keys[i] <= newer.keys[j])
        voxels = older if is_older else newer
        k = i if is_older else j
        i += is_older
        j += not is_older
        is_first = count == 0 or both.keys[count - 1] != voxels.keys[k]
        count += is_first
        both.keys[count - 1] = voxels.keys[k]
        both.times[count - 1] = voxels.times[k]
        for face in range(6):
            axis = face % 3
            gain = voxels.extremes[k, face, axis] - both.extremes[count - 1, face, axis]
            if is_first or (gain <= 0 if face < 3 else gain >= 0):
                for axis in range(3):
                    both.extremes[count - 1, face, axis] = voxels.extremes[k, face, axis]
    return count

"""RRT-Connect on the body model, for goals that the arm cannot reach along a Cartesian route."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros.arrays import Floats, Ints
from boundplanner_ros.geometry.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.least_squares import assign
from boundplanner_ros.geometry.tree import Records
from boundplanner_ros.robot.clearance import NO_TILT_LIMIT, Space, line_is_clear, posture_is_clear
from boundplanner_ros.robot.inverse import NO_POSE, Target, reach, within_limits

_CAPACITY = 20_000  # postures in each tree
_STEP = 0.35  # s at the speed limits
_LOCAL_SHARE = 0.5  # of the samples, which are drawn round a posture of the tree so that it creeps out of tight places
_SHORTCUTS = 40


class Trees(NamedTuple):
    """Tree 0 grows from the start, and tree 1 from the goals."""

    postures: Floats
    """(2, capacity, n)."""
    parents: Ints
    """(2, capacity); -1 for a root."""
    sizes: Ints
    """(2,)."""


class JointSearch:
    """A search that is continued batch by batch."""

    def __init__(self, space: Space, start: Floats, rng: np.random.Generator) -> None:
        self._space, self._rng = space, rng
        self.trees = Trees(
            np.empty((2, _CAPACITY, len(start))), np.empty((2, _CAPACITY), np.int64), np.zeros(2, np.int64)
        )
        self._add_roots(0, start[None])

    def add_goals(self, postures: Floats) -> None:
        """Any of these postures (k, n) will do as well."""
        self._add_roots(1, postures)

    def grow(self, samples: int) -> Floats | None:
        """A shortened, clear chain of postures (k, n) from the start to a goal, if these samples complete one."""
        postures, parents, _ = self.trees
        ends = _grow(self._space, self.trees, self._rng.random((samples, postures.shape[2] + 3)))
        if ends[0] < 0:
            return None
        branches: tuple[list[Floats], list[Floats]] = [], []
        for side, node in enumerate(ends):
            while node >= 0:
                branches[side].append(postures[side, node])
                node = parents[side, node]
        chain = np.array(branches[0][::-1] + branches[1])
        return _shortcut(self._space, chain, self._rng.random((_SHORTCUTS, 2)))

    def _add_roots(self, side: int, postures: Floats) -> None:
        first = int(self.trees.sizes[side])
        last = min(first + len(postures), _CAPACITY)
        self.trees.postures[side, first:last], self.trees.parents[side, first:last] = postures[: last - first], -1
        self.trees.sizes[side] = last


@lean_kernel
def _nearest(joints: Records, postures: Floats, aim: Floats) -> int:
    best, least = 0, math.inf
    for index in range(len(postures)):
        distance = 0.0
        for joint in range(len(aim)):
            distance += ((postures[index, joint] - aim[joint]) / joints[joint].speed) ** 2
            if distance >= least:
                break
        if distance < least:
            best, least = index, distance
    return best


@kernel
def _extend(space: Space, trees: Trees, side: int, node: int, aim: Floats, anywhere: Target) -> tuple[int, bool]:
    """One step from `node` towards `aim`. Returns the new node, or -1, and whether it is at `aim`."""
    new, joints, distance = trees.sizes[side], space.body.joints, 0.0
    if new == trees.postures.shape[1]:
        return -1, False
    start, posture = trees.postures[side, node], trees.postures[side, new]
    for joint in range(len(aim)):
        distance += ((aim[joint] - start[joint]) / joints[joint].speed) ** 2
    share = min(1.0, _STEP / math.sqrt(distance))
    for joint in range(len(aim)):
        posture[joint] = start[joint] + (aim[joint] - start[joint]) * share
    if share < 1.0 and space.least_uprightness != NO_TILT_LIMIT:
        reach(space, anywhere, posture, np.int64(4))
    if not (posture_is_clear(space, posture, 0.0) and line_is_clear(space, start, posture)):
        return -1, False
    trees.parents[side, new] = node
    trees.sizes[side] += 1
    return new, share == 1.0


@kernel
def _grow(space: Space, trees: Trees, draws: Floats) -> tuple[int, int]:
    """The nodes at which the trees meet, or -1s. `draws` (m, n + 3) are uniform in [0, 1)."""
    joints, count = space.body.joints, len(space.body.joints)
    aim, anywhere = np.empty(count), Target(np.zeros((3, 4)), np.int64(NO_POSE))
    for index in range(len(draws)):
        draw = draws[index]
        smaller = 0 if trees.sizes[0] < trees.sizes[1] else 1
        side = 1 - smaller if index % 4 == 3 else smaller
        centre = trees.postures[side, int(trees.sizes[side] * math.sqrt(draw[count]))]
        for joint in range(count):
            limits = joints[joint]
            position = limits.lower + (limits.upper - limits.lower) * draw[joint]
            if draw[count + 1] < _LOCAL_SHARE:
                position = centre[joint] + (2 * draw[joint] - 1) * limits.speed * _STEP * (0.1 + draw[count + 2]) ** 2
            aim[joint] = within_limits(limits, position)
        if space.least_uprightness != NO_TILT_LIMIT:
            reach(space, anywhere, aim, np.int64(10))
        new = _extend(
            space, trees, side, _nearest(joints, trees.postures[side, : trees.sizes[side]], aim), aim, anywhere
        )[0]
        if new < 0:
            continue
        assign(aim, trees.postures[side, new])
        other = _nearest(joints, trees.postures[1 - side, : trees.sizes[1 - side]], aim)
        for _ in range(30):
            other, met = _extend(space, trees, 1 - side, other, aim, anywhere)
            if met:
                return (new, other) if side == 0 else (other, new)
            if other < 0:
                break
    return -1, -1


@kernel
def _shortcut(space: Space, chain: Floats, draws: Floats) -> Floats:
    """Straighten the stretches between pairs of postures chosen by `draws` (m, 2), where that is clear."""
    for index in range(len(draws)):
        first, last = int(draws[index, 0] * len(chain)), int(draws[index, 1] * len(chain))
        first, last = min(first, last), max(first, last)
        if last - first > 1 and line_is_clear(space, chain[first], chain[last]):
            for middle in range(first + 1, last):
                for joint in range(chain.shape[1]):
                    change = chain[last, joint] - chain[first, joint]
                    chain[middle, joint] = chain[first, joint] + change * (middle - first) / (last - first)
    return chain

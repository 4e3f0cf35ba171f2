"""RRT-Connect on the body model, for goals that the arm cannot reach along a Cartesian route.

One tree grows from the start and one from the goal postures. Each sample extends one of them, mostly the smaller, and
the other then tries to connect to the new node. The metric is the time at the joint speed limits v,

    d(a, b) = sqrt(Σ_j ((a_j - b_j) / v_j)²).

Three things differ from the textbook, for narrow passages and the tilt limit: a posture that collides is pushed clear
and not dropped, some samples move the tool in a straight line, and postures are projected inside the tilt limit.
Every edge is proved clear along its whole length.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.compiled import any_int, kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.least_squares import assign
from boundplanner_ros.geometry.vectors import add_scaled, dot, norm, scale, store_transform, sub, vector
from boundplanner_ros.planning.joint.ik import NO_POSE, WHOLE_POSE, Target, push_clear, reach, within_limits
from boundplanner_ros.robot.collision.clearance import NO_TILT_LIMIT, CollisionChecker, line_is_clear
from boundplanner_ros.robot.kinematics import forward, new_frames, tcp_frame

_CAPACITY = 20_000  # postures in each tree
_STEP = 0.35  # s at the speed limits
_MIN_PROGRESS = 0.25  # of a step, which it must come nearer to its aim
_CARTESIAN_SHARE = 0.3  # of the samples
_CARTESIAN_STEP = 0.06  # m
_CARTESIAN_STEPS = 8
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
    """A search from the posture `start` (n,), continued batch by batch. `samples` counts those drawn so far."""

    def __init__(self, checker: CollisionChecker, start: Floats, rng: np.random.Generator) -> None:
        self._checker = checker
        self._rng = rng
        self.samples = 0
        self.trees = Trees(
            np.empty((2, _CAPACITY, len(start))), np.empty((2, _CAPACITY), np.int64), np.zeros(2, np.int64)
        )
        self._add_roots(0, start[None])

    def add_goals(self, postures: Floats) -> None:
        """Add `postures` (k, n) as roots of the goal tree. The path may end at any of them."""
        self._add_roots(1, postures)

    def grow(self, samples: int) -> Floats | None:
        """Draw `samples` more. Returns a clear, shortened joint path (k, n) to a goal, if the trees meet."""
        postures, parents, _ = self.trees
        ends = _grow(self._checker, self.trees, self._rng.random((samples, postures.shape[2] + 6)))
        self.samples += samples
        if ends[0] < 0:
            return None
        branches: tuple[list[Floats], list[Floats]] = [], []
        for side, node in enumerate(ends):
            while node >= 0:
                branches[side].append(postures[side, node])
                node = parents[side, node]
        joint_path = np.array(branches[0][::-1] + branches[1])
        return _shortcut(self._checker, joint_path, self._rng.random((_SHORTCUTS, 2)))

    def _add_roots(self, side: int, postures: Floats) -> None:
        first = int(self.trees.sizes[side])
        last = min(first + len(postures), _CAPACITY)
        self.trees.postures[side, first:last] = postures[: last - first]
        self.trees.parents[side, first:last] = -1
        self.trees.sizes[side] = last


@lean_kernel
def _nearest(joints: Records, postures: Floats, aim: Floats) -> int:
    """The index of the one of `postures` (k, n) that is nearest to `aim` (n,), by a linear scan."""
    best = 0
    min_distance = math.inf
    for index in range(len(postures)):
        distance = 0.0
        for joint in range(len(aim)):
            distance += ((postures[index, joint] - aim[joint]) / joints[joint].speed) ** 2
            if distance >= min_distance:
                break
        if distance < min_distance:
            best = index
            min_distance = distance
    return best


@lean_kernel
def _distance(joints: Records, a: Floats, b: Floats) -> float:
    """The search's metric, in seconds."""
    total = 0.0
    for joint in range(len(a)):
        total += ((a[joint] - b[joint]) / joints[joint].speed) ** 2
    return math.sqrt(total)


@kernel
def _attach(checker: CollisionChecker, trees: Trees, side: int, node: int, posture: Floats) -> int:
    """The new node for a clear `posture`, if the way from `node` is clear too; else -1."""
    new = trees.sizes[side]
    if new == trees.postures.shape[1] or not line_is_clear(checker, trees.postures[side, node], posture):
        return -1
    assign(trees.postures[side, new], posture)
    trees.parents[side, new] = node
    trees.sizes[side] += 1
    return int(new)


@kernel
def _extend(checker: CollisionChecker, trees: Trees, side: int, node: int, aim: Floats, steps: int) -> tuple[int, bool]:
    """Grow from `node` towards `aim`, sliding along what is in the way. Returns the last node and if it is at `aim`."""
    joints = checker.body.joints
    posture = np.empty(len(aim))
    step = _STEP
    anywhere = Target(np.zeros((3, 4)), any_int(NO_POSE))
    for _ in range(steps):
        start = trees.postures[side, node]
        distance = _distance(joints, start, aim)
        new = -1
        for joint in range(len(aim)):
            posture[joint] = start[joint] + (aim[joint] - start[joint]) * min(1.0, step / distance)
        if step < distance and checker.min_uprightness != NO_TILT_LIMIT:
            reach(checker, anywhere, posture, any_int(4))
        if push_clear(checker, posture) and _distance(joints, posture, aim) <= distance - _MIN_PROGRESS * min(
            step, distance
        ):
            new = _attach(checker, trees, side, node, posture)
        if new >= 0 and _distance(joints, posture, aim) < 1e-9:
            return new, True
        if new < 0 and step < _STEP:
            break
        if new >= 0:
            node = new
            step = min(_STEP, 1.5 * step)
        else:
            step = min(step, distance) / 3
    return node, False


@kernel
def _extend_cartesian(checker: CollisionChecker, trees: Trees, side: int, node: int, draw: Floats) -> int:
    """Grow from `node` by moving the tool straight, mostly backwards, which leads out of shelves and bins."""
    body = checker.body
    frames = new_frames(body.joints)
    pose = np.empty((3, 4))
    posture = np.empty(len(body.joints))
    assign(posture, trees.postures[side, node])
    forward(body.joints, posture, frames)
    tool = tcp_frame(frames, body.tcp)
    heading = add_scaled(scale(tool[2], -1.0), sub(vector(draw), (0.5, 0.5, 0.5)), 8 * draw[3] ** 2)
    for _ in range(_CARTESIAN_STEPS):
        store_transform(
            pose, (tool[0], tool[1], tool[2], add_scaled(tool[3], heading, _CARTESIAN_STEP / norm(heading)))
        )
        reach(checker, Target(pose, any_int(WHOLE_POSE)), posture, any_int(2))
        if not push_clear(checker, posture):
            break
        forward(body.joints, posture, frames)
        before = tool
        tool = tcp_frame(frames, body.tcp)
        gained = dot(sub(tool[3], before[3]), heading) > _MIN_PROGRESS * _CARTESIAN_STEP * norm(heading)
        new = _attach(checker, trees, side, node, posture) if gained else -1
        if new < 0:
            break
        node = new
    return node


@kernel
def _grow(checker: CollisionChecker, trees: Trees, draws: Floats) -> tuple[int, int]:
    """The nodes at which the trees meet, or -1s. `draws` (m, n + 6) are uniform in [0, 1)."""
    joints = checker.body.joints
    count = len(checker.body.joints)
    aim = np.empty(count)
    anywhere = Target(np.zeros((3, 4)), any_int(NO_POSE))
    for index in range(len(draws)):
        draw = draws[index]
        smaller = 0 if trees.sizes[0] < trees.sizes[1] else 1
        side = 1 - smaller if index % 4 == 3 else smaller
        size = trees.sizes[side]
        if draw[count] < _CARTESIAN_SHARE:
            new = _extend_cartesian(checker, trees, side, int(size * draw[count + 1] ** 2), draw[count + 2 :])
        else:
            for joint in range(count):
                limits = joints[joint]
                aim[joint] = within_limits(limits, limits.lower + (limits.upper - limits.lower) * draw[joint])
            if checker.min_uprightness != NO_TILT_LIMIT:
                reach(checker, anywhere, aim, any_int(10))
            new = _extend(checker, trees, side, _nearest(joints, trees.postures[side, :size], aim), aim, any_int(3))[0]
        if new >= size:
            assign(aim, trees.postures[side, new])
            other = _nearest(joints, trees.postures[1 - side, : trees.sizes[1 - side]], aim)
            other, met = _extend(checker, trees, 1 - side, other, aim, any_int(30))
            if met:
                return (new, other) if side == 0 else (other, new)
    return -1, -1


@kernel
def _shortcut(checker: CollisionChecker, joint_path: Floats, draws: Floats) -> Floats:
    """Straighten the stretches between pairs of postures chosen by `draws` (m, 2), where that is clear."""
    for index in range(len(draws)):
        first = int(draws[index, 0] * len(joint_path))
        last = int(draws[index, 1] * len(joint_path))
        first, last = min(first, last), max(first, last)
        if last - first > 1 and line_is_clear(checker, joint_path[first], joint_path[last]):
            for middle in range(first + 1, last):
                for joint in range(joint_path.shape[1]):
                    change = joint_path[last, joint] - joint_path[first, joint]
                    joint_path[middle, joint] = joint_path[first, joint] + change * (middle - first) / (last - first)
    return joint_path

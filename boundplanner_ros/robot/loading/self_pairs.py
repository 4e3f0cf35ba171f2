"""Which frames are checked against each other. Spheres are one array (k, 4) of centres and radii for each frame."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.robot.records import Chain

Pair = tuple[int, int]

GRID = 60
"""Positions of each joint that are tried for two frames with one frame between them."""
MOSTLY = 0.95
"""Frames whose spheres meet in this share of all postures are neighbours in effect."""
OFTEN = 0.3
"""Fitted spheres that meet in this share of all postures would bar too many in which their links are clear."""
CLOSE = 0.007
"""Metres at which spheres count as meeting: a little more than plans keep between links by default."""
APART = 0.03
"""Metres that two frames must always keep to need no check; well above what `GRID` can miss."""


def self_pairs(
    chain: Chain, spheres: Sequence[Floats], fitted: Sequence[bool], disabled: Collection[Pair] = ()
) -> tuple[list[Pair], list[Pair]]:
    """The pairs of frames to check with all their spheres, and those whose spheres meet too often for that.

    Neither has neighbours, `disabled` pairs or those that never meet. `fitted` marks the frames whose true surfaces
    are known.
    """
    rng = np.random.default_rng(0)
    checked = []
    close = []
    for near, far in itertools.combinations(range(len(spheres)), 2):
        if far == near + 1 or (near, far) in disabled or not len(spheres[near]) or not len(spheres[far]):
            continue
        postures = rng.uniform(chain.lower, chain.upper, (200, chain.joint_count))
        share = np.mean(gaps(chain, spheres, near, far, postures) < CLOSE)
        if share >= (OFTEN if fitted[near] and fitted[far] else MOSTLY):
            close.append((near, far))
        elif share or far > near + 2 or gaps(chain, spheres, near, far, _grid(chain, near)).min() < APART:
            checked.append((near, far))
    return checked, close


def gaps(chain: Chain, spheres: Sequence[Floats], near: int, far: int, postures: Floats) -> Floats:
    """The smallest distances (k,) between the spheres of two frames in postures (k, n), in metres up to `APART`."""
    return np.asarray(sphere_gaps(spheres[near], spheres[far], chain.frame_in(far, near, postures)).min(axis=1))


def sphere_gaps(fixed: Floats, moved: Floats, poses: Floats) -> Floats:
    """(k, m): from each of the spheres `moved` (m, 4), at `poses` (k, 4, 4), to the nearest `fixed`; up to `APART`."""
    # Sorted along their longest extent and in short runs, the fixed spheres can be passed over a run at a time.
    fixed = fixed[np.argsort(fixed[:, np.ptp(fixed[:, :3], axis=0).argmax()])]
    starts = np.arange(0, len(fixed), math.isqrt(len(fixed)))
    lows = np.minimum.reduceat(fixed[:, :3] - fixed[:, 3:], starts)
    highs = np.maximum.reduceat(fixed[:, :3] + fixed[:, 3:], starts)
    boxes = np.vstack([np.hstack([lows.min(axis=0), highs.max(axis=0)]), np.hstack([lows, highs])])
    found = np.full((len(poses), len(moved)), APART)
    _lower_gaps(fixed, math.isqrt(len(fixed)), boxes, moved.copy(), poses.copy(), found)
    return found


@lean_kernel
def _lower_gaps(fixed: Floats, run: int, boxes: Floats, moved: Floats, poses: Floats, found: Floats) -> None:
    """`boxes` hold, as their least and greatest corner, all of `fixed` and then each `run` of them."""
    for index in range(len(poses)):
        pose = poses[index]
        for sphere in range(len(moved)):
            own = moved[sphere]
            x = pose[0, 0] * own[0] + pose[0, 1] * own[1] + pose[0, 2] * own[2] + pose[0, 3]
            y = pose[1, 0] * own[0] + pose[1, 1] * own[1] + pose[1, 2] * own[2] + pose[1, 3]
            z = pose[2, 0] * own[0] + pose[2, 1] * own[1] + pose[2, 2] * own[2] + pose[2, 3]
            for box in range(len(boxes)):
                a = max(boxes[box, 0] - x, x - boxes[box, 3], 0.0)
                b = max(boxes[box, 1] - y, y - boxes[box, 4], 0.0)
                c = max(boxes[box, 2] - z, z - boxes[box, 5], 0.0)
                far = a * a + b * b + c * c > (own[3] + APART) * (own[3] + APART)
                if far and not box:
                    break
                if far or not box:
                    continue
                for other in range((box - 1) * run, min(box * run, len(fixed))):
                    a = fixed[other, 0] - x
                    b = fixed[other, 1] - y
                    c = fixed[other, 2] - z
                    gap = math.sqrt(a * a + b * b + c * c) - fixed[other, 3] - own[3]
                    found[index, sphere] = min(found[index, sphere], gap)


def _grid(chain: Chain, first: int) -> Floats:
    """Postures that span the ranges of two consecutive joints; more than one turn shows nothing new."""
    upper = np.where(chain.prismatic, chain.upper, np.minimum(chain.upper, chain.lower + 2 * np.pi))
    postures = np.zeros((GRID * GRID, chain.joint_count))
    ranges = np.linspace(chain.lower, upper, GRID)
    postures[:, first] = np.repeat(ranges[:, first], GRID)
    postures[:, first + 1] = np.tile(ranges[:, first + 1], GRID)
    return postures

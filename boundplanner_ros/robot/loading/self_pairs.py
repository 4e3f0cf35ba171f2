"""Which frames are checked against each other. Spheres are one array (k, 4) of centres and radii for each frame."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.robot.records import Chain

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


def self_pairs(chain: Chain, spheres: Sequence[Floats], fitted: Sequence[bool]) -> list[tuple[int, int]]:
    """All pairs of frames but neighbours and those whose spheres never meet or tell nothing by meeting.

    `fitted` marks the frames whose true surfaces are known, so that narrower joint ranges can replace the check.
    """
    rng = np.random.default_rng(0)
    pairs = []
    for near, far in itertools.combinations(range(len(spheres)), 2):
        if far == near + 1 or not len(spheres[near]) or not len(spheres[far]):
            continue
        postures = rng.uniform(chain.lower, chain.upper, (200, chain.joint_count))
        if np.mean(gaps(chain, spheres, near, far, postures) < CLOSE) >= (
            OFTEN if fitted[near] and fitted[far] else MOSTLY
        ):
            continue
        if far > near + 2 or gaps(chain, spheres, near, far, _grid(chain, near)).min() < APART:
            pairs.append((near, far))
    return pairs


def gaps(chain: Chain, spheres: Sequence[Floats], near: int, far: int, postures: Floats) -> Floats:
    """The smallest distances (k,), in metres, between the spheres of two frames in postures (k, n)."""
    relative = chain.frame_in(far, near, postures)
    min_gaps = np.full(len(postures), np.inf)
    for *centre, radius in spheres[far]:
        offsets = (relative @ [*centre, 1.0])[:, None, :3] - spheres[near][:, :3]
        distances = np.sqrt(np.einsum("ksx,ksx->ks", offsets, offsets)) - spheres[near][:, 3]
        min_gaps = np.minimum(min_gaps, distances.min(axis=1) - radius)
    return min_gaps


def _grid(chain: Chain, first: int) -> Floats:
    """Postures that span the ranges of two consecutive joints; more than one turn shows nothing new."""
    upper = np.where(chain.prismatic, chain.upper, np.minimum(chain.upper, chain.lower + 2 * np.pi))
    postures = np.zeros((GRID * GRID, chain.joint_count))
    ranges = np.linspace(chain.lower, upper, GRID)
    postures[:, first] = np.repeat(ranges[:, first], GRID)
    postures[:, first + 1] = np.tile(ranges[:, first + 1], GRID)
    return postures

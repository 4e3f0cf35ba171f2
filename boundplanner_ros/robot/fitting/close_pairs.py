"""Keeps apart two frames whose spheres meet in too many postures, as those of a UR5's base and upper arm do.

Their meshes are tried in many postures. The spheres that meet least often without cause are then checked, as many as it
takes to catch every contact of the meshes. Contacts that this cannot catch are left to narrower joint ranges.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import coal
import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats, Ints
from boundplanner_ros.robot.loading.self_pairs import CLOSE, MOSTLY, OFTEN, Pair, sphere_gaps
from boundplanner_ros.robot.records import Chain

SAMPLES = 4000
_OVERLAP = 0.003  # m by which the checked spheres must meet at a contact, for those between the samples
_RARELY = 0.05  # of all postures


@dataclass(frozen=True, eq=False)
class ClosePair:
    """What keeps two such frames apart."""

    near: int
    far: int
    checked: tuple[Ints, Ints] | None
    """The spheres to check, counted within each of the two frames; None if there are none."""
    contacts: Floats
    """(k, n): postures in which the meshes touch and those spheres do not."""
    overlapping: bool = False
    """Whether the links themselves nearly always touch, as far as is known. They were drawn so, and are let be."""


def close_pair(chain: Chain, spheres: Sequence[Floats], surfaces: Sequence[Floats] | None, pair: Pair) -> ClosePair:
    """For one pair, from each frame's spheres (s, 4) and, where they are all of these two, its triangles (t, 3, 3)."""
    near, far = pair
    postures = np.random.default_rng(0).uniform(chain.lower, chain.upper, (SAMPLES, chain.joint_count))
    poses = chain.frame_in(far, near, postures)
    touching = np.ones(SAMPLES, bool) if surfaces is None else _touching(surfaces[near], surfaces[far], poses)
    if not touching.any():
        return ClosePair(near, far, None, postures[:0])
    overlapping = bool(touching.mean() >= MOSTLY)
    touching &= not overlapping
    sides = (
        sphere_gaps(spheres[far], spheres[near], np.asarray(np.linalg.inv(poses), float)),
        sphere_gaps(spheres[near], spheres[far], poses),
    )
    options = [(*_telling(gaps, touching), side) for side, gaps in enumerate(sides)]
    chosen, missed, _, side = min(options, key=lambda option: (option[1].sum(), option[2]))
    checked = [np.arange(len(spheres[near])), np.arange(len(spheres[far]))]
    checked[side] = chosen
    return ClosePair(near, far, (checked[0], checked[1]) if len(chosen) else None, postures[missed], overlapping)


def _telling(gaps: Floats, touching: Flags) -> tuple[Ints, Flags, float]:
    """Of one frame's spheres, with `gaps` (k, s) to the other's: those to check, the contacts (k,) that they miss, and
    the share of the other postures that they bar. Without known contacts, they are those that rarely meet.
    """
    needless = gaps[~touching] < CLOSE
    order = np.argsort(needless.sum(axis=0), kind="stable")
    barred = np.logical_or.accumulate(needless[:, order], axis=1).mean(axis=0)
    if not touching.any():
        return np.sort(order[barred < _RARELY]), touching, -float(np.mean(barred < _RARELY))
    at_contacts = gaps[touching][:, order]
    catches = at_contacts <= np.maximum(-_OVERLAP, at_contacts.min(axis=1, keepdims=True))
    count = int(catches.argmax(axis=1).max()) + 1
    if barred[count - 1] >= OFTEN:
        count = int(barred.searchsorted(_RARELY))
    missed = touching.copy()
    missed[touching] = ~catches[:, :count].any(axis=1)
    return np.sort(order[:count]), missed, float(barred[count - 1]) if count else 0.0


def _touching(near: Floats, far: Floats, poses: Floats) -> Flags:
    meshes = coal_mesh(near), coal_mesh(far)
    request = coal.CollisionRequest()
    here = coal.Transform3s()
    places = (coal.Transform3s(pose[:3, :3], pose[:3, 3]) for pose in poses)
    hits = (coal.collide(meshes[0], here, meshes[1], place, request, coal.CollisionResult()) for place in places)
    return np.array([count > 0 for count in hits])


def coal_mesh(triangles: Floats) -> Any:
    """Triangles (t, 3, 3) as a geometry of coal."""
    mesh = coal.BVHModelOBBRSS()
    mesh.beginModel(len(triangles), 3 * len(triangles))
    mesh.addVertices(triangles.reshape(-1, 3))
    mesh.addTriangles(np.arange(3 * len(triangles)).reshape(-1, 3))
    mesh.endModel()
    return mesh

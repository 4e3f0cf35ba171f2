"""Narrows joint ranges where links can touch that the spheres cannot keep apart, as a UR5's upper arm and base can."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import coal
import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.self_pairs import MOSTLY
from boundplanner_ros.robot.records import Chain

SAMPLES = 5000
PADDING = 0.015
"""The share of a joint's range that is kept from the nearest contact found, for what the samples miss."""


def narrowed(chain: Chain, surfaces: Sequence[Floats], checked: Sequence[tuple[int, int]], home: Floats) -> Chain:
    """The chain with limits about `home` within which no unchecked pair of frames, but for neighbours, touches.

    `surfaces` holds each frame's triangles (t, 3, 3). Those that nearly always touch were drawn so, and are let be.
    """
    rng = np.random.default_rng(0)
    lower = chain.lower.copy()
    upper = chain.upper.copy()
    padding = PADDING * (upper - lower)
    meshes = {frame: _coal_mesh(triangles) for frame, triangles in enumerate(surfaces) if len(triangles)}
    for near, far in itertools.combinations(meshes, 2):
        if far == near + 1 or (near, far) in checked:
            continue
        postures = np.vstack([home, rng.uniform(lower, upper, (SAMPLES, chain.joint_count))])
        touching = _touching(meshes[near], meshes[far], chain.frame_in(far, near, postures))
        if not 0 < touching.mean() < MOSTLY:
            continue
        if touching[0]:
            names = f"{chain.link_names[near]} and {chain.link_names[far]}"
            raise InputError(f"{names} touch in the home posture; give another in robot.home")
        between = slice(near, far)
        _exclude(postures[touching, between], home[between], padding[between], lower[between], upper[between])
    for joint in np.flatnonzero((lower > chain.lower) | (upper < chain.upper)):
        kept = f"{chain.joint_names[joint]} is kept within {lower[joint]:.2f} to {upper[joint]:.2f}"
        print(f"{kept}, because links near it can touch beyond that.", file=sys.stderr)
    whole = np.array(chain.joint_names)[(lower == chain.lower) & (upper == chain.upper)]
    continuous = tuple(name for name in chain.continuous_joints if name in whole)
    return replace(chain, lower=lower, upper=upper, continuous_joints=continuous)


def _exclude(contacts: Floats, home: Floats, padding: Floats, lower: Floats, upper: Floats) -> None:
    """Shrinks one joint's range in place so that it holds no contact, choosing the joint that keeps most."""
    lows = np.where(contacts < home, contacts + padding, lower).max(axis=0).clip(lower, home)
    highs = np.where(contacts >= home, contacts - padding, upper).min(axis=0).clip(home, upper)
    joint = ((highs - lows) / np.minimum(upper - lower, 2 * np.pi)).argmax()
    lower[joint] = lows[joint]
    upper[joint] = highs[joint]


def _touching(near: Any, far: Any, poses: Floats) -> Flags:
    request = coal.CollisionRequest()
    here = coal.Transform3s()
    places = (coal.Transform3s(pose[:3, :3], pose[:3, 3]) for pose in poses)
    return np.array([coal.collide(near, here, far, place, request, coal.CollisionResult()) > 0 for place in places])


def _coal_mesh(triangles: Floats) -> Any:
    mesh = coal.BVHModelOBBRSS()
    mesh.beginModel(len(triangles), 3 * len(triangles))
    mesh.addVertices(triangles.reshape(-1, 3))
    mesh.addTriangles(np.arange(3 * len(triangles)).reshape(-1, 3))
    mesh.endModel()
    return mesh

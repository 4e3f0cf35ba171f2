"""Proves that a part of the tool never touches the link before the last, on that link's own geometry.

Hands pass within millimetres of the wrist. Its spheres would bar angles of the last joint at which nothing touches, and
so cut that joint's range in pieces. One joint lies between the two, so all of its range can be swept.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import coal
import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.robot.collision.wrist import PAST_A_LIMIT
from boundplanner_ros.robot.fitting.close_pairs import coal_mesh
from boundplanner_ros.robot.fitting.surfaces import hull_surface
from boundplanner_ros.robot.records import Chain

_GAP = 0.00025  # m that is proved; at under twice this the sweep gives up


def parts_clear_of_wrist(chain: Chain, tool: Sequence[Convex], triangles: Floats, spheres: Floats) -> list[int]:
    """Those of `tool`, in frame n, that never touch frame n - 1: its `triangles` (t, 3, 3) and `spheres` (s, 4)."""
    wrist = [(coal_mesh(triangles), coal.Transform3s())] if len(triangles) and tool else []
    wrist += [(coal.Sphere(sphere[3]), coal.Transform3s(sphere[:3])) for sphere in spheres]
    return [index for index, part in enumerate(tool) if wrist and _stays_clear(chain, part, wrist)]


def _stays_clear(chain: Chain, part: Convex, wrist: list[tuple[Any, Any]]) -> bool:
    """From a gap d, the joint can go on by (d - `_GAP`) / lever before the part has come within `_GAP`."""
    vertices, rounding = part.rounded_hull()
    if len(vertices) > 3:
        shape = coal_mesh(hull_surface(vertices))
        centre = np.zeros(3)
    else:
        centre = vertices.mean(axis=0)
        shape = coal.Sphere(np.linalg.norm(vertices - centre, axis=1).max() + rounding)
    position = chain.lower[-1] - PAST_A_LIMIT
    end = chain.upper[-1] + PAST_A_LIMIT
    lever = 1.0
    if not chain.prismatic[-1]:
        end = min(end, position + math.tau)
        lever = np.linalg.norm(np.cross(vertices, chain.axes[-1]), axis=1).max() + _GAP
    while position <= end:
        pose = chain.placements[-1] @ chain.motion(chain.joint_count - 1, position)
        place = coal.Transform3s(pose[:3, :3], pose[:3, :3] @ centre + pose[:3, 3])
        gap = min(coal.distance(*piece, shape, place, coal.DistanceRequest(), coal.DistanceResult()) for piece in wrist)
        if gap < 2 * _GAP:
            return False
        position += (gap - _GAP) / lever
    return True

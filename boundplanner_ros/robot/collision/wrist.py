"""Which of the arm's spheres each part of the tool and its load is checked against.

That is every sphere that can move relative to it, with two exceptions at the wrist, where a tool is always close:
spheres that are proved never to reach the part, and spheres that bulge into a part of the tool in front of the last
joint whatever the joints do. The second kind is reported, since it rests on how wrists are built and not on a proof.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.robot.loading.self_pairs import CLOSE
from boundplanner_ros.robot.records import Robot

_PLAY = 0.008  # m by which a part's gap to a sphere that it sits in may vary; more is the part driven into the link
_FLUSH = 0.001  # m
PAST_A_LIMIT = 0.05
"""Radians by which a start may be past a position limit."""
_ORBIT_POINTS = 128
_POSTURES = 200


def spheres_to_check(robot: Robot, carried: Sequence[Convex] = ()) -> Flags:
    """(parts, s): for each part of the tool and then of the load, the spheres that it must keep clear of."""
    reachable, seated = _tool_flags(robot)
    if not carried:
        return reachable & ~seated
    # A load is not built onto the wrist, so nothing that it can reach is exempt.
    by_load = _reachable(robot, World([Solid("load", tuple(carried))]))
    return np.vstack([reachable & ~seated, np.tile(by_load, (len(carried), 1))])


def unchecked_contacts(robot: Robot) -> list[str]:
    """A sentence for each part of the tool and each link whose contact the body model cannot rule out."""
    return [
        f"part {part + 1} of the tool, a {type(robot.tool[part].shape).__name__.lower()}, is always within the body "
        f"model of {robot.link_names[frame]}, so contact there is not checked; make sure that they cannot touch"
        for part, seated in enumerate(_tool_flags(robot)[1])
        for frame in np.unique(robot.sphere_frames[seated])
    ]


@functools.lru_cache(maxsize=8)
def _tool_flags(robot: Robot) -> tuple[Flags, Flags]:
    """(parts, s) each: the spheres that may reach a part, and those of them that it sits in."""
    reachable = np.zeros((len(robot.tool), len(robot.sphere_radii)), bool)
    seated = np.zeros_like(reachable)
    postures = np.random.default_rng(0).uniform(robot.lower, robot.upper, (_POSTURES, robot.joint_count))
    wrist = np.flatnonzero(np.isin(robot.joint_count - robot.sphere_frames, (1, 2)))
    centres = _centres(robot, postures)
    for index, part in enumerate(robot.tool):
        world = World([Solid("part", (part,))])
        exempt = [frame for exempted, frame in robot.tool_exemptions if exempted == index]
        reachable[index] = _reachable(robot, world) & ~np.isin(robot.sphere_frames, exempt)
        if not _reaches_back(robot, part):
            for sphere in wrist[reachable[index, wrist]]:
                seated[index, sphere] = _sits_in(world, centres[sphere], robot.sphere_radii[sphere])
    return reachable, seated


def _reaches_back(robot: Robot, part: Convex) -> bool:
    """Whether a part of the tool extends behind both the flange and the last joint, to beside the wrist."""
    flange = robot.link_frames[robot.flange_frame][1]
    outwards = _outwards(robot)
    vertices, rounding = part.rounded_hull()
    rear = (robot.tcp.apply(vertices) @ outwards).min() - rounding
    return bool(rear < min(float(flange.position @ outwards), 0.0) - _FLUSH)


@functools.lru_cache(maxsize=8)
def _outwards(robot: Robot) -> Floats:
    """In the last frame: the flange's z axis, unless the description has that pointing aside or back at the wrist."""
    axis = robot.link_frames[robot.flange_frame][1].rotation[:, 2]
    orbits = [orbit for orbit, _ in _orbits(robot).values()]
    away = -robot.tcp.apply(np.mean(orbits, axis=(0, 1))) if orbits else np.zeros(3)
    distance = np.linalg.norm(away)
    return np.asarray(axis if distance < _PLAY or axis @ away > distance / 2 else away / distance)


def _reachable(robot: Robot, parts: World) -> Flags:
    """(s,): the spheres that move relative to the parts, less those that the last joint cannot bring to them."""
    reachable = robot.sphere_frames < robot.joint_count
    for sphere, (orbit, radius) in _orbits(robot).items():
        reachable[sphere] = parts.distance(orbit, radius, limit=0.0)[1] >= 0
    return reachable


@functools.lru_cache(maxsize=8)
def _orbits(robot: Robot) -> dict[int, tuple[Floats, float]]:
    """For each sphere of the last link but one, points (k, 3) and a radius about their hull that hold all its way."""
    postures = np.zeros((_ORBIT_POINTS, robot.joint_count))
    postures[:, -1] = np.linspace(robot.lower[-1] - PAST_A_LIMIT, robot.upper[-1] + PAST_A_LIMIT, _ORBIT_POINTS)
    centres = _centres(robot, postures)
    # An arc leaves its chord by little more than an eighth of the second difference.
    radii = robot.sphere_radii + np.linalg.norm(np.diff(centres, 2, axis=1), axis=2).max(axis=1) / 7
    spheres = np.flatnonzero(robot.sphere_frames == robot.joint_count - 1).tolist()
    return {sphere: (centres[sphere].copy(), float(radii[sphere])) for sphere in spheres}


def _sits_in(part: World, centres: Floats, radius: float) -> bool:
    """Whether a sphere is close to the part at all `centres` (k, 3), and about equally so."""
    gaps = []
    for centre in centres:
        gaps.append(part.distance(centre[None], radius, limit=CLOSE)[0])
        if gaps[-1] >= CLOSE:
            return False
    return max(gaps) - min(gaps) <= _PLAY


def _centres(robot: Robot, postures: Floats) -> Floats:
    """(s, k, 3): the spheres' centres in the TCP frame, for joint positions (k, n)."""
    frames = robot.frames(postures)
    placed = (np.linalg.inv(frames[:, -1:] @ robot.tcp.matrix) @ frames)[:, robot.sphere_frames, :3]
    return np.asarray(np.einsum("ksij,sj->ski", placed[..., :3], robot.sphere_centres) + placed[..., 3].swapaxes(0, 1))

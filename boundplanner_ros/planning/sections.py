"""A `BoundedPath` put together from sections, each a joint path with its convex sets. A gate lies between any two."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.bounded_path import PLAN_CLEARANCE, BoundedPath
from boundplanner_ros.planning.bounded.polyline import line_set, turn_tolerance
from boundplanner_ros.planning.convex.corridor import build_corridor
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.tight_goals import extra_clearance
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.kinematics import tcp_poses

_SAMPLE_SPACING = 0.03  # s at the speed limits


@dataclass(frozen=True, eq=False)
class Section:
    """A free move, or one line."""

    postures: Floats
    """(k, n), from the last of the section before."""
    sets: tuple[Floats, ...]
    set_indices: Ints
    """(k - 1,)."""
    via_poses: Floats
    """(len(sets) + 1, 4, 4). Those of a line are its true ends, which its postures may cut."""
    turn_tolerance: float = math.inf


def free_section(query: PlanningQuery, workspace: Floats, joint_path: Floats, preferred: Sequence[Floats]) -> Section:
    """For a clear `joint_path` (k, n), with the `preferred` sets where they hold it, in the box `workspace` (2, 3)."""
    postures = joint_paths.subdivided(query, joint_path, _SAMPLE_SPACING)
    postures = postures if len(postures) > 1 else postures[[0, 0]]
    poses = tcp_poses(query.body, postures)
    sets, indices = build_corridor(query.world, workspace, poses[:, :3, 3], query.margins[0], preferred)
    return Section(postures, sets, indices, poses[indices.searchsorted(np.arange(len(sets) + 1))])


def joined(
    query: PlanningQuery,
    sections: Sequence[Section],
    run_up: Floats,
    method: str,
    tolerance: float,
    is_roomy: bool = False,
) -> BoundedPath:
    """The path of `sections`, which begin with the postures `run_up` (m, n). The gates have `tolerance` in metres.

    Unless it `is_roomy`, which means that all of it is known to keep the usual extra clearance, that is measured.
    """
    sets: list[Floats] = []
    indices = []
    starts = []
    turns = []
    for before, section in zip((None, *sections), sections, strict=False):
        if before is not None:
            corner = section.via_poses[0] if math.isinf(before.turn_tolerance) else before.via_poses[-1]
            sets.append(line_set(corner[:3, 3], corner[:3, 3], tolerance))
            starts.append(corner)
            turns.append(_gate_turn(before, section, tolerance))
        indices.append(section.set_indices + len(sets))
        sets += section.sets
        starts += list(section.via_poses[:-1])
        turns += [section.turn_tolerance] * len(section.sets)
    postures = np.concatenate([sections[0].postures, *(section.postures[1:] for section in sections[1:])])
    progress = np.zeros(len(postures))
    progress[1:] = (joint_paths.durations(query, postures) + 1e-6).cumsum()
    progress -= joint_paths.durations(query, run_up).sum()
    planned = postures[min(progress.searchsorted(0.0), len(postures) - 1) :]
    poses = tcp_poses(query.body, postures)
    return BoundedPath(
        progress,
        poses[:, :3, 3].copy(),
        poses[:, :3, :3].copy(),
        postures,
        tuple(sets),
        np.concatenate(indices),
        np.array([*starts, sections[-1].via_poses[-1]]),
        method,
        query.tilt,
        scene_version=query.scene_version,
        turn_tolerances=np.array(turns) if min(turns) < math.inf else None,
        extra_clearance=PLAN_CLEARANCE if is_roomy else extra_clearance(query, planned),
    )


def _gate_turn(before: Section, after: Section, tolerance: float) -> float:
    """A line that leaves the orientation free does so in its gates too."""
    lines = [section.turn_tolerance for section in (before, after) if section.turn_tolerance < math.inf]
    return max(lines, default=turn_tolerance(tolerance))

"""`planner.method: paper`: a Cartesian reference path with its sets, and no word on the arm's posture.

The route of section II is the reference, and the MPC finds the joint motion by itself. So nothing here shows that the
arm can follow, which is the paper's own open question. An arm that cannot stalls, and the executive plans again.
"""

from __future__ import annotations

import itertools

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PAPER, PLAN_CLEARANCE, BoundedPath
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World
from boundplanner_ros.goal import Goal, JointGoal
from boundplanner_ros.planning.convex.corridor import build_corridor
from boundplanner_ros.planning.convex.published import PublishedSearch
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.settings.sets import SetSettings

_PATH_SPEED = 1.0  # m/s, so that the path parameter in seconds is the paper's arc length in metres
_TURN_SPEED = 3.0  # rad/s: where the tool turns faster than this, the turn counts instead
_ROOM = 0.005  # m between the reference and a face that is moved in


def require_plain_pose(goal: Goal) -> None:
    """Raises `InputError` for a goal that needs more than the paper's method has."""
    if isinstance(goal, JointGoal):
        asked = ["joint positions"]
    else:
        given = {"path: line": goal.path == "line", "via": goal.via, "approach": goal.approach, "retreat": goal.retreat}
        given |= {key: getattr(goal, key) is not None for key in ("velocity", "elbow", "posture")}
        asked = [key for key, value in given.items() if value]
    if asked:
        raise InputError(
            f"planner.method is paper, which only plans a free way to a pose, but the goal has {' and '.join(asked)}; "
            "send a plain pose, or set planner.method to auto"
        )


def paper_path(
    query: PlanningQuery,
    workspace: Workspace,
    lead_in: Floats,
    goal: Pose,
    settings: SetSettings,
    rng: np.random.Generator,
    deadline: float,
) -> BoundedPath:
    """The path to `goal`. It begins with the TCP's way along the postures `lead_in` (m, n), which end at the start.

    Raises:
        PlanningError: If no sets connect start and goal by `deadline`, on the clock `time.monotonic`.
    """
    tool = np.vstack([query.body.tool_vertices, np.zeros(3)])
    margin = query.margins[0] + PLAN_CLEARANCE
    before = tcp_poses(query.body, lead_in)
    start = Pose.from_matrix(before[-1])
    # Nothing but the domain keeps a route within the arm's reach, so that is as small as it can be.
    bounds = widened(workspace.reach, np.vstack([start.apply(tool), goal.apply(tool), before[:, :3, 3]]))
    free_space = FreeSpace((query.world, workspace.column), bounds, margin)
    held = _replanning_points(free_space, start.apply(tool), before[-2::-1, :3, 3])
    search = PublishedSearch(free_space, tool, start, goal, held, settings)
    if (route := search.route(rng, deadline)) is None:
        raise PlanningError(
            f"no way to the goal was found: none of {search.set_count} convex sets lets the tool through. "
            "Clear a way, loosen limits.margin, raise planner.time_budget, or set planner.method to auto"
        )
    positions = np.vstack([before[:-1, :3, 3], route.positions])
    rotations = np.vstack([before[:-1, :3, :3], route.rotations])
    sets = route.sets
    indices = route.set_indices
    if len(before) > 1:
        # Where S_replan cannot hold all of the present motion, further sets go before it.
        first, leading = build_corridor(query.world, bounds, before[:, :3, 3], margin, preferred=sets[:1], room=0.0)
        first = first[:-1] if first[-1] is sets[0] else first
        sets = first + sets
        indices = np.concatenate([leading, indices + len(first)])
    corners = np.searchsorted(indices, np.arange(len(sets) + 1))
    segments = [slice(first, last + 1) for first, last in itertools.pairwise(corners)]
    sets = tuple(
        _eroded(faces, tool, positions[own], rotations[own]) for faces, own in zip(sets, segments, strict=True)
    )
    progress = path_parameter(positions, rotations)
    via_poses = np.array([Pose(positions[corner], rotations[corner]).matrix for corner in corners])
    progress -= progress[len(before) - 1]
    return BoundedPath(
        progress,
        positions,
        rotations,
        None,
        sets,
        indices,
        via_poses,
        PAPER,
        query.tilt,
        scene_version=query.scene_version,
    )


def path_parameter(positions: Floats, rotations: Floats) -> Floats:
    """φ (k,) from 0, strictly rising, along `positions` (k, 3) and `rotations` (k, 3, 3).

    It is the arc length of Eq. (6), except where the tool mostly turns: arc length makes no progress there.
    """
    metres = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    radians = np.linalg.norm(np.diff(rotations, axis=0), axis=(1, 2)) / np.sqrt(2.0)
    return np.append(0.0, np.cumsum(np.maximum(metres / _PATH_SPEED, radians / _TURN_SPEED) + 1e-6))


def tool_is_blocked(path: BoundedPath, first: int, tool_vertices: Floats, world: World, margin: float) -> bool:
    """Whether the tool, on the reference from sample `first` on, comes within `margin` of `world`.

    A start inside the margin does not count while the path only leaves it.
    """
    tool = np.vstack([tool_vertices, np.zeros(3)])
    placed = tool @ path.rotations[first:].transpose(0, 2, 1) + path.positions[first:, None]
    free_space = FreeSpace([world], widened(np.zeros((2, 3)), placed.reshape(-1, 3)), margin)
    clear = [free_space.clear_hull_set(np.vstack(piece), margin) is not None for piece in itertools.pairwise(placed)]
    leaving = list(itertools.dropwhile(lambda is_clear: not is_clear, clear))
    return not leaving or not all(leaving)


def _eroded(faces: Floats, tool: Floats, positions: Floats, rotations: Floats) -> Floats:
    """The set `faces` (m, 4), less the room that the vertices `tool` (v, 3) need on the segment of the reference in it.

    Eq. (12) binds the TCP alone, so the tool's body would come to rest on the rim of an opening that the TCP fits
    through. By Eq. (5), each face (a, b) moves in by the least over the segment of max_l a . R l.
    """
    normals = faces[:, :3]
    reach = (tool @ (normals @ rotations).transpose(0, 2, 1)).max(axis=1).min(axis=0)
    depth = (faces[:, 3] - positions @ normals.T).min(axis=0)
    return np.column_stack([normals, faces[:, 3] - np.minimum(reach, depth - _ROOM).clip(min=0.0)])


def _replanning_points(free_space: FreeSpace, at_start: Floats, horizon: Floats) -> Floats:
    """What S_replan holds: the tool at the start, and as many of the leading TCP positions `horizon` (m, 3) as fit.

    The test that their hull is free takes the place of Eq. (16).
    """
    while len(horizon) and free_space.clear_hull_set(np.vstack([at_start, horizon]), free_space.margin) is None:
        horizon = horizon[:-1]
    return np.vstack([at_start, horizon])

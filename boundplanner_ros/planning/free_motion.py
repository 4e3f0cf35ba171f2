"""A clear joint path to one of a goal's postures, by the quickest of three ways that finds one.

1. `relaxed_line`: the elastic band pushes the straight line in joint space clear, or failing that the same line
   bent so that it comes to the goal along the tool's axis.
2. `convex_sets`: the arm follows a route of the tool through the graph of convex sets, the paper's section II. It is
   also tried if the band has made a long detour, which is often round the wrong side of something.
3. `joint_search`: RRT-Connect.

If the search finds no way soon, all three get another try from the mouth of any slot at the start or the goal.
"""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import LINE
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Goal, JointGoal
from boundplanner_ros.planning.convex.route import RouteFinder
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.departure import is_inside_margin
from boundplanner_ros.planning.joint.goal_postures import goal_postures, target_of
from boundplanner_ros.planning.joint.ik import WHOLE_POSE, Target, reach
from boundplanner_ros.planning.joint.search import JointSearch
from boundplanner_ros.planning.narrow_ways import way_out_of_slot
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.distances import nearest
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.settings.sets import SetSettings

_DRAW_BACK = 0.25  # m
_OTHER_BRANCH = 1.5  # rad in some joint
_PROMISING = 0.1  # s that another posture's line must save, before any detour, to be tried
_ROUTES = 2
_PASSES = 5
_MORE_SEARCHES = 3
_LONG_DETOUR = 0.8  # s
_MORE_POSTURES = 12
# samples of the joint search
_FIRST_BATCH = 50
_LARGEST_BATCH = 400
_BEFORE_SLOTS = 2000


class FreeMotion(NamedTuple):
    """A joint path that is proved clear."""

    joint_path: Floats
    """(k, n), from the query's start."""
    method: str
    """How it was found."""
    sets: tuple[Floats, ...] = ()
    """Those of the route that it follows, if any."""
    is_roomy: bool = True
    """False if it has had to do without the query's extra clearance."""


@dataclass(frozen=True, eq=False)
class FreeMotionFinder:
    """The means and the budget of one plan."""

    workspace: Workspace
    settings: SetSettings
    rng: np.random.Generator
    deadline: float
    """On the clock `time.monotonic`."""
    search_only: bool = False
    """Go straight to the joint search."""
    max_samples: float = math.inf
    """Of the joint search."""

    def find(self, query: PlanningQuery, goal: Goal, postures: Floats, lead_in: Floats) -> FreeMotion:
        """A motion to `goal`, whose clear `postures` (k, n) are given best first. It may end at another one.

        `lead_in` (m, n) is the arm's way to the query's start, with which it ends.

        Raises:
            PlanningError: If the budget ends first. It names what is in the way.
        """
        if self.search_only:
            return self.by_search(query, goal, postures)
        relaxed = by_relaxing(query, goal, postures)
        if relaxed and not _is_long_detour(query, relaxed.joint_path, postures[0]):
            return relaxed
        if motions := [motion for motion in (relaxed, self.through_sets(query, goal, postures, lead_in)) if motion]:
            return min(motions, key=lambda motion: joint_paths.seconds_along(query, motion.joint_path))
        return self.by_search(query, goal, postures)

    def through_sets(self, query: PlanningQuery, goal: Goal, postures: Floats, lead_in: Floats) -> FreeMotion | None:
        """A motion along one of the best routes, if the arm can follow one."""
        body = query.body
        margin = query.margins[0] + max(query.path_clearance, 0.0)
        workspace = self.workspace
        finder = RouteFinder(
            query.world, body.tool_vertices, workspace.bounds, workspace.column, margin, self.rng, self.settings
        )
        poses = tcp_poses(body, np.vstack([postures[:1], lead_in[::-1]]))
        routes = finder.routes(Pose.from_matrix(poses[1]), Pose.from_matrix(poses[0]), poses[2:, :3, 3], self.deadline)
        for route in itertools.islice(routes, _ROUTES):
            guess = joint_paths.along_route(query, route, postures)[0]
            if (joint_path := joint_paths.tightened(query, target_of(goal), guess)) is not None:
                return FreeMotion(joint_path, "convex_sets", route.sets)
        return None

    def _through_slots(self, query: PlanningQuery, postures: Floats) -> FreeMotion | None:
        """A motion that leaves the start or comes to one of `postures` (k, n) by a `way_out_of_slot`, if any."""
        leaving = way_out_of_slot(query, query.start)
        arriving = max((way_out_of_slot(query, posture) for posture in postures), key=len)[::-1]
        if len(leaving) == len(arriving) == 1:
            return None
        brief = replace(self, max_samples=_BEFORE_SLOTS - _LARGEST_BATCH)  # so that it does not come here again
        try:
            motion = brief.find(replace(query, start=leaving[-1]), JointGoal(arriving[0]), arriving[:1], leaving)
        except PlanningError:
            return None
        joint_path = np.concatenate([leaving[:-1], motion.joint_path, arriving[1:]])
        method = "+".join([LINE] * (len(leaving) > 1) + [motion.method] + [LINE] * (len(arriving) > 1))
        return FreeMotion(joint_path, method, motion.sets, is_roomy=False)

    def by_search(self, query: PlanningQuery, goal: Goal, postures: Floats) -> FreeMotion:
        """A motion by RRT-Connect, which the band then shortens. Raises `PlanningError` when the budget ends."""
        search = JointSearch(query.checker, query.start, self.rng)
        batch = _FIRST_BATCH
        search.add_goals(postures)
        while (joint_path := search.grow(batch)) is None:
            if search.samples - batch < _BEFORE_SLOTS <= search.samples and (
                narrow := self._through_slots(query, postures)
            ):
                return narrow
            if time.monotonic() > self.deadline or search.samples >= self.max_samples:
                raise PlanningError(_no_way(query, search))
            if not isinstance(goal, JointGoal) and batch > _FIRST_BATCH:
                with contextlib.suppress(PlanningError):
                    search.add_goals(goal_postures(query, goal, self.rng, _MORE_POSTURES))
            batch = min(2 * batch, _LARGEST_BATCH)
        best = _polished(query, target_of(goal), joint_path)
        # The trees meet by chance, and often the long way round. A few more tries, no longer than the first, are cheap.
        for _ in range(_MORE_SEARCHES if search.samples <= _LARGEST_BATCH else 0):
            if not _is_long_detour(query, best, postures[0]) or time.monotonic() > self.deadline:
                break
            again = JointSearch(query.checker, query.start, self.rng)
            again.add_goals(postures)
            if (joint_path := again.grow(search.samples)) is not None:
                other = _polished(query, target_of(goal), joint_path)
                best = min(best, other, key=lambda each: joint_paths.seconds_along(query, each))
        return FreeMotion(best, "joint_search")


def _is_long_detour(query: PlanningQuery, joint_path: Floats, posture: Floats) -> bool:
    """Whether `joint_path` (k, n) takes much longer than the straight line to `posture` (n,) would."""
    direct = joint_paths.seconds_along(query, np.array([query.start, posture]))
    return joint_paths.seconds_along(query, joint_path) > direct + _LONG_DETOUR


def _polished(query: PlanningQuery, target: Target, joint_path: Floats) -> Floats:
    """A search's clear `joint_path` (k, n) after the band. It is far from the best, so one pass may not do."""
    seconds = math.inf
    for _ in range(_PASSES):
        better = joint_paths.tightened(query, target, joint_path)
        better = joint_paths.tightened(query, target, joint_path, fine=True) if better is None else better
        if better is None or (saved := seconds - joint_paths.seconds_along(query, better)) <= 0.0:
            break
        joint_path = better
        seconds = joint_paths.seconds_along(query, better)
        if saved < _PROMISING / 4:
            break
    return joint_path


def by_relaxing(query: PlanningQuery, goal: Goal, postures: Floats) -> FreeMotion | None:
    """The straight line to one of `postures` (k, n), if the band can push it clear."""
    target = target_of(goal)
    line = np.array([query.start, postures[0]])
    best = joint_paths.tightened(query, target, line)
    if best is None:  # In a shelf or a bin, the line cuts through a wall, and the band cannot tell which side is out.
        best = joint_paths.tightened(query, target, np.insert(line, 1, _drawn_back(query, postures[0]), axis=0))
    if best is None:
        return None
    seconds = joint_paths.seconds_along(query, best)
    if len(postures) > 1 and seconds > joint_paths.seconds_along(query, line) + _PROMISING:  # It makes a detour.
        other = _on_another_branch(query, target, postures[1:], best[-1], seconds)
        best = best if other is None else other
    return FreeMotion(best, "relaxed_line")


def _on_another_branch(
    query: PlanningQuery, target: Target, postures: Floats, taken: Floats, seconds: float
) -> Floats | None:
    """A joint path quicker than `seconds`, to the first of `postures` (k, n) that is far from `taken` and promising."""
    for posture in postures[np.abs(postures - taken).max(axis=1) > _OTHER_BRANCH]:
        line = np.array([query.start, posture])
        if joint_paths.seconds_along(query, line) < seconds - _PROMISING:
            other = joint_paths.tightened(query, target, line)
            return other if other is not None and joint_paths.seconds_along(query, other) < seconds else None
    return None


def _drawn_back(query: PlanningQuery, posture: Floats) -> Floats:
    """A posture (n,) near `posture`, with the tool drawn back along its axis. It may collide."""
    pose = tcp_poses(query.body, posture)[0, :3]
    pose[:, 3] -= _DRAW_BACK * pose[:, 2]
    posture = posture.copy()
    reach(query.checker, Target(pose, WHOLE_POSE), posture, 4)
    return posture


def _no_way(query: PlanningQuery, search: JointSearch) -> str:
    """Names what hems in the tree whose TCP got less far."""
    if is_inside_margin(query, query.start):
        return (
            "the arm starts inside its margin and may only leave it, but no way was found that gains clearance: "
            f"{query.describe_nearest(query.start)}. Lower that margin, allow the contact, or jog the arm out"
        )
    trees = [
        postures[:size][:: size // 100 + 1]
        for postures, size in zip(search.trees.postures, search.trees.sizes, strict=True)
    ]
    side = int(np.argmin([np.ptp(tcp_poses(query.body, tree)[:, :3, 3], axis=0).max() for tree in trees]))
    closest = (nearest(query.body, query.world, posture, (0.0, -1.0)) for posture in trees[side])
    names = ", ".join(
        f"'{name}'"
        for name, _ in Counter(item.other for item in closest if item.other and not item.is_self).most_common(4)
    )
    hemmed = f"the {('start', 'goal')[side]} is hemmed in by {names}" if names else "the arm is in its own way"
    loosen = "limits.margin" if query.tilt is None else "limits.margin or the tilt limit"
    return f"no way to the goal was found: {hemmed}. Clear a way, loosen {loosen}, or raise planner.time_budget"

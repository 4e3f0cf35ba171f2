"""From a goal to a bounded path: through convex sets if the arm can follow, and else by a search in joint space."""

from __future__ import annotations

import contextlib
import itertools
import math
import time
from collections import Counter
from dataclasses import dataclass

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, TiltLimit
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.goal import Goal, JointGoal, PoseGoal
from boundplanner_ros.planning import chains
from boundplanner_ros.planning.goal_postures import goal_postures, target_of
from boundplanner_ros.planning.joint_search import JointSearch
from boundplanner_ros.planning.route import RouteFinder
from boundplanner_ros.planning.task import Task
from boundplanner_ros.planning.wrap import wrap_in_sets
from boundplanner_ros.robot.body import Body
from boundplanner_ros.robot.clearance import DEEPEST, PLAN_ROOM, make_space, posture_is_clear
from boundplanner_ros.robot.collision import nearest
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import LimitSettings

_GOAL_POSTURES = 4
_ROUTES = 2
_SAMPLE_SPACING = 0.03  # s at the speed limits
_PAST_A_LIMIT = 0.05  # rad by which a start may be
_FORESIGHT = (3.0, 1.0, 0.0)  # s of a moving obstacle's way that a plan avoids: the longest that the arm is not in
_FIRST_BATCH, _LARGEST_BATCH = 100, 1600  # samples of the joint search


@dataclass(frozen=True)
class Attempt:
    """How a plan differs from the first one for its goal."""

    number: int = 0
    """Changes the sampling."""
    avoid_routes: bool = False
    """Go straight to the joint search, since the arm has stalled on a route."""
    budget_share: float = 1.0
    tilt: TiltLimit | None = None
    """The limit to keep, where it was fixed earlier than this plan's start."""


class Planner:
    """Plans for one robot. The same seed, goal, scene and start give the same path."""

    def __init__(self, robot: Robot, settings: Settings = Settings()) -> None:
        self.robot, self._settings, self._limits, self._body = robot, settings, settings.limits, Body(robot)
        self._workspace, self._column = _workspace(robot), _column(robot)
        self._warm_up()

    def set_limits(self, limits: LimitSettings) -> None:
        """For later plans."""
        self._limits = limits

    def plan(
        self, goal: Goal, scene: Scene, start: Horizon, now: float = 0.0, attempt: Attempt = Attempt()
    ) -> BoundedPath:
        """A path from where the arm could stop to `goal`, extended back to where it is `now`.

        Raises `PlanningError` with the reason if there is none.
        """
        budget = self._settings.planner.time_budget * attempt.budget_share
        deadline = time.monotonic() + budget
        rng = np.random.default_rng([self._settings.planner.seed, attempt.number])
        run_up = self._run_up(start, now)
        task = self._task(scene, run_up[-1], now, attempt.tilt or self.tilt_limit(goal, start, now))
        self._check_start(task)
        postures = goal_postures(task, goal, rng, _GOAL_POSTURES)
        found = None if attempt.avoid_routes else self._through_sets(task, goal, postures, run_up, rng, deadline)
        if found is not None:
            return self._bounded(task, run_up, *found, "convex_sets", scene)
        chain = _search(task, goal, postures, rng, deadline, budget)
        return self._bounded(task, run_up, chain, (), "joint_search", scene)

    def goal_postures(self, goal: Goal, scene: Scene, near: Floats) -> Floats:
        """Clear postures (k, n) that reach `goal`, nearest to `near` (n,) first, or a `PlanningError` that says why not."""
        start = Horizon.at_rest(self._as_posture(near))
        task = self._task(scene, start.postures[0], scene.stamp, self.tilt_limit(goal, start, 0.0))
        return goal_postures(task, goal, np.random.default_rng(self._settings.planner.seed), _GOAL_POSTURES)

    def tilt_limit(self, goal: Goal, start: Horizon, now: float) -> TiltLimit | None:
        """The goal's limit, about the direction in the tool that is vertical where a plan would start."""
        if goal.max_tilt is None:
            return None
        if not 0.01 <= goal.max_tilt <= math.pi:
            raise InputError(f"the tilt limit is {goal.max_tilt:g} rad; it must be from 0.01 to π rad")
        return TiltLimit(self.robot.tcp_pose(self._run_up(start, now)[-1]).rotation[2].copy(), goal.max_tilt)

    def is_blocked(self, path: BoundedPath, scene: Scene, horizon: Horizon, now: float) -> bool:
        """Whether the rest of one of our paths is within the margin of an obstacle, or soon will be."""
        if path.postures is None:
            return False
        first = int(np.searchsorted(path.progress, horizon.path_progress))
        ahead, world = path.postures[min(first, len(path.postures) - 2) :], scene.world.frozen(now, now + _FORESIGHT[1])
        anchor = (ahead[0], world.stamp)
        space = make_space(self._body_for(scene), world, self._margins, anchor=anchor, room=PLAN_ROOM * 0.75)
        return not chains.lines_are_clear(space, np.array(ahead))

    def describe_surroundings(self, scene: Scene, posture: Floats, now: float) -> str:
        """What is nearest to the arm at `posture` (n,)."""
        closest = nearest(self._body_for(scene), scene.world, posture, self._margins, now)
        return f"{closest.part} is {1e3 * closest.distance:.0f} mm from '{closest.other}'"

    @property
    def _margins(self) -> tuple[float, float]:
        return self._limits.margin, self._limits.self_margin

    def _body_for(self, scene: Scene) -> Body:
        if not self._body.carries(scene.carried):
            self._body = Body(self.robot, scene.carried)
        return self._body

    def _as_posture(self, values: Floats) -> Floats:
        return finite_array(values, (self.robot.joint_count,), "the start's joint positions")

    def _task(self, scene: Scene, start: Floats, now: float, tilt: TiltLimit | None) -> Task:
        for seconds in _FORESIGHT:
            task = Task(self._body_for(scene), scene.world.frozen(now, now + seconds), self._margins, start, tilt)
            if not scene.world.moves or posture_is_clear(task.goal_space, start, 0.0):
                break
        return task

    def _run_up(self, horizon: Horizon, now: float) -> Floats:
        """The horizon's postures (m, n) from `now` to about where the arm would stop if it braked at once."""
        first = max(int(np.searchsorted(horizon.times, now, side="right")) - 1, 0)
        self._as_posture(horizon.postures[first])
        limits = self._limits
        stopping = np.abs(horizon.velocities[first]).max() / limits.acceleration + limits.acceleration / limits.jerk
        last = int(np.searchsorted(horizon.times, now + self._settings.mpc.lead + stopping / 2))
        return np.array(horizon.postures[first : last + 1], dtype=float)

    def _check_start(self, task: Task) -> None:
        robot = self.robot
        excess = np.maximum(robot.lower - task.start, task.start - robot.upper)
        if excess.max() > _PAST_A_LIMIT:
            name = robot.joint_names[int(excess.argmax())]
            raise PlanningError(f"{name} starts {excess.max():.3f} rad past its limit; move it back by hand")
        if len(task.space.anchor) and (closest := nearest(task.body, task.world, task.start)).distance < -DEEPEST:
            raise PlanningError(
                f"the arm starts in contact: {closest.part} is {-1e3 * closest.distance:.0f} mm inside '{closest.other}'"
            )

    def _through_sets(
        self, task: Task, goal: Goal, postures: Floats, run_up: Floats, rng: np.random.Generator, deadline: float
    ) -> tuple[Floats, tuple[Floats, ...]] | None:
        """A chain that the arm can follow along one of the best routes, and that route's sets."""
        body, target, margin = task.body, target_of(goal), task.margins[0] + PLAN_ROOM
        finder = RouteFinder(
            task.world, body.tool_vertices, self._workspace, self._column, margin, rng, self._settings.sets
        )
        poses = tcp_poses(body, np.vstack([postures[:1], run_up[::-1]]))
        routes = finder.routes(Pose.from_matrix(poses[1]), Pose.from_matrix(poses[0]), poses[2:, :3, 3], deadline)
        for route in itertools.islice(routes, _ROUTES):
            for posture in postures[:2]:
                chain = chains.tightened(task, target, chains.along_route(task, route, posture))
                if chain is not None:
                    return chain, route.sets
        return None

    def _bounded(
        self, task: Task, run_up: Floats, chain: Floats, preferred: tuple[Floats, ...], method: str, scene: Scene
    ) -> BoundedPath:
        postures = chains.subdivided(task, np.vstack([run_up[:-1], chain]), _SAMPLE_SPACING)
        postures = postures if len(postures) > 1 else postures[[0, 0]]
        progress = np.concatenate([[0.0], np.cumsum(chains.durations(task, postures) + 1e-6)])
        progress -= chains.durations(task, run_up).sum()
        poses = tcp_poses(task.body, postures)
        positions, rotations, margin = poses[:, :3, 3].copy(), poses[:, :3, :3].copy(), task.margins[0] + PLAN_ROOM
        sets, indices = wrap_in_sets(
            task.world, self._workspace, task.body.tool_vertices, positions, rotations, margin, preferred
        )
        via_poses = poses[np.searchsorted(indices, np.arange(len(sets) + 1))]
        return BoundedPath(
            progress,
            positions,
            rotations,
            postures,
            sets,
            indices,
            via_poses,
            method,
            task.tilt,
            scene_version=scene.version,
        )

    def _warm_up(self) -> None:
        """Load every kernel now, so that no real plan has to."""
        home, settings = self.robot.home, self._settings
        far_away = Scene()
        goal = PoseGoal(self.robot.tcp_pose(home + 0.1))
        for avoid_routes in (False, True):
            with contextlib.suppress(PlanningError):
                attempt = Attempt(avoid_routes=avoid_routes, budget_share=600 / settings.planner.time_budget)
                self.is_blocked(
                    self.plan(goal, far_away, Horizon.at_rest(home), 0.0, attempt), far_away, Horizon.at_rest(home), 0.0
                )
        self.describe_surroundings(far_away, home, 0.0)


def _search(
    task: Task, goal: Goal, postures: Floats, rng: np.random.Generator, deadline: float, budget: float
) -> Floats:
    search, batch = JointSearch(task.space, task.start, rng), _FIRST_BATCH
    search.add_goals(postures)
    while (chain := search.grow(batch)) is None:
        if time.monotonic() > deadline:
            raise PlanningError(_no_way(task, search, budget))
        if not isinstance(goal, JointGoal) and batch > _FIRST_BATCH:
            with contextlib.suppress(PlanningError):
                search.add_goals(goal_postures(task, goal, rng, 2 * _GOAL_POSTURES))
        batch = min(2 * batch, _LARGEST_BATCH)
    better = chains.tightened(task, target_of(goal), chain)
    better = chains.tightened(task, target_of(goal), chain, fine=True) if better is None else better
    return chain if better is None else better


def _no_way(task: Task, search: JointSearch, budget: float) -> str:
    """Names what hems in the tree whose TCP got less far."""
    trees = [
        postures[:size][:: size // 100 + 1]
        for postures, size in zip(search.trees.postures, search.trees.sizes, strict=True)
    ]
    side = int(np.argmin([np.ptp(tcp_poses(task.body, tree)[:, :3, 3], axis=0).max() for tree in trees]))
    closest = (nearest(task.body, task.world, posture, (0.0, -1.0)) for posture in trees[side])
    names = ", ".join(
        f"'{name}'" for name, _ in Counter(item.other for item in closest if not item.is_self).most_common(4)
    )
    hemmed = f"the {('start', 'goal')[side]} is hemmed in by {names}" if names else "the arm is in its own way"
    loosen = "limits.margin" if task.tilt is None else "limits.margin or the tilt limit"
    return f"no way to the goal was found in {budget:g} s: {hemmed}. Clear a way, loosen {loosen}, or raise planner.time_budget"


def _workspace(robot: Robot) -> Floats:
    """A box (2, 3) round all that the TCP reaches, centred on the shoulder."""
    shoulder = min(2, robot.joint_count)
    lengths = np.linalg.norm(robot.placements[shoulder:, :3, 3], axis=1).sum() + np.linalg.norm(robot.tcp.position)
    travel = np.maximum(-robot.lower, robot.upper)[robot.sliding].sum()
    return np.asarray(robot.frames(robot.home)[shoulder, :3, 3] + np.array([[-1.0], [1.0]]) * (lengths + travel + 0.1))


def _column(robot: Robot) -> World:
    """The base and the first link, which routes for the tool go round."""
    own = robot.sphere_frames <= (0 if robot.sliding[0] else 1)
    if not own.any():
        return World()
    frames, radii = robot.frames(robot.home)[robot.sphere_frames[own]], robot.sphere_radii[own, None]
    centres = np.einsum("kij,kj->ki", frames[:, :3, :3], robot.sphere_centres[own]) + frames[:, :3, 3]
    lower, upper = (centres - radii).min(axis=0), (centres + radii).max(axis=0)
    return World([Solid("base", (Convex(Box(upper - lower), Pose((lower + upper) / 2)),))])

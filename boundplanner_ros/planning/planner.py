"""From a goal to a bounded path: through convex sets if the arm can follow, and else by a search in joint space."""

from __future__ import annotations

import contextlib
import functools
import math
import time
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PAPER, PLAN_CLEARANCE, BoundedPath, Horizon, TiltLimit
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.polytope import box_faces, deepest_point
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.goal import Goal, PoseGoal, as_goal
from boundplanner_ros.planning.bounded.itinerary import Place, begins_with_line, is_bounded
from boundplanner_ros.planning.bounded.motion import bounded_path, free_path
from boundplanner_ros.planning.convex.corridor import build_corridor
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.planning.free_motion import FreeMotionFinder
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.departure import contacts_to_heed, departure
from boundplanner_ros.planning.joint.goal_postures import attainable_goal
from boundplanner_ros.planning.joint.posture_choice import chosen_postures
from boundplanner_ros.planning.joint.tight_goals import fitted_query
from boundplanner_ros.planning.paper import paper_path, require_plain_pose, tool_is_blocked
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import (
    DEEPEST,
    cubic_is_clear,
    line_is_clear,
    make_checker,
    posture_is_clear,
)
from boundplanner_ros.robot.collision.distances import nearest
from boundplanner_ros.robot.collision.tight_fit import NOISE, with_extra_clearance
from boundplanner_ros.robot.limits import acceleration_and_jerk
from boundplanner_ros.robot.model import Robot, as_posture, require_robot_and_settings
from boundplanner_ros.scene.files import Problem, as_scene
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import LimitSettings

_GOAL_POSTURES = 6
_AT_A_LIMIT = 0.02  # rad
_LONG_RUN_UP = 0.9  # of the time to stop: an arm may not overshoot the start of a line
_PAST_A_LIMIT = 0.05  # rad by which a start may be
_FORESIGHT = (3.0, 1.0, 0.0)  # s of a moving obstacle's way that a plan avoids: the longest that the arm is not in
_WARM_UP_SAMPLES = 400


@dataclass(frozen=True)
class Attempt:
    """How a plan differs from the first one for its goal."""

    number: int = 0
    """Changes the sampling."""
    avoid_routes: bool = False
    """Go straight to the joint search, since the arm has stalled on a route."""
    budget_share: float = 1.0
    max_samples: float = math.inf
    """Of the joint search. Unlike the time budget, this limit does not depend on the computer."""
    tilt: TiltLimit | None = None
    """The limit to keep, where it was fixed earlier than this plan's start."""
    earlier: Place | None = None
    """How far the arm has got towards this same goal. Its lines stay, and the via poses behind it are done."""


@functools.lru_cache(maxsize=8)
def _seeds(seed: int, attempt: int) -> np.random.SeedSequence:
    """Kept, since mixing the two numbers takes longer than most of a plan's steps."""
    return np.random.SeedSequence([seed, attempt])


class Planner:
    """Finds a reference path for the TCP, and the convex sets of free space that bound it (the paper's section II).

    The straight line in joint space is pushed clear if it can be. Else the arm follows a route through convex
    sets, and failing that, a search in joint space takes over. The same seed, goal, scene and start give the same path.
    With `planner.method: paper`, the route itself is the path, and has no postures.

    Making one loads the compiled kernels, so keep it for many plans.

    Args:
        robot: From `load_robot`.
        settings: Its sections `planner`, `sets` and `limits` count, and `mpc.lead`.
    """

    def __init__(self, robot: Robot, settings: Settings = Settings()) -> None:
        require_robot_and_settings(robot, settings)
        self.robot = robot
        self._settings = settings
        self.set_limits(settings.limits)
        self._body = Body(robot)
        self._workspace = Workspace.of(robot)
        self._warm_up()

    def set_limits(self, limits: LimitSettings) -> None:
        """Takes other margins and motion limits for later plans."""
        require(limits, LimitSettings, "the limits", "the section `limits` of Settings")
        self._acceleration, self._jerk = acceleration_and_jerk(self.robot, limits)
        self._limits = limits

    def plan(
        self,
        goal: Goal | Pose | str,
        scene: Scene | Problem,
        start: Horizon | ArrayLike,
        now: float = 0.0,
        attempt: Attempt = Attempt(),
    ) -> BoundedPath:
        """A collision-free path to `goal`, for `BoundMPC.follow`.

        For a moving arm, the path leaves the present motion about where the arm could stop, and extends back to
        where it is `now`.

        Args:
            goal: A pose of the TCP in the base frame, a `PoseGoal`, a `JointGoal`, or the name of an SRDF's posture.
            scene: A `Scene`, or what `load_scene` returned.
            start: The joint positions (n,) of an arm at rest, in radians; or `BoundMPC.horizon(now)` of a moving one.
            now: Seconds, on the clock of the horizon and of the scene's moving obstacles.
            attempt: How a replan differs from the first plan. `GoalExecutive` sets it.

        Raises:
            PlanningError: If no path is found within `planner.time_budget`. It names the cause.
            InputError: For an argument of the wrong kind, length or unit.
        """
        goal = as_goal(goal, self.robot.resolved)
        scene = as_scene(scene)
        now = as_number(now, "the time", "seconds")
        start = self._as_horizon(start, now)
        require(attempt, Attempt, "the attempt", "an Attempt, or be left out")
        if self._settings.planner.method == PAPER:
            require_plain_pose(goal)
        deadline = time.monotonic() + self._settings.planner.time_budget * attempt.budget_share
        rng = np.random.default_rng(_seeds(self._settings.planner.seed, attempt.number))
        run_up = self._run_up(start, now, _LONG_RUN_UP if begins_with_line(goal) and not attempt.earlier else 0.5)
        query = self._query(scene, run_up[-1], now, attempt.tilt or self.tilt_limit(goal, start, now))
        self._check_start(query)
        finder = FreeMotionFinder(
            self._workspace, self._settings.sets, rng, deadline, attempt.avoid_routes, attempt.max_samples
        )
        if self._settings.planner.method == PAPER:
            return self._as_published(finder, query, goal, run_up)
        if isinstance(goal, PoseGoal) and is_bounded(goal):
            return bounded_path(finder, query, goal, run_up, attempt.earlier)
        return free_path(finder, query, goal, run_up)

    def goal_postures(self, goal: Goal | Pose, scene: Scene | Problem, near: ArrayLike) -> Floats:
        """Collision-free inverse kinematics: joint positions (k, n) that reach `goal`, nearest to `near` (n,) first.

        Raises:
            PlanningError: If there are none. It names the cause.
        """
        goal = as_goal(goal, self.robot.resolved)
        scene = as_scene(scene)
        start = Horizon.at_rest(as_posture(self.robot, near, "`near`"))
        query = self._query(scene, start.postures[0], scene.stamp, self.tilt_limit(goal, start, 0.0))
        return fitted_query(query, goal, np.random.default_rng(self._settings.planner.seed), _GOAL_POSTURES)[2]

    def tilt_limit(self, goal: Goal | Pose, start: Horizon | ArrayLike, now: float) -> TiltLimit | None:
        """The goal's limit, about the direction in the tool that is vertical where a plan would start."""
        goal = as_goal(goal, self.robot.resolved)
        start = self._as_horizon(start, now)
        if goal.max_tilt is None:
            return None
        if not 0.01 <= goal.max_tilt <= math.pi:
            raise InputError(f"the tilt limit is {goal.max_tilt:g} rad; it must be from 0.01 to π rad")
        return TiltLimit(self.robot.tcp_pose(self._run_up(start, now)[-1]).rotation[2].copy(), goal.max_tilt)

    def is_blocked(self, path: BoundedPath, scene: Scene | Problem, horizon: Horizon, now: float) -> bool:
        """Whether the rest of one of our paths is within the margin of an obstacle, or soon will be."""
        require(path, BoundedPath, "the path", "the BoundedPath that plan returns")
        require(horizon, Horizon, "the horizon", "what BoundMPC.horizon(now) returns")
        scene = as_scene(scene)
        now = as_number(now, "the time", "seconds")
        first = min(int(np.searchsorted(path.progress, horizon.path_progress)), len(path.progress) - 2)
        world = scene.world.frozen(now, now + _FORESIGHT[1])
        if path.postures is None:
            return tool_is_blocked(path, first, self._body_for(scene).tool_vertices, world, self._limits.margin)
        ahead = path.postures[first:]
        body = self._body_for(scene)
        checker = make_checker(body, world, self._margins, None, (ahead[0], world.stamp), PLAN_CLEARANCE * 0.75)
        checker = with_extra_clearance(checker, 0.75 * path.extra_clearance or -4 * NOISE)
        return not joint_paths.lines_are_clear(checker, np.array(ahead))

    def describe_surroundings(self, scene: Scene | Problem, posture: ArrayLike, now: float) -> str:
        """In words, what is nearest to the arm at the joint positions `posture` (n,), and any joint at a limit."""
        scene = as_scene(scene)
        posture = as_posture(self.robot, posture, "the posture")
        now = as_number(now, "the time", "seconds")
        closest = nearest(self._body_for(scene), scene.world, posture, self._margins, now)
        lower, upper = self.robot.position_limits
        pressed = np.array(self.robot.joint_names)[np.minimum(posture - lower, upper - posture) < _AT_A_LIMIT]
        at_limits = "".join(f", and {name} is at its limit" for name in pressed)
        return f"{closest.part} is {1e3 * closest.distance:.0f} mm from '{closest.other}'{at_limits}"

    @property
    def _margins(self) -> tuple[float, float]:
        return self._limits.margin, self._limits.self_margin

    def _body_for(self, scene: Scene) -> Body:
        if not self._body.carries(scene.carried):
            self._body = Body(self.robot, scene.carried)
        return self._body

    def _as_horizon(self, start: Horizon | ArrayLike, now: float) -> Horizon:
        if isinstance(start, Horizon):
            return start
        return Horizon.at_rest(as_posture(self.robot, start, "the start"), now)

    def _query(self, scene: Scene, start: Floats, now: float, tilt: TiltLimit | None) -> PlanningQuery:
        body = self._body_for(scene).around(start)
        for seconds in _FORESIGHT:
            world = scene.world.frozen(now, now + seconds)
            query = PlanningQuery(
                body, world, self._margins, start, tilt, limits=self._limits, scene_version=scene.version
            )
            if not scene.world.moves or posture_is_clear(query.goal_checker, start, 0.0):
                break
        return query

    def _run_up(self, horizon: Horizon, now: float, share: float = 0.5) -> Floats:
        """The horizon's postures (m, n) for a `share` of the time to stop. Half is about where it would stop."""
        first = max(int(horizon.times.searchsorted(now, side="right")) - 1, 0)
        start = as_posture(self.robot, horizon.postures[first], "the start")
        if len(horizon.times) == 1:
            return start[None]
        stopping = (np.abs(horizon.velocities[first]) / self._acceleration + self._acceleration / self._jerk).max()
        last = int(np.searchsorted(horizon.times, now + self._settings.mpc.lead + share * stopping))
        return np.array(horizon.postures[first : last + 1], dtype=float)

    def _check_start(self, query: PlanningQuery) -> None:
        robot = query.body.robot
        excess = np.maximum(robot.lower - query.start, query.start - robot.upper)
        if excess.max() > _PAST_A_LIMIT:
            joint = int(excess.argmax())
            past = f"{excess[joint]:.3f} {robot.unit(joint)} past its limit"
            raise PlanningError(f"{robot.joint_names[joint]} starts {past}; move it back by hand")
        if len(query.checker.anchor) and (closest := nearest(query.body, query.world, query.start)).distance < -DEEPEST:
            depth = f"{-1e3 * closest.distance:.0f} mm"
            raise PlanningError(f"the arm starts in contact: {closest.part} is {depth} inside '{closest.other}'")

    def _as_published(self, finder: FreeMotionFinder, query: PlanningQuery, goal: Goal, run_up: Floats) -> BoundedPath:
        way_out = departure(query)
        query = replace(query, start=way_out[-1])
        # IK only shows that some posture reaches the goal, and settles what the goal leaves free.
        end = self.robot.tcp_pose(attainable_goal(query, goal, finder.rng, _GOAL_POSTURES)[1][0])
        lead_in = np.vstack([run_up, way_out[1:]])
        return paper_path(query, self._workspace, lead_in, end, self._settings.sets, finder.rng, finder.deadline)

    def _warm_up(self) -> None:
        """Load every kernel now, so that no real plan has to, by planning round a ball."""
        robot = self.robot
        start = Horizon.at_rest(self.robot.home)
        turn = np.eye(robot.joint_count)[0] * (1.2 if robot.home[0] + 1.3 < robot.upper[0] else -1.2)
        ball = Obstacle("ball", (Convex(Sphere(0.05)),), robot.tcp_pose(robot.home + turn / 2))
        scene = Scene([ball])
        goal = PoseGoal(robot.tcp_pose(robot.home + turn))
        attempt = Attempt(avoid_routes=True, budget_share=math.inf, max_samples=_WARM_UP_SAMPLES)
        with contextlib.suppress(PlanningError):
            self.is_blocked(self.plan(goal, scene, start, 0.0, attempt), scene, start, 0.0)
        with contextlib.suppress(PlanningError):  # A plan comes to the route search only if it has to.
            finder = FreeMotionFinder(self._workspace, self._settings.sets, np.random.default_rng(0), math.inf)
            query = self._query(scene, robot.home, 0.0, None)
            finder.through_sets(query, goal, self.goal_postures(goal, scene, robot.home), start.postures)
        query = self._query(Scene(), robot.home, 0.0, None)
        line_is_clear(query.checker, query.start.copy(), query.start.copy())
        cubic_is_clear(query.checker, np.outer([1, 0, 0, 0], robot.home), 1.0, 0.0)
        contacts_to_heed(query, robot.frames(robot.home), 0.0)
        chosen_postures(query, PoseGoal(robot.tcp_pose(robot.home), posture=robot.home), start.postures)
        self.describe_surroundings(scene, robot.home, 0.0)
        # A way through the ball takes several sets.
        build_corridor(scene.world, self._workspace.bounds, ball.pose.position + np.outer([-1, 0, 1], [0.1] * 3), 0.0)
        deepest_point(box_faces(self._workspace.bounds))  # only a search that explores needs this one

"""One real-time iteration (RTI): from the current trajectory to a better one, which is not yet verified.

The problem is linearised round the current trajectory, and one QP is solved. Over the ticks, these steps converge.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PAPER, BoundedPath
from boundplanner_ros.control.mpc.bounds import fill_bounds, fill_previous
from boundplanner_ros.control.mpc.constraints import fill_constraints
from boundplanner_ros.control.mpc.layout import KNOT_SPACING
from boundplanner_ros.control.mpc.paper_cost import PaperCost
from boundplanner_ros.control.mpc.path_sets import aimed_at, fill_narrows, split_horizon
from boundplanner_ros.control.mpc.reference import Reference, fill_reference
from boundplanner_ros.control.mpc.schedule import pin_reference
from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.control.safety.corridor import Corridor
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.passage import Passage
from boundplanner_ros.control.safety.verifier import LOWER, TCP_SPEED, UPPER
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.robot.collision.clearance import JOINT_CLEARANCE, CollisionChecker
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings import Settings

_STEP_SHARES = (1.0, 0.5, 0.2, 0.05)
_TRUST_GROWTH = 1.3
_TRUST_LOSS = 0.4
_MIN_TRUST = 0.02


class RtiStep:
    """Owns the solver. `current` is the trajectory in force, on this tick's knots, and `along` its path parameter."""

    def __init__(self, robot: Robot, settings: Settings) -> None:
        self.solver = Solver(robot, settings.mpc)
        self._paper_cost = PaperCost(robot)
        self._as_published = self._timed = False
        self._aimed_at: Corridor | None = None
        self._range = np.array([-robot.position_limits[0], robot.position_limits[1]])
        self._goal_range: Floats | None = None
        self._trust = 1.0

    def follow(self, path: BoundedPath, corridor: Corridor) -> None:
        """Takes the cost that suits `path`, and aims inside its `corridor`."""
        self._trust = 1.0
        self._as_published = path.method == PAPER
        self._timed = path.start_time is not None
        self._aimed_at = aimed_at(corridor)
        self._goal_range = None
        if path.postures is not None:
            needed = np.minimum([-path.postures[-1], path.postures[-1]], self._range) + JOINT_CLEARANCE
            self._goal_range = needed if (needed > self._range).any() else None

    def solve(
        self,
        current: Trajectory,
        along: Trajectory,
        reference: Reference,
        passage: Passage,
        lag: Lag,
        limits: Floats,
        checker: CollisionChecker,
        stamp: float,
    ) -> bool:
        """Whether the solver has an answer. `limits` is a `limit_table`, and `stamp` that of the checker's world."""
        problem = self.solver.problem
        fill_previous(current.times, current.cubics, along.cubics, problem)
        fill_reference(reference, problem)
        self._paper_cost.fill(problem, self._as_published)
        if self._timed:
            pin_reference(problem, tcp_poses(passage.body, current.positions)[:, :3, 3])
        fill_bounds(checker.body.joints, self._up_to_goal(limits), problem)
        times = current.times - stamp
        corridor = self._aimed_at
        assert corridor is not None
        splits = split_horizon(corridor, passage.commanded, current.times, problem) - stamp
        top_speed = limits[TCP_SPEED, 0]
        lagging = lag.filter_time, lag.posture
        fill_constraints(checker, corridor, splits, top_speed, *lagging, times, current.cubics, problem)
        fill_narrows(corridor, passage.max_progress, self._trust, problem)
        return self.solver.solve()

    def _up_to_goal(self, limits: Floats) -> Floats:
        """The knots keep `JOINT_CLEARANCE` inside these limits, which therefore give way to a goal that is nearer."""
        if self._goal_range is None:
            return limits
        limits = limits.copy()
        limits[[LOWER, UPPER]] = np.maximum(limits[[LOWER, UPPER]], self._goal_range)
        return limits

    def adapt(self, kept_to_sets: bool) -> None:
        """The trust region in narrow sets: it shrinks after a full step that has left them, and else grows back."""
        self._trust = min(max(self._trust * (_TRUST_GROWTH if kept_to_sets else _TRUST_LOSS), _MIN_TRUST), 1.0)

    def steps(self, current: Trajectory, along: Trajectory) -> Iterator[tuple[Trajectory, Trajectory]]:
        """The solver's answer, and then points ever nearer to `current`, where its linear model holds better."""
        problem = self.solver.problem
        old = along.cubics[:, :3, 0]
        jerks = current.cubics[:-1, 3]
        start = current.cubics[0, :3]
        new = problem.states[:, :, -1].copy()
        new[:, 1] -= new[:, 2] * KNOT_SPACING / 2
        for share in _STEP_SHARES:
            joints = Trajectory.from_jerks(current.times, start, jerks + share * (problem.controls[:, :-2] - jerks))
            yield joints, Trajectory(current.times, *(old + share * (new - old)).T[:, :, None])


def steady_along(times: Floats, progress: Floats) -> Trajectory:
    """A path parameter that passes through `progress` (m,) at `times` (m,), to start the solver from."""
    rates = np.append(np.diff(progress) / np.diff(times), 0.0)
    return Trajectory(times, progress[:, None], rates[:, None], np.zeros((len(times), 1)))

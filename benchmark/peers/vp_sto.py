"""VP-STO, written from its paper, since its package is not on PyPI.

J. Jankowski, L. Brudermüller, N. Hawes and S. Calinon, "VP-STO: Via-point-based Stochastic Trajectory Optimization for
Reactive Robot Behavior", 2023. A motion is the spline of least acceleration through a few via-points, at the shortest
duration that keeps the limits. CMA-ES moves the via-points, sampling from a prior that favours smooth motions, to
minimise that duration plus a penalty for collisions. It has our body model, margins and compiled distances.
"""

from __future__ import annotations

import cma
import numpy as np
from scipy.interpolate import CubicSpline

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.settings.motion import LimitSettings

VIA_POINTS = 4
POPULATION = 40
GENERATIONS = 200
RESTARTS = 5
"""Further runs, each from wider samples, while none has found a motion without collisions."""
_SPREAD = 0.2  # rad, of the first samples
_CHECKS = np.linspace(0.0, 1.0, 102)[1:-1]  # where a motion is judged, as shares of its duration
_PENALTY = 1e4  # s for each metre of depth over a radian of the way


def plan(query: PlanningQuery, guide: Floats, limits: LimitSettings, seed: int) -> Floats:
    """A joint path (k, n) from the query's start to the last posture of `guide`; the rest of that is not used."""
    robot = query.body.robot
    knots = np.linspace(0.0, 1.0, VIA_POINTS + 2)
    # The clamped cubic spline is the curve of least squared acceleration, and is linear in its via-points.
    basis = CubicSpline(knots, np.eye(len(knots)), bc_type="clamped")
    positions = basis(_CHECKS)
    velocities = basis(_CHECKS, 1)
    bending = basis(_CHECKS, 2)[:, 1:-1]
    prior = np.linalg.cholesky(np.linalg.inv(bending.T @ bending))
    straight = query.start + np.outer(knots**2 * (3 - 2 * knots), guide[-1] - query.start)

    def via_points(samples: Floats) -> Floats:
        """(p, VIA_POINTS + 2, n), with start and goal."""
        offsets = prior / np.abs(prior).max() @ samples.reshape(-1, VIA_POINTS, robot.joint_count)
        return straight + np.pad(offsets, ((0, 0), (1, 1), (0, 0)))

    def costs(samples: Floats) -> tuple[Floats, Floats]:
        """Each sample's duration and penalty, in seconds."""
        points = via_points(samples)
        by_speed = (np.abs(velocities @ points) / (robot.speed * limits.speed_scale)).max(axis=(1, 2))
        by_acceleration = np.sqrt((np.abs(basis(knots, 2) @ points) / limits.acceleration).max(axis=(1, 2)))
        postures = (positions @ points).reshape(-1, robot.joint_count)
        depths = (query.needed - clearances(query.body, query.world, postures, max(query.needed))).max(axis=1)
        depths = depths.clip(min=0) + np.maximum(robot.lower - postures, postures - robot.upper).max(axis=1).clip(min=0)
        # By the way travelled, or it would pay to dash through a wall between two checks.
        steps = np.linalg.norm(velocities @ points, axis=2) / len(_CHECKS) + 0.001
        penalties = _PENALTY * (steps * depths.reshape(steps.shape)).sum(axis=1)
        return np.maximum(by_speed, by_acceleration), penalties

    for restart in range(RESTARTS + 1):
        options = {"popsize": POPULATION, "seed": 1 + restart + 100 * seed, "verbose": -9, "tolfun": 0.01}
        search = cma.CMAEvolutionStrategy(np.zeros(VIA_POINTS * robot.joint_count), _SPREAD * (1 + restart), options)
        best = np.inf, None
        while search.countiter < GENERATIONS and not search.stop():
            samples = search.ask()
            durations, penalties = costs(np.array(samples))
            search.tell(samples, (durations + penalties).tolist())
            free = np.where(penalties < 1e-6, durations, np.inf)
            if free.min() < best[0]:
                best = free.min(), samples[free.argmin()]
        if best[1] is not None:
            return basis(np.linspace(0.0, 1.0, 400)) @ via_points(best[1])[0]
    raise PlanningError("VP-STO found no motion without collisions")

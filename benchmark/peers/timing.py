"""Gives a peer's joint path the quickest timing within our limits, so that all methods keep the same ones."""

from __future__ import annotations

import numpy as np
import toppra
from scipy.ndimage import uniform_filter1d

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.settings.motion import LimitSettings

DT = 0.01
_INSIDE = 0.99  # of each limit, as TOPP-RA keeps them only on its grid
_CAP_SHARE = 0.96  # with `_INSIDE`, the share of the TCP's speed cap that our MPC aims at
_ACCELERATION_SHARES = (1.0, 0.7, 0.5, 0.3)


def timed(query: PlanningQuery, path: Floats, limits: LimitSettings) -> Floats:
    """Joint positions (m, n), `DT` apart, along a smooth path (k, n) that is sampled at even steps of its parameter.

    TOPP-RA times it, and a moving average brings in the jerk limit. That cuts corners, by less at a lower acceleration,
    so the acceleration is lowered if the body model would touch something.
    """
    grid = np.linspace(0.0, 1.0, len(path))
    spline = toppra.SplineInterpolator(grid, path)
    speed = query.body.robot.speed * limits.speed_scale
    tcp_rates = np.linalg.norm(np.gradient(tcp_poses(query.body, path)[:, :3, 3], grid, axis=0), axis=1)

    def speed_limits(place: float) -> Floats:
        """(n, 2). The TCP's cap bounds the rate of the path's parameter, and with it each joint's speed."""
        rate = _CAP_SHARE * (limits.tcp_speed or 1e6) / max(np.interp(place, grid, tcp_rates), 1e-6)
        return _INSIDE * np.outer(np.minimum(speed, rate * np.abs(spline(place, 1)) + 1e-6), [-1.0, 1.0])

    for share in _ACCELERATION_SHARES:
        constraints = [
            toppra.constraint.JointVelocityConstraintVarying(speed_limits),
            toppra.constraint.JointAccelerationConstraint(np.full(len(speed), _INSIDE * share * limits.acceleration)),
        ]
        postures = within_jerk(time_optimal(constraints, spline, grid), limits.jerk)
        if clearances(query.body, query.world, postures, 0.001).min() > 0:
            break
    return postures


def time_optimal(constraints: list[object], path: toppra.SplineInterpolator, grid: Floats) -> Floats:
    """TOPP-RA's motion (m, n), sampled `DT` apart. Raises `PlanningError` if it finds none."""
    timing = toppra.algorithm.TOPPRA(constraints, path, grid, "seidel", "ParametrizeConstAccel")
    if (trajectory := timing.compute_trajectory()) is None:
        raise PlanningError("TOPP-RA could not time the path")
    return np.array(trajectory(np.arange(0.0, trajectory.duration + DT, DT).clip(max=trajectory.duration)))


def within_jerk(postures: Floats, limit: float) -> Floats:
    """The motion under the shortest moving average that keeps the jerk limit; that keeps the other limits too."""
    width = 1
    while True:
        padded = np.pad(postures, ((width // 2 + 3,) * 2, (0, 0)), mode="edge")
        smooth = uniform_filter1d(padded, width, axis=0, mode="nearest")
        if np.abs(np.diff(smooth, 3, axis=0)).max() <= limit * DT**3:
            return np.array(smooth[3:-3])
        width += 2

"""Stops that need no solver: the current trajectory u, replayed on a clock that slows to a standstill.

To stop within T, the arm aims at u(T (s − s³ + s⁴ / 2)) for s = t / T, whose rate falls smoothly from 1 to 0. Each
joint's jerks are then a least-squares fit to that, within the limits and ending at rest: a projection onto a polytope.

A joint that its limits keep from its aim takes the arm off its way. For a narrow way, the clock is then changed to
suit that joint, and all are fitted again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.safety.verifier import ACCELERATION, JERK, SPEED
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.geometry.polytope import project

_SMOOTHNESS = 1e-9  # s⁶: weight of the jerks against the distance from the trajectory
_INSIDE = 0.9995  # of the acceleration and jerk limits
_RESIDUE = 1e-7  # rad/s and rad/s² at the last knot, which are removed later


def stops(current: Trajectory, limits: Floats, fits: int = 1) -> Iterator[Trajectory]:
    """Stops on the first knots of `current`, quickest first, for a `limit_table`. They are not yet verified.

    Each duration is fitted `fits` times.
    """
    elapsed = current.times - current.times[0]
    start = current.cubics[0, :3]
    # What a unit of jerk in each piece adds to the position, velocity and acceleration at each knot.
    since = np.maximum(elapsed[:, None] - elapsed, 0.0)
    effects = -np.diff(np.stack([since**3 / 6, since**2 / 2, since]), axis=2)
    coasting = np.stack(
        [
            start[0] + np.outer(elapsed, start[1]) + np.outer(elapsed**2 / 2, start[2]),
            start[1] + np.outer(elapsed, start[2]),
            np.tile(start[2], (len(elapsed), 1)),
        ]
    )
    rate_limits = limits[[SPEED, ACCELERATION, JERK]] * [[1.0], [_INSIDE], [_INSIDE]]
    rate_limits[0] = np.maximum(rate_limits[0], np.abs(current.velocities).max(axis=0))
    min_time = (np.abs(start[1]) / limits[ACCELERATION]).max()
    for count in range(max(2, int(elapsed.searchsorted(min_time))), len(elapsed)):
        if current.times[count] >= current.rest_time:
            return
        share = elapsed[1 : count + 1] / elapsed[count]
        slowed = elapsed[count] * (share - share**3 + share**4 / 2)
        moves = effects[0, 1 : count + 1, :count]
        # Least squares on the positions is a projection, once the jerks are scaled by the root of its matrix.
        unscale = np.linalg.inv(np.linalg.cholesky(moves.T @ moves + _SMOOTHNESS * np.eye(count))).T
        # Constraints: the velocities and accelerations at the knots, and the jerks.
        normals = np.vstack([*effects[1:, 1 : count + 1, :count], np.eye(count)]) @ unscale
        offsets = np.vstack([*coasting[1:, 1 : count + 1], np.zeros((count, start.shape[1]))])
        bounds = np.repeat(rate_limits, count, axis=0)
        bounds[[count - 1, 2 * count - 1]] = _RESIDUE
        normals = np.vstack([normals, -normals])
        bounds = np.vstack([bounds - offsets, bounds + offsets])
        faces = [np.column_stack([normals, joint_bounds]) for joint_bounds in bounds.T]
        for _ in range(fits):
            aims, velocities, _ = current.sample(current.times[0] + slowed)
            points = np.ascontiguousarray((aims - coasting[0, 1 : count + 1]).T @ moves @ unscale)
            if not all(map(project, faces, points)):
                break
            stop = Trajectory.from_jerks(current.times[: count + 1], start, unscale @ points.T)
            yield stop
            slowed = slowed + _delays(stop.positions[1:] - aims, velocities)


def _delays(misses: Floats, velocities: Floats) -> Floats:
    """Seconds (k,) by which to shift aims with these `velocities` (k, n), to meet the joints that miss them most."""
    weighted = velocities * (misses**2).sum(axis=0) ** 2
    return np.asarray((weighted * misses).sum(axis=1) / ((weighted * velocities).sum(axis=1) + 1e-300)).clip(-0.2, 0.2)

"""Stops that need no solver: the course in force, replayed on a clock that slows to a standstill."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.control.trajectory import Trajectory

_SMOOTHNESS = 1e-9  # s⁶: weight of the jerks against the distance from the course


def stops(course: Trajectory, acceleration_limit: Floats) -> Iterator[Trajectory]:
    """Stops on the first knots of `course`, quickest first. They are proposals, and may break limits."""
    elapsed, start = course.times - course.times[0], course.cubics[0, :3]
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
    least_time = (np.abs(start[1]) / acceleration_limit).max()
    for count in range(max(2, int(elapsed.searchsorted(least_time))), len(elapsed)):
        if course.times[count] >= course.rest_time:
            return
        share = elapsed[1 : count + 1] / elapsed[count]
        slowed = elapsed[count] * (share - share**3 + share**4 / 2)
        misses = course.sample(course.times[0] + slowed)[0] - coasting[0, 1 : count + 1]
        moves, ends = effects[0, 1 : count + 1, :count], effects[1:, count, :count]
        # Least squares on the positions, subject to rest at the last knot.
        system = np.zeros((count + 2, count + 2))
        system[:count, :count] = moves.T @ moves + _SMOOTHNESS * np.eye(count)
        system[count:, :count], system[:count, count:] = ends, ends.T
        jerks = np.linalg.solve(system, np.vstack([moves.T @ misses, -coasting[1:, count]]))[:count]
        yield Trajectory.from_jerks(course.times[: count + 1], start, jerks)

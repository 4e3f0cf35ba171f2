"""Stops that need no solver: the current trajectory u, replayed on a clock that slows to a standstill.

To stop within T, the arm aims at u(T (s − s³ + s⁴ / 2)) for s = t / T, whose rate falls smoothly from 1 to 0. Each
joint's jerks are then a least-squares fit to that, within the limits and ending at rest: a projection onto a polytope.

A joint that its limits keep from its aim takes the arm off its way. For a narrow way, the clock is then changed to
suit that joint, and all are fitted again.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel
from boundplanner_ros.control.safety.verifier import ACCELERATION, JERK, SPEED
from boundplanner_ros.control.trajectory import Trajectory, advance
from boundplanner_ros.geometry.polytope import project

_SMOOTHNESS = 1e-9  # s⁶: weight of the jerks against the distance from the trajectory
_INSIDE = 0.9995  # of the acceleration and jerk limits
_RESIDUE = 1e-7  # rad/s and rad/s² at the last knot, which are removed later


def stops(current: Trajectory, limits: Floats, fits: int = 1) -> Iterator[Trajectory]:
    """Stops on the first knots of `current`, quickest first, for a `limit_table`. They are not yet verified.

    Each duration is fitted `fits` times.
    """
    elapsed = current.times - current.times[0]
    min_time = (np.abs(current.velocities[0]) / limits[ACCELERATION]).max()
    for count in range(max(2, int(elapsed.searchsorted(min_time))), int(current.times.searchsorted(current.rest_time))):
        share = elapsed[1 : count + 1] / elapsed[count]
        slowed = elapsed[count] * (share - share**3 + share**4 / 2)
        effects, coasting, faces = _polytopes(elapsed[: count + 1], current.cubics, limits)
        for _ in range(fits):
            aims, velocities, _ = current.sample(current.times[0] + slowed)
            points = np.ascontiguousarray((aims - coasting).T @ effects[0])
            if not all(map(project, faces, points)):
                break
            stop = Trajectory.from_jerks(current.times[: count + 1], current.cubics[0, :3], effects[3] @ points.T)
            yield stop
            slowed = slowed + _delays(stop.positions[1:] - aims, velocities)


@kernel
def _polytopes(elapsed: Floats, cubics: Floats, limits: Floats) -> tuple[Floats, Floats, Floats]:
    """For a stop at the last of the knots `elapsed` (k + 1,), from the first of `cubics`.

    Returns `_effects`, the positions (k, n) that no jerk would give, and each joint's faces (n, 6 k, k + 1). Those
    bound the velocities and accelerations at the knots, and the jerks.
    """
    count = len(elapsed) - 1
    effects = _effects(elapsed)
    coasting = np.empty((count, cubics.shape[2]))
    faces = np.empty((cubics.shape[2], 6 * count, count + 1))
    for joint in range(cubics.shape[2]):
        speed = limits[SPEED, joint]
        for knot in range(len(cubics)):
            speed = max(speed, abs(cubics[knot, 1, joint]))
        rates = speed, limits[ACCELERATION, joint] * _INSIDE, limits[JERK, joint] * _INSIDE
        position, velocity, acceleration = advance(cubics[0], joint, 0.0)
        for knot in range(count):
            time = elapsed[knot + 1]
            coasting[knot, joint] = position + (velocity + acceleration * time / 2) * time
            offsets = velocity + acceleration * time, acceleration, 0.0
            for rate in range(3):
                bound = _RESIDUE if knot == count - 1 and rate < 2 else rates[rate]
                for row, sign in ((rate * count + knot, 1.0), ((rate + 3) * count + knot, -1.0)):
                    faces[joint, row, count] = bound - sign * offsets[rate]
                    for piece in range(count):
                        faces[joint, row, piece] = sign * effects[rate + 1, knot, piece]
    return effects, coasting, faces


@kernel
def _effects(elapsed: Floats) -> Floats:
    """(4, k, k): what each of k patterns of jerks adds to each knot's position, velocity, acceleration and jerk.

    Gram-Schmidt makes the patterns orthonormal under the fit's cost, so that least squares is a projection.
    """
    count = len(elapsed) - 1
    effects = np.zeros((4, count, count))
    for piece in range(count):
        effects[3, piece, piece] = 1.0
        for knot in range(piece, count):
            begun = elapsed[knot + 1] - elapsed[piece]
            ended = elapsed[knot + 1] - elapsed[piece + 1]
            effects[0, knot, piece] = (begun**3 - ended**3) / 6
            effects[1, knot, piece] = (begun**2 - ended**2) / 2
            effects[2, knot, piece] = begun - ended
        for other in range(piece + 1):
            product = 0.0
            for knot in range(count):
                product += effects[0, knot, piece] * effects[0, knot, other]
                product += effects[3, knot, piece] * effects[3, knot, other] * _SMOOTHNESS
            share = product if other < piece else 1 - 1 / math.sqrt(product)
            for order in range(4):
                for knot in range(count):
                    effects[order, knot, piece] -= share * effects[order, knot, other]
    return effects


def _delays(misses: Floats, velocities: Floats) -> Floats:
    """Seconds (k,) by which to shift aims with these `velocities` (k, n), to meet the joints that miss them most."""
    weighted = velocities * (misses**2).sum(axis=0) ** 2
    return np.asarray((weighted * misses).sum(axis=1) / ((weighted * velocities).sum(axis=1) + 1e-300)).clip(-0.2, 0.2)

"""A target's pose and twist, from noisy samples of its pose.

A line x(t) = a + b t is fitted to the newest n samples, for every n. With σ the stream's own noise, each fit has the
interval a_n ± κ σ sd(a_n). The longest fit whose interval meets those of all shorter ones is taken: the rule of
intersecting confidence intervals. So a clean stream is followed at once, and a noisy one is averaged for as long as
it keeps its course. A slope that noise explains counts as none, and a standing target keeps one pose.

Position and orientation are fitted apart. Both are in metres here, with `TURN_LEVER` for a radian.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.joint.ik import TURN_LEVER

WINDOW = 1.5
"""Seconds of samples that are worth keeping."""

_INTERVAL = 2.5  # κ
_SIGNIFICANT = 4.5  # standard deviations
_FIRST_NOISE = 1e-3  # m, until the stream has shown its own
_ENOUGH = 12  # samples for that
_LEAST_NOISE = 1e-5  # m
_JUMP = 3.0  # m/s²: a target that seems to accelerate more has jumped, and what came before says nothing


def estimate(times: Floats, poses: Floats, held: Pose | None) -> tuple[Pose, Floats]:
    """The pose and the twist (6,) at the last of the rising `times` (k,), from `poses` (k, 4, 4) in the base frame.

    `held` is the previous estimate. It is kept for as long as the samples show a target that stands there.
    """
    newest = poses[-1]
    rows = np.concatenate([poses[::-1], (newest if held is None else held.matrix)[None]])
    shifts = rows[:, :3, 3] - newest[:3, 3]
    turns = TURN_LEVER * Rotation.from_matrix(rows[:, :3, :3] @ newest[:3, :3].T).as_rotvec()
    ages = times[::-1] - times[-1]
    shift, velocity = _fit(ages, shifts[:-1], shifts[-1])
    turn, turn_rate = _fit(ages, turns[:-1], turns[-1])
    pose = Pose(newest[:3, 3] + shift, Rotation.from_rotvec(turn / TURN_LEVER).as_matrix() @ newest[:3, :3])
    return pose, np.concatenate([velocity, turn_rate / TURN_LEVER])


def _fit(times: Floats, values: Floats, held: Floats) -> tuple[Floats, Floats]:
    """a (3,) and b (3,), for `values` (k, 3) at `times` (k,) that fall from 0."""
    if len(times) < 3:
        return values[0], np.zeros(3)
    noise, count = _noise_and_run(times, values)
    if count < 2:
        return values[0], np.zeros(3)
    times = times[:count, None]
    values = values[:count]
    # The normal equations of all fits at once, from n = 2 on.
    n, t, tt, x, tx = (np.cumsum(terms, axis=0)[1:] for terms in (times**0, times, times**2, values, times * values))
    determinant = n * tt - t * t
    ends = (tt * x - t * tx) / determinant
    slopes = (n * tx - t * x) / determinant
    widths = _INTERVAL * noise * np.sqrt(tt / determinant)
    agree = (np.maximum.accumulate(ends - widths) <= np.minimum.accumulate(ends + widths)).all(axis=1)
    best = int(agree.sum()) - 1
    if np.abs(slopes[best]).max() > _SIGNIFICANT * noise * np.sqrt(n[best] / determinant[best]):
        return ends[best], slopes[best]
    mean = x[best] / n[best]
    stays = np.abs(mean - held).max() <= _SIGNIFICANT * noise / np.sqrt(n[best])
    return held if stays else mean, np.zeros(3)


def _noise_and_run(times: Floats, values: Floats) -> tuple[float, int]:
    """σ of the noisiest axis, and how many samples there are since the latest jump.

    Both come from each sample's distance r to the line between its neighbours. Noise gives r the variance 1.5 σ², and
    half of all |r| lie within 0.6745 standard deviations.
    """
    after = (times[:-2] - times[1:-1])[:, None]
    before = (times[1:-1] - times[2:])[:, None]
    misses = np.abs(values[1:-1] - (before * values[:-2] + after * values[2:]) / (before + after))
    noise = float(np.median(misses, axis=0).max()) / (0.6745 * 1.5**0.5)
    if len(times) < _ENOUGH:  # So few cannot tell noise from a jump.
        noise = _FIRST_NOISE
    noise = max(noise, _LEAST_NOISE)
    jumps = (misses > 1.5 * _SIGNIFICANT * noise + _JUMP * before * after / 2).any(axis=1)
    return noise, int(jumps.argmax()) + 1 if jumps.any() else len(times)

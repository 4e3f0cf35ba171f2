"""A target's pose and twist, from noisy samples of its pose.

A curve x(t) = a + b t + c t² / 2 is fitted to the newest n samples, for every n. With σ the stream's own noise, each
fit has the interval a_n ± κ σ sd(a_n). The longest fit whose interval meets those of all shorter ones is taken: the
rule of intersecting confidence intervals. So a clean stream is followed at once, and a noisy one is averaged for as
long as it keeps its course. A c, and then a b, that noise explains is left out, and a standing target keeps one pose.

Position and orientation are fitted apart. Both are in metres here, with `TURN_LEVER` for a radian.
"""

from __future__ import annotations

import math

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
_CURVE_SAMPLES = 5  # fewer would take a corner for a curve
_LEAST_NOISE = 1e-5  # m
_JUMP = 3.0  # m/s²: a target that seems to accelerate more has jumped, and what came before says nothing


def estimate(times: Floats, poses: Floats, held: Pose | None) -> tuple[Pose, Floats, Floats]:
    """The pose, the twist (6,) and its rate (6,) at the last of the rising `times` (k,), from `poses` (k, 4, 4).

    `held` is the previous estimate. It is kept for as long as the samples show a target that stands there.
    """
    newest = poses[-1]
    rows = np.concatenate([poses[::-1], (newest if held is None else held.matrix)[None]])
    shifts = rows[:, :3, 3] - newest[:3, 3]
    turns = TURN_LEVER * Rotation.from_matrix(rows[:, :3, :3] @ newest[:3, :3].T).as_rotvec()
    ages = times[::-1] - times[-1]
    shift, velocity, acceleration = _fit(ages, shifts[:-1], shifts[-1])
    turn, turn_rate, turn_acceleration = _fit(ages, turns[:-1], turns[-1]) / TURN_LEVER
    pose = Pose(newest[:3, 3] + shift, Rotation.from_rotvec(turn).as_matrix() @ newest[:3, :3])
    return pose, np.append(velocity, turn_rate), np.append(acceleration, turn_acceleration)


def _fit(times: Floats, values: Floats, held: Floats) -> Floats:
    """The rows a, b and c (3, 3), for `values` (k, 3) at `times` (k,) that fall from 0."""
    fit = np.zeros((3, 3))
    noise, count = _noise_and_run(times, values) if len(times) > 2 else (_FIRST_NOISE, 1)
    if count == 1:
        fit[0] = values[0]
        return fit
    for terms in (3, 2) if count >= _CURVE_SAMPLES else (2,):
        coefficients, deviation, used = _longest_fit(times[:count], values[:count], terms, noise)
        if np.abs(coefficients[-1]).max() > _SIGNIFICANT * deviation and (terms == 2 or used >= _CURVE_SAMPLES):
            fit[:terms] = coefficients
            return fit
    mean = values[:used].mean(axis=0)
    fit[0] = held if np.abs(mean - held).max() <= _SIGNIFICANT * noise / math.sqrt(used) else mean
    return fit


def _longest_fit(times: Floats, values: Floats, terms: int, noise: float) -> tuple[Floats, float, int]:
    """The coefficients (terms, 3) of the fit that the rule picks, the standard deviation of the last, and its n."""
    rows = np.column_stack([np.ones_like(times), times, times**2 / 2])[:, :terms, None]
    # The normal equations of all fits at once, from n = terms on.
    covariances = np.linalg.inv(np.cumsum(rows * rows.transpose(0, 2, 1), axis=0)[terms - 1 :])
    fits = covariances @ np.cumsum(rows * values[:, None], axis=0)[terms - 1 :]
    deviations = noise * np.sqrt(np.abs(covariances.diagonal(axis1=1, axis2=2)))
    widths = _INTERVAL * deviations[:, :1]
    agree = np.maximum.accumulate(fits[:, 0] - widths) <= np.minimum.accumulate(fits[:, 0] + widths)
    best = int(agree.all(axis=1).sum()) - 1
    return fits[best], float(deviations[best, -1]), best + terms


def _noise_and_run(times: Floats, values: Floats) -> tuple[float, int]:
    """σ of the noisiest axis, and how many samples there are since the latest jump.

    Both come from each sample's distance r to the line between its neighbours. A steady curve leaves r as it is,
    and noise gives its change the variance 5 σ². Half of all changes lie within 0.6745 standard deviations.
    """
    after = (times[:-2] - times[1:-1])[:, None]
    before = (times[1:-1] - times[2:])[:, None]
    misses = values[1:-1] - (before * values[:-2] + after * values[2:]) / (before + after)
    noise = _FIRST_NOISE
    if len(times) >= _ENOUGH:
        noise = max(float(np.median(np.abs(np.diff(misses, axis=0)), axis=0).max()) / (0.6745 * 5**0.5), _LEAST_NOISE)
    jumps = (np.abs(misses) > 1.5 * _SIGNIFICANT * noise + _JUMP * before * after / 2).any(axis=1)
    return noise, int(jumps.argmax()) + 1 if jumps.any() else len(times)

"""When to be where on a joint path, from rest to rest, within the limits.

The share s of the path is a unit step that has passed three moving averages of the widths w₁ ≥ w₂ ≥ w₃:

    s(t) = Σ ± max(t − w, 0)³ / (6 w₁ w₂ w₃),    over the sums w of all subsets of the widths,

so that ṡ ≤ 1 / w₁, s̈ ≤ 1 / (w₁ w₂), and the jerk is at most 1 / (w₁ w₂ w₃). The path's bends are left to the MPC.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.planning.timed.surroundings import Surroundings
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.limits import acceleration_and_jerk

_STEP = 0.05  # s between samples


def timed(around: Surroundings, joint_path: Floats, effort: float) -> tuple[Floats, Floats]:
    """Times (m,) from 0 and postures (m, n) along `joint_path` (k, n), at the share `effort` of every limit."""
    limits = around.settings.limits
    speeds = around.body.robot.speed * around.speed_scale
    steps = np.abs(np.diff(joint_path, axis=0))
    lengths = (steps / speeds).max(axis=1) + 1e-9  # in seconds at the limits
    if limits.tcp_speed:
        positions = tcp_poses(around.body, joint_path)[:, :3, 3]
        lengths = np.maximum(lengths, np.linalg.norm(np.diff(positions, axis=0), axis=1) / limits.tcp_speed)
    total = float(lengths.sum())
    slopes = (steps / lengths[:, None]).max(axis=0) * total + 1e-9  # of each joint, by s
    acceleration, jerk = acceleration_and_jerk(around.body.robot, limits)
    rates = 1 / total, float((acceleration / slopes).min()), float((jerk / slopes).min())
    widths = _widths(*(effort * rate for rate in rates))
    times = np.linspace(0.0, widths.sum(), math.ceil(widths.sum() / _STEP) + 1)
    subsets = np.array(list(itertools.product((0, 1), repeat=3)))
    shares = (
        np.maximum(times[:, None] - subsets @ widths, 0.0) ** 3 @ (-1.0) ** subsets.sum(axis=1) / (6 * widths.prod())
    )
    places = np.append(0.0, np.cumsum(lengths)) / total
    return times, np.column_stack([np.interp(shares, places, joint) for joint in joint_path.T])


def _widths(speed: float, acceleration: float, jerk: float) -> Floats:
    """The shortest (3,) for these limits on s. With w₁ ≥ w₂ + w₃, no two pulses of jerk overlap."""
    third = min(acceleration / jerk, speed**0.5 / jerk**0.5, (2 * jerk) ** (-1 / 3))
    peak = jerk * third
    second = max(third, min(speed / peak, math.sqrt(third**2 / 4 + 1 / peak) - third / 2))
    return np.array([max(1 / speed, 1 / (peak * second), second + third), second, third])

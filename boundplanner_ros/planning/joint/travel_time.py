"""An estimate of how long the arm takes over a joint path, for choosing among paths and postures.

A joint stops wherever it turns back. Over a run of length d between two stops, with the limits v and a, it needs

    2 sqrt(d / a)    if d < v² / a,    and else    d / v + v / a.

The motion lasts at least as long as the runs of its busiest joint together, and as its pieces at the speed limits.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel

_SHARPNESS = 4  # the power of a joint's share of the longest time that becomes its weight
_MIN_WEIGHT = 0.1


@lean_kernel
def _run_time(distance: float, speed: float, acceleration: float) -> float:
    """Seconds for one joint from rest to rest."""
    if distance * acceleration < speed * speed:
        return 2 * math.sqrt(distance / acceleration)
    return distance / speed + speed / acceleration


@lean_kernel
def _joint_time(joint_path: Floats, joint: int, speed: float, acceleration: float) -> float:
    seconds = 0.0
    run = 0.0
    for piece in range(len(joint_path) - 1):
        change = joint_path[piece + 1, joint] - joint_path[piece, joint]
        if change * run < 0.0:
            seconds += _run_time(abs(run), speed, acceleration)
            run = 0.0
        run += change
    return seconds + _run_time(abs(run), speed, acceleration)


@lean_kernel
def travel_time(joint_path: Floats, speed: Floats, acceleration: Floats) -> float:
    """Seconds that `joint_path` (k, n) takes at least, under the joints' limits (n,)."""
    seconds = 0.0
    ramp = math.inf
    for piece in range(len(joint_path) - 1):
        longest = 0.0
        for joint in range(len(speed)):
            longest = max(longest, abs(joint_path[piece + 1, joint] - joint_path[piece, joint]) / speed[joint])
        seconds += longest
    for joint in range(len(speed)):
        ramp = min(ramp, speed[joint] / acceleration[joint])
    seconds += min(ramp, seconds)
    for joint in range(len(speed)):
        seconds = max(seconds, _joint_time(joint_path, joint, speed[joint], acceleration[joint]))
    return seconds


@kernel
def reweigh(joint_path: Floats, speed: Floats, acceleration: Floats, weights: Floats) -> Floats:
    """The speeds (n,) by which the band is to measure `joint_path` (k, n): higher for joints with time to spare.

    `weights` (n,) begin as ones, and carry half of each call's result over to the next, so that the band settles.
    """
    seconds = np.empty(len(speed))
    longest = 1e-9
    for joint in range(len(speed)):
        seconds[joint] = _joint_time(joint_path, joint, speed[joint], acceleration[joint])
        longest = max(longest, seconds[joint])
    heaviest = 0.0
    for joint in range(len(speed)):
        weights[joint] = math.sqrt(weights[joint] * max((seconds[joint] / longest) ** _SHARPNESS, _MIN_WEIGHT))
        heaviest = max(heaviest, weights[joint])
    paces = np.empty(len(speed))
    for joint in range(len(speed)):
        paces[joint] = speed[joint] * math.sqrt(heaviest / weights[joint])
    return paces

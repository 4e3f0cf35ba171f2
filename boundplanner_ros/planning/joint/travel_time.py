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

_OTHERS = 0.22  # of every joint's time: the more joints move, the wider the arm swings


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
def efforts(start: Floats, postures: Floats, speed: Floats, acceleration: Floats) -> Floats:
    """Seconds (k,) that the slowest joint needs from `start` (n,) to `postures` (k, n), and a share of the others'."""
    seconds = np.empty(len(postures))
    for index in range(len(postures)):
        longest = 0.0
        total = 0.0
        for joint in range(len(start)):
            distance = abs(postures[index, joint] - start[joint])
            longest = max(longest, _run_time(distance, speed[joint], acceleration[joint]))
            total += distance / speed[joint]
        seconds[index] = longest + _OTHERS * total
    return seconds

"""Bounds over one piece of motion, a `cubic` (4, n) that lasts `duration` seconds, from which the proofs start."""

from __future__ import annotations

import math

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel
from boundplanner_ros.control.trajectory import advance
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import norm, transform


@lean_kernel
def peak_rates(cubic: Floats, joint: int, duration: float) -> tuple[float, float]:
    """Bounds on one joint's speed and acceleration."""
    acceleration = max(abs(cubic[2, joint]), abs(advance(cubic, joint, duration)[2]))
    return abs(advance(cubic, joint, duration / 2)[1]) + acceleration * duration / 2, acceleration


@lean_kernel
def fill_tcp_levers(joints: Records, tcp: Floats, cubic: Floats, duration: float, levers: Floats) -> None:
    """Bounds (n,) on how far the TCP moves for each unit of a joint's motion: the links beyond it, laid end to end."""
    reach = math.sqrt(tcp[0, 3] ** 2 + tcp[1, 3] ** 2 + tcp[2, 3] ** 2)
    for joint in range(len(joints) - 1, -1, -1):
        levers[joint] = 1.0 if joints[joint].prismatic else reach
        reach += norm(transform(joints[joint].placement)[3])
        if joints[joint].prismatic:
            reach += abs(cubic[0, joint]) + peak_rates(cubic, joint, duration)[0] * duration

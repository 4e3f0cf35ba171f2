"""The elastic band's main cost: the time that the arm needs, if it passes the postures q_0 ... q_K at even steps h.

With the differences d = q_k+1 - q_k and c = q_k-1 - 2 q_k + q_k+1 of a joint, its limits v and a ask for

    h >= |d| / v    and    h >= sqrt(|c| / a).

The arm rests at both ends, so q_-1 = q_1 and q_K+1 = q_K-1. The largest of all these bounds has no slope for the
others, so their 8-norm takes its place:

    duration = K h,    h⁸ = Σ (d / v)⁸ + Σ (c / a)⁴.

A step is Newton's on each term by itself, with h held. Joints with time to spare hardly enter that sum, so a small cost
of K h Σ (c / a h²)² keeps them smooth.
"""

from __future__ import annotations

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import lean_kernel

_SMOOTHNESS = 0.02
_SHORTEST_STEP = 0.02  # s of h, so that a short path is not infinitely stiff


@lean_kernel
def _differences(postures: Floats, index: int, joint: int) -> tuple[float, float]:
    """d and c of one joint at one of `postures` (k, n). The last has no d."""
    last = len(postures) - 1
    here = postures[index, joint]
    ahead = postures[index + 1 if index < last else last - 1, joint] - here
    return ahead if index < last else 0.0, ahead + postures[abs(index - 1), joint] - here


@lean_kernel
def time_step(joint_path: Floats, speed: Floats, acceleration: Floats) -> float:
    """h, in seconds, for `joint_path` (k, n) under the joints' limits (n,)."""
    total = _SHORTEST_STEP**8
    for index in range(len(joint_path)):
        for joint in range(len(speed)):
            change, bend = _differences(joint_path, index, joint)
            total += (change / speed[joint]) ** 8 + (bend / acceleration[joint]) ** 4
    return float(total ** (1 / 8))


@lean_kernel
def add_spring(system: Floats, first: int, count: int, wanted: float, weight: float) -> None:
    """Add the cost weight (step[first + count] - step[first] - wanted)²."""
    system[first, 0] += weight
    system[first, count] -= weight
    system[first, -1] -= weight * wanted
    system[first + count, 0] += weight
    system[first + count, -1] += weight * wanted


@lean_kernel
def _add_bend(system: Floats, first: int, count: int, wanted: float, weight: float) -> None:
    """Add the cost weight (step[first] - 2 step[first + count] + step[first + 2 count] - wanted)²."""
    system[first, 0] += weight
    system[first, count] -= 2 * weight
    system[first, 2 * count] += weight
    system[first, -1] += weight * wanted
    system[first + count, 0] += 4 * weight
    system[first + count, count] -= 2 * weight
    system[first + count, -1] -= 2 * weight * wanted
    system[first + 2 * count, 0] += weight
    system[first + 2 * count, -1] += weight * wanted


@lean_kernel
def add_duration(joint_path: Floats, guess: Floats, speed: Floats, acceleration: Floats, system: Floats) -> None:
    """Add the cost's quadratic model about `guess` (k, n) to the `system` for a step from `joint_path` (k, n).

    The system's band must be 2 n + 1 wide.
    """
    pieces = len(joint_path) - 1
    count = len(speed)
    step = time_step(guess, speed, acceleration)
    duration = pieces * step
    for joint in range(count):
        per_change = 1 / (speed[joint] * step) ** 2
        per_bend = 1 / (acceleration[joint] * step**2) ** 2
        for index in range(pieces + 1):
            first = index * count + joint
            change, bend = _differences(joint_path, index, joint)
            new_change, new_bend = _differences(guess, index, joint)
            # Newton's model of x^p about x0 is (p (p - 1) / 2) x0^(p - 2) (x - x0 (p - 2) / (p - 1))².
            weight = duration / 8 * 28 * per_change * (per_change * new_change**2) ** 3
            if index < pieces:
                add_spring(system, first, count, new_change * 6 / 7 - change, weight)
            steep = 6 / 8 * per_bend * new_bend**2
            weight = duration * per_bend * (steep + _SMOOTHNESS)
            wanted = new_bend * 2 / 3 * steep / (steep + _SMOOTHNESS) - bend
            if index == 0:
                add_spring(system, first, count, wanted / 2, 4 * weight)
            elif index == pieces:
                add_spring(system, first - count, count, -wanted / 2, 4 * weight)
            else:
                _add_bend(system, first - count, count, wanted, weight)

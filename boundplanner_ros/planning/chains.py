"""Chains of postures (k, n), joined by straight lines in joint space."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.geometry.compiled import kernel
from boundplanner_ros.planning.band import lift, relax
from boundplanner_ros.planning.route import Route
from boundplanner_ros.planning.task import Task
from boundplanner_ros.robot.clearance import Space, line_is_clear, posture_is_clear
from boundplanner_ros.robot.inverse import REACHED, Target, reach

_COARSE, _FINE = 0.17, 0.085  # s at the speed limits between the band's postures
_ROUTE_STEP = 0.1  # m
_MISS_PRICE = 5.0  # s for each metre by which the arm cannot follow a route
_MOST_PIECES = 40
_STEPS = 8
_SETTLED = 0.05  # rad: a step this short ends the band's work
_PATIENCE = 3  # steps that gain no room before the band gives up


def durations(task: Task, chain: Floats) -> Floats:
    """Seconds (k - 1,) that each piece takes with its slowest joint at its speed limit."""
    return np.asarray((np.abs(chain[1:] - chain[:-1]) / task.body.robot.speed).max(axis=1))


def along_route(task: Task, route: Route, goals: Floats) -> list[Floats]:
    """For each of the postures `goals` (g, n) a chain to it whose TCP keeps near the route, the most promising first.

    They may collide.
    """
    steps = np.linalg.norm(np.diff(route.positions, axis=0), axis=1)
    turns = np.linalg.norm(np.diff(route.rotations, axis=0), axis=(1, 2))
    lengths = np.concatenate([[0.0], np.cumsum(steps + 0.15 * turns + 1e-9)])
    even = np.linspace(0, lengths[-1], _piece_count(lengths[-1], _ROUTE_STEP) + 1)
    picks = np.interp(even, lengths, np.arange(len(lengths))).round().astype(int)
    poses = np.ascontiguousarray(np.concatenate([route.rotations[picks], route.positions[picks, :, None]], axis=2))
    lifted = [lift(task.space, poses, task.start, goal) for goal in goals]
    lifted.sort(key=lambda item: durations(task, item[0]).sum() + _MISS_PRICE * item[1])
    return [chain for chain, _ in lifted]


def tightened(task: Task, target: Target, chain: Floats, fine: bool = False) -> Floats | None:
    """A short, clear chain like `chain`, to any nearby posture that reaches the target; None if none is found."""
    for spacing in (_FINE, _FINE / 2) if fine else (_COARSE, _FINE):
        chain = _evenly_spaced(task, chain, spacing)
        best_room, patience = -math.inf, _PATIENCE
        for _ in range(_STEPS):
            room, step = relax(task.space, target, chain)
            patience = _PATIENCE if room > min(best_room + 0.002, 0.0) else patience - 1
            best_room = max(best_room, room)
            if step < _SETTLED or not patience:
                break
        if reach(task.goal_space, target, chain[-1], 12) < REACHED and is_clear(task, chain):
            return chain
        if best_room < -0.03:  # not a matter of spacing
            break
    return None


def is_clear(task: Task, chain: Floats) -> bool:
    """Whether the whole chain keeps the task's rules."""
    return posture_is_clear(task.goal_space, chain[-1], 0.0) and lines_are_clear(task.space, chain)


@kernel
def lines_are_clear(space: Space, chain: Floats) -> bool:
    """Whether every piece keeps the rules of `space`."""
    for piece in range(len(chain) - 2, -1, -1):  # noqa: SIM110 (numba has no generator expressions)
        if not line_is_clear(space, chain[piece], chain[piece + 1]):
            return False
    return True


def subdivided(task: Task, chain: Floats, spacing: float) -> Floats:
    """The same lines, with postures at most `spacing` seconds apart and none repeated."""
    seconds = durations(task, chain)
    counts = np.where(seconds > 1e-9, np.ceil(seconds / spacing), 0).astype(int)
    pieces = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(pieces)) - np.repeat(np.cumsum(counts) - counts, counts)) / counts[pieces]
    return np.vstack([chain[pieces] + shares[:, None] * (chain[pieces + 1] - chain[pieces]), chain[-1:]])


def _piece_count(seconds: float, spacing: float) -> int:
    return min(max(math.ceil(seconds / spacing), 4), _MOST_PIECES)


def _evenly_spaced(task: Task, chain: Floats, spacing: float) -> Floats:
    elapsed = np.concatenate([[0.0], np.cumsum(durations(task, chain) + 1e-12)])
    even = np.linspace(0, elapsed[-1], _piece_count(elapsed[-1], spacing) + 1)
    places = np.interp(even, elapsed, np.arange(len(chain)))
    before = np.minimum(places.astype(int), len(chain) - 2)
    return np.asarray(chain[before] + (places - before)[:, None] * (chain[before + 1] - chain[before]))

"""A timed path along a nearby target's own way, with no search: IK from where the arm is, proved clear in time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, TiltLimit
from boundplanner_ros.planning.joint.ik import REACHED, WHOLE_POSE, Target, gain_clearance, reach
from boundplanner_ros.planning.timed.moving_pose import MovingPose
from boundplanner_ros.planning.timed.surroundings import FORESIGHT, Surroundings, posture_at

AHEAD = np.concatenate([np.arange(0.0, 0.39, 0.05), np.arange(0.4, 1.31, 0.1)])
"""Seconds from now at which the way is sampled. It outlasts the MPC's horizon until the next path comes."""
METHOD = "tracking"

_NEAR = 0.6  # rad in every joint, from the arm to the target
_LONGEST_STEP = 0.4  # rad between samples; more is a flip at a singularity
_INSTANT = 1e-3  # s
_PROBE = 0.05  # s
_HALVINGS = 3
_ITERATIONS = 20


@dataclass(frozen=True, eq=False)
class Track:
    """The path as far as the arm can follow the target."""

    path: BoundedPath
    end_time: float
    is_cut: bool
    """Whether the target goes on from there into an obstacle or out of reach, or stands in an obstacle's course."""


def effort(around: Surroundings, arm: Floats, target: MovingPose) -> float:
    """The largest share of a speed limit that the arm at `arm` (n,) needs to set off with a target at its TCP."""
    moved = arm.copy()
    ahead = Target(target.matrices(np.array([target.time + _PROBE]))[0], WHOLE_POSE)
    reach(around.checker(around.fixed, anchor=(arm, target.time)), ahead, moved, _ITERATIONS)
    joints = np.abs(moved - arm) / (_PROBE * around.body.robot.speed * around.speed_scale)
    return max(float(joints.max()), math.hypot(*target.twist[:3]) / (around.settings.limits.tcp_speed or math.inf))


def track(
    around: Surroundings, target: MovingPose, freedom: int, tilt: TiltLimit | None, horizon: Horizon, now: float
) -> Track | None:
    """None if the target is far, out of reach or blocked, or something lies between it and the arm.

    `freedom` is that of an IK `Target`.
    """
    arm = posture_at(horizon, now)
    checker = around.checker(around.scene.world, tilt, (arm, now))
    fixed = checker._replace(world=around.fixed.arrays)

    def step(start: Floats, since: float, pose: Floats, time: float, longest: float) -> Floats | None:
        wanted = Target(pose, freedom)
        posture = start.copy()
        if reach(checker, wanted, posture, _ITERATIONS) >= REACHED:
            return None
        for last_try in (False, True):
            if np.abs(posture - start).max() > longest:
                break
            if around.is_clear(checker, np.array([since, time]), np.array([start, posture])):
                return posture
            if last_try or not gain_clearance(fixed, wanted, posture):  # The elbow may be all that is in the way.
                break
        return None

    last = max(min(target.stop_time, now + AHEAD[-1]), now + _INSTANT)
    due = np.append(now + AHEAD[now + AHEAD < last - _INSTANT / 2], last)
    poses = target.matrices(due)
    first = step(arm, now - _INSTANT, poses[0], now, _NEAR)
    if first is None:
        return None
    times = [now]
    postures = [first]
    for time, pose in zip(due[1:].tolist(), poses[1:], strict=True):
        posture = step(postures[-1], times[-1], pose, time, _LONGEST_STEP)
        if posture is None:
            break
        times.append(time)
        postures.append(posture)
    is_cut = len(times) < len(due)
    for _ in range(_HALVINGS if is_cut else 0):
        middle = (times[-1] + time) / 2
        posture = step(postures[-1], times[-1], target.matrices(np.array([middle]))[0], middle, _LONGEST_STEP)
        if posture is None:
            time = middle
        else:
            times.append(middle)
            postures.append(posture)
    if around.scene.world.moves and not target.twist_at(now).any():
        is_cut = is_cut or not around.may_stand(checker, postures[-1], now, FORESIGHT)
    end_time = times[-1]
    if len(times) == 1:
        times.append(now + _INSTANT)
        postures.append(first)
    return Track(around.timed_path(np.array(times), np.array(postures), horizon, tilt, METHOD), end_time, is_cut)

"""The safety rule. It judges a trajectory by its knots alone, and takes nothing on trust from the solver.

The two share the kinematics and the distance queries, which the tests check against Pinocchio and coal.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.passage import Passage
from boundplanner_ros.control.safety.rate_bounds import fill_tcp_levers, peak_rates
from boundplanner_ros.control.trajectory import Trajectory, advance
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import ZERO, Vector, add_scaled, norm
from boundplanner_ros.robot.collision.body import BodyArrays
from boundplanner_ros.robot.collision.clearance import CollisionChecker, new_scratch, piece_is_clear
from boundplanner_ros.robot.kinematics import forward, joint_twist, new_frames, tcp_frame
from boundplanner_ros.robot.limits import acceleration_and_jerk
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import LimitSettings

LONGEST = 2.0
"""Seconds within which every trajectory comes to rest."""
LIMIT_NAMES = ("lower position", "upper position", "speed", "acceleration", "jerk", "TCP speed")
LOWER, UPPER, SPEED, ACCELERATION, JERK, TCP_SPEED = range(6)
BLOCKED = "it comes too close to the scene or to the arm itself, or tilts too far"
OUTSIDE = "it takes the TCP out of the path's sets"

_FLAWS = "", "it holds NaN or infinity, or its times do not rise", "it jumps", f"it is not at rest within {LONGEST:g} s"
_SOUND, _NOT_FINITE, _JUMPS, _RESTLESS = range(4)
_ROUNDING = 1e-10
_JUMP = 1e-7  # rad, rad/s and rad/s²
_TCP_SLACK = 0.005  # of the cap: how far the proved bound on the TCP's speed may lie above that speed


def limit_table(robot: Robot, limits: LimitSettings) -> Floats:
    """(6, n), in the order of `LIMIT_NAMES`. The lower positions are negated, so that all are upper bounds."""
    table = np.empty((6, robot.joint_count))
    lower, upper = robot.position_limits
    table[LOWER] = -lower
    table[UPPER] = upper
    table[SPEED] = robot.speed * limits.speed_scale
    table[ACCELERATION], table[JERK] = acceleration_and_jerk(robot, limits)
    table[TCP_SPEED] = limits.tcp_speed or math.inf
    return table


class Verdict(NamedTuple):
    """What the verifier finds."""

    objection: str
    """Why a candidate may not be published; empty if it may."""
    passage: Passage | None = None
    """How it passes through the path's sets, if it may and there are any."""


class Verifier:
    """Judges candidates to replace `previous`, which begins at the instant of the change.

    A limit that `previous` already exceeds, from a start past it or because it was lowered, may not be exceeded more.
    With `lag`, the arm's state at that instant, the lagging arm must be clear too. It needs no check of the joint
    limits: its motion is a weighted mean of earlier commands.
    """

    def __init__(
        self, previous: Trajectory, limits: Floats, checker: CollisionChecker, stamp: float, lag: Lag | None = None
    ) -> None:
        self._previous = previous
        self._limits = limits
        self._checker = checker
        self._stamp = stamp
        self._lag = lag
        self._slack = _TCP_SLACK * float(limits[TCP_SPEED, 0])

    @property
    def too_fast(self) -> bool:
        """Whether `previous` exceeds a speed limit."""
        return bool((self._allowed > self._limits + 2 * _ROUNDING)[[SPEED, TCP_SPEED]].any())

    def judge(self, candidate: Trajectory, passage: Passage | None = None, progress: float = -math.inf) -> Verdict:
        """The whole rule. `passage` is that of `previous`, and `progress` how far `candidate` claims to get."""
        if objection := self.motion_objection(candidate):
            return Verdict(objection)
        if passage is not None and (passage := passage.continued(candidate, self._lag, progress)) is None:
            return Verdict(OUTSIDE)
        return Verdict("", passage) if is_clear(candidate, self._checker, self._stamp, self._lag) else Verdict(BLOCKED)

    def motion_objection(self, candidate: Trajectory) -> str:
        """Why `candidate` may not be published, without regard to the scene or the path; empty if it may."""
        if flaw := _flaw(candidate.times, candidate.cubics, self._previous.times[0], self._previous.cubics[0]):
            return _FLAWS[flaw]
        extremes = self._extremes(candidate)
        if not (extremes <= self._limits).all() and (broken := extremes > self._allowed).any():
            limit, joint = np.argwhere(broken)[0]
            return f"it breaks the {LIMIT_NAMES[limit]} limit" + (
                "" if limit == TCP_SPEED else f" of joint {joint + 1}"
            )
        return ""

    @cached_property
    def _allowed(self) -> Floats:
        extremes = self._extremes(self._previous)
        # The bound's own slack must neither pass for an excess, nor forbid going on at an excess.
        exceeded = extremes[TCP_SPEED, 0] > self._limits[TCP_SPEED, 0] + self._slack
        extremes[TCP_SPEED] = extremes[TCP_SPEED] + self._slack if exceeded else 0.0
        return np.asarray(np.maximum(self._limits, extremes) + _ROUNDING)

    def _extremes(self, trajectory: Trajectory) -> Floats:
        extremes = _joint_extremes(trajectory.times, trajectory.cubics)
        if math.isfinite(self._slack):
            extremes[TCP_SPEED] = tcp_speed_bound(self._checker.body, trajectory.times, trajectory.cubics, self._slack)
        return extremes


def is_clear(trajectory: Trajectory, checker: CollisionChecker, stamp: float, lag: Lag | None = None) -> bool:
    """Whether a finite trajectory keeps the rules of `checker`, whose world is stamped `stamp`, at every instant.

    With `lag`, the arm's state at the trajectory's start, so must the lagging arm.
    """
    if not _all_clear(checker, trajectory.times - stamp, trajectory.cubics):
        return False
    if lag is None or not lag.filter_time:
        return True
    times, cubics, errors = lag.spline(trajectory)
    error = float((checker.body.levers @ errors.max(axis=0)).max(initial=0.0))
    wider = checker._replace(margin=checker.margin + error, self_margin=checker.self_margin + error)
    return _all_clear(wider, times - stamp, cubics)


@kernel
def _all_clear(checker: CollisionChecker, times: Floats, cubics: Floats) -> bool:
    scratch = new_scratch(cubics.shape[2])
    for piece in range(len(times) - 2, -1, -1):  # the far end is the likeliest to fail
        if not piece_is_clear(checker, cubics[piece], times[piece + 1] - times[piece], times[piece], scratch):
            return False
    return True


@lean_kernel
def _flaw(times: Floats, cubics: Floats, start_time: float, start: Floats) -> int:
    """The index into `_FLAWS`, for a trajectory that is to go on from the cubic `start` at `start_time`."""
    for value in cubics.flat:
        if not math.isfinite(value):
            return _NOT_FINITE
    for knot in range(1, len(times)):
        if not times[knot] > times[knot - 1]:
            return _NOT_FINITE
    if times[0] != start_time or _largest_jump(times, cubics, start) > _JUMP:
        return _JUMPS
    for rate in cubics[-1, 1:].flat:
        if rate:
            return _RESTLESS
    return _RESTLESS if times[-1] - times[0] > LONGEST else _SOUND


@lean_kernel
def _largest_jump(times: Floats, cubics: Floats, start: Floats) -> float:
    largest = 0.0
    for joint in range(cubics.shape[2]):
        state = advance(start, joint, 0.0)
        for knot in range(len(times)):
            for order in range(3):
                largest = max(largest, abs(state[order] - cubics[knot, order, joint]))
            state = advance(cubics[knot], joint, times[min(knot + 1, len(times) - 1)] - times[knot])
    return largest


@kernel
def _joint_extremes(times: Floats, cubics: Floats) -> Floats:
    """Exact: a cubic is extreme at an end or where its speed or acceleration vanishes."""
    extremes = np.full((6, cubics.shape[2]), -np.inf)
    for piece in range(len(times) - 1):
        duration = times[piece + 1] - times[piece]
        for joint in range(cubics.shape[2]):
            v = cubics[piece, 1, joint]
            a = cubics[piece, 2, joint]
            jerk = cubics[piece, 3, joint]
            root = -(a + math.copysign(math.sqrt(max(a * a - 2 * jerk * v, 0.0)), a))
            for time in (0.0, duration, -a / jerk, root / jerk, 2 * v / root):
                if 0.0 <= time <= duration:
                    position, velocity, acceleration = advance(cubics[piece], joint, time)
                    values = -position, position, abs(velocity), abs(acceleration), abs(jerk)
                    for limit in range(5):
                        extremes[limit, joint] = max(extremes[limit, joint], values[limit])
    return extremes


@lean_kernel
def tcp_twist(joints: Records, tcp: Floats, frames: Floats, cubic: Floats, time: float) -> tuple[Vector, Vector]:
    """In m/s and rad/s, `time` after the start of `cubic` (4, n). `frames` belong to that instant."""
    linear = ZERO
    angular = ZERO
    point = tcp_frame(frames, tcp)[3]
    for joint in range(len(joints)):
        column = joint_twist(joints, frames, joint, point)
        linear = add_scaled(linear, column[0], advance(cubic, joint, time)[1])
        angular = add_scaled(angular, column[1], advance(cubic, joint, time)[1])
    return linear, angular


@kernel
def tcp_speed_bound(body: BodyArrays, times: Floats, cubics: Floats, slack: float) -> float:
    """A speed in m/s that the TCP never exceeds, and that it comes within `slack` of.

    Between samples that are h apart, the speed exceeds the greater of theirs by at most h² / 8 times the TCP's jerk.
    """
    joints = body.joints
    posture = np.empty(len(joints))
    levers = np.empty(len(joints))
    frames = new_frames(joints)
    bound = 0.0
    for piece in range(len(times) - 1):
        duration = times[piece + 1] - times[piece]
        fill_tcp_levers(joints, body.tcp, cubics[piece], duration, levers)
        excess = duration**2 / 8 * _tcp_jerk_bound(cubics[piece], duration, levers)
        steps = int(math.sqrt(excess / slack)) + 1
        for step in range(steps + 1):
            time = duration * step / steps
            for joint in range(len(joints)):
                posture[joint] = advance(cubics[piece], joint, time)[0]
            forward(joints, posture, frames)
            bound = max(bound, norm(tcp_twist(joints, body.tcp, frames, cubics[piece], time)[0]) + excess / steps**2)
    return bound


@lean_kernel
def _tcp_jerk_bound(cubic: Floats, duration: float, levers: Floats) -> float:
    """In m/s³, by the chain rule: no partial derivative of the TCP's position exceeds its last joint's lever."""
    speeds = 0.0
    accelerations = 0.0
    bound = 0.0
    for joint in range(len(levers)):
        speed, acceleration = peak_rates(cubic, joint, duration)
        # The terms of all joints up to this one, less those that do not involve it.
        terms = abs(cubic[3, joint]) - 3 * speeds * accelerations - speeds**3
        speeds += speed
        accelerations += acceleration
        terms += 3 * speeds * accelerations + speeds**3
        bound += levers[joint] * terms
    return bound

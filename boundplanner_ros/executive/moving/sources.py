"""Where a moving target comes from: a goal with a velocity, a stream of poses, or a stream of twists.

A stream receives in one thread while it is pursued in another, so `receive` only appends or assigns.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.executive.moving.estimator import WINDOW, estimate
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.planning.timed.moving_pose import MovingPose
from boundplanner_ros.planning.timed.surroundings import Surroundings
from boundplanner_ros.planning.timed.tracking import effort
from boundplanner_ros.twist import Twist

FORESEEN = 0.7
"""Seconds for which a stream's target is taken to keep its twist. The path ends there, should nothing else come."""

_CURVE = 0.6  # s over which a stream's acceleration is taken to fade
_RAMP = 0.2  # s, the time constant of a jog: about what the arm needs to take up another speed
_MAX_SAMPLES = 200
_START_AND_STOP = 0.8  # s that a planned motion takes beyond its length
_CRUISE = 0.8  # m/s of the TCP on a planned path, at full speed
_SPACING = 0.05  # m between the places at which the arm tries to meet a goal
_PAUSE = 0.25  # s between them, at least
_FAR = 1000  # of those places
_EFFORT = 0.85  # of the speed limits, to which a twist is scaled down as a whole, so that it keeps its direction
_LEASH = 0.05, 0.2  # m and rad by which the arm may miss a jog's target


class Source(ABC):
    """A target for the TCP."""

    ends = False
    """Whether the target is reached once it stands, and fails if it cannot be. A stream's is only ever followed."""

    @abstractmethod
    def target(self, around: Surroundings, arm: Floats, now: float) -> MovingPose:
        """As far as it is known, and the same object until more is. `arm` (n,) is the posture commanded `now`."""

    @abstractmethod
    def meetings(self, around: Surroundings, arm: Floats, now: float) -> Iterator[float]:
        """The times whose poses the planner may take the arm to, when the target is not within easy reach."""

    def hold_at(self, time: float) -> None:  # noqa: B027 (only a jog heeds it)
        """The arm cannot follow beyond that time."""


class MovingGoal(Source):
    """A goal with a velocity, which is at its pose at the time `sent`."""

    ends = True

    def __init__(self, goal: PoseGoal, sent: float) -> None:
        assert goal.velocity is not None
        stop_time = math.inf if goal.duration is None else sent + goal.duration
        self.way = MovingPose(goal.pose, sent, np.append(goal.velocity, np.zeros(3)), stop_time)

    def target(self, around: Surroundings, arm: Floats, now: float) -> MovingPose:
        """All of it is known from the start."""
        return self.way

    def meetings(self, around: Surroundings, arm: Floats, now: float) -> Iterator[float]:
        """Those at which the arm can be there in time, and then the goal's end."""
        target = self.way
        speed = math.hypot(*target.twist)
        if not speed:
            yield now
            return
        cruise = min(_CRUISE * around.speed_scale, around.settings.limits.tcp_speed or math.inf)
        tcp = around.body.robot.tcp_pose(arm)
        times = now + _START_AND_STOP + max(_PAUSE, _SPACING / speed) * np.arange(_FAR)
        positions = target.matrices(times)[:, :, 3]
        in_time = times - now >= _START_AND_STOP + np.linalg.norm(positions - tcp.position, axis=1) / cruise
        in_reach = np.linalg.norm(positions - around.bounds.mean(axis=0), axis=1) < np.ptp(around.bounds[:, 0]) / 2
        yield from times[in_time & in_reach & (times < target.stop_time)].tolist()
        if math.isfinite(target.stop_time):
            yield target.stop_time


class PoseStream(Source):
    """Poses, each with the time at which the target was there."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, Pose, float]] = deque(maxlen=_MAX_SAMPLES)
        self._estimated: object = None
        self._target: MovingPose | None = None

    def receive(self, pose: Pose, stamp: float, now: float) -> None:
        """The stamps must rise."""
        self._samples.append((stamp, pose, now))

    def target(self, around: Surroundings, arm: Floats, now: float) -> MovingPose:
        """Estimated from the latest samples."""
        samples = list(self._samples)
        if self._target is None or samples[-1] is not self._estimated:
            stamp, _, arrival = self._estimated = samples[-1]
            times, poses = zip(*((it[0], it[1].matrix) for it in samples if it[0] > stamp - WINDOW), strict=True)
            pose, twist, rate = estimate(np.array(times), np.array(poses), self._target.pose if self._target else None)
            stop_time = arrival + FORESEEN if twist.any() else stamp
            self._target = MovingPose(pose, stamp, twist + _CURVE * rate, stop_time, -_CURVE * rate, _CURVE)
        return self._target

    def meetings(self, around: Surroundings, arm: Floats, now: float) -> Iterator[float]:
        """Where it is now, since nobody knows where it will be."""
        yield now


class Jog(Source):
    """Twists, which move a target that starts at the TCP. It stops at an obstacle: no plan takes the arm round."""

    def __init__(self) -> None:
        self._latest = Twist(), -math.inf
        self._applied: object = None
        self._target: MovingPose | None = None

    def receive(self, twist: Twist, stamp: float, now: float) -> None:
        """It holds from `now` on."""
        self._latest = twist, now

    def target(self, around: Surroundings, arm: Floats, now: float) -> MovingPose:
        """It goes on from where it was, unless the arm has been left behind."""
        old = self._target
        latest = self._latest
        if old is not None and latest is self._applied:
            return old
        twist, arrival = self._applied = latest
        tcp = around.body.robot.tcp_pose(arm)
        pose = tcp if old is None else old.at(now)
        before = np.zeros(6) if old is None else old.twist_at(now)
        slack = around.settings.filter_time * np.linalg.norm(before.reshape(2, 3), axis=1)  # The command leads by it.
        if (pose.distance_to(tcp) > _LEASH + slack).any():
            pose = tcp
        wanted = np.array([twist.linear, twist.angular])
        wanted = wanted @ pose.rotation.T if twist.in_tool_frame else wanted
        wanted /= max(1.0, effort(around, arm, MovingPose(tcp, 0.0, wanted.ravel())) / _EFFORT)
        stop_time = arrival + (FORESEEN if wanted.any() else 2 * FORESEEN)
        self._target = MovingPose(pose, now, wanted.ravel(), stop_time, before - wanted.ravel(), _RAMP)
        return self._target

    def meetings(self, around: Surroundings, arm: Floats, now: float) -> Iterator[float]:
        """None. The next twist starts from the arm again."""
        self._target = None
        return iter(())

    def hold_at(self, time: float) -> None:
        """So the target does not sink into the obstacle, and comes back at once."""
        if self._target is not None:
            self._target = replace(self._target, stop_time=min(self._target.stop_time, time))

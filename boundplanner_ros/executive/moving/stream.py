"""The stamps of moving targets, and one unbroken stream of servo messages, which is one goal."""

from __future__ import annotations

import math
from dataclasses import replace

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.executive.moving.sources import Jog, PoseStream
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Goal, GoalState, PoseGoal
from boundplanner_ros.twist import Twist

STOPPED = "the servo stream has stopped"
OLDEST = 0.5
"""Seconds by which a message's stamp may lie in the past."""
PAUSE = 0.5
"""Seconds for which a stream must be silent, after something else has ended its goal, before it counts again."""
_NEWEST = 0.05  # s by which it may lie in the future
_OLDEST_GOAL = 10.0  # s, for a goal with a velocity
_APART = 1e-3  # s between stamps, at least


def checked_stamp(target: object, stamp: float | None, now: float) -> float:
    """The time at which a servo message holds. Raises `InputError` for a wrong kind, or one that is not of now."""
    require(target, Pose | Twist, "the servo target", "a Pose or a Twist")
    stamp = now if stamp is None else as_number(stamp, "the target's stamp", "seconds")
    _check_age(now - stamp, OLDEST, "the servo target")
    return stamp


def carried_forward(goal: Goal, stamp: float | None, now: float) -> Goal:
    """A moving goal whose pose held at `stamp`, as it is `now`; any other unchanged. Raises `InputError`."""
    if stamp is None or not isinstance(goal, PoseGoal) or goal.velocity is None:
        return goal
    _check_age(now - stamp, _OLDEST_GOAL, "the moving goal")
    moved = now - stamp if goal.duration is None else min(now - stamp, goal.duration)
    pose = Pose(goal.pose.position + moved * goal.velocity, goal.pose.rotation)
    return replace(goal, pose=pose, duration=None if goal.duration is None else goal.duration - moved)


def _check_age(age: float, oldest: float, what: str) -> None:
    if not -_NEWEST <= age <= oldest:
        when = f"{age:.3g} s ago" if age > 0 else f"{-age:.3g} s in the future"
        raise InputError(f"{what} is stamped {when}; check use_sim_time and the clocks, or send a zero stamp")


class Stream:
    """The messages of the kind of `first`, for the goal `handle`. It is over after `timeout` seconds without one.

    Only with `retries` does it go on by itself after a refusal. An operator's enable must not set the arm off.
    """

    def __init__(self, first: Pose | Twist, handle: GoalHandle, timeout: float, *, retries: bool) -> None:
        self._retries = retries
        self.handle = handle
        self.source = PoseStream() if isinstance(first, Pose) else Jog()
        self.timeout = timeout
        self._heard = self._stamp = -math.inf

    def is_over(self, steady: float) -> bool:
        """Whether it has fallen silent."""
        return steady - self._heard > self.timeout

    def takes(self, target: Pose | Twist, steady: float) -> bool:
        """Whether a message belongs to it, or else starts another.

        A stream whose goal was ended swallows all until it pauses. Otherwise no stop, cancel or goal could last.
        """
        tries_again = self._retries and self.handle.state is GoalState.REFUSED
        if self.handle.done and not tries_again and self.handle.reason != STOPPED:
            return steady - self._heard <= max(self.timeout, PAUSE)
        same_kind = isinstance(target, Pose) == isinstance(self.source, PoseStream)
        return same_kind and not self.handle.done and not self.is_over(steady)

    def receive(self, target: Pose | Twist, stamp: float, now: float, steady: float) -> None:
        """A message that is no newer than the last says nothing, and does not keep the arm going."""
        if self.handle.done:
            self._heard = steady
        elif stamp >= self._stamp + _APART:
            self._heard = steady
            self._stamp = stamp
            self.source.receive(target, stamp, now)  # type: ignore[arg-type]  # `takes` has matched the kinds.

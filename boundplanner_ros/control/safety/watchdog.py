"""The watches on the arm's reports and on the planner. Each check gives a reason, or "" if all is well."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.safety.silence import Silence
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import HISTORY
from boundplanner_ros.settings.safety import SafetySettings

REST_SECONDS = 0.2
"""The arm must be seen to stand still for this long."""
REST_BLOCKS = 4
"""The means of this many parts of that time are compared, so that sensor noise is not taken for motion."""


class ArmWatch:
    """Keeps the recent joint states that are finite, and neither ahead of our clock nor older than a command's past."""

    def __init__(self, joint_names: Sequence[str], settings: Settings) -> None:
        self.posture: Floats | None = None
        """The latest finite report (n,)."""
        self.reports: deque[tuple[float, Floats]] = deque(maxlen=10_000)
        """The stamps and postures of the usable reports of the last `REST_SECONDS`."""
        self.silence = Silence(settings.safety.joint_state_timeout)
        self._names = joint_names
        self._settings = settings
        self._complaint = ""
        self._complained = -math.inf
        self._first_stray_stamp: float | None = None
        self._clocks_apart = False

    def observe(self, posture: Floats, stamp: float, now: float) -> bool:
        """A report that was measured at `stamp` and has arrived `now`. Returns whether it is usable."""
        if not np.isfinite(posture).all():
            self.complain(f"the position of {self._names[int(np.isfinite(posture).argmin())]} is not finite", now)
            return False
        self.posture = posture
        if not -HISTORY <= stamp - now <= self._settings.clock_tolerance + 1e-6:
            self._note_stray(stamp, now)
            return False
        if self.is_overdue(now):
            self.reports.clear()  # What was seen before a gap says nothing about the arm.
        self.silence.hear(now)
        self._first_stray_stamp = None
        self._clocks_apart = False
        self.reports.append((stamp, posture))
        while len(self.reports) > REST_BLOCKS and self.reports[1][0] <= stamp - REST_SECONDS:
            self.reports.popleft()
        return True

    def complain(self, reason: str, now: float) -> None:
        """A report was of no use. That matters only if no other is."""
        self._complaint = reason
        self._complained = now

    def is_overdue(self, now: float) -> bool:
        """Whether a third of the timeout has passed without a usable report."""
        return now - self.silence.heard > self.silence.timeout / 3

    def problem(self, now: float) -> str:
        """Why the reports cannot be trusted: there are none, they are of no use, or the clocks disagree."""
        timeout = self.silence.timeout
        if not self.silence.too_long(now) and not self._clocks_apart:
            return ""
        if now - self._complained <= timeout and self._complained >= self.silence.heard:
            return self._complaint
        if self.posture is None:
            return "no joint states have arrived; check the driver and driver.joint_states_topic"
        return f"the joint states are stale: none has arrived for {timeout:g} s"

    def rest_posture(self, now: float) -> Floats | None:
        """Where the arm stands, or None if it moves or has not been seen for long enough."""
        reports = self.reports
        if self.is_overdue(now) or len(reports) < REST_BLOCKS or reports[0][0] > reports[-1][0] - REST_SECONDS:
            return None
        postures = np.array([posture for _, posture in reports])
        means = np.array([block.mean(axis=0) for block in np.array_split(postures, REST_BLOCKS)])
        if np.ptp(means, axis=0).max() > self._settings.safety.rest_tolerance:
            return None
        return np.asarray(np.median(postures[len(postures) // 2 :], axis=0))

    def mean_since(self, time: float) -> Floats | None:
        """The mean (n,) of the recent reports that were measured from `time` on; None without any."""
        postures = [posture for stamp, posture in self.reports if stamp >= time - 1e-6]
        return np.asarray(np.mean(postures, axis=0)) if postures else None

    def _note_stray(self, stamp: float, now: float) -> None:
        if self._first_stray_stamp is None:
            self._first_stray_stamp = stamp
        # Timed by the driver's clock, as ours may be simulated time that stands still.
        self._clocks_apart = abs(stamp - self._first_stray_stamp) > self.silence.timeout
        self.complain(
            f"the clocks disagree: joint states are stamped {abs(stamp - now):.3g} s "
            f"{'ahead of' if stamp > now else 'behind'} our clock; synchronise the computers and check use_sim_time",
            now,
        )


class PlannerWatch:
    """The planner is the arm's eyes: every obstacle and point cloud passes through it."""

    def __init__(self, settings: SafetySettings, expected: bool) -> None:
        self.expected = expected
        """Whether a planner must be heard. It must from its first heartbeat on."""
        self.silence = Silence(settings.planner_timeout)
        self._settings = settings
        self._cloud_time: float | None = None
        self._missing: tuple[int, float] | None = None
        self._scene_version = 0

    def hear(self, scene_version: int, cloud_age: float | None, time: float) -> None:
        """A heartbeat that was sent at `time`."""
        self.expected = True
        self.silence.hear(time)
        self._cloud_time = None if cloud_age is None else time - cloud_age
        if scene_version <= self._scene_version:
            self._missing = None
        elif self._missing is None:
            self._missing = scene_version, time

    def receive_scene(self, version: int) -> None:
        """The controller has taken up a scene."""
        self._scene_version = version
        if self._missing is not None and version >= self._missing[0]:
            self._missing = None

    def problem(self, now: float) -> str:
        """Why the controller's scene may be out of date."""
        settings = self._settings
        if self.expected and self.silence.too_long(now):
            if math.isinf(self.silence.heard):
                return "no planner has been heard; start the planner node"
            return f"the planner has been silent for {settings.planner_timeout:g} s"
        if self._missing is not None and now - self._missing[1] > settings.planner_timeout:
            return "the planner's scene does not reach the controller"
        if self._cloud_time is None:
            return "no point cloud has arrived, and safety.require_cloud is set" if settings.require_cloud else ""
        if 0 < settings.cloud_timeout < now - self._cloud_time:
            return (
                f"a point cloud source has been silent or unusable for {settings.cloud_timeout:g} s; "
                "see the planner's log, or remove the obstacle 'cloud' to go on without it"
            )
        return ""

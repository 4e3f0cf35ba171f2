"""What the controller watches: the arm's reports, its tracking, and the planner. Each check gives a reason or ""."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.settings.safety import SafetySettings

REST_SECONDS = 0.2
"""The arm must be seen to stand still for this long."""
REST_BLOCKS = 4
"""The means of this many parts of that time are compared, so that sensor noise is not taken for motion."""
UNCONFIRMED = 2
"""Commands that may still be on their way when a joint state arrives."""
AGREEMENT = 5e-4, 0.02
"""rad and rad/s by which two commands may differ for a change from one to the other to be no jump."""


class ListeningClock:
    """Counts the time in which this process ran. It never goes back, and our own pauses are nobody's silence."""

    def __init__(self, longest_step: float) -> None:
        self.seconds = 0.0
        self._longest_step = longest_step
        self._last: float | None = None

    def advance(self, now: float) -> float:
        """Returns the seconds since the previous call, which are negative if the clock was set back."""
        step = 0.0 if self._last is None else now - self._last
        self.seconds += min(max(step, 0.0), self._longest_step)
        self._last = now
        return step


class ArmWatch:
    """Compares the joint states with our clock and with what was commanded."""

    def __init__(self, joint_names: Sequence[str], settings: SafetySettings, clock: ListeningClock) -> None:
        self.posture: Floats | None = None
        """The latest usable report (n,)."""
        self.fresh = False
        """Whether a report has agreed with our clock since `forget_reports`."""
        self._names, self._settings, self._clock = joint_names, settings, clock
        self._reports: deque[tuple[float, Floats]] = deque(maxlen=10_000)
        self._commands: deque[tuple[float, Floats]] = deque(maxlen=10_000)
        self._heard = -math.inf
        self._complaint, self._complained = "", -math.inf
        self._first_stray_stamp: float | None = None
        self._clocks_apart = False

    @property
    def overdue(self) -> bool:
        """Whether a third of the timeout has passed without a usable report."""
        return self._clock.seconds - self._heard > self._settings.joint_state_timeout / 3

    def observe(self, posture: Floats, stamp: float, now: float) -> None:
        """A report that was measured at `stamp` and has arrived `now`."""
        if not np.isfinite(posture).all():
            self.complain(f"the position of {self._names[int(np.isfinite(posture).argmin())]} is not finite")
            return
        self.posture = posture
        if abs(stamp - now) > self._settings.clock_tolerance:
            self._note_stray(stamp, now)
            return
        self._heard, self.fresh = self._clock.seconds, True
        self._first_stray_stamp, self._clocks_apart = None, False
        self._reports.append((stamp, posture))
        while len(self._reports) > REST_BLOCKS and self._reports[1][0] <= stamp - REST_SECONDS:
            self._reports.popleft()

    def complain(self, reason: str) -> None:
        """A report was of no use. That matters only if no other is."""
        self._complaint, self._complained = reason, self._clock.seconds

    def forget_reports(self) -> None:
        """After a gap, what was seen before says nothing about the arm."""
        self._reports.clear()
        self.fresh = False

    def command(self, times: Floats, postures: Floats) -> None:
        """Notes commanded postures (k, n) at rising `times` (k,) that can no longer change."""
        self._commands.extend(zip(times.tolist(), postures, strict=True))

    def restart_commands(self, posture: Floats) -> None:
        """The arm has been standing at `posture`."""
        self._commands.clear()
        self._commands.append((-math.inf, posture))

    def silence(self) -> str:
        """Why the reports cannot be trusted: there are none, they are of no use, or the clocks disagree."""
        timeout, now = self._settings.joint_state_timeout, self._clock.seconds
        if now - self._heard <= timeout and not self._clocks_apart:
            return ""
        if now - self._complained <= timeout and self._complained >= self._heard:
            return self._complaint
        if self.posture is None:
            return "no joint states have arrived; check the driver and driver.joint_states_topic"
        return f"the joint states are stale: none has arrived for {timeout:g} s"

    def departure(self) -> str:
        """Names a joint that is outside all that was commanded within the allowed lag."""
        if not self._reports or not self._commands:
            return ""
        stamp, posture = self._reports[-1]
        while len(self._commands) > 1 and self._commands[1][0] <= stamp - self._settings.max_lag:
            self._commands.popleft()
        commanded = np.array([command for _, command in self._commands])
        errors = np.maximum(commanded.min(axis=0) - posture, posture - commanded.max(axis=0))
        joint = int(errors.argmax())
        if errors[joint] <= self._settings.tracking_tolerance:
            return ""
        return (
            f"the arm departs from its command: {self._names[joint]} is {errors[joint]:.3f} rad off; check that the "
            "trajectory controller is active and accepts our messages, and that the robot is in position control"
        )

    def rest_posture(self) -> Floats | None:
        """Where the arm stands, or None if it moves or has not been seen for long enough."""
        if len(self._reports) < REST_BLOCKS or self._reports[-1][0] - self._reports[0][0] < REST_SECONDS:
            return None
        postures = np.array([posture for _, posture in self._reports])
        means = np.array([block.mean(axis=0) for block in np.array_split(postures, REST_BLOCKS)])
        if np.ptp(means, axis=0).max() > self._settings.rest_tolerance:
            return None
        return np.asarray(np.median(postures[len(postures) // 2 :], axis=0))

    def _note_stray(self, stamp: float, now: float) -> None:
        if self._first_stray_stamp is None:
            self._first_stray_stamp = stamp
        # Timed by the driver's clock, as ours may be simulated time that stands still.
        self._clocks_apart = abs(stamp - self._first_stray_stamp) > self._settings.joint_state_timeout
        self.complain(
            f"the clocks disagree: joint states are stamped {abs(stamp - now):.3g} s "
            f"{'ahead of' if stamp > now else 'behind'} our clock; synchronise the computers and check use_sim_time"
        )


class DeliveryWatch:
    """The commands that the arm may be running. A joint state is the only sign that the network carries them."""

    def __init__(self) -> None:
        self.sent: list[Trajectory] = []
        self.in_doubt = False

    @property
    def rest_time(self) -> float:
        """By when all of them have ended."""
        return max((command.rest_time for command in self.sent), default=-math.inf)

    def confirm(self) -> None:
        """A joint state has arrived. After a break that says nothing about the commands sent before it."""
        if not self.in_doubt:
            del self.sent[:-UNCONFIRMED]

    def all_agree(self, time: float) -> bool:
        """Whether they are in the same state at `time`."""
        if not self.sent:
            return True
        states = np.array([command.sample(np.array([time]))[:2] for command in self.sent])
        return bool((np.ptp(states, axis=0).max(axis=(1, 2)) <= AGREEMENT).all())


class PlannerWatch:
    """The planner is the arm's eyes: every obstacle and point cloud passes through it."""

    def __init__(self, settings: SafetySettings, clock: ListeningClock) -> None:
        self._settings, self._clock = settings, clock
        self._heard: float | None = None
        self._cloud_arrived: float | None = None
        self._missing: tuple[int, float] | None = None
        self._scene_version = 0

    @property
    def alive(self) -> bool:
        """Whether a heartbeat has come within the timeout."""
        return self._heard is not None and self._clock.seconds - self._heard <= self._settings.planner_timeout

    def hear(self, scene_version: int, cloud_age: float | None) -> None:
        """A heartbeat. The first one arms the checks."""
        self._heard = now = self._clock.seconds
        self._cloud_arrived = None if cloud_age is None else now - cloud_age
        if scene_version <= self._scene_version:
            self._missing = None
        elif self._missing is None:
            self._missing = scene_version, now

    def receive_scene(self, version: int) -> None:
        """The controller has taken up a scene."""
        self._scene_version = version
        if self._missing is not None and version >= self._missing[0]:
            self._missing = None

    def blindness(self) -> str:
        """Why the controller's scene may be out of date."""
        settings, now = self._settings, self._clock.seconds
        if self._heard is not None and not self.alive:
            return f"the planner has been silent for {settings.planner_timeout:g} s"
        if self._missing is not None and now - self._missing[1] > settings.planner_timeout:
            return "the planner's scene does not reach the controller"
        if self._cloud_arrived is None:
            return "no point cloud has arrived, and safety.require_cloud is set" if settings.require_cloud else ""
        if 0 < settings.cloud_timeout < now - self._cloud_arrived:
            return (
                f"the point cloud source has been silent for {settings.cloud_timeout:g} s; "
                "restart it, or remove the obstacle 'cloud' to go on without it"
            )
        return ""

"""Whether the measured arm keeps to the two courses that were verified: the command, and the lagging arm."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.mpc.mpc import Motion
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import HISTORY

_STEP = 0.01  # s between the samples of a course
_PERSISTENCE = 3  # reports in a row that show the arm off by the margin; fewer may be sensor noise
_ADVICE = (
    "check that the trajectory controller accepts our messages, that the robot is in position control, "
    "and driver.filter_time"
)


class TrackingWatch:
    """The arm may trail either course by `safety.max_lag`, but not lie beside it."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._samples: deque[tuple[float, Floats]] = deque()
        """Rising times, each with the commanded and the predicted posture (2, n)."""
        self._stamp = -math.inf
        self._strikes = 0

    def restart(self, posture: Floats, now: float) -> None:
        """The arm stands at `posture` (n,)."""
        self._samples = deque([(now, np.array([posture, posture]))])
        self._strikes = 0

    def rewind(self, time: float) -> None:
        """The courses that were noted after `time` have turned out to be others."""
        while len(self._samples) > 1 and self._samples[-1][0] > time:
            self._samples.pop()

    def note(self, motion: Motion, now: float) -> None:
        """Extends the courses until `mpc.lead` from now, which no later tick changes."""
        until = now + self._settings.mpc.lead
        oldest = now - self._settings.safety.max_lag - HISTORY
        since = max(self._samples[-1][0], oldest)
        if until > since:
            count = max(1, round((until - since) / _STEP))
            times = since + (until - since) / count * np.arange(1, count + 1)
            postures = [motion.trajectory.sample(times)[0], motion.lag.postures(motion.trajectory, times)]
            self._samples.extend(zip(times.tolist(), np.stack(postures, axis=1), strict=True))

    def departure(self, body: Body, stamp: float, posture: Floats) -> str:
        """How the arm, measured at `posture` (n,) at `stamp`, has left its course; empty if it has not."""
        if stamp == self._stamp:
            return ""
        self._stamp = stamp
        while len(self._samples) > 1 and self._samples[1][0] <= stamp - self._settings.safety.max_lag:
            self._samples.popleft()
        levers = body.arrays.levers.max(axis=0)
        errors = _offset(np.array([postures for _, postures in self._samples]), posture, levers)
        joint = int(np.abs(errors).argmax())
        if abs(errors[joint]) > self._settings.safety.tracking_tolerance:
            name = body.robot.joint_names[joint]
            off = f"{abs(errors[joint]):.3f} {body.robot.unit(joint)} off"
            return f"the arm departs from its predicted course: {name} is {off}; {_ADVICE}"
        margin = self._settings.limits.margin
        metres = 0.0 if np.abs(errors) @ levers <= margin else _displacement(body, posture, posture - errors)
        self._strikes = self._strikes + 1 if metres > margin else 0
        if self._strikes >= _PERSISTENCE:
            return f"the arm departs from its predicted course by {1e3 * metres:.1f} mm, beyond the margin; {_ADVICE}"
        return ""


def _offset(courses: Floats, posture: Floats, weights: Floats) -> Floats:
    """`posture` (n,) less the nearest point on either of the polylines `courses` (k, 2, n)."""
    offsets = (posture - courses).reshape(-1, len(posture))
    steps = np.zeros_like(offsets)
    steps[:-2] = offsets[:-2] - offsets[2:]
    metric = weights**2
    shares = (offsets * steps) @ metric / (steps**2 @ metric + 1e-30)
    offsets -= steps * shares.clip(0.0, 1.0)[:, None]
    return np.asarray(offsets[(offsets**2 @ metric).argmin()])


def _displacement(body: Body, first: Floats, second: Floats) -> float:
    """The farthest, in metres, that a point of the body model lies apart in two postures."""
    robot = body.robot
    change = np.subtract(*robot.frames(np.array([first, second])))[:, :3]
    points = np.vstack([robot.sphere_centres, robot.tcp.apply(body.tool_vertices)])
    frames = np.append(robot.sphere_frames, np.full(len(body.tool_vertices), robot.joint_count))
    moves = np.einsum("pij,pj->pi", change[frames, :, :3], points) + change[frames, :, 3]
    return float(np.linalg.norm(moves, axis=1).max())

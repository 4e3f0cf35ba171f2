"""Whether the measured arm keeps to the two courses that were verified: the command, and the lagging arm."""

from __future__ import annotations

import math
from bisect import bisect_right

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel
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
        self._times: list[float] = []
        """Rising."""
        self._courses = np.zeros((0, 2, 0))
        """(k, 2, n): the commanded and the predicted posture at each."""
        self._stamp = -math.inf
        self._strikes = 0
        _offset(np.zeros((1, 2, 1)), np.zeros(1), np.ones((1, 1)))  # Loads the kernel before any tick.

    def restart(self, posture: Floats, now: float) -> None:
        """The arm stands at `posture` (n,)."""
        self._times = [now]
        self._courses = np.array([[posture, posture]], dtype=float)
        self._strikes = 0

    def rewind(self, time: float) -> None:
        """The courses that were noted after `time` have turned out to be others."""
        self._keep(slice(max(bisect_right(self._times, time), 1)))

    def note(self, motion: Motion, now: float) -> None:
        """Extends the courses until `mpc.lead` from now, which no later tick changes."""
        until = now + self._settings.mpc.lead
        oldest = now - self._settings.safety.max_lag - HISTORY
        since = max(self._times[-1], oldest)
        if until > since:
            count = max(1, round((until - since) / _STEP))
            times = [since + (until - since) / count * step for step in range(1, count + 1)]
            instants = np.array(times)
            postures = [motion.trajectory.sample(instants)[0], motion.lag.postures(motion.trajectory, instants)]
            self._times += times
            self._courses = np.concatenate([self._courses, np.stack(postures, axis=1)])

    def departure(self, body: Body, stamp: float, posture: Floats) -> str:
        """How the arm, measured at `posture` (n,) at `stamp`, has left its course; empty if it has not."""
        if stamp == self._stamp:
            return ""
        self._stamp = stamp
        self._keep(slice(max(bisect_right(self._times, stamp - self._settings.safety.max_lag) - 1, 0), None))
        errors, joint, bound = _offset(self._courses, np.array(posture, dtype=float), body.arrays.levers)
        if abs(errors[joint]) > self._settings.safety.tracking_tolerance:
            name = body.robot.joint_names[joint]
            off = f"{abs(errors[joint]):.3f} {body.robot.unit(joint)} off"
            return f"the arm departs from its predicted course: {name} is {off}; {_ADVICE}"
        margin = self._settings.limits.margin
        metres = 0.0 if bound <= margin else _displacement(body, posture, posture - errors)
        self._strikes = self._strikes + 1 if metres > margin else 0
        if self._strikes >= _PERSISTENCE:
            return f"the arm departs from its predicted course by {1e3 * metres:.1f} mm, beyond the margin; {_ADVICE}"
        return ""

    def _keep(self, samples: slice) -> None:
        self._times = self._times[samples]
        self._courses = self._courses[samples]


@kernel
def _offset(courses: Floats, posture: Floats, levers: Floats) -> tuple[Floats, int, float]:
    """`posture` (n,) less the nearest point on either of the polylines `courses` (k, 2, n).

    Each joint weighs as its longest of `levers` (pairs, n). Also returns the joint that is farthest off, and a bound
    in metres on what the whole offset moves.
    """
    count = len(posture)
    weights = np.zeros(count)
    for pair in range(len(levers)):
        for joint in range(count):
            weights[joint] = max(weights[joint], levers[pair, joint])
    nearest = np.zeros(count)
    offset = np.empty(count)
    least = math.inf
    for sample in range(len(courses)):
        for course in range(2):
            start = courses[sample, course]
            end = courses[min(sample + 1, len(courses) - 1), course]
            along = 0.0
            length = 1e-30
            for joint in range(count):
                along += weights[joint] ** 2 * (posture[joint] - start[joint]) * (end[joint] - start[joint])
                length += (weights[joint] * (end[joint] - start[joint])) ** 2
            share = min(max(along / length, 0.0), 1.0)
            squared = 0.0
            for joint in range(count):
                offset[joint] = posture[joint] - start[joint] - share * (end[joint] - start[joint])
                squared += (weights[joint] * offset[joint]) ** 2
            if not squared >= least:
                least = squared
                nearest, offset = offset, nearest
    farthest = 0
    bound = 0.0
    for joint in range(count):
        farthest = joint if abs(nearest[joint]) > abs(nearest[farthest]) else farthest
        bound += weights[joint] * abs(nearest[joint])
    return nearest, farthest, bound


def _displacement(body: Body, first: Floats, second: Floats) -> float:
    """The farthest, in metres, that a point of the body model lies apart in two postures."""
    robot = body.robot
    change = np.subtract(*robot.frames(np.array([first, second])))[:, :3]
    points = np.vstack([robot.sphere_centres, robot.tcp.apply(body.tool_vertices)])
    frames = np.append(robot.sphere_frames, np.full(len(body.tool_vertices), robot.joint_count))
    moves = np.einsum("pij,pj->pi", change[frames, :, :3], points) + change[frames, :, 3]
    return float(np.linalg.norm(moves, axis=1).max())

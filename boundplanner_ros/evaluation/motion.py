"""The arm's measured motion, and what follows from it alone. Base frame, metres, radians and seconds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import quaternions
from boundplanner_ros.goal import Freedom, Goal, JointGoal
from boundplanner_ros.robot.model import Robot

BATCH = 10_000
SPEED_SPAN = 2
"""Samples on each side over which a speed is taken, so that jitter in the stamps does not look like speed."""


@dataclass(frozen=True)
class Motion:
    """k >= 2 samples of n joints."""

    robot: Robot
    times: Floats
    """(k,), rising."""
    postures: Floats
    """(k, n)."""
    positions: Floats
    """(k, 3): of the TCP."""
    orientations: Floats
    """(k, 4): of the TCP, as quaternions x, y, z, w."""
    travelled: Floats
    """(k, 2): the metres and radians that the TCP has covered."""

    @classmethod
    def from_samples(cls, robot: Robot, times: Floats, postures: Floats) -> Motion:
        """From `postures` (k, n) at `times` (k,)."""
        positions = np.empty((len(times), 3))
        orientations = np.empty((len(times), 4))
        for batch in (slice(first, first + BATCH) for first in range(0, len(times), BATCH)):
            poses = robot.frames(postures[batch])[:, -1] @ robot.tcp.matrix
            positions[batch] = poses[:, :3, 3]
            orientations[batch] = quaternions(poses[:, :3, :3])
        metres = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        steps = np.column_stack([metres, _angles(orientations[1:], orientations[:-1])])
        return cls(robot, times, postures, positions, orientations, np.vstack([[0.0, 0.0], np.cumsum(steps, axis=0)]))

    def lengths(self, start: float, end: float) -> Floats:
        """The metres and radians (2,) that the TCP covers between two times."""
        near = around(self.times, start, end)
        ends = [np.interp((start, end), self.times[near], column) for column in self.travelled[near].T]
        return np.diff(ends).ravel()

    def speeds(self, values: Floats) -> Floats:
        """The magnitudes (k, m) of the rates of `values` (k, m)."""
        samples = np.arange(len(self.times))
        before = np.maximum(samples - SPEED_SPAN, 0)
        after = np.minimum(samples + SPEED_SPAN, samples[-1])
        return np.abs(values[after] - values[before]) / (self.times[after] - self.times[before])[:, None]

    def errors(self, goal: Goal, samples: slice) -> Floats:
        """The TCP's metres and radians (m, 2) from `goal`. A rotation that the goal leaves free does not count."""
        target = self.robot.tcp_pose(goal.posture) if isinstance(goal, JointGoal) else goal.pose
        freedom = Freedom.NONE if isinstance(goal, JointGoal) else goal.freedom
        metres = np.linalg.norm(self.positions[samples] - target.position, axis=1)
        if freedom is Freedom.ORIENTATION:
            return np.column_stack([metres, np.zeros(len(metres))])
        if freedom is Freedom.NONE:
            return np.column_stack([metres, _angles(self.orientations[samples], target.quat_xyzw[None])])
        x, y, z, w = self.orientations[samples].T
        axes = np.column_stack([2 * (x * z + y * w), 2 * (y * z - x * w), 1 - 2 * (x * x + y * y)])
        chords = np.linalg.norm(axes - target.rotation[:, 2], axis=1)
        return np.column_stack([metres, 2 * np.arcsin(np.minimum(chords / 2, 1.0))])


def between(times: Floats, start: float, end: float) -> slice:
    """The entries of rising `times` from `start` up to, but without, `end`."""
    first, last = times.searchsorted((start, end)).tolist()
    return slice(first, last)


def around(times: Floats, start: float, end: float) -> slice:
    """As `between`, and one more entry on each side."""
    inside = between(times, start, end)
    return slice(max(inside.start - 1, 0), inside.stop + 1)


def _angles(first: Floats, second: Floats) -> Floats:
    """Radians between unit quaternions (k, 4); exact for small angles too."""
    chords = np.minimum(np.linalg.norm(first - second, axis=1), np.linalg.norm(first + second, axis=1))
    return np.asarray(4 * np.arcsin(chords / 2))

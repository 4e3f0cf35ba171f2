"""The figures of one motion, measured in the same way whoever planned it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.scene.scene import Scene

ARRIVED = (0.005, math.radians(1.0))
"""Metres and radians. A motion's time ends once the TCP stays this close to where it comes to rest."""


@dataclass(frozen=True)
class Motion:
    """Lengths are the TCP's."""

    seconds: float
    metres: float
    degrees: float
    collisions: int
    """How often the body model, which encloses the links, comes to touch the scene or itself."""


def measure(body: Body, scene: Scene, postures: Floats, dt: float) -> Motion:
    """The figures of joint positions (k, n) that are `dt` seconds apart."""
    poses = list(map(Pose.from_matrix, tcp_poses(body, postures)))
    metres, radians = np.sum([(0.0, 0.0), *map(Pose.distance_to, poses, poses[1:])], axis=0)
    away = np.flatnonzero((np.array([pose.distance_to(poses[-1]) for pose in poses]) > ARRIVED).any(axis=1))
    times = scene.stamp + dt * np.arange(len(postures))
    touching = clearances(body, scene.world, postures, 0.01, times).min(axis=1) <= 0
    collisions = int(np.count_nonzero(np.diff(touching.astype(int), prepend=0) > 0))
    return Motion(dt * (away[-1] + 1) if len(away) else 0.0, metres, math.degrees(radians), collisions)


def mean(motions: list[Motion], figure: str) -> float:
    """The mean of one figure, or NaN if there are no motions."""
    return float(np.mean([getattr(motion, figure) for motion in motions] or np.nan))

"""Random straight lines that Pinocchio shows to be possible, and how far a motion strays from a polyline."""

import itertools
from dataclasses import dataclass

import numpy as np
import pinocchio as pin
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.scene import Scene
from support.scenes import FLOOR, box

ROOM = 0.025
"""Metres between the meshes and anything else, all along a possible line."""


@dataclass(frozen=True)
class Line:
    start: np.ndarray
    corners: tuple
    scene: Scene


def tcp_motion(checker, postures):
    return checker.frames(postures)[:, -1] @ checker.tcp


def between(start, end, shares):
    """Poses (k, 4, 4) on the line with an even turn."""
    turn = Rotation.from_matrix(end.rotation @ start.rotation.T).as_rotvec()
    poses = np.tile(np.eye(4), (len(shares), 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(np.outer(shares, turn)).as_matrix() @ start.rotation
    poses[:, :3, 3] = start.position + np.outer(shares, end.position - start.position)
    return poses


def strays(poses, corners):
    """The most metres and degrees by which `poses` (k, 4, 4) are off the nearest point of a polyline."""
    metres, degrees = [], []
    for start, end in itertools.pairwise(corners):
        along = end.position - start.position
        nearest = between(start, end, np.clip((poses[:, :3, 3] - start.position) @ along / (along @ along), 0, 1))
        metres.append(np.linalg.norm(poses[:, :3, 3] - nearest[:, :3, 3], axis=1))
        degrees.append(np.degrees(Rotation.from_matrix(poses[:, :3, :3] @ nearest[:, :3, :3].mT).magnitude()))
    own = np.argmin(metres, axis=0)[None]
    return np.take_along_axis(np.array(metres), own, 0).max(), np.take_along_axis(np.array(degrees), own, 0).max()


def passes_within(poses, point):
    """The least distance of the polyline through `poses` (k, 4, 4) from a point."""
    starts, steps = poses[:-1, :3, 3], np.diff(poses[:, :3, 3], axis=0)
    shares = np.clip(((point - starts) * steps).sum(axis=1) / np.maximum((steps**2).sum(axis=1), 1e-30), 0, 1)
    return np.linalg.norm(starts + shares[:, None] * steps - point, axis=1).min()


def witness(checker, start, poses):
    """Postures through `poses` by Newton's method, or None at a joint limit or a singularity."""
    robot, model, data = checker.robot, checker.model, checker.data
    frame, postures = model.getFrameId(robot.tcp_frame), [start]
    for pose in poses:
        posture = postures[-1]
        for _ in range(4):
            error = pin.log6(pin.SE3(np.linalg.solve(tcp_motion(checker, posture)[0], pose))).vector
            posture = posture + np.linalg.pinv(pin.computeFrameJacobian(model, data, posture, frame)) @ error
        spare = np.minimum(posture - robot.lower, robot.upper - posture).min()
        if np.abs(error).max() > 1e-6 or spare < 0.02 or np.abs(posture - postures[-1]).max() > 0.15:
            return None
        postures.append(posture)
    return np.array(postures)


def possible_line(checker, rng):
    """From any posture, 5 to 60 cm in any direction. Half turn the tool, by up to 60°. A box stands near by."""
    robot = checker.robot
    while True:
        start = rng.uniform(robot.lower, robot.upper) * 0.9
        first = Pose.from_matrix(tcp_motion(checker, start)[0])
        shift, turn, aside = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(3, 3)))
        rotation = Rotation.from_rotvec(turn * rng.uniform(0, np.radians(60)) * rng.integers(2)).as_matrix()
        last = Pose(first.position + shift * rng.uniform(0.05, 0.6), rotation @ first.rotation)
        scene = Scene([FLOOR, box("box", (0.15, 0.15, 0.15), (first.position + last.position) / 2 + 0.25 * aside)])
        postures = witness(checker, start, between(first, last, np.linspace(0, 1, 61)[1:]))
        if postures is not None and min(checker.closest(postures, scene, ROOM))[0] >= ROOM:
            return Line(start, (first, last), scene)


def impossible_line(checker, rng):
    """A possible line with a thin plate across it, or one that goes on beyond the arm's reach."""
    while True:
        line = possible_line(checker, rng)
        first, last = line.corners
        if rng.integers(2):
            outwards = last.position - first.position
            far = Pose(first.position + 3 * outwards / np.linalg.norm(outwards), last.rotation)
            return Line(line.start, (first, far), line.scene)
        plate = box("plate", (0.03, 0.03, 0.002), between(first, last, rng.uniform(0.3, 1, 1))[0, :3, 3])
        scene = Scene([*line.scene.obstacles.values(), plate])
        if checker.clearance(line.start, scene) > ROOM:
            return Line(line.start, line.corners, scene)

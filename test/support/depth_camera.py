"""A pinhole depth camera that sees axis-aligned boxes and spheres, by casting each pixel's ray."""

import numpy as np

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.clouds.depth import depth_to_points

ROOM = np.array([-3.0, -3.0, -3.0, 3.0, 3.0, 3.0])
"""Its walls give every ray a return, from beyond `scene.cloud_range`."""


def looking(eye, target):
    """The optical frame of a camera at `eye`."""
    z = np.subtract(target, eye) / np.linalg.norm(np.subtract(target, eye))
    x = np.cross(z, [0.0, 0.0, 1.0] if abs(z[2]) < 0.99 else [1.0, 0.0, 0.0])
    x /= np.linalg.norm(x)
    return Pose(np.array(eye, float), np.column_stack([x, np.cross(z, x), z]))


def around(centre, size):
    """The lower and upper corner (6,) of a box."""
    return np.concatenate([np.subtract(centre, np.divide(size, 2)), np.add(centre, np.divide(size, 2))])


def arm_spheres(robot, posture):
    """(s, 4): the centres and radii of the body model."""
    frames = robot.frames(posture)[robot.sphere_frames]
    centres = np.einsum("sij,sj->si", frames[:, :3, :3], robot.sphere_centres) + frames[:, :3, 3]
    return np.column_stack([centres, robot.sphere_radii])


class DepthCamera:
    def __init__(self, width=160, height=120, field_deg=70.0):
        focal = width / 2 / np.tan(np.radians(field_deg) / 2)
        self.shape = height, width
        self.matrix = np.array([[focal, 0, (width - 1) / 2], [0, focal, (height - 1) / 2], [0, 0, 1]])
        rows, columns = np.indices(self.shape).reshape(2, -1)
        self._rays = np.linalg.solve(self.matrix, [columns, rows, np.ones(len(rows))])

    def depth(self, pose, boxes=(), spheres=()):
        """(height, width) in metres."""
        rays = pose.rotation @ self._rays
        with np.errstate(divide="ignore", invalid="ignore"):
            depth = self._slabs(pose, rays, ROOM)[1]
            for box in boxes:
                enters, leaves = self._slabs(pose, rays, box)
                depth = np.where((enters > 0) & (enters <= leaves), np.minimum(depth, enters), depth)
        squares = (rays**2).sum(axis=0)
        for *centre, radius in spheres:
            offset = centre - pose.position
            along = offset @ rays
            root = along**2 - squares * (offset @ offset - radius**2)
            hit = np.flatnonzero((root > 0) & (along > 0))
            depth[hit] = np.minimum(depth[hit], (along[hit] - np.sqrt(root[hit])) / squares[hit])
        return depth.reshape(self.shape)

    def points(self, pose, boxes=(), spheres=()):
        """(k, 3) in the optical frame."""
        return depth_to_points(self.depth(pose, boxes, spheres), self.matrix)

    @staticmethod
    def _slabs(pose, rays, box):
        first, second = (np.reshape(box, (2, 3)) - pose.position)[..., None] / rays
        return np.minimum(first, second).max(axis=0), np.maximum(first, second).min(axis=0)

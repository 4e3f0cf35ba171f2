"""Obstacles for tests."""

import numpy as np

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.scene.scene import Obstacle


def box(name, size, position, velocity=(0, 0, 0)):
    return Obstacle(name, (Convex(Box(np.array(size))),), Pose(np.array(position)), np.array(velocity))


FLOOR = box("floor", (3, 3, 0.1), (0, 0, -0.05))

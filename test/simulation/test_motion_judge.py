"""The judge of the fault tests does find faults."""

import numpy as np
import pytest

from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.meshes import MeshChecker
from support.motion import motion_fault


@pytest.fixture(scope="module")
def checker():
    return MeshChecker(load_robot())


def swing(robot, angle, seconds):
    time = np.linspace(0, 1, round(100 * seconds) + 1)
    share = time - np.sin(2 * np.pi * time) / (2 * np.pi)  # Starts and ends without acceleration.
    return robot.home + angle * share[:, None] * np.eye(7)[0]


def test_it_tells_a_smooth_motion_from_faulty_ones(checker):
    robot = checker.robot
    smooth = swing(robot, 1.0, 2.0)
    jumping = smooth + 0.001 * (np.arange(len(smooth)) > 100)[:, None]
    ball = Scene([Obstacle("ball", (Convex(Sphere(0.01)),), robot.tcp_pose(smooth[100]))])
    assert motion_fault(checker, Scene(), smooth, 0.01) == ""
    assert "touches ball" in motion_fault(checker, ball, smooth, 0.01)
    assert "jump" in motion_fault(checker, Scene(), jumping, 0.01)
    assert "jerk" in motion_fault(checker, Scene(), (smooth * 9 + jumping) / 10, 0.01)
    assert "abrupt stop" in motion_fault(checker, Scene(), smooth[:100], 0.01)
    assert "speed limit" in motion_fault(checker, Scene(), swing(robot, 2.0, 2.0), 0.01)
    assert "position limit" in motion_fault(checker, Scene(), swing(robot, 3.0, 6.0), 0.01)

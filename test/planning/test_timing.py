"""Timed joint paths and moving poses, against finite differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.timed.moving_pose import MovingPose
from boundplanner_ros.planning.timed.surroundings import Surroundings
from boundplanner_ros.planning.timed.timing import timed
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.files import load_settings
from support.motion import peaks


@pytest.mark.parametrize(("scale", "jerk"), [(1.0, 35.0), (0.1, 35.0), (1.0, 500.0), (0.3, 3.0)])
def test_a_line_is_timed_within_the_limits_and_uses_one_of_them(scale, jerk):
    robot, rng = load_robot(), np.random.default_rng(0)
    around = Surroundings.of(robot, load_settings(overrides={"limits.speed_scale": scale, "limits.jerk": jerk}))
    for length in (0.05, 0.5, 2.0):
        line = np.linspace(robot.home, robot.home + length * rng.uniform(-1, 1, 7), 5)
        times, postures = timed(around, line, 1.0)
        np.testing.assert_allclose(postures[[0, -1]], line[[0, -1]], atol=1e-6)
        limits = scale * robot.speed, 5.0, jerk
        shares = [(peaks(postures, times[1], order + 1) / limit).max() for order, limit in enumerate(limits)]
        assert 0.6 < max(shares) < 1.001


def test_a_moving_poses_twist_is_its_derivative_until_it_stands():
    twist = np.array([0.1, -0.2, 0.05, 0.3, 0.0, -0.4])
    target = MovingPose(Pose.from_rpy([0.5, 0, 0.3], [0.1, 2.0, 0.3]), 1.0, twist, 2.0, -0.7 * twist)
    for time in (1.01, 1.3, 2.5):
        before, after = target.at(time - 1e-5), target.at(time + 1e-5)
        turn = Rotation.from_matrix(after.rotation @ before.rotation.T).as_rotvec()
        np.testing.assert_allclose([*after.position - before.position, *turn], 2e-5 * target.twist_at(time), atol=1e-10)

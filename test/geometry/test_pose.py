import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose

HALF_TURNS = Rotation.from_rotvec(np.pi * np.vstack([np.eye(3), [0.6, 0.0, 0.8]]))
ROTATIONS = Rotation.concatenate([Rotation.random(40, 0), HALF_TURNS, Rotation.identity()])


def test_orientations_agree_with_scipy():
    for rotation in ROTATIONS:
        pose = Pose.from_quaternion((1, 2, 3), 1.01 * rotation.as_quat())
        np.testing.assert_allclose(pose.rotation, rotation.as_matrix(), atol=1e-12)
        assert abs(pose.quat_xyzw @ rotation.as_quat()) == pytest.approx(1.0)
        assert pose.distance_to(Pose()) == pytest.approx((np.sqrt(14), rotation.magnitude()), abs=1e-7)
    for rpy in np.random.default_rng(0).uniform(-4, 4, (20, 3)):
        expected = Rotation.from_euler("xyz", rpy).as_matrix()
        np.testing.assert_allclose(Pose.from_rpy((0, 0, 0), rpy).rotation, expected, atol=1e-12)


def test_poses_compose_and_invert_as_their_matrices_do():
    a, b = Pose.from_rpy((1, 2, 3), (0.1, 0.2, 0.3)), Pose.from_rpy((-1, 0, 2), (2, -1, 0.5))
    np.testing.assert_allclose((a @ b.inverse()).matrix, a.matrix @ np.linalg.inv(b.matrix), atol=1e-12)


@pytest.mark.parametrize(
    ("quaternion", "message"), [((0, 0, 0, 0), "length 0"), ((0, 0, np.nan, 1), "NaN"), ((0, 0, 1), "shape")]
)
def test_a_quaternion_that_is_no_rotation_is_refused(quaternion, message):
    with pytest.raises(InputError, match=message):
        Pose.from_quaternion((0, 0, 0), quaternion)

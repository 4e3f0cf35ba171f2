import numpy as np
import pytest
from sensor_msgs.msg import RegionOfInterest

from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._planner.camera_messages import points_from_depth
from boundplanner_ros.scene.clouds.depth import depth_to_points
from support.camera_messages import depth_messages

MATRIX = np.array([[50.0, 0, 3.5], [0, 40.0, 2.0], [0, 0, 1]])
DEPTH = np.random.default_rng(0).integers(300, 3000, (6, 8)) / 1000


def pixels(points, matrix=MATRIX):
    """The column, row and depth at which a pinhole camera shows each point."""
    projected = points @ matrix.T
    return np.column_stack([projected[:, :2] / projected[:, 2:], points[:, 2]])


@pytest.mark.parametrize("kind", ["<u2", ">u2", "<f4", ">f4"])
def test_each_point_projects_to_its_pixel(kind):
    image, info = depth_messages(DEPTH, MATRIX, kind, padding=3)
    rows, columns = np.indices(DEPTH.shape).reshape(2, -1)
    expected = np.column_stack([columns, rows, DEPTH.ravel()])
    np.testing.assert_allclose(pixels(points_from_depth(image, info)), expected, atol=1e-6)
    info.p = np.zeros(12)
    np.testing.assert_allclose(pixels(points_from_depth(image, info)), expected, atol=1e-6)


def test_a_cropped_and_binned_image_gives_the_same_points():
    whole = points_from_depth(*depth_messages(DEPTH, MATRIX)).reshape(6, 8, 3)
    image = depth_messages(DEPTH[1:5:2, 2:8:2], MATRIX)[0]
    info = depth_messages(DEPTH, MATRIX)[1]
    info.roi = RegionOfInterest(x_offset=2, y_offset=1, width=6, height=4)
    info.binning_x = info.binning_y = 2
    np.testing.assert_allclose(points_from_depth(image, info), whole[1:5:2, 2:8:2].reshape(-1, 3))


def test_a_missing_return_is_no_point():
    assert np.isnan(depth_to_points([[0.0, -1.0, np.inf, -np.inf, np.nan]], MATRIX)).all()


@pytest.mark.parametrize(
    ("image_fields", "info_fields", "message"),
    [
        ({"encoding": "rgb8"}, {}, "'rgb8'; use one of 16UC1"),
        ({"height": 7}, {}, "96 bytes"),
        ({"encoding": "32FC1"}, {}, "does not fit"),
        ({}, {"width": 16}, "CameraInfo is for 16 by 6"),
        ({}, {"p": np.zeros(12), "k": np.zeros(9)}, "calibrated"),
        ({}, {"p": np.zeros(12), "d": [0.1, 0.0, 0.0, 0.0, 0.0]}, "rectify"),
        ({}, {"p": np.full(12, np.nan)}, "camera matrix"),
    ],
)
def test_messages_that_do_not_fit_are_refused(image_fields, info_fields, message):
    image, info = depth_messages(DEPTH, MATRIX)
    for target, fields in ((image, image_fields), (info, info_fields)):
        for name, value in fields.items():
            setattr(target, name, value)
    with pytest.raises(InputError, match=message):
        points_from_depth(image, info)


@pytest.mark.parametrize(
    ("depth", "matrix", "message"),
    [
        (DEPTH.astype(int), MATRIX, "floats in metres or uint16"),
        (DEPTH.ravel(), MATRIX, "rows and columns"),
        ([[1.0], [1.0, 2.0]], MATRIX, "height by width"),
        (DEPTH, MATRIX.T, "fx, 0, cx"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(depth, matrix, message):
    with pytest.raises(InputError, match=message):
        depth_to_points(depth, matrix)

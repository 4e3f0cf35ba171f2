import struct
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.scene.clouds import voxels
from boundplanner_ros.scene.clouds.filtering import CloudFilter
from boundplanner_ros.scene.clouds.layout import CloudField, CloudLayout, read_points
from boundplanner_ros.settings.scene import SceneSettings

SETTINGS = SceneSettings()
POINTS = np.array([[1, 2, 3], [4, np.nan, 6], [-0.5, 0.25, 8], [7, 8, 9]])
XYZ = CloudLayout([CloudField(name, 4 * k, 7) for k, name in enumerate("xyz")], 4, 1, 12, 48)


def covered(boxes, points):
    return np.array([((boxes[:, :3] <= point) & (point <= boxes[:, 3:])).all(axis=1).any() for point in points])


def wall(x):
    y, z = np.meshgrid(np.linspace(-0.3, 0.3, 121), np.linspace(0.2, 0.8, 121))
    return np.column_stack([np.full(y.size, x), y.ravel(), z.ravel()])


def ball(centre, radius=0.1):
    """The points that a camera sees of a spherical robot, and the callback that knows it."""
    directions = np.random.default_rng(0).normal(size=(3000, 3))
    own = centre + directions / np.linalg.norm(directions, axis=1, keepdims=True) * radius
    return own, lambda points, padding: np.linalg.norm(points - centre, axis=1) <= radius + padding


@pytest.mark.parametrize("order", "<>")
def test_an_organised_padded_cloud_with_mixed_fields(order):
    packed = [struct.pack(f"{order}BdHffx", 9, z, 77, x, y) for x, y, z in POINTS]
    data = b"".join(packed[k] + packed[k + 1] + b"pad" for k in (0, 2))
    fields = [CloudField(*field) for field in [("ring", 0, 2), ("Z", 1, 8), ("i", 9, 4), ("X", 11, 7), ("Y", 15, 7)]]
    np.testing.assert_array_equal(read_points(data, CloudLayout(fields, 2, 2, 20, 43, order == ">")), POINTS)


@pytest.mark.parametrize("row_step", [0, 48, 4800])
def test_packed_rows_need_no_true_row_step(row_step):
    np.testing.assert_array_equal(read_points(POINTS.astype("<f4").tobytes(), replace(XYZ, row_step=row_step)), POINTS)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"width": 5}, "48 bytes"),
        ({"width": 3, "row_step": 36}, "48 bytes"),
        ({"width": 0, "row_step": 48}, "48 bytes"),
        ({"width": 2**20, "height": 2**20}, "limit is 10,000,000"),
        ({"fields": XYZ.fields[:2]}, "named z; its fields are: x, y"),
        ({"fields": [*XYZ.fields[:2], CloudField("z", 8, 8)]}, "outside its point_step"),
        ({"fields": [*XYZ.fields[:2], CloudField("z", 8, 42)]}, "unknown datatype 42"),
    ],
)
def test_a_layout_that_does_not_fit_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        read_points(bytes(48), replace(XYZ, **change))


def test_empty_and_invalid_points_give_an_empty_obstacle():
    invalid = np.array([[np.nan, 0, 1], [np.inf, 0, 1], [0, 0, 0], [0, 0, 5]])
    for points in (read_points(b"", CloudLayout([], 0, 0, 0, 0)), invalid):
        assert not len(CloudFilter("c", SETTINGS).obstacle(points, Pose(np.array([0.5, 0, 0.5]))).boxes)


@pytest.mark.parametrize("seed", range(3))
def test_boxes_hold_every_point_and_stay_near_them(seed):
    rng = np.random.default_rng(seed)
    seen = rng.normal(0, (0.1, 0.08, 0.01), (4000, 3))
    sensor = Pose.from_rpy(rng.uniform(-0.5, 0.5, 3), rng.uniform(-3, 3, 3))
    boxes = CloudFilter("c", replace(SETTINGS, cloud_inflation=1e-12)).obstacle(seen, sensor).boxes
    assert covered(boxes, sensor.apply(seen)).all()
    within = rng.uniform(boxes[:, :3], boxes[:, 3:], (10, len(boxes), 3)).reshape(-1, 3)
    assert KDTree(sensor.apply(seen)).query(within, p=np.inf)[0].max() <= SETTINGS.voxel


def test_a_wall_becomes_one_thin_box():
    boxes = CloudFilter("c", SETTINGS).obstacle(wall(0.503)).boxes
    assert boxes == pytest.approx(np.array([[0.498, -0.305, 0.195, 0.508, 0.305, 0.805]]))


def test_the_robots_own_noisy_points_are_removed():
    own, on_robot = ball(np.array([0.2, 0, 0.5]))
    noisy = own + np.random.default_rng(1).uniform(-0.008, 0.008, own.shape)
    boxes = CloudFilter("c", SETTINGS).obstacle(np.vstack([wall(0.5), noisy]), on_robot=on_robot).boxes
    assert covered(boxes, wall(0.5)[::7]).all() and boxes[:, 0].min() > 0.49


def test_a_wall_does_not_melt_as_the_robot_comes_near_and_leaves_no_ghost():
    cloud = CloudFilter("c", SETTINGS)
    for x in np.linspace(0.2, 0.392, 12):
        own, on_robot = ball(np.array([x, 0, 0.5]))
        scene = np.vstack([wall(0.5), own])
        boxes = cloud.obstacle(scene, on_robot=on_robot).boxes
    assert covered(boxes, wall(0.5)[::7]).all() and boxes[:, 0].min() == pytest.approx(0.495)
    cloud.forget()
    assert not covered(cloud.obstacle(scene, on_robot=on_robot).boxes, [(0.5, 0, 0.5)]).any()
    assert not len(cloud.obstacle(own, on_robot=on_robot).boxes)


def test_millimetres_and_too_many_voxels_are_refused(monkeypatch):
    with pytest.raises(InputError, match="millimetres"):
        CloudFilter("c", SETTINGS).obstacle(wall(0.5) * 1000)
    monkeypatch.setattr(voxels, "MAX_VOXELS", 100)
    with pytest.raises(InputError, match=r"more than 100 voxels.*scene\.voxel"):
        CloudFilter("c", SETTINGS).obstacle(wall(0.5))

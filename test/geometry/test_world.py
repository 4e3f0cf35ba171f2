import coal
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.geometry.vectors import rotation_between, transform
from boundplanner_ros.geometry.world import Solid, World


def coal_hull(vertices):
    points = coal.StdVec_Vec3s()
    points.extend(list(vertices))
    return coal.Convex.convexHull(points, False, "Qt")


def random_part(rng):
    size = rng.uniform(0.001, 0.4, 3)
    vertices = rng.normal(0.1, 0.1, (12, 3))
    shape, peer = [
        (Box(size), coal.Box(*size)),
        (Cylinder(*size[:2]), coal.Cylinder(*size[:2])),
        (Sphere(size[0]), coal.Sphere(size[0])),
        (Hull(vertices), coal_hull(vertices)),
    ][rng.integers(4)]
    pose = Pose(rng.uniform(-1, 1, 3), Rotation.random(random_state=rng).as_matrix())
    return Convex(shape, pose), (peer, coal.Transform3s(pose.rotation, pose.position))


def test_distances_agree_with_coal():
    rng = np.random.default_rng(0)
    overlaps = 0
    for _ in range(300):
        parts, peers = zip(*(random_part(rng) for _ in range(8)), strict=True)
        world = World([Solid(f"part {index}", (part,)) for index, part in enumerate(parts)])
        points = rng.uniform(-1, 1, 3) + rng.normal(0, 0.1, (6, 3))
        hull = coal_hull(points), coal.Transform3s()
        expected = [coal.distance(*hull, *peer, coal.DistanceRequest(), coal.DistanceResult()) for peer in peers]
        gap, shape_index = world.distance(points)
        if min(expected) > 1e-4:
            assert gap == pytest.approx(min(expected), abs=2e-5)
            assert world.name_of(shape_index) == f"part {np.argmin(expected)}"
        else:
            overlaps += 1
            assert gap <= min(expected) + 2e-5
    assert 20 < overlaps < 200


def test_voxel_boxes_agree_with_the_closed_form():
    rng = np.random.default_rng(1)
    lower = rng.uniform(-1, 1, (2000, 3))
    world = World([Solid("none"), Solid("cloud", boxes=np.hstack([lower, lower + 0.01]))])
    for point in rng.uniform(-1.2, 1.2, (50, 3)):
        expected = np.linalg.norm(point - np.clip(point, lower, lower + 0.01), axis=1).min()
        gap, shape_index = world.distance(point[None], radius=0.001)
        assert gap == pytest.approx(expected - 0.001, abs=2e-6)
        assert world.name_of(shape_index) == "cloud"


def test_an_empty_world_is_beyond_any_limit():
    assert World().distance(np.zeros((1, 3)), limit=2.0) == (2.0, -1)


def test_a_frozen_world_holds_all_that_a_solid_passes():
    world = World([Solid("cart", (Convex(Box([0.2] * 3)),), velocity=np.array([0.5, 0, 0]))], stamp=10.0)
    swept = world.frozen(11.0, 13.0)
    gaps = [swept.distance(np.array([[x, 0.0, 0.0]]))[0] for x in (0.0, 1.0, 2.0)]
    assert gaps == pytest.approx([0.4, -0.1, 0.4], abs=1e-5)
    assert not swept.moves


@pytest.mark.parametrize("angle", [0.0, 1e-9, 0.3, 3.1, np.pi])
def test_rotation_between_recovers_the_turn(angle):
    rng = np.random.default_rng(2)
    start = Rotation.random(random_state=rng)
    turn = Rotation.from_rotvec(Rotation.random(random_state=rng).apply([angle, 0, 0]))
    frames = [transform(Pose(rotation=rotation.as_matrix()).matrix) for rotation in (start, turn * start)]
    assert (Rotation.from_rotvec(rotation_between(*frames)) * turn.inv()).magnitude() < 1e-7

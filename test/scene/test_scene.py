import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Sphere
from boundplanner_ros.scene.scene import MAX_OBSTACLES, Obstacle, Scene

ORIGIN = np.zeros((1, 3))
CLOUD = Obstacle("cloud", boxes=np.array([[5.0, 5, 5, 6, 6, 6]]))


def ball(name, x, **keys):
    return Obstacle(name, (Convex(Sphere(0.1)),), Pose(np.array([x, 0, 0])), **keys)


def test_changes_give_new_versions_and_leave_the_old_scene_whole():
    first = Scene([ball("a", 1)])
    second = first.with_obstacles(ball("b", 0.5))
    third = second.moved("b", Pose(np.array([0, 0.3, 0])))
    fourth = third.without("b")
    scenes = [first, second, third, fourth]
    assert [scene.version for scene in scenes] == [0, 1, 2, 3]
    assert [scene.world.distance(ORIGIN)[0] for scene in scenes] == pytest.approx([0.9, 0.4, 0.2, 0.9])


def test_the_poses_of_an_obstacle_and_its_part_are_composed():
    part = Convex(Box(np.array([0.2, 0.4, 0.6])), Pose(np.array([1.0, 0, 0])))
    scene = Scene([Obstacle("a", (part,), Pose.from_rpy((0, 1, 0), (0, 0, np.pi / 2)))])
    assert scene.world.distance(ORIGIN)[0] == pytest.approx(1.9)


def test_a_later_change_carries_moving_obstacles_forward():
    scene = Scene([ball("a", 1, velocity=np.array([-0.25, 0, 0]))], stamp=10).with_obstacles(ball("b", 3), stamp=12)
    assert scene.world.stamp == 12 and scene.world.distance(ORIGIN)[0] == pytest.approx(0.4)
    assert not scene.moved("a", Pose()).obstacles["a"].velocity.any()


def test_an_attached_object_travels_with_the_tool():
    grasp, release = Pose.from_rpy((0.9, 0, 0), (0, np.pi / 2, 0)), Pose.from_rpy((0, 0.5, 1), (np.pi, 0, 0))
    holding = Scene([ball("cup", 1)]).attach("cup", grasp)
    assert not holding.obstacles and holding.carried[0].pose.position == pytest.approx([0, 0, 0.1])
    after = holding.detach("cup", release)
    assert not after.carried and after.obstacles["cup"].pose.position == pytest.approx([0, 0.5, 0.9])
    assert not holding.without("cup").attached


def test_allowed_contact_reaches_the_world():
    allowed = Scene([ball("cup", 1)]).allow_contact("cup")
    assert allowed.world.solids[0].touchable and not allowed.allow_contact("cup", False).world.solids[0].touchable


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda scene: scene.without("table", "tabel"), "no obstacle 'tabel'; did you mean 'table'"),
        (lambda scene: scene.with_obstacles(ball("a", 1), ball("a", 2)), "two obstacles have the id 'a'"),
        (lambda scene: scene.with_obstacles(ball("cup", 1)), "attached to the tool"),
        (lambda scene: scene.moved("cup", Pose()), "attached to the tool"),
        (lambda scene: scene.detach("table", Pose()), "not attached"),
        (lambda scene: scene.attach("cloud", Pose()), "point cloud"),
        (lambda scene: scene.moved("cloud", Pose()), "point cloud"),
        (lambda scene: scene.moved("table", Pose(), np.array([np.nan, 0, 0])), "NaN"),
        (lambda scene: scene.moved("table", Pose(), np.array([250, 0, 0])), "mm/s"),
        (lambda scene: scene.moved("table", Pose(np.array([1e200, 0, 0]))), "from the base"),
        (lambda scene: scene.with_obstacles(ball(" ", 1)), "needs an id"),
        (lambda scene: scene.with_obstacles(*[CLOUD] * (MAX_OBSTACLES + 1)), "limit is 10,000"),
    ],
)
def test_a_bad_change_is_refused(change, message):
    scene = Scene([ball("table", 1), CLOUD], attached=[ball("cup", 0)])
    with pytest.raises(InputError, match=message):
        change(scene)
    assert list(scene.obstacles) == ["table", "cloud"] and list(scene.attached) == ["cup"]

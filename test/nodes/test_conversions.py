from dataclasses import fields, replace

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros import msg
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress, TiltLimit
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.nodes._mpc.path_order import PathOrder
from boundplanner_ros.nodes._ros import conversions as convert
from boundplanner_ros.scene.flat import ScenePacker, SceneUnpacker
from boundplanner_ros.scene.scene import Obstacle, Scene

ORIGIN = 1_800_000_000_123_456_789


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def random_path(rng, postures=True, tilt=None):
    return BoundedPath(
        np.arange(-1.0, 4.0),
        rng.normal(size=(5, 3)),
        rng.normal(size=(5, 3, 3)),
        rng.normal(size=(5, 6)) if postures else None,
        (rng.normal(size=(6, 4)), rng.normal(size=(9, 4))),
        np.array([0, 0, 1, 1]),
        rng.normal(size=(3, 4, 4)),
        "joint_search",
        tilt,
        3,
        4,
        2**52,
    )


def mixed_scene(rng):
    def pose():
        return Pose.from_rpy(rng.normal(size=3), rng.normal(size=3))

    shapes = Box([1, 2, 3]), Hull(rng.normal(size=(7, 3))), Cylinder(0.1, 0.4), Sphere(0.2), Hull(np.eye(3))
    parts = tuple(Convex(shape, pose()) for shape in shapes)
    obstacles = [
        Obstacle("trolley", parts, pose(), np.array([0.1, 0, -0.2]), touchable=True),
        Obstacle("cloud:camera", boxes=np.array([[0, 0, 0, 1, 2, 3.0], [4, 4, 4, 5, 5, 5]])),
        Obstacle("größe", parts[1:2]),
    ]
    return Scene(obstacles, 5, 2.5, [Obstacle("cup", parts[2:], pose())])


@pytest.mark.parametrize("options", [{}, {"postures": False, "tilt": TiltLimit(np.array([0, 0, -1.0]), 0.2)}])
def test_a_path_arrives_exactly(options):
    path = random_path(np.random.default_rng(0), **options)
    received = convert.path_from_message(sent(convert.path_to_message(path)))
    for name in (field.name for field in fields(path) if field.name != "tilt"):
        np.testing.assert_equal(getattr(received, name), getattr(path, name))
    np.testing.assert_equal(received.tilt and vars(received.tilt), path.tilt and vars(path.tilt))


@pytest.mark.parametrize(
    "field", ["positions", "rotations", "postures", "faces", "via_poses", "set_indices", "face_counts"]
)
def test_a_path_with_a_short_array_is_refused(field):
    message = convert.path_to_message(random_path(np.random.default_rng(0)))
    getattr(message, field).pop()
    with pytest.raises(InputError):
        convert.path_from_message(message)


@pytest.mark.parametrize(
    "more", [{"turn_tolerances": np.array([np.inf, 0.01])}, {"start_time": 3.25}, {"extra_clearance": 0.0}]
)
def test_a_path_with_more_bounds_arrives_whole_on_the_receivers_clock(more):
    plain = random_path(np.random.default_rng(0))
    path = replace(plain, **more)
    assert convert.needs_extension(path) and not convert.needs_extension(plain)
    message = convert.path_to_message(path)
    message.header.stamp = convert.to_stamp(3.0, ORIGIN)
    received = convert.path_from_extended(sent(convert.extended_path_message(path, message, ORIGIN)), ORIGIN + 10**9)
    np.testing.assert_equal(vars(received), vars(replace(path, start_time=path.start_time and path.start_time - 1)))


def test_of_two_path_topics_the_later_order_holds_whichever_arrives_first():
    order = PathOrder()

    def admits(topic, seconds, epoch=1):
        message = msg.BoundedPath(epoch=epoch)
        message.header.stamp = convert.to_stamp(seconds)
        return order.admits(topic, message)

    assert admits("plain", 2.0) and not admits("extended", 1.0) and admits("extended", 3.0) and not admits("plain", 2.5)
    assert admits("plain", 0.0), "a message without a stamp is obeyed"
    assert admits("plain", 5.0) and admits("plain", 4.0), "one topic keeps its own order"
    assert admits("extended", 1.0, epoch=2), "a clock that is set back starts a new epoch"


def test_empty_messages_stand_for_none():
    assert convert.path_from_message(msg.BoundedPath()) is None
    assert convert.horizon_from_message(msg.Horizon()) is None
    assert convert.preview_from_message(msg.Preview()) is None


def test_a_horizon_moves_between_origins_to_the_nanosecond():
    rng = np.random.default_rng(1)
    horizon = Horizon(3.000000123 + np.arange(4) / 10, *rng.normal(size=(2, 4, 7)), Progress.STALLED, 9, 0.4)
    received = convert.horizon_from_message(sent(convert.horizon_to_message(horizon, ORIGIN)), ORIGIN + 10**9)
    np.testing.assert_allclose(received.times, horizon.times - 1, rtol=0, atol=1e-9)
    np.testing.assert_equal({**vars(received), "times": 0}, {**vars(horizon), "times": 0})


def test_a_scene_arrives_whole():
    scene = mixed_scene(np.random.default_rng(2))
    received = convert.scene_from_message(sent(convert.scene_to_message(scene, ORIGIN)), ORIGIN)
    assert (received.version, received.stamp, list(received.attached)) == (5, 2.5, ["cup"])
    ours, theirs = ([*it.obstacles.values(), *it.attached.values()] for it in (scene, received))
    for before, after in zip(ours, theirs, strict=True):
        for name in ("id", "velocity", "touchable", "boxes"):
            np.testing.assert_equal(getattr(after, name), getattr(before, name))
        for part, same in zip(before.placed_parts, after.placed_parts, strict=True):
            assert type(same.shape) is type(part.shape)
            np.testing.assert_equal(vars(same.shape), vars(part.shape))
            np.testing.assert_allclose(same.pose.matrix, part.pose.matrix, atol=1e-12)


def test_only_changed_obstacles_are_unpacked_again_even_if_scenes_are_missed():
    scene, packer, unpacker = mixed_scene(np.random.default_rng(3)), ScenePacker(), SceneUnpacker()
    first = convert.scene_from_message(convert.scene_to_message(scene, 0, packer), 0, unpacker)
    scene = scene.moved("größe", Pose([1, 0, 0]))
    convert.scene_to_message(scene, 0, packer)
    scene = scene.detach("cup", Pose([0, 0, 1]))
    last = convert.scene_from_message(convert.scene_to_message(scene, 0, packer), 0, unpacker)
    assert last.obstacles["trolley"] is first.obstacles["trolley"]
    np.testing.assert_allclose(last.obstacles["größe"].pose.position, [1, 0, 0])
    np.testing.assert_allclose(last.obstacles["cup"].pose.position, scene.obstacles["cup"].pose.position)


def test_unnumbered_scenes_are_not_taken_for_each_other():
    unpacker, ball = SceneUnpacker(), Obstacle("ball", (Convex(Sphere(0.1)),))
    for x in (1.0, 2.0):
        message = convert.scene_to_message(Scene([replace(ball, pose=Pose([x, 0, 0]))]))
        assert convert.scene_from_message(message, 0, unpacker).obstacles["ball"].pose.position[0] == x


@pytest.mark.parametrize("field", ["ids", "poses", "part_counts", "part_types", "vertices", "boxes"])
def test_a_scene_with_a_short_array_is_refused(field):
    message = convert.scene_to_message(mixed_scene(np.random.default_rng(4)))
    getattr(message, field).pop()
    with pytest.raises(InputError, match="the scene message"):
        convert.scene_from_message(message)


def test_joints_are_matched_by_name():
    message = JointState(name=["finger", "b", "a"], position=[9.0, 2.0, 1.0], velocity=[np.nan] * 3)
    assert convert.posture_from_message(message, ["a", "b"]).tolist() == [1.0, 2.0]
    with pytest.raises(InputError, match="no position for c; they name finger, b, a"):
        convert.posture_from_message(message, ["a", "c"])
    with pytest.raises(InputError, match="no position for a"):
        convert.posture_from_message(JointState(name=["b", "a"], position=[2.0]), ["a", "b"])


@pytest.mark.parametrize("names", [["a"], ["a", "b"], ["four", "größe", "lbr_A3"]])
def test_a_command_keeps_its_knots_to_the_nanosecond(names):
    times, states = np.array([7.25, 7.250001, 8.5]), np.random.default_rng(5).normal(size=(3, 3, len(names)))
    data = convert.CommandWriter(names, ORIGIN).write(times, *states)
    message = deserialize_message(data, JointTrajectory)
    assert message.joint_names == names
    assert not message.header.frame_id and not any(point.effort for point in message.points)
    assert (message.header.stamp.sec, message.header.stamp.nanosec) == (1_800_000_007, 373_456_789)
    offsets = [(point.time_from_start.sec, point.time_from_start.nanosec) for point in message.points]
    assert offsets == [(0, 0), (0, 1000), (1, 250_000_000)]
    for name, values in zip(("positions", "velocities", "accelerations"), states, strict=True):
        np.testing.assert_equal([list(getattr(point, name)) for point in message.points], values.tolist())


def test_a_command_at_the_start_of_simulated_time_is_not_stamped_zero():
    data = convert.CommandWriter(["a"]).write(np.array([0.0, 0.1]), *np.zeros((3, 2, 1)))
    stamp = deserialize_message(data, JointTrajectory).header.stamp
    assert (stamp.sec, stamp.nanosec) == (0, 1)

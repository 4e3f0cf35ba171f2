"""Goals, frames and obstacle changes, from the message to the record."""

import math
import threading

import numpy as np
import pytest
from geometry_msgs.msg import Point32, Quaternion
from geometry_msgs.msg import Pose as PoseMessage
from shape_msgs.msg import SolidPrimitive
from std_msgs.msg import Header

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.goal import Freedom, JointGoal, PoseGoal
from boundplanner_ros.nodes._planner.scene_changes import changed_scene
from boundplanner_ros.nodes._ros.conversions import pose_to_message, to_stamp
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.goal_messages import goal_from_message, goal_to_message
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_to_message, obstacle_to_message
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.shapes import bin_mesh

Change = msg.Obstacle
QUARTER = math.pi / 2
BALL = SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[0.1])


@pytest.fixture(scope="module")
def robot():
    return load_robot()


@pytest.fixture
def frames(robot):
    fixed = (
        f"table {robot.base_frame} 1 0 0 0 0 {QUARTER}",
        "tray table 0.5 0 0 0 0 0",
        "camera lbr_link_7 0 0 0.1 0 0 0",
    )
    frames = Frames(robot, fixed)
    frames.postures.add(10.0, np.zeros(7))
    return frames


def at(x=0.0, y=0.0, z=0.0):
    return pose_to_message(Pose([x, y, z]))


def gap(scene, *point):
    return scene.world.distance(np.array([point], dtype=float))[0]


def test_fixed_frames_chain(frames):
    np.testing.assert_allclose(frames.locate(Header(frame_id="/tray")).position, [1, 0.5, 0], atol=1e-12)


def test_a_frame_on_the_arm_is_taken_at_the_stamp(frames):
    frames.postures.add(11.0, np.array([0, math.pi, 0, 0, 0, 0, 0]))
    then = frames.locate(Header(frame_id="camera", stamp=to_stamp(10.5)))
    np.testing.assert_allclose(then.position, [0.42 + 0.4 + 0.091 + 0.1, 0, 0.36], atol=1e-9)
    assert frames.locate(Header(frame_id="camera")).position[2] < 0
    for stamp in (9.0, 12.0):
        with pytest.raises(InputError, match="not known at the message's stamp"):
            frames.locate(Header(frame_id="camera", stamp=to_stamp(stamp)))


def test_an_obstacle_waits_for_the_posture_at_its_stamp_or_is_refused(frames):
    seen = Change(id="ball", header=Header(frame_id="camera", stamp=to_stamp(10.05)), primitives=[BALL])
    with pytest.raises(InputError, match=r"'camera' is known only until 0\.05 s before"):
        changed_scene(Scene(), [seen], frames, 0.0)
    threading.Timer(0.01, frames.postures.add, (10.1, np.array([0, math.pi, 0, 0, 0, 0, 0]))).start()
    ball = changed_scene(Scene(), [seen], frames, 0.0).obstacles["ball"]
    np.testing.assert_allclose(ball.pose.position, [0.42 + 0.4 + 0.091 + 0.1, 0, 0.36], atol=1e-6)


def test_an_unknown_frame_is_refused_by_name(frames):
    with pytest.raises(InputError, match="unknown frame 'tabel'; did you mean 'table'"):
        frames.locate(Header(frame_id="tabel"))


@pytest.mark.parametrize(
    "line", ["", "a lbr_link_0 1 2 3", "a lbr_link_0 0,5 0 0 0 0 0", "a lbr_link_0 nan 0 0 0 0 0", "a b 0 0 0 0 0 0"]
)
def test_a_bad_fixed_frame_names_its_setting(robot, line):
    with pytest.raises(InputError, match=r"driver\.fixed_frames"):
        Frames(robot, (line,))


def test_a_pose_goal_is_brought_into_the_base_frame_and_normalised(robot, frames):
    message = goal_to_message(PoseGoal(Pose([0.2, 0, 0.3]), Freedom.TOOL_AXIS, 0.1), "table")
    message.pose.pose.orientation = Quaternion(z=0.707, w=0.707)
    goal = goal_from_message(message, robot, frames.locate)
    assert (goal.freedom, goal.max_tilt) == (Freedom.TOOL_AXIS, 0.1)
    np.testing.assert_allclose(goal.pose.position, [1, 0.2, 0.3], atol=1e-12)
    np.testing.assert_allclose(goal.pose.rotation, np.diag([-1, -1, 1]), atol=1e-12)


def test_a_position_goal_needs_no_quaternion(robot, frames):
    message = msg.MotionGoal(freedom=msg.MotionGoal.POSITION_ONLY)
    message.pose.pose.orientation.w = 0.0
    assert goal_from_message(message, robot, frames.locate).freedom is Freedom.ORIENTATION


def test_joint_goals(robot, frames):
    positions = np.arange(7) / 10
    backwards = msg.MotionGoal(joint_names=robot.joint_names[::-1], joint_positions=positions[::-1].tolist())
    for message, expected in (
        (goal_to_message(JointGoal(positions)), positions),
        (backwards, positions),
        (msg.MotionGoal(home=True), robot.home),
    ):
        np.testing.assert_equal(goal_from_message(message, robot, frames.locate).posture, expected)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"freedom": 3}, "freedom is 3"),
        ({"max_tilt": 20.0}, "radians"),
        ({"max_tilt": math.nan}, "max_tilt is nan"),
        ({"joint_positions": [0.0] * 6}, "one position for each"),
        ({"joint_positions": [math.inf] * 7}, "finite"),
        ({"joint_positions": [0.0] * 7, "joint_names": ["lbr_A1"] * 7}, "one position for each"),
        ({"joint_positions": [0.0], "joint_names": ["lbr_a1"]}, "no joint 'lbr_a1'"),
    ],
)
def test_a_bad_goal_names_its_cause(robot, frames, fields, cause):
    with pytest.raises(InputError, match=cause):
        goal_from_message(msg.MotionGoal(**fields), robot, frames.locate)


def test_frame_pose_and_shape_pose_compose(frames):
    change = Change(id="ball", header=Header(frame_id="table"), pose=at(x=0.2), primitives=[BALL])
    change.primitive_poses, change.velocity.x = [at(x=0.2)], 0.5
    ball = changed_scene(Scene(), [change], frames, 3.0).at(5.0).obstacles["ball"]
    np.testing.assert_allclose(ball.placed_parts[0].pose.position, [1, 1.4, 0], atol=1e-12)


def test_every_shape_survives_the_message(frames):
    rng = np.random.default_rng(0)
    shapes = Box([0.1, 0.2, 0.3]), Cylinder(0.05, 0.4), Sphere(0.1), Hull(rng.normal(0, 0.1, (9, 3)))
    parts = tuple(Convex(shape, Pose.from_rpy(rng.normal(size=3), rng.normal(size=3))) for shape in shapes)
    boxes = np.array([[1, 1, 1, 1.1, 1.2, 1.3]])
    obstacle = Obstacle("all", parts, Pose.from_rpy([0, 1, 0], [1, 2, 3]), touchable=True, boxes=boxes)
    before, after = Scene([obstacle]), changed_scene(Scene(), [obstacle_to_message(obstacle)], frames, 0.0)
    assert after.obstacles["all"].touchable
    for point in rng.normal(0, 1.5, (100, 3)):
        assert gap(after, *point) == pytest.approx(gap(before, *point), abs=1e-5)


def test_cones_and_prisms_are_enclosed(frames):
    cone = SolidPrimitive(type=SolidPrimitive.CONE, dimensions=[0.4, 0.1])
    prism = SolidPrimitive(type=SolidPrimitive.PRISM, dimensions=[0.2])
    prism.polygon.points = [Point32(x=x, y=y) for x, y in ((0.0, 0.0), (0.5, 0.0), (0.0, 0.5))]
    scene = changed_scene(Scene(), [Change(id="a", primitives=[cone, prism], primitive_poses=[at(x=-5)])], frames, 0.0)
    assert gap(scene, -5, 0, 0.3) == pytest.approx(0.1, abs=1e-5)
    assert all(gap(scene, -5 + 0.1 * math.cos(a), 0.1 * math.sin(a), -0.2) < 1e-6 for a in np.arange(0, 6.3, 0.1))
    assert gap(scene, 0.1, 0.1, 0.3) == pytest.approx(0.2, abs=1e-5)
    assert gap(scene, 0.5, 0.5, 0) == pytest.approx(math.sqrt(0.125), abs=1e-5)


def test_a_concave_mesh_stays_hollow_and_millimetres_are_refused(frames):
    vertices, triangles = np.array(bin_mesh().vertices), np.array(bin_mesh().faces)
    scene = changed_scene(Scene(), [Change(id="bin", meshes=[mesh_to_message(vertices, triangles)])], frames, 0.0)
    assert gap(scene, *(vertices.min(axis=0) + vertices.max(axis=0)) / 2) > 0.1
    assert max(gap(scene, *vertex) for vertex in vertices) < 1e-6
    for mesh in (mesh_to_message(vertices * 1000, triangles), mesh_to_message(vertices * 1000)):
        with pytest.raises(InputError, match=r"obstacle 'bin'.*millimetres"):
            changed_scene(Scene(), [Change(id="bin", meshes=[mesh])], frames, 0.0)


def test_changes_apply_in_order(frames):
    cloud = Obstacle("cloud:camera", boxes=np.array([[9, 9, 9, 10, 10, 10.0]]))
    changes = [
        Change(id="cup", pose=at(z=1.6), primitives=[BALL]),
        Change(id="gone", primitives=[BALL]),
        Change(operation=Change.ATTACH, id="cup"),
        Change(operation=Change.CLEAR),
        Change(id="pair", pose=at(x=1), primitives=[BALL]),
        Change(operation=Change.APPEND, id="pair", pose=at(x=2), primitives=[BALL]),
        Change(operation=Change.MOVE, id="pair", pose=at(x=1, y=3)),
    ]
    scene = changed_scene(Scene([cloud]), changes, frames, 0.0)
    assert (list(scene.obstacles), list(scene.attached)) == (["cloud:camera", "pair"], ["cup"])
    assert gap(scene, 2, 3, 0.3) == pytest.approx(0.2)
    frames.postures.add(11.0, np.array([0, QUARTER, 0, 0, 0, 0, 0]))
    changes = [Change(operation=Change.DETACH, id="cup"), Change(operation=Change.REMOVE, id="cloud")]
    scene = changed_scene(scene, changes, frames, 0.0)
    assert list(scene.obstacles) == ["pair", "cup"]
    np.testing.assert_allclose(scene.obstacles["cup"].pose.position, [1.24, 0, 0.36], atol=1e-9)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"id": "b"}, "'b': it has no primitives"),
        ({"id": "", "primitives": [BALL]}, "needs an id"),
        ({"id": "a", "primitives": [BALL]}, "two obstacles have the id 'a'"),
        ({"id": "cloud", "primitives": [BALL]}, "kept for point clouds"),
        ({"id": "b", "primitives": [SolidPrimitive(type=1, dimensions=[1.0, -1.0, 1.0])]}, r"positive .*\[x, y, z\]"),
        ({"id": "b", "primitives": [SolidPrimitive(type=3, dimensions=[1.0])]}, "height, radius"),
        ({"id": "b", "primitives": [SolidPrimitive(type=2, dimensions=[math.nan])]}, "radius"),
        ({"id": "b", "primitives": [SolidPrimitive(dimensions=[1.0])]}, "type is 0"),
        ({"id": "b", "primitives": [BALL], "primitive_poses": [at(), at()]}, "2 primitive poses for 1"),
        ({"id": "b", "primitives": [BALL], "pose": PoseMessage(orientation=Quaternion(w=0.0))}, "quaternion"),
        ({"id": "b", "primitives": [BALL], "header": Header(frame_id="map")}, "unknown frame 'map'"),
        ({"id": "b", "operation": Change.MOVE}, "'b': it is not in the scene"),
        ({"id": "", "operation": Change.REMOVE}, "no obstacle ''"),
        ({"id": "a", "operation": Change.DETACH}, "not attached"),
        ({"id": "a", "operation": 9}, "no operation 9"),
    ],
)
def test_a_bad_change_names_its_cause(frames, fields, cause):
    with pytest.raises(InputError, match=cause):
        changed_scene(Scene(), [Change(id="a", primitives=[BALL]), Change(**fields)], frames, 0.0)


def test_a_scan_from_a_file_is_not_moved_in_name_only(frames):
    scene = Scene(Obstacle("scan", boxes=np.array([[0, 0, 0, 1, 1, 1.0]])))
    with pytest.raises(InputError, match="point cloud cannot be moved"):
        changed_scene(scene, [Change(id="scan", operation=Change.MOVE, pose=at(x=1))], frames, 0.0)

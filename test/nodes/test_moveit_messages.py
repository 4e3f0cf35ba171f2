"""What MoveIt's messages do to the scene. The expected places follow moveit_core's planning_scene.cpp."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import TransformStamped
from shape_msgs.msg import Plane
from std_msgs.msg import Header

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Sphere
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.moveit_messages import from_attached_object, from_collision_object, from_planning_scene
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_to_message
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.moveit.world import OCTOMAP, MoveItWorld
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.gaps import gaps
from support.moveit import (
    APPEND,
    MOVE,
    OCTREE_BINARY,
    REMOVE,
    at,
    attached_object,
    ball,
    collision_object,
    planning_scene,
)
from support.shapes import bin_mesh

QUARTER_TURN = (0, 0, math.sqrt(0.5), math.sqrt(0.5))
FLANGE = "lbr_link_ee"


class Cell:
    """A scene with a `table` from a file, which hears MoveIt."""

    def __init__(self, robot):
        self.robot = robot
        self.frames = Frames(robot, (f"bench {robot.base_frame} 1 0 0 0 0 0",))
        self.frames.postures.add(1.0, np.zeros(7))
        self.world = MoveItWorld(robot, lambda frame, _: self.frames.locate(Header(frame_id=frame)))
        self.scene = Scene(Obstacle("table", Sphere(0.1), Pose([0, 0, -5])))

    def hear(self, *messages):
        for message in messages:
            read = from_attached_object if hasattr(message, "link_name") else from_collision_object
            change = (from_planning_scene if hasattr(message, "world") else read)(message)
            self.scene = self.world.apply(self.scene, change)

    def centres(self, id):
        frame = self.frames.tcp_pose() if id in self.scene.attached else Pose()
        parts = {**self.scene.obstacles, **self.scene.attached}[id].placed_parts
        return np.array([(frame @ part.pose).position for part in parts]).round(9).tolist()


@pytest.fixture(scope="module")
def robot():
    return load_robot()


@pytest.fixture
def cell(robot):
    return Cell(robot)


def lone(id, *position, **fields):
    return collision_object(id, primitives=[ball()], primitive_poses=[at(*position)], **fields)


def test_a_move_takes_the_poses_of_the_object_and_of_its_shapes(cell):
    cell.hear(lone("a", 1), collision_object("a", MOVE, pose=at(0, 2)))
    assert cell.centres("a") == [[0, 2, 0]]  # A lone shape's pose had become the object's.
    cell.hear(collision_object("a", MOVE, primitive_poses=[at(3)]))
    assert cell.centres("a") == [[3, 0, 0]]
    cell.hear(collision_object("a", MOVE, "bench", pose=at(0, 0, 1, QUARTER_TURN)))
    assert cell.centres("a") == [[1, 3, 1]]


def test_a_mesh_of_many_parts_moves_as_one_shape(cell):
    mesh = mesh_to_message(bin_mesh().vertices, bin_mesh().faces)
    cell.hear(collision_object("a", meshes=[mesh], primitives=[ball()]))
    before = np.array(cell.centres("a"))
    cell.hear(collision_object("a", MOVE, primitive_poses=[at(1)], mesh_poses=[at(0, 2)]))
    assert cell.centres("a") - before == pytest.approx(np.array([(1, 0, 0), *[(0, 2, 0)] * 5]))


def test_appended_shapes_are_placed_in_the_objects_own_frame(cell):
    cell.hear(lone("a", 1, operation=APPEND, pose=at(0, 0, 1, QUARTER_TURN)))
    cell.hear(lone("a", 2, operation=APPEND, frame="bench", pose=at(9)))
    cell.hear(lone("a", 3, operation=APPEND))  # MoveIt takes this pose for the object's, and so does not use it.
    assert cell.centres("a") == [[0, 1, 1], [0, 2, 1], [0, 0, 1]]


@pytest.mark.parametrize("clear", [collision_object("", REMOVE), planning_scene(is_diff=False)])
def test_clearing_leaves_the_obstacles_of_other_sources(cell, clear):
    cell.hear(lone("a", 1), lone("b", 2), lone("held", 3), attached_object(FLANGE, collision_object("held")))
    cell.hear(lone("table", 4))
    cell.scene = cell.scene.with_obstacles(Obstacle("b", Sphere(0.2)), Obstacle("cloud:x", boxes=np.ones((1, 6))))
    cell.hear(clear)
    assert set(cell.scene.obstacles) == {"table", "b", "cloud:x"}
    assert set(cell.scene.attached) == {"held"}


def test_what_changes_nothing_keeps_the_scene_and_its_version(cell):
    before = cell.scene
    cell.hear(planning_scene(joints=["A1"], state_is_diff=True), collision_object("unknown", REMOVE))
    cell.hear(attached_object("", collision_object("unknown", REMOVE)))
    assert cell.scene is before


def test_a_pick_as_moveits_tutorial_sends_it(cell):
    flange = cell.frames.locate(Header(frame_id=FLANGE)).position
    held = attached_object(FLANGE, lone("a", 0, 0, 0.3, frame=FLANGE))
    cell.hear(lone("a", 1), planning_scene(collision_object("a", REMOVE), attached=[held], state_is_diff=True))
    assert "a" not in cell.scene.obstacles
    assert cell.centres("a")[0] == pytest.approx(np.add(flange, (0, 0, 0.3)))
    cell.frames.postures.add(2.0, np.array([0, math.pi / 2, 0, 0, 0, 0, 0]))
    carried_to = cell.centres("a")
    assert carried_to[0] == pytest.approx([flange[2] - 0.36 + 0.3, 0, 0.36], abs=1e-3)
    cell.hear(collision_object("a", REMOVE), attached_object("", collision_object("", REMOVE)))
    assert not cell.scene.attached
    assert cell.centres("a") == carried_to


def test_attaching_by_id_twice_then_appending_and_a_whole_state(cell):
    by_id = attached_object(FLANGE, collision_object("a"))
    cell.hear(lone("a", 0, 0, 2), by_id, by_id)
    more = collision_object("a", APPEND, FLANGE, primitives=[ball(), ball()], primitive_poses=[at(0, 0, 1)])
    cell.hear(attached_object(FLANGE, more))
    assert cell.centres("a") == [[0, 0, 3], [0, 0, 2], [0, 0, 2]]
    cell.hear(planning_scene(lone("a", 1), is_diff=False, joints=["A1"]))
    assert not cell.scene.attached
    assert cell.centres("a") == [[1, 0, 0]]


def test_objects_subframes_and_fixed_transforms_are_frames(cell):
    shelf = TransformStamped(header=Header(frame_id="shelf"), child_frame_id="bench")
    shelf.transform.translation.y = 2.0
    cell.hear(planning_scene(frames=[shelf]))
    cell.hear(lone("a", 0, 0, 3, frame="/shelf", subframe_names=["tip"], subframe_poses=[at(1)]))
    cell.hear(lone("b", 0, 1, frame="a"), lone("c", 0, 1, frame="a/tip"))
    assert [cell.centres(id) for id in "abc"] == [[[1, 2, 3]], [[1, 3, 3]], [[2, 3, 3]]]


def test_planes_and_unset_quaternions(cell):
    cell.hear(collision_object("a", planes=[Plane(coef=[0.0, 3.0, 4.0, -5.0])], plane_poses=[at(turn=(0, 0, 0, 0))]))
    points = np.random.default_rng(1).normal(size=(10, 3))
    assert gaps(cell.scene.without("table"), *points) == pytest.approx(abs(points @ [0, 0.6, 0.8] - 1), abs=1e-3)


def test_an_octomap_stays_until_it_is_cleared(cell):
    cell.hear(planning_scene(octree=OCTREE_BINARY), planning_scene(), collision_object("", REMOVE))
    boxes = sorted(cell.scene.obstacles[OCTOMAP].boxes.round(9).tolist())
    assert boxes == [[0, -0.2, 0, 0.1, -0.1, 0.1], [0.1, 0.3, 0, 0.2, 0.4, 0.1], [0.4, 0, 0.2, 0.6, 0.2, 0.4]]
    cell.hear(planning_scene(octree=b""))
    assert OCTOMAP not in cell.scene.obstacles


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (planning_scene(collision_object("", REMOVE), lone("b", 1, frame="mars")), "'b'.*unknown frame 'mars'"),
        (collision_object("b"), "no primitives"),
        (collision_object("b", MOVE), "not in the scene"),
        (collision_object("a", MOVE, primitive_poses=[at(), at()]), "1 shapes.*2 poses"),
        (collision_object("b", primitives=[ball()], primitive_poses=[at(), at()]), "2 primitive poses for 1"),
        (collision_object("b", b"\x07"), "no operation 7"),
        (lone("b", math.nan), "NaN"),
        (lone("cloud:camera", 1), "kept for point clouds"),
        (attached_object("lbr_link_3", collision_object("a")), f"not 'lbr_link_3'; use .*{FLANGE}"),
        (attached_object(FLANGE, collision_object("b")), "no shapes, and is not in the scene"),
        (planning_scene(octree=OCTREE_BINARY[:-2]), "cut short"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(cell, message, cause):
    cell.hear(lone("a", 1))
    with pytest.raises(InputError, match=cause):
        cell.hear(message)
    assert cell.centres("a") == [[1, 0, 0]]
    cell.hear(collision_object("", REMOVE))
    assert set(cell.scene.obstacles) == {"table"}


def test_an_allowed_collision_is_not_applied_and_is_named_once(cell, caplog):
    message = planning_scene(lone("can", 1), lone("wall", 2))
    message.allowed_collision_matrix.default_entry_names = [FLANGE, "can", "wall"]
    message.allowed_collision_matrix.default_entry_values = [True, True, False]
    cell.hear(message, message)
    (warning,) = caplog.messages
    assert "'can' is kept clear" in warning and not cell.scene.obstacles["can"].touchable


def test_what_was_disowned_outlasts_a_whole_scene(cell):
    cell.hear(lone("a", 1), attached_object(FLANGE, lone("load", 0, frame=FLANGE)))
    free, attached = cell.world.own(cell.scene)
    assert ([item.id for item in free], [(link, item.id) for link, item in attached]) == (["a"], [(FLANGE, "load")])
    cell.world.disown()
    cell.hear(planning_scene(is_diff=False, joints=["A1"]))
    assert ({*cell.scene.obstacles}, {*cell.scene.attached}) == ({"table", "a"}, {"load"})

"""What the layers hold, and that RViz's markers and viser's nodes put it in the same place."""

import numpy as np
import pytest
import trimesh
from visualization_msgs.msg import Marker

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.nodes._display.markers import LayerMarkers, text_markers
from boundplanner_ros.nodes._ros.conversions import pose_from_message
from boundplanner_ros.preview import Preview
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.viewing.arm import link_figures
from boundplanner_ros.viewing.figures import Mesh
from boundplanner_ros.viewing.local_server import LocalServer
from boundplanner_ros.viewing.picture import GHOST_PAUSE, Picture
from boundplanner_ros.viewing.readout import Line
from boundplanner_ros.viewing.stage import StageLayer
from support.rviz import check_marker

CUBE = (Convex(Box(np.full(3, 0.1))),)
TURNED = Pose.from_rpy((1, 2, 3), (0.3, 0.2, 0.1))


@pytest.fixture
def picture():
    picture = Picture(load_robot(), trail_length=0.2)
    picture.show_posture(picture.robot.home)
    return picture


def markers_of(layer):
    markers = LayerMarkers("layer", "base").array(layer).markers[1:]
    for marker in markers:
        check_marker(marker)
    return markers


def test_the_ghost_arm_plays_a_preview_at_its_true_speed_with_the_load_again_and_again(picture):
    robot, step = picture.robot, np.full(7, 0.4)
    picture.show_scene(Scene(attached=Obstacle("cube", CUBE)))
    picture.show_preview(Preview(1, np.array([0.0, 2.0]), robot.home + np.outer([0, 1], step), 1.0), now=10.0)
    for seconds, share in ((-0.1, 0), (0.5, 0.25), (2.1, 1), (3.0 + 2 * GHOST_PAUSE, 0.5)):
        picture.play(10.0 + GHOST_PAUSE + seconds)
        load = markers_of(picture.layers["ghost"])[-1]
        assert max(pose_from_message(load.pose).distance_to(robot.tcp_pose(robot.home + share * step))) < 1e-6
    picture.show_preview(Preview(2, np.array([0.0, 2.0]), np.zeros((2, 6)), 1.0))
    assert picture.preview is None and not picture.layers["ghost"] and not picture.layers["preview"]


def test_each_shape_becomes_a_marker_of_its_size_at_its_place(picture):
    shapes = (Box(np.array([0.1, 0.2, 0.3])), Cylinder(0.1, 0.5), Sphere(0.3), Hull(np.vstack([np.eye(3), [0, 0, 0]])))
    picture.show_scene(Scene([Obstacle("all", tuple(Convex(shape, TURNED) for shape in shapes), TURNED)]))
    markers = markers_of(picture.layers["obstacles"])
    assert [(marker.type, marker.scale.x, marker.scale.y, marker.scale.z) for marker in markers] == [
        (Marker.CUBE, 0.1, 0.2, 0.3),
        (Marker.CYLINDER, 0.2, 0.2, 0.5),
        (Marker.SPHERE, 0.6, 0.6, 0.6),
        (Marker.TRIANGLE_LIST, 1, 1, 1),
    ]
    assert all(np.allclose(pose_from_message(each.pose).matrix, TURNED.matrix @ TURNED.matrix) for each in markers)


def test_every_box_of_a_cloud_is_drawn(picture):
    rng = np.random.default_rng(0)
    lower = rng.integers(-50, 50, (500, 3)) * 0.02
    boxes = np.hstack([lower, lower + rng.integers(1, 3, (500, 3)) * 0.02])
    picture.show_scene(Scene([Obstacle("cloud", boxes=boxes)]))
    markers = markers_of(picture.layers["cloud"])
    drawn = [
        [getattr(point, axis) + side * getattr(marker.scale, axis) / 2 for side in (-1, 1) for axis in "xyz"]
        for marker in markers
        for point in marker.points
    ]
    assert len(markers) == 8
    assert sorted(np.round(drawn, 6).tolist()) == sorted(boxes.round(6).tolist())


def test_moving_and_carried_objects_go_along(picture):
    robot, cart = picture.robot, Obstacle("cart", CUBE, velocity=np.array([0.25, 0, 0]))
    picture.show_scene(Scene([cart], stamp=10.0, attached=[Obstacle("cup", CUBE, TURNED)]))
    picture.advance(12.0)
    picture.show_posture(robot.home + 0.3)
    assert np.allclose(picture.layers["obstacles"]["cart"].pose.position, [0.5, 0, 0])
    assert np.allclose(picture.layers["carried"]["cup"].pose.matrix, (robot.tcp_pose(robot.home + 0.3) @ TURNED).matrix)


def test_what_has_not_changed_is_not_drawn_again(picture):
    wall = Obstacle("wall", CUBE)
    picture.show_scene(Scene([wall]))
    before = dict(picture.layers)
    picture.show_scene(Scene([wall, Obstacle("cloud", boxes=np.array([[0.0, 0, 0, 1, 1, 1]]))]))
    picture.show_posture(picture.robot.home + 1e-5)
    picture.show_horizon(Horizon.at_rest(picture.robot.home))
    picture.advance(5.0)
    assert [name for name, layer in picture.layers.items() if layer is not before[name]] == ["cloud"]


def test_the_trail_is_bounded_and_ends_at_the_tcp(picture):
    for angle in np.linspace(0, 2, 400):
        picture.show_posture(picture.robot.home + np.eye(7)[0] * angle)
    segments = picture.layers["trail"]["trail"].figures[0].segments
    assert np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum() == pytest.approx(0.2, abs=0.015)
    assert np.linalg.norm(segments[-1, 1] - picture.robot.tcp_pose(picture.posture).position) < 0.01


def test_the_horizon_is_the_tcps_course_and_a_bad_one_is_not_drawn(picture):
    postures = np.linspace(picture.robot.home, picture.robot.home + 0.2, 5)
    for bad in (postures[:, :6], postures * np.nan):
        picture.show_horizon(Horizon(np.arange(5.0), postures, 0 * postures))
        segments = picture.layers["horizon"]["horizon"].figures[0].segments
        assert np.allclose(segments[:, 1], [picture.robot.tcp_pose(posture).position for posture in postures[1:]])
        picture.show_horizon(Horizon(np.arange(5.0), bad, 0 * bad))
        assert not picture.layers["horizon"]


def test_the_browsers_nodes_follow_additions_moves_and_removals(picture):
    server = LocalServer(0)
    try:
        stage = StageLayer(server.scene, "obstacles")
        first = Scene([Obstacle("a/b", CUBE), Obstacle("a", CUBE)])
        for scene in (first, first.moved("a/b", TURNED), first.moved("a/b", TURNED).without("a")):
            picture.show_scene(scene)
            stage.show(picture.layers["obstacles"])
        ((mesh,),) = stage.nodes.values()
        frame = server.scene.get_handle_by_name(mesh.name.rpartition("/")[0])
        assert np.allclose(frame.position, TURNED.position)
        assert np.allclose(trimesh.transformations.quaternion_matrix(frame.wxyz)[:3, :3], TURNED.rotation)
        assert server.scene.get_handle_by_name("/obstacles/1") is None
    finally:
        server.stop()


def test_a_link_is_drawn_from_its_mesh_or_else_as_the_body_model_has_it(tmp_path):
    trimesh.creation.box((100, 100, 200)).export(tmp_path / "my link.stl")
    links = "".join(
        f"""<link name="{name}"><collision><geometry><sphere radius="0.05"/></geometry></collision><visual>
        <geometry><mesh filename="{file}" scale="0.001 0.001 0.001"/></geometry><material name="red"/>
        </visual></link>"""
        for name, file in (("base", "my link.stl"), ("tip", "lost.stl"))
    )
    (tmp_path / "arm.urdf").write_text(
        f"""<robot name="arm"><material name="red"><color rgba="1 0 0 1"/></material>{links}
        <joint name="turn" type="continuous"><parent link="base"/><child link="tip"/><origin xyz="0 0 0.3"/>
        <limit velocity="1" effort="1"/></joint></robot>"""
    )
    robot = load_robot(load_settings(overrides={"robot.model": str(tmp_path / "arm.urdf")}))
    (base,), (tip,) = link_figures(robot)
    assert isinstance(base.shape, Mesh) and base.colour == (1, 0, 0, 1)
    assert np.allclose(base.shape.triangles.max(axis=(0, 1)), [0.05, 0.05, 0.1])
    assert tip.shape == Sphere(0.05)
    picture = Picture(robot, 1.0)
    picture.show_posture(np.zeros(1))
    mesh = markers_of(picture.layers["robot"])[0]
    assert (mesh.mesh_resource, mesh.scale.z) == ((tmp_path / "my link.stl").as_uri(), 0.001)


def test_status_text_is_wrapped_in_letters_that_rviz_can_draw():
    markers = text_markers([Line("Goal", "tilted by 5° near Bühne\n棚 " + "word " * 30)], height=1.5)
    for marker in markers:
        check_marker(marker)
    assert markers[0].text.startswith("Goal: tilted by 5 deg near Buhne?? word")
    (alone,) = text_markers([Line("Arm", "ready")], height=1.5)
    assert markers[-1].pose.position.z < markers[0].pose.position.z == alone.pose.position.z

"""Obstacle updates, point clouds, frames and restarts, on the real nodes. The tests share one graph."""

import threading
import time
from array import array
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import PointCloud2, PointField

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Sphere
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_to_message, obstacle_to_message
from boundplanner_ros.nodes.client import Client
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.camera_messages import depth_messages
from support.cell import BUSY_MACHINE, live_cell
from support.depth_camera import DepthCamera, around
from support.probe import PATIENCE
from support.shapes import bin_mesh, surface_points

CAMERA = Pose.from_rpy([1.5, 0, 1], [0, 2, 3])
FRAMES = {"driver.fixed_frames": ("camera lbr_link_0 1.5 0 1 0 2 3", "bench lbr_link_0 -1 0 0 0 0 0")}


@pytest.fixture(scope="module")
def shared():
    with live_cell(overrides=FRAMES | BUSY_MACHINE) as cell, Client(PATIENCE) as arm:
        yield cell, arm


@pytest.fixture
def cell(shared):
    cell, arm = shared
    arm.remove("cloud", *arm.scene.attached)
    arm.set_scene(cell.scene)
    cell.begin()
    yield cell
    cell.assert_safe()


@pytest.fixture
def arm(shared, cell):
    return shared[1]


def ball(name, *position, radius=0.05):
    return Obstacle(name, (Convex(Sphere(radius)),), Pose(position))


def send(cell, *changes):
    publisher = topics.OBSTACLES.publisher(cell.probe.node)
    cell.probe.wait(publisher.get_subscription_count, "the planner")
    for change in changes:
        publisher.publish(msg.Obstacles(obstacles=[change]))


def test_obstacles_are_added_moved_and_removed_and_a_late_joiner_gets_them_all(cell, arm):
    send(cell, *(obstacle_to_message(ball(f"ball {k}", 0, k / 100, 0.5), "bench") for k in range(60)))
    cell.probe.wait(lambda: len(arm.scene.obstacles) == 62, "every message of the burst")
    arm.move("ball 1", Pose([-1, 0, 0.7]))
    arm.remove("ball 2", "ball 3")
    with Client(PATIENCE) as late:
        scene = late.scene
    assert len(scene.obstacles) == 60 and "ball 2" not in scene.obstacles
    np.testing.assert_allclose(scene.obstacles["ball 1"].pose.position, [-1, 0, 0.7])
    np.testing.assert_allclose(scene.obstacles["ball 50"].pose.position, [-1, 0.5, 0.5])
    cell.probe.wait(lambda: cell.probe.status.scene_version == scene.version, "the MPC to have it")


def test_a_refused_update_leaves_the_scene_whole(cell, arm):
    before, heartbeats = arm.scene.version, cell.probe.collect(topics.PLANNER_STATUS)
    with pytest.raises(InputError, match="'empty': it has no primitives"):
        arm.set_scene(Scene([ball("fine", -1, 0, 1), Obstacle("empty")]))
    send(cell, msg.Obstacle(operation=msg.Obstacle.REMOVE, id="wal"))
    cell.probe.wait(lambda: heartbeats and "did you mean 'wall'" in heartbeats[-1].scene_error, "the refusal")
    assert heartbeats[-1].scene_version == before and set(arm.scene.obstacles) == {"table", "wall"}


def test_a_goal_waits_for_the_mesh_that_was_sent_before_it(cell, arm):
    # A size of its own for each run, so that the mesh is never in the cache.
    mesh = bin_mesh(size=(0.5 + np.random.default_rng().uniform(0, 1e-6), 0.4, 0.3), wall=0.02)
    change = msg.Obstacle(id="bin", meshes=[mesh_to_message(mesh.vertices, mesh.faces)])
    change.pose.position.x = -0.8
    send(cell, change)
    cell.probe.wait_cycles(10)
    outcome = arm.move_to(Pose([-0.56, 0, 0.25], cell.poses[0].rotation))
    assert outcome.state == "failed" and "bin" in outcome.reason


def test_the_arm_waits_while_its_goal_is_taken_and_then_goes_on(cell, arm):
    mark = cell.set_off()
    intruder = ball("intruder", *cell.goal.position)
    arm.add(intruder)
    cell.probe.wait(lambda: cell.probe.goal_events[-1].state == "waiting", "the goal to wait")
    assert "intruder" in cell.probe.goal_events[-1].reason
    cell.assert_stopped_short()
    assert cell.checker.contact(cell.probe.postures(cell.since), Scene([intruder])) == ""
    arm.remove("intruder")
    cell.assert_reached(mark)


def test_an_attached_object_is_carried_clear_of_the_wall(cell, arm):
    assert arm.move_to(min(cell.poses, key=cell.distance))
    arm.add(Obstacle("rod", (Convex(Box([0.03, 0.03, 0.1])),), Pose([0, 0, 0.07])), frame=arm.robot.tcp_frame)
    arm.attach("rod")
    carrying, start = arm.scene, len(cell.probe.cycles)
    cell.assert_reached(cell.set_off())
    assert cell.checker.contact(cell.probe.postures(start), carrying) == ""
    arm.detach("rod")
    left = arm.scene.obstacles["rod"].pose.position
    np.testing.assert_allclose(left, cell.goal.position - [0, 0, 0.07], atol=3e-3)


@contextmanager
def camera(cell, topic, points):
    """Sends `points` and the arm's own, ten times a second."""
    publisher, done = topic.publisher(cell.probe.node), threading.Event()
    fields = [PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, name in enumerate("xyz")]
    robot = cell.robot

    def film():
        while not done.wait(0.1):
            stamp, frames = cell.probe.node.get_clock().now().to_msg(), robot.frames(cell.probe.posture)
            own = frames[robot.sphere_frames] @ np.c_[robot.sphere_centres, np.ones(len(robot.sphere_radii))][..., None]
            seen = CAMERA.inverse().apply(np.vstack([points, own[:, :3, 0], np.full((5, 3), np.nan)])).astype("f4")
            cloud = PointCloud2(
                height=1, width=len(seen), fields=fields, point_step=12, data=array("B", seen.tobytes())
            )
            cloud.header.frame_id, cloud.header.stamp = "camera", stamp
            publisher.publish(cloud)

    thread = threading.Thread(target=film)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
        cell.probe.node.destroy_publisher(publisher)


def test_a_wall_known_only_from_a_large_cloud_is_avoided(cell, arm):
    with camera(cell, topics.CLOUD, surface_points([cell.scene.obstacles["wall"]], 100_000)):
        cell.probe.wait(lambda: "cloud:camera" in arm.scene.obstacles, "the cloud")
        arm.remove("wall")
        boxes = arm.scene.obstacles["cloud:camera"].boxes
        np.testing.assert_allclose(boxes[:, :3].min(axis=0), [0.35, -0.02, 0], atol=0.01)
        np.testing.assert_allclose(boxes[:, 3:].max(axis=0), [0.85, 0.02, 0.3], atol=0.01)
        cell.assert_reached(cell.set_off())


def test_depth_images_need_their_calibration_and_what_they_showed_is_remembered(cell, arm):
    node, eye = cell.probe.node, DepthCamera()
    images, infos = (
        replace(topic, qos=topics.newest(5)).publisher(node) for topic in (topics.DEPTH, topics.CAMERA_INFO)
    )
    crate, screen = (around(CAMERA.apply(np.array([0, 0, z])), [0.1] * 3) for z in (0.6, 0.3))
    corner = crate[3:] - 0.001

    def shows(boxes, wanted, calibrated=True):
        def send():
            image, info = depth_messages(eye.depth(CAMERA, boxes), eye.matrix)
            image.header.stamp = node.get_clock().now().to_msg()
            if calibrated:
                infos.publish(info)
            images.publish(image)
            time.sleep(0.1)
            return wanted()

        cell.probe.wait(send, "the depth images")

    def near(point):
        cloud = arm.scene.obstacles.get("cloud:camera")
        return cloud is not None and Scene([cloud]).world.distance(point[None])[0] < 0.02

    errors = []
    heartbeats = topics.PLANNER_STATUS.subscribe(node, lambda status: errors.append(status.scene_error))
    shows([crate], lambda: errors and "no CameraInfo" in errors[-1], calibrated=False)
    shows([crate], lambda: near(corner))
    shows([crate, screen], lambda: near(screen[3:]))
    assert near(corner)
    shows([], lambda: not near(corner) and not near(screen[3:]))
    node.destroy_subscription(heartbeats)
    for publisher in (images, infos):
        node.destroy_publisher(publisher)


def test_a_best_effort_source_that_falls_silent_stops_the_arm(cell, arm):
    with camera(cell, replace(topics.CLOUD, qos=topics.newest()), np.array([[-1.0, 0, 1]])):
        cell.probe.wait(lambda: "cloud:camera" in arm.scene.obstacles, "the cloud")
        arm.set_speed(0.2)
        cell.goal = max(cell.poses, key=cell.distance)
        motion = arm.start(cell.goal)
        cell.probe.wait_for_speed(0.1)
    assert "point cloud source has been silent" in motion.wait().reason
    cell.assert_stopped_short()
    assert arm.move_to(cell.goal).state == "refused"
    arm.set_speed(1.0)
    arm.remove("cloud")
    arm.wait_until_ready()
    cell.assert_takes_a_goal()


def test_the_scene_outlives_a_restart_of_either_node(cell, arm):
    arm.add(ball("added", -1, 0, 1), ball("held", *(arm.tcp_pose.position - [0, 0, 0.03]), radius=0.01))
    arm.attach("held")
    arm.remove("table")
    last_goal = arm.move_to(arm.tcp_pose).goal_id
    cell.probe.wait(lambda: arm.status.goal_id == last_goal, "the MPC to hear of the goal")
    for name in ("planner", "mpc"):
        cell.probe.wait(lambda: arm.status.scene_version == arm.scene.version, "the MPC to have the scene")
        version, epoch = arm.scene.version, arm.status.epoch
        cell.graph.processes[name].kill()
        cell.graph.restart(name)
        least = version + (name == "planner")
        cell.probe.wait(lambda e=epoch, v=least: arm.status.epoch != e and arm.status.scene_version >= v, "the restart")
    cell.probe.wait(lambda: arm.scene.version == arm.status.scene_version, "the new planner's scene")
    assert (set(arm.scene.obstacles), set(arm.scene.attached)) == ({"wall", "added"}, {"held"})
    arm.wait_until_ready()
    outcome = arm.move_to(arm.tcp_pose)
    assert outcome and outcome.goal_id > last_goal

"""Doubt stops the arm, on the real nodes: a blind or late camera, a refused update, and an MPC with another robot."""

import json
import threading
from array import array
from contextlib import contextmanager
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from rclpy.duration import Duration
from sensor_msgs.msg import PointCloud2, PointField

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.evaluation.bags.robot_text import robot_to_text
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes.client import Client
from support.cell import live_cell
from support.probe import PATIENCE

POST = np.linspace([-1.0, 0, 0.2], [-1.0, 0, 1.0], 100)


@pytest.fixture(scope="module")
def shared():
    with live_cell(overrides={"safety.auto_enable": False}, wait=False) as cell, Client(PATIENCE) as arm:
        cell.probe.wait(lambda: cell.probe.statuses and cell.probe.status.scene_version, "the nodes", 600)
        yield cell, arm


@pytest.fixture
def cell(shared):
    cell, arm = shared
    arm.remove("cloud")
    arm.set_speed(0.2)
    cell.begin()
    yield cell
    cell.assert_safe()


@pytest.fixture
def arm(shared, cell):
    return shared[1]


def set_off(cell, arm):
    cell.goal = max(cell.poses, key=cell.distance)
    motion = arm.start(cell.goal)
    cell.probe.wait_for_speed(0.1)
    return motion


@contextmanager
def camera(cell):
    """Yields the `points` and the `age` of the clouds that it sends ten times a second, which may be changed."""
    node, done, view = cell.probe.node, threading.Event(), SimpleNamespace(points=POST, age=0.0)
    publisher = topics.CLOUD.publisher(node)
    fields = [PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, name in enumerate("xyz")]

    def film():
        while not done.wait(0.1):
            points = view.points.astype("f4")
            data = array("B", points.tobytes())
            cloud = PointCloud2(height=1, width=len(points), fields=fields, point_step=12, data=data)
            cloud.header.frame_id = cell.robot.base_frame
            cloud.header.stamp = (node.get_clock().now() - Duration(seconds=view.age)).to_msg()
            publisher.publish(cloud)

    thread = threading.Thread(target=film)
    thread.start()
    try:
        yield view
    finally:
        done.set()
        thread.join()
        node.destroy_publisher(publisher)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"points": POST * np.nan}, "is the lens covered?"), ({"age": 3.0}, "s old on arrival")],
    ids=["covered lens", "backlog"],
)
def test_a_camera_in_doubt_keeps_its_obstacles_and_stops_the_arm(cell, arm, fault, cause):
    name = f"cloud:{cell.robot.base_frame}"
    with camera(cell) as view:
        cell.probe.wait(lambda: name in arm.scene.obstacles, "the cloud")
        motion = set_off(cell, arm)
        vars(view).update(fault)
        outcome = motion.wait()
    assert outcome.state == "failed" and cause in outcome.reason
    assert len(arm.scene.obstacles[name].boxes)
    cell.assert_stopped_short()


def test_a_refusal_on_the_topic_stops_the_arm_until_an_enable_and_one_by_the_service_does_not(cell, arm):
    publisher = topics.OBSTACLES.publisher(cell.probe.node)
    cell.probe.wait(publisher.get_subscription_count, "the planner")
    motion = set_off(cell, arm)
    with pytest.raises(InputError, match="no obstacle 'ghost'"):
        arm.remove("ghost")
    publisher.publish(msg.Obstacles(obstacles=[msg.Obstacle(id="crate")]))
    outcome = motion.wait()
    assert outcome.state == "failed" and "'crate': it has no primitives" in outcome.reason
    cell.assert_stopped_short()
    assert "'crate': it has no primitives" in cell.probe.wait_for_state("disabled").reason
    assert arm.move_to(cell.goal).state == "refused"
    cell.enable()
    cell.assert_takes_a_goal()


def test_the_planner_plans_with_the_robot_in_the_mpcs_info(cell, arm):
    infos, publisher = cell.probe.collect(topics.INFO), topics.INFO.publisher(cell.probe.node)
    true = cell.probe.wait(lambda: infos and infos[0], "the MPC's info")
    readers = cell.probe.node.count_subscribers(topics.INFO.name)
    cell.probe.wait(lambda: publisher.get_subscription_count() == readers, "the planner")
    turned = JointGoal(arm.posture + 0.05 * np.eye(7)[6])

    def outcome_with(robot=true.robot, settings=true.settings):
        publisher.publish(msg.Info(format_version=true.format_version, robot=robot, settings=settings))
        assert publisher.wait_for_all_acked(Duration(seconds=PATIENCE))
        return str(arm.move_to(turned))

    upper = cell.robot.upper.copy()
    upper[6] = turned.posture[6] - 0.02
    narrow = outcome_with(robot_to_text(replace(cell.robot, upper=upper)))
    assert narrow.startswith("failed") and cell.robot.joint_names[6] in narrow
    longer = robot_to_text(replace(cell.robot, tcp=cell.robot.tcp @ Pose([0, 0, 0.1])))
    assert outcome_with(longer).startswith("refused: the MPC's robot model differs from the planner's in tcp")
    assert outcome_with(settings=json.dumps([])).startswith("refused: cannot read the MPC's robot and settings")
    assert outcome_with() == "reached"

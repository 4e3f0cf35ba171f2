"""Goals and clouds in frames that only tf2 knows, with robot_state_publisher for the arm's own."""

import time
from array import array

import numpy as np
import pytest
from sensor_msgs.msg import JointState, PointCloud2, PointField

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import posture_from_message, scene_from_message, to_stamp
from ros.cabinet import BENT
from ros.cell import bend, launched
from ros.driver import JOINT_NAMES, mock_driver, ros2
from support.commands import wait_until

TABLE = Pose.from_rpy((0.5, 0.1, 0.1), (0, 0, 0.5))
CAMERA = Pose.from_rpy((0.08, 0, 0.02), (0, 0.3, 0))
LAMP = np.array([-0.7, 0.0, 0.9])
"""All that the camera sees."""


def broadcast(parent, child, position, rpy):
    options = zip(("x", "y", "z", "roll", "pitch", "yaw"), (*position, *rpy), strict=True)
    words = [word for name, value in options for word in (f"--{name}", value)]
    return ros2("run", "tf2_ros", "static_transform_publisher", *words, "--frame-id", parent, "--child-frame-id", child)


@pytest.fixture(scope="module")
def cell():
    with (
        mock_driver() as driver,
        broadcast("world", "table", TABLE.position, (0, 0, 0.5)),
        broadcast("lbr_link_ee", "camera", CAMERA.position, (0, 0.3, 0)),
        launched("iiwa.launch.py", "rviz:=false", settings={"safety": {"cloud_timeout": 30}}) as (launch, arm),
    ):
        bend(arm)
        yield driver, launch, arm


def cloud_of(point, stamp):
    fields = [PointField(name=name, offset=4 * k, datatype=PointField.FLOAT32, count=1) for k, name in enumerate("xyz")]
    data = array("B", np.tile(point, 20).astype("f4").tobytes())
    cloud = PointCloud2(height=1, width=20, fields=fields, point_step=12, row_step=240, data=data)
    cloud.header.frame_id, cloud.header.stamp = "camera", stamp
    return cloud


def test_a_goal_in_a_tf_frame_is_reached_and_one_in_an_unknown_frame_refused(cell):
    driver, _, arm = cell
    goal = Pose.from_rpy((0.05, 0.1, 0.3), (np.pi, 0, np.pi))
    assert arm.move_to(goal, frame="table", timeout=60)
    assert max(arm.robot.tcp_pose(driver.posture).distance_to(TABLE @ goal)) < 0.005
    refused = arm.move_to(goal, frame="tabel")
    assert refused.state == "refused" and "'tabel'" in refused.reason


def test_a_wrist_cameras_cloud_stands_still_while_the_arm_swings(cell):
    """Each cloud is stamped like a joint state, of which robot_state_publisher passes on only every fifth."""
    driver, _, arm = cell
    robot, states, scenes = arm.robot, [], []
    clouds = topics.CLOUD.publisher(driver.node)
    topics.Topic("/lbr/joint_states", JointState, topics.newest()).subscribe(driver.node, states.append)
    topics.SCENE.subscribe(driver.node, scenes.append)
    wait_until(lambda: states and clouds.get_subscription_count())
    link, flange = robot.link_frames["lbr_link_ee"]
    bend(arm)
    motion = arm.start(JointGoal(np.add(BENT, [0.8, 0, 0, 0, 0, 0, 1.5])))
    while motion.wait(0.07) is None:
        state = states[-1]
        camera = Pose.from_matrix(robot.frames(posture_from_message(state, JOINT_NAMES))[link]) @ flange @ CAMERA
        clouds.publish(cloud_of(camera.inverse().apply(LAMP), state.header.stamp))
    arm.remove("cloud")
    seen = [scene_from_message(scene).obstacles.get("cloud:camera") for scene in scenes]
    errors = [np.linalg.norm(each.boxes.reshape(-1, 3).mean(axis=0) - LAMP) for each in seen if each]
    print(f"{len(errors)} clouds, misplaced by up to {max(errors) * 1000:.1f} mm")
    assert len(errors) > 10 and max(errors) < 0.003


def test_a_cloud_is_refused_when_its_transform_never_comes(cell):
    driver, launch, arm = cell
    clouds = topics.CLOUD.publisher(driver.node)
    wait_until(clouds.get_subscription_count)
    driver.deactivate("joint_state_broadcaster")
    clouds.publish(cloud_of(LAMP, to_stamp(time.time())))
    launch.wait_for("the frame 'camera' is known only until", 30)
    driver.activate("joint_state_broadcaster")
    assert "cloud:camera" not in arm.scene.obstacles

"""A goal's keys on their way through the BoundedGoal message."""

import math
from dataclasses import fields

import numpy as np
import pytest
from geometry_msgs.msg import Vector3
from rclpy.serialization import deserialize_message, serialize_message

from boundplanner_ros import msg
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, JointGoal, PoseGoal
from boundplanner_ros.nodes._ros.goal_messages import bounded_goal_message, goal_from_message, more_keys, preview_id_of
from boundplanner_ros.robot.model import load_robot

ROBOT = load_robot()
POSE = Pose.from_rpy([0.5, 0.1, 0.3], [0.1, 3.0, 0.2])
TABLE = Pose.from_rpy([0.1, 0.2, 0.3], [0.0, 0.0, math.pi / 2])
KEYS = {
    "path": "line",
    "via": [Pose([0.4, 0.0, 0.5]), POSE],
    "tolerance": 0.02,
    "approach": 0.1,
    "retreat": 0.05,
    "velocity": np.array([0.1, 0.0, -0.2]),
    "duration": 2.5,
    "elbow": 0.0,
    "posture": ROBOT.home,
}


def received(message, frame=Pose()):  # noqa: B008
    return goal_from_message(deserialize_message(serialize_message(message), type(message)), ROBOT, lambda _: frame)


def test_every_key_arrives_in_the_base_frame():
    assert {field.name for field in fields(PoseGoal)} == {"pose", "freedom", "max_tilt", *KEYS}
    message = bounded_goal_message(PoseGoal(POSE, Freedom.TOOL_AXIS, 0.3, **KEYS), "table")
    assert more_keys(message) == list(KEYS)
    goal = received(message, TABLE)
    for name in ("path", "tolerance", "approach", "retreat", "duration", "elbow", "posture"):
        np.testing.assert_equal(getattr(goal, name), KEYS[name])
    assert (goal.freedom, goal.max_tilt) == (Freedom.TOOL_AXIS, 0.3)
    np.testing.assert_allclose(goal.velocity, [0.0, 0.1, -0.2], atol=1e-12)
    for ours, theirs in zip((POSE, *KEYS["via"]), (goal.pose, *goal.via), strict=True):
        np.testing.assert_allclose(theirs.matrix, TABLE.matrix @ ours.matrix, atol=1e-12)


@pytest.mark.parametrize(
    "goal", [PoseGoal(POSE), JointGoal(ROBOT.home), PoseGoal(POSE, velocity=[0.1, 0.0, 0.0], duration=0.0)]
)
def test_a_plain_goal_needs_no_new_message(goal):
    assert more_keys(bounded_goal_message(goal)) == []


def test_a_preferred_posture_may_name_its_joints():
    message = bounded_goal_message(PoseGoal(POSE, posture=ROBOT.home[::-1]))
    message.joint_names = ROBOT.joint_names[::-1]
    np.testing.assert_equal(received(message).posture, ROBOT.home)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"path": "arc"}, "free, line"),
        ({"tolerance": 0.0}, "tolerance is 0 m"),
        ({"approach": math.nan}, "approach"),
        ({"velocity": Vector3(x=math.inf)}, "velocity"),
        ({"duration": 1.0}, "needs a velocity"),
        ({"elbow": [0.1, 0.2]}, "one angle"),
        ({"posture": [0.1]}, "one position for each"),
        ({"home": True, "path": "line"}, "joint space takes no path"),
        ({"preview_id": 5}, "give a goal"),
    ],
)
def test_a_bad_field_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        received(msg.BoundedGoal(**given))


def test_a_preview_is_executed_alone():
    assert preview_id_of(msg.BoundedGoal(preview_id=5)) == 5 and preview_id_of(msg.MotionGoal(home=True)) == 0
    with pytest.raises(InputError, match="does not go with home"):
        preview_id_of(msg.BoundedGoal(preview_id=5, home=True))

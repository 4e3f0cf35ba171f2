"""The array, compiled and symbolic kinematics each agree with Pinocchio."""

import casadi
import numpy as np
import pinocchio as pin
import pytest

from boundplanner_ros.control.mpc.ocp import tcp_pose
from boundplanner_ros.control.safety.verifier import tcp_twist
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.joint.ik import REACHED, WHOLE_POSE, Target, pose_rows, solve_all
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import make_checker
from boundplanner_ros.robot.kinematics import forward, new_frames, tcp_poses
from support.arms import SMALL_ARM, arm, example_arm
from support.meshes import MeshChecker


@pytest.fixture(scope="module", params=["iiwa14", "ur5", "small"])
def robot(request, tmp_path_factory):
    if request.param == "small":
        (path := tmp_path_factory.mktemp("arm") / "small.urdf").write_text(SMALL_ARM)
        return arm(model=str(path))
    return example_arm("ur5") if request.param == "ur5" else arm()


def postures_of(robot, count, seed=0):
    return np.random.default_rng(seed).uniform(robot.lower + 0.02, robot.upper - 0.02, (count, robot.joint_count))


def pinocchio_poses(robot, postures):
    checker = MeshChecker(robot)
    return checker.frames(postures)[:, -1] @ checker.tcp


def test_forward_kinematics(robot):
    postures, symbols = postures_of(robot, 30), casadi.SX.sym("q", robot.joint_count)
    symbolic = casadi.Function("pose", [symbols], [tcp_pose(robot, symbols)])
    expected = pinocchio_poses(robot, postures)
    np.testing.assert_allclose([symbolic(posture).full() for posture in postures], expected, atol=1e-12)
    np.testing.assert_allclose(tcp_poses(Body(robot), postures), expected, atol=1e-12)
    np.testing.assert_allclose([robot.tcp_pose(posture).matrix for posture in postures], expected, atol=1e-12)


def test_every_frame_that_carries_a_part_of_the_body(robot):
    joints, postures = Body(robot).arrays.joints, postures_of(robot, 100)
    frames = new_frames(joints)
    for posture, expected in zip(postures, MeshChecker(robot).frames(postures), strict=True):
        forward(joints, posture, frames)
        np.testing.assert_allclose(frames[1:], expected[1:, :3], atol=1e-12)


def test_the_tcp_velocity_along_a_cubic(robot):
    rng, body, checker = np.random.default_rng(1), Body(robot).arrays, MeshChecker(robot)
    model, data, frames = checker.model, checker.data, new_frames(body.joints)
    to_base = model.frames[model.getFrameId(robot.base_frame)].placement.rotation.T
    for start in postures_of(robot, 100):
        cubic, time = np.vstack([start, rng.normal(0, 2, (3, robot.joint_count))]), rng.uniform(0, 0.1)
        posture, rates = np.array([[1, time, time**2 / 2, time**3 / 6], [0, 1, time, time**2 / 2]]) @ cubic
        pin.forwardKinematics(model, data, pin.integrate(model, pin.neutral(model), posture), rates)
        expected = pin.getFrameVelocity(model, data, model.getFrameId(robot.tcp_frame), pin.LOCAL_WORLD_ALIGNED)
        forward(body.joints, posture, frames)
        twist = tcp_twist(body.joints, body.tcp, frames, cubic, time)
        np.testing.assert_allclose(twist, [to_base @ expected.linear, to_base @ expected.angular], atol=1e-12)


def test_the_jacobian_agrees_with_finite_differences(robot):
    body, count, posture = Body(robot).arrays, robot.joint_count, postures_of(robot, 1)[0]
    frames, rows = new_frames(body.joints), np.empty((6, count + 1))
    forward(body.joints, posture, frames)
    # What is wanted to reach a pose that one joint's small step gives is that joint's column.
    for joint, nearby in enumerate(pinocchio_poses(robot, posture + 1e-6 * np.eye(count))):
        pose_rows(body, frames, Target(nearby[:3].copy(), WHOLE_POSE), rows)
        np.testing.assert_allclose(rows[:, count] / 1e-6, rows[:, joint], atol=1e-5)


def test_inverse_kinematics_finds_random_poses_within_the_limits(robot):
    space = make_checker(Body(robot), World(), (0.0, 0.0))
    for number, pose in enumerate(pinocchio_poses(robot, postures_of(robot, 20))):
        seeds = postures_of(robot, 64, seed=number + 1)
        solutions = seeds[solve_all(space, Target(pose[:3].copy(), WHOLE_POSE), seeds) < REACHED]
        assert len(solutions) and (solutions > robot.lower).all() and (solutions < robot.upper).all()
        assert np.abs(pinocchio_poses(robot, solutions) - pose).max() < 1e-5

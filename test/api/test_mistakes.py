"""What a user may well write either works, or raises InputError with the remedy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import boundplanner_ros as bp
from support.arms import SMALL_ARM

P = [0.5, 0.2, 0.45]
POSE = bp.Pose.from_rpy(P, [0, np.pi, 0])
BOX = bp.Box([0.1, 0.1, 0.1])
CRATE = bp.Obstacle("crate", BOX, bp.Pose([0, 1, 1]))
SCENE = bp.Scene([CRATE])
CELL = bp.load_scene("open_box")
Q = CELL.start
DEGREES = np.degrees(Q)

# Each line is a call as a user would write it, and words of the remedy.
MISTAKES = """
bp.Pose(P, 2 * np.eye(3))                           | length 1
bp.Pose(P, np.zeros((3, 3)))                        | length 1
bp.Pose(P, [[1, 0.2, 0], [0, 1, 0], [0, 0, 1]])     | right angles
bp.Pose(P, np.diag([1, 1, -1]))                     | reflection
bp.Pose(P, [0, 0, 0, 1])                            | from_quaternion
bp.Pose(POSE.matrix)                                | from_matrix
bp.Pose(np.eye(3), P)                               | position must have shape
bp.Pose(None)                                       | position must have shape
bp.Pose.from_matrix(POSE.matrix.T)                  | transposed
bp.Pose.from_matrix(np.eye(3))                      | Pose(position, rotation)
bp.Pose.from_rpy(P, [0, 180, 0])                    | degrees
POSE @ np.array(P)                                  | apply
POSE.apply(POSE)                                    | a @ b
POSE.distance_to(P)                                 | Pose(position)
bp.Box(0.1)                                         | shape (3,)
bp.Sphere([0.1, 0.1])                               | one number
bp.Cylinder(0.1, None)                              | one number
bp.Convex(POSE, BOX)                                | Box, Cylinder
bp.Convex(BOX, P)                                   | Pose(position)
bp.Obstacle(BOX, "a")                               | needs an id
bp.Obstacle("a", POSE, BOX)                         | Box, Cylinder
bp.Obstacle("a", BOX, P)                            | Pose(position)
bp.Obstacle("a", BOX, touchable="no")               | True or False
bp.Scene([BOX])                                     | an Obstacle
bp.Scene(None)                                      | an Obstacle
bp.Scene(CRATE, CRATE)                              | one list
SCENE.with_obstacles(BOX)                           | an Obstacle
SCENE.without(CRATE)                                | obstacle.id
SCENE.moved("crate", P)                             | Pose(position)
SCENE.moved(POSE, "crate")                          | obstacle.id
SCENE.attach("crate", Q)                            | robot.tcp_pose
SCENE.detach(CRATE, POSE)                           | obstacle.id
SCENE.at("1")                                       | seconds
bp.PoseGoal(P)                                      | Pose(position)
bp.PoseGoal(POSE.matrix)                            | from_matrix
bp.PoseGoal(POSE, 0.3)                              | Freedom.TOOL_AXIS
bp.PoseGoal(POSE, max_tilt="20")                    | radians
bp.JointGoal(POSE)                                  | numbers
bp.JointGoal(Q, bp.Freedom.NONE)                    | radians
bp.Horizon.at_rest(POSE)                            | numbers
bp.load_scene(["shelf"])                            | one path
bp.load_problems(None)                              | one path
bp.load_robot("iiwa")                               | iiwa14 or iiwa7
bp.load_robot("cell.yaml")                          | load_settings
bp.load_robot(None)                                 | name
bp.load_settings("missing.yaml")                    | missing.yaml
bp.load_settings({"limits.margin": 0.01})           | overrides=
bp.load_settings(bp.Settings())                     | base=
bp.load_settings("a.yaml", "b.yaml")                | one list
bp.load_settings(overrides={"limits": {"jerk": 9}}) | limits.jerk
bp.Settings("cell.yaml")                            | load_settings
bp.Settings(limits={"margin": 0.01})                | load_settings
robot.tcp_pose(np.zeros(8))                         | shape (7,)
bp.Planner("iiwa14")                                | load_robot
bp.Planner(bp.Settings(), robot)                    | load_robot
bp.BoundMPC(robot, SCENE)                           | Settings
bp.ClosedLoop(robot, "cell.yaml")                   | load_settings
bp.GoalExecutive(robot, bp.Settings(), None)        | BoundMPC
planner.plan(Q, SCENE, Q)                           | JointGoal(joint_positions)
planner.plan(POSE.matrix, SCENE, Q)                 | a Pose
planner.plan(SCENE, POSE, Q)                        | the goal must be
planner.plan(POSE, Q, SCENE)                        | Scene(obstacles)
planner.plan(POSE, [CRATE], Q)                      | Scene(obstacles)
planner.plan(POSE, SCENE, None)                     | robot.home
planner.plan(POSE, SCENE, POSE)                     | joint positions
planner.plan(POSE, SCENE, Q[:6])                    | the robot has 7
planner.plan(POSE, SCENE, DEGREES)                  | degrees
planner.plan(POSE, SCENE, bp.Horizon.at_rest(DEGREES)) | degrees
planner.plan(bp.PoseGoal(POSE, max_tilt=20), SCENE, Q) | rad
planner.set_limits(bp.Settings())                   | section `limits`
mpc.reset(SCENE, Q)                                 | joint positions
mpc.reset(DEGREES, SCENE)                           | degrees
mpc.set_scene(CRATE)                                | Scene(obstacles)
mpc.set_limits(bp.Settings())                       | section `limits`
mpc.follow(POSE)                                    | Planner.plan
mpc.step(Q, 0.0)                                    | takes first
mpc.step(0.0, DEGREES)                              | degrees
mpc.step(0.0, Q * np.nan)                           | finite
mpc.step(0.0, Q)                                    | call reset
loop.reset(None, SCENE)                             | robot.home
loop.reset(Q, [CRATE])                              | Scene(obstacles)
loop.set_goal(Q)                                    | JointGoal
loop.set_scene(None)                                | Scene(obstacles)
loop.update_scene(SCENE)                            | set_scene
loop.send_cloud(np.zeros((1, 3)), np.eye(4))        | from_matrix
loop.run("open_box")                                | load_scene
loop.executive.submit(0.0, POSE)                    | a Pose
loop.executive.cancel(None)                         | text
bp.Client(ros_args="--ros-args -r a:=b")            | list of words
client.move_to(P)                                   | a Pose
client.move_to(POSE, 5.0)                           | frame
client.move_to(POSE, timeout="5")                   | seconds
client.add(BOX)                                     | an Obstacle
client.move("crate", P)                             | Pose(position)
client.remove(CRATE)                                | obstacle.id
client.attach(CRATE)                                | obstacle.id
client.set_scene("shelf")                           | load_scene
client.set_speed("fast")                            | one number
"""


@pytest.fixture(scope="module")
def robot():
    return bp.load_robot()


@pytest.fixture(scope="module")
def planner(robot):
    return bp.Planner(robot)


@pytest.fixture(scope="module")
def objects(robot, planner):
    with bp.Client(timeout=0.1) as client:  # No node runs, so whatever got as far as sending would be a GraphError.
        made = {"mpc": bp.BoundMPC(robot), "loop": bp.ClosedLoop(robot), "client": client}
        yield {**globals(), "robot": robot, "planner": planner, **made}


@pytest.mark.parametrize("line", MISTAKES.strip().splitlines(), ids=lambda line: line.partition("|")[0].strip())
def test_a_mistake_is_refused_with_the_remedy(line, objects):
    call, _, remedy = line.partition("|")
    with pytest.raises(bp.InputError) as raised:
        eval(call, objects)
    assert remedy.strip() in str(raised.value)


def test_an_exact_rotation_is_kept_to_the_bit_and_a_rounded_one_is_made_exact():
    for rotation in Rotation.random(300, random_state=0).as_matrix():
        assert np.array_equal(bp.Pose(P, rotation).rotation, rotation)
        for rounded in (rotation.round(2), rotation.astype(np.float32)):
            kept = bp.Pose(P, rounded).rotation
            assert np.abs(kept @ kept.T - np.eye(3)).max() < 1e-12 and np.abs(kept - rotation).max() < 0.01


def test_short_forms_mean_the_long_ones():
    assert bp.Pose.from_matrix(POSE.matrix.tolist()).distance_to(POSE) == (0, 0)
    assert bp.PoseGoal(POSE, "tool_axis").freedom is bp.Freedom.TOOL_AXIS
    for parts in (BOX, [BOX], bp.Convex(BOX)):
        (part,) = bp.Obstacle("a", parts).parts
        assert part.shape is BOX and part.pose.distance_to(bp.Pose()) == (0, 0)
    for scene in (bp.Scene(CRATE), bp.Scene(SCENE.obstacles), bp.Scene().with_obstacles([CRATE])):
        assert scene.obstacles == {"crate": CRATE}
    assert not SCENE.without(["crate"]).obstacles


@pytest.mark.parametrize("kind", [str, Path])
def test_one_path_will_do_for_settings_and_for_a_robot(tmp_path, kind):
    (tmp_path / "f.yaml").write_text("limits: {margin: 0.02}")
    assert bp.load_settings(kind(tmp_path / "f.yaml")).limits.margin == 0.02
    (tmp_path / "arm.urdf").write_text(SMALL_ARM)
    assert bp.load_robot(kind(tmp_path / "arm.urdf")).name == "small"
    assert bp.load_robot(kind("iiwa7")).name == "iiwa7"


def test_the_short_forms_of_plan_give_the_same_path(planner):
    long = planner.plan(bp.PoseGoal(POSE), CELL.scene, bp.Horizon.at_rest(Q))
    assert np.array_equal(planner.plan(POSE, CELL, Q.tolist()).postures, long.postures)
    waypoint = replace(CELL.goals[0], goal=bp.PoseGoal(POSE))
    assert np.array_equal(planner.plan(waypoint, CELL, Q).postures, long.postures)


def test_an_arm_that_does_not_follow_is_held_where_it_stands(robot, planner):
    mpc = bp.BoundMPC(robot)
    mpc.reset(Q, CELL)
    mpc.follow(planner.plan(POSE, CELL, Q))
    for tick in range(400):
        trajectory = mpc.step(0.01 * tick, Q)
    assert mpc.done and not mpc.reached and "departs" in mpc.reason
    assert trajectory.position_at(4.0) == pytest.approx(Q)


def test_an_executive_takes_the_state_and_the_limits_of_its_mpc(robot):
    mpc = bp.BoundMPC(robot)
    executive = bp.GoalExecutive(robot, bp.Settings(), mpc)
    before_reset = executive.submit(POSE, 0.0)
    executive.step(1.0)
    assert before_reset.state is bp.GoalState.REFUSED

    mpc.reset(Q, CELL)
    near_the_floor = bp.Pose([0.5, 0.2, 0.03], POSE.rotation)
    handle = executive.submit(near_the_floor, 0.0)
    executive.step(0.0)
    assert handle.state is bp.GoalState.ACTIVE and mpc.path is handle.path
    mpc.set_limits(replace(mpc.settings.limits, margin=0.05))
    executive.step(0.0)
    assert handle.state is bp.GoalState.FAILED and "floor" in handle.reason

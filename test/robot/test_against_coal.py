"""The distances that the verifier shares with the solver, and its proof, against coal and Pinocchio."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import cubic_is_clear, make_checker
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.scene.scene import Obstacle, Scene
from support.arms import SMALL_ARM, arm
from support.meshes import MeshChecker

SHAPES = {
    "box": lambda rng: Box(rng.uniform(0.001, 0.12, 3)),
    "cylinder": lambda rng: Cylinder(*rng.uniform(0.002, (0.05, 0.15))),
    "sphere": lambda rng: Sphere(rng.uniform(0.002, 0.05)),
    "hull": lambda rng: Hull(rng.normal(0, 0.025, (10, 3))),
}
KINDS = [*SHAPES, "voxels"]
NOISE = 2e-5
"""Metres by which two iterations for a distance may differ."""
NO_MARGIN = -1.0
DURATION = 0.2
TIMES = np.linspace(0, DURATION, 60)
POWERS = np.stack([TIMES**0, TIMES, TIMES**2 / 2, TIMES**3 / 6], axis=1)


@pytest.fixture(scope="module")
def checkers(tmp_path_factory):
    """The small arm's links are spheres, so its body model is exact. It has a sliding joint and a skew one."""
    (path := tmp_path_factory.mktemp("arm") / "small.urdf").write_text(SMALL_ARM)
    return {"small": MeshChecker(arm(model=str(path))), "iiwa14": MeshChecker(arm())}


def obstacle(rng, kind, position, speed=0.0, name="thing"):
    velocity = rng.normal(0, speed, 3)
    if kind == "voxels":
        corners = position + 0.02 * rng.integers(-2, 2, (5, 3))
        return Obstacle(name, velocity=velocity, boxes=np.hstack([corners, corners + 0.02]))
    pose = Pose(position, Rotation.random(None, rng).as_matrix())
    return Obstacle(name, (Convex(SHAPES[kind](rng)),), pose, velocity)


def load(rng, kind):
    return obstacle(rng, kind, np.array([0.0, 0.0, 0.15]), name="load")


def near_a_part(rng, robot, posture, distance):
    """A point at `distance` from the load, or from one of the moving links' spheres."""
    sphere = rng.choice(np.flatnonzero(robot.sphere_frames))
    on_link = Pose.from_matrix(robot.frames(posture)[robot.sphere_frames[sphere]]).apply(robot.sphere_centres[sphere])
    centre = on_link if rng.random() < 0.4 else robot.tcp_pose(posture).apply(np.array([0.0, 0.0, 0.15]))
    return centre + Rotation.random(None, rng).apply([distance, 0, 0])


def random_cubic(rng, robot):
    rates = rng.uniform(-1, 1, (3, robot.joint_count)) * np.outer([1, 4, 25], robot.speed)
    return np.vstack([rng.uniform(robot.lower, robot.upper), rates])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("held", SHAPES)
def test_the_distance_between_any_two_kinds_of_shape(checkers, held, kind):
    rng, checker, apart = np.random.default_rng(0), checkers["small"], 0
    robot = checker.robot
    for _ in range(20):
        posture = rng.uniform(robot.lower, robot.upper)
        thing = obstacle(rng, kind, near_a_part(rng, robot, posture, rng.uniform(0.02, 0.2)))
        scene = Scene([thing], attached=[load(rng, held)])
        ours = clearances(Body(robot, scene.carried), scene.world, posture)[0, 0]
        true = checker.clearance(posture, scene)
        assert ours <= max(true, 0.0) + NOISE
        if true > 0.002:
            apart += 1
            assert ours >= true - (0.001 if held == "cylinder" else NOISE)  # a held cylinder is a prism, 2% wider
    assert apart > 5


@pytest.mark.parametrize("speed", [0.0, 0.3])
@pytest.mark.parametrize(("name", "count", "slack"), [("small", 100, 0.002), ("iiwa14", 40, 0.01)])
def test_no_motion_is_proved_to_keep_more_from_the_scene_than_coal_finds(checkers, name, count, slack, speed):
    rng, checker = np.random.default_rng(1), checkers[name]
    robot, judged, proved, between = checker.robot, 0, 0, 0
    for number in range(count):
        cubic = random_cubic(rng, robot)
        postures = POWERS @ cubic
        thing = obstacle(rng, KINDS[number % 5], near_a_part(rng, robot, postures[30], 0.17), speed)
        scene = Scene([thing], attached=[load(rng, KINDS[number % 4])])
        body, true = Body(robot, scene.carried), checker.clearance(postures, scene, TIMES)
        too_much = make_checker(body, scene.world, (max(true, 0.0) + NOISE, NO_MARGIN))
        assert not cubic_is_clear(too_much, cubic, DURATION, 0.0)
        if true > slack:
            judged += 1
            proved += cubic_is_clear(make_checker(body, scene.world, (true - slack, NO_MARGIN)), cubic, DURATION, 0.0)
            between += checker.clearance(postures[[0, -1]], scene, TIMES[[0, -1]]) > true + slack
    assert proved >= 0.9 * judged and between > count / 8


def test_no_motion_is_proved_to_keep_more_between_load_and_arm_than_coal_finds(checkers):
    rng, checker, close = np.random.default_rng(2), checkers["iiwa14"], 0
    for number in range(24):
        cubic = random_cubic(rng, checker.robot)
        cubic[0, [3, 5]] = rng.uniform((-2.0, 1.0), (-1.4, 2.0))  # folded, so that the load comes near the arm
        scene = Scene(attached=[obstacle(rng, KINDS[number % 4], np.array([0.0, 0.0, 0.2]))])
        body, true = Body(checker.robot, scene.carried), checker.held_clearance(POWERS[::2] @ cubic, scene)
        held_only = body.arrays.pairs["is_tool"] == 1
        space = make_checker(body, scene.world, (0.0, max(true, 0.0) + NOISE))
        tool = space.body._replace(pairs=space.body.pairs[held_only], levers=space.body.levers[held_only])
        assert not cubic_is_clear(space._replace(body=tool), cubic, DURATION, 0.0)
        close += cubic_is_clear(space._replace(body=tool, self_margin=true - 0.01), cubic, DURATION, 0.0)
    assert close > 18

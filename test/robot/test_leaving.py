"""A part that starts inside its margin may only leave it: the rule, the plans, and the closed loop."""

import numpy as np
import pytest
from scipy.optimize import brentq

from boundplanner_ros.bounded_path import PLAN_CLEARANCE, Horizon
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import cubic_is_clear, line_is_clear, make_checker
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import Problem, Waypoint
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker
from support.scenes import box

MARGINS = 0.005, 0.002
RISE = 0.3
"""The clearance that docs/robots.md promises for each metre that a part moves."""
ROBOT = load_robot()
START = np.radians([0, 40, 0, -80, 0, 60, 0])
TCP = ROBOT.tcp_pose(START)
"""The gripper points straight down."""
CAN = Obstacle("can", (Convex(Cylinder(0.03, 0.1)),), Pose([0.0, 0.0, 0.05]))


def table(gap):
    return box("table", (0.6, 1.2, 0.1), TCP.position - (0.0, 0.0, 0.05 + gap))


def voxel_table(gap):
    corners = np.mgrid[-6:6, -8:20, -1:0].reshape(3, -1).T * 0.02 + TCP.position + (0.0015, 0.0015, -gap)
    return Obstacle("table", boxes=np.hstack([corners, corners + 0.02]))


def wall(gap, side=1):
    return box(f"wall {side}", (0.05, 1.2, 0.1), TCP.position + np.array([side * (0.0625 + gap), 0.0, 0.05]))


def shifted(*shift):
    """The posture near the start whose TCP is moved by `shift` and not turned."""
    posture = START.copy()
    for _ in range(4):
        poses = ROBOT.frames(posture + 1e-6 * np.eye(8, 7, -1))[:, -1] @ ROBOT.tcp.matrix
        poses = poses[:, :3].reshape(8, 12)
        wanted = Pose(TCP.position + shift, TCP.rotation).matrix[:3].ravel()
        posture += np.linalg.lstsq((poses[1:] - poses[0]).T / 1e-6, wanted - poses[0], rcond=1e-4)[0]
    return posture


def anchored(*obstacles, clearance=0.0, anchor=START):
    return make_checker(Body(ROBOT), Scene(obstacles).world, MARGINS, anchor=(anchor, 0.0), clearance=clearance)


@pytest.mark.parametrize("surface", [table, voxel_table])
@pytest.mark.parametrize("gap", [-0.007, 0.0, 0.003])
def test_a_tool_inside_the_margin_may_rise_but_not_slide_turn_or_sink(surface, gap):
    space = anchored(surface(gap))
    assert line_is_clear(space, START, shifted(0.0, 0.0, 0.02))
    assert line_is_clear(space, START, shifted(0.0, 0.02, 0.02))
    assert not line_is_clear(space, START, shifted(0.0, 0.1, 0.02))
    assert not line_is_clear(space, START, shifted(0.0, 0.0, -0.001))
    for joint in (0, 6):
        assert not line_is_clear(space, START, START + 0.02 * np.eye(7)[joint])


def test_leaving_one_obstacle_is_no_licence_to_near_another():
    space = anchored(table(-0.007), wall(0.006))
    assert line_is_clear(space, START, shifted(-0.004, 0.0, 0.01))
    assert not line_is_clear(space, START, shifted(0.004, 0.0, 0.01))


def test_a_start_that_is_only_inside_the_planners_room_may_move_along():
    assert line_is_clear(anchored(table(0.006), clearance=PLAN_CLEARANCE), START, START + 0.4 * np.eye(7)[0])


@pytest.mark.parametrize("direction", [(0.0, 1.0, 0.0), (0.0, 0.0, -1.0)], ids=["along", "deeper"])
def test_new_anchors_do_not_let_the_arm_creep(direction):
    posture, step = START, shifted(*1e-4 * np.array(direction)) - START
    for _ in range(20):
        to_rest = np.array([posture, 2 * step, -2 * step, 0 * step])
        if cubic_is_clear(anchored(table(-0.003), anchor=posture), to_rest, 1.0, 0.0):
            posture = posture + step
    assert (posture == START).all()


def test_what_is_proved_to_leave_does_so_at_every_instant():
    rng, space, checker = np.random.default_rng(0), anchored(table(-0.004)), MeshChecker(ROBOT)
    times = np.linspace(0, 0.1, 40)
    powers = np.stack([times**0, times, times**2 / 2, times**3 / 6], axis=1)
    corners, upwards, proved = Body(ROBOT).tool_vertices, shifted(0.0, 0.0, 0.01) - START, 0
    for _ in range(150):
        cubic = np.vstack([START, (upwards + rng.normal(0, 0.008, (3, 7))) * rng.uniform(-0.3, 1, (3, 1))])
        cubic[1:] *= [[10], [200], [6000]]
        if cubic_is_clear(space, cubic, 0.1, 0.0):
            proved += 1
            poses = checker.frames(powers @ cubic)[:, -1] @ checker.tcp
            points = corners @ poses[:, :3, :3].swapaxes(1, 2) + poses[:, None, :3, 3]
            gaps = points[:, :, 2].min(axis=1) - (TCP.position[2] + 0.004)
            travel = np.linalg.norm(points - points[0], axis=2).max(axis=1)
            assert (gaps >= np.minimum(MARGINS[0], -0.0042 + RISE * travel) - 1e-6).all()
    assert 15 < proved < 135


def goal_along_the_table(gap):
    return PoseGoal(Pose(TCP.position + np.array([-0.01, 0.26, 0.009 - gap]), TCP.rotation))


@pytest.mark.parametrize("avoid_routes", [False, True])
def test_a_plan_lifts_off_first(avoid_routes):
    goal, attempt = goal_along_the_table(-0.007), Attempt(avoid_routes=avoid_routes)
    path = Planner(ROBOT).plan(goal, Scene([table(-0.007)]), Horizon.at_rest(START), 0.0, attempt)
    moved = path.positions - TCP.position
    assert np.linalg.norm(moved[moved[:, 2] < 0.012, :2], axis=1).max() < 0.001
    assert np.linalg.norm(moved[1, :2]) < 0.001 < moved[1, 2]


def test_an_upper_arm_that_can_only_leave_aslant_does_but_may_not_slide():
    # The shoulder moves the elbow across the upper arm, and this plate's normal is 17° off that arm's direction.
    start = np.radians([0, 0, 0, -100, 0, 60, 0])
    body = Body(ROBOT)

    def plate(height):
        return Obstacle("plate", (Convex(Box([0.06, 0.3, 0.02])),), Pose.from_rpy([-0.02, 0, height], [0, -0.3, 0]))

    height = brentq(lambda z: clearances(body, Scene([plate(z)]).world, start)[0, 0] - 0.002, 0.85, 1.0)
    scene, goal = Scene([plate(height)]), Waypoint(JointGoal(start + 0.5 * np.eye(7)[1]))
    assert not line_is_clear(anchored(plate(height), anchor=start), start, start + 0.3 * np.eye(7)[0])
    run = ClosedLoop(ROBOT).run(Problem("elbow", start, scene, (goal,)))
    assert run.status == "reached" and clearances(body, scene.world, run.q)[:, 0].min() > 0.0018


def test_a_start_with_no_way_that_gains_clearance_is_refused_with_the_cause():
    scene, goal = Scene([wall(0.002), wall(0.002, -1)]), PoseGoal(TCP @ Pose([0.0, 0.0, -0.15]))
    with pytest.raises(PlanningError, match=r"may only leave it.* the tool is 2.0 mm from obstacle 'wall.* allow"):
        Planner(ROBOT).plan(goal, scene, Horizon.at_rest(START), 0.0, Attempt(max_samples=50))


@pytest.mark.parametrize(
    ("scene", "gap", "lagging"),
    [
        (Scene([table(-0.007)]), -0.007, False),
        (Scene([table(-0.007)]), -0.007, True),
        (Scene([table(0.0), wall(0.001)]), 0.0, False),
        (Scene([table(0.1)], attached=[CAN]), 0.0, True),
        (Scene([voxel_table(0.1)], attached=[CAN]), 0.0, False),
    ],
    ids=["in the table", "lagging", "in a corner", "a grasped can", "a can on voxels"],
)
def test_a_goal_along_the_table_is_reached_by_lifting_off(scene, gap, lagging):
    loop = ClosedLoop(ROBOT, lagging=lagging)
    run = loop.run(Problem("leave", START, scene, (Waypoint(goal_along_the_table(gap)),)))
    assert (run.status, len(run.paths)) == ("reached", 1)
    postures = np.array([cycle.posture for cycle in loop.history.cycles]) if lagging else run.q
    checker = MeshChecker(ROBOT)
    moved = (checker.frames(postures)[:, -1] @ checker.tcp)[:, :3, 3] - TCP.position
    assert (gap + moved[:, 2] >= np.minimum(MARGINS[0], gap + RISE * np.linalg.norm(moved, axis=1)) - 3e-4).all()

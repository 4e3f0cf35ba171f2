"""What the planner promises of a path, and its refusals."""

import numpy as np
import pytest

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.errors import InputError, PlanningError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import JointGoal, PoseGoal
from boundplanner_ros.planning import free_motion
from boundplanner_ros.planning.planner import Attempt, Planner
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_problems, load_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings.files import load_settings
from support.meshes import MeshChecker
from support.motion import densified
from support.scenes import FLOOR, box

OPEN_BOX = load_scene("open_box")
AT_START = Horizon.at_rest(OPEN_BOX.start)


def patient_planner(seed=0):
    return Planner(load_robot(), load_settings(overrides={"planner.time_budget": 60, "planner.seed": seed}))


@pytest.fixture(scope="module")
def planner():
    return patient_planner()


def down(x, y, z, **options):
    return PoseGoal(Pose.from_rpy((x, y, z), (np.pi, 0, 0)), **options)


@pytest.mark.parametrize("method", ["relaxed_line", "convex_sets", "joint_search"])
def test_a_path_is_clear_lies_in_its_sets_and_ends_at_the_goal(planner, method, monkeypatch):
    if method == "convex_sets":
        monkeypatch.setattr(free_motion, "by_relaxing", lambda *_: None)
    checker, methods = MeshChecker(planner.robot), []
    for problem in load_problems("open_box_placements"):
        goal, attempt = problem.goals[0].goal, Attempt(avoid_routes=method == "joint_search")
        path = planner.plan(goal, problem.scene, AT_START, attempt=attempt)
        methods.append(path.method)
        np.testing.assert_array_equal(path.postures[0], problem.start)
        np.testing.assert_allclose(path.via_poses[-1], goal.pose.matrix, atol=1e-5)
        np.testing.assert_allclose(
            (checker.frames(path.postures)[:, -1] @ checker.tcp)[:, :3, 3], path.positions, atol=1e-9
        )
        assert checker.contact(densified(path.postures)[::4], problem.scene) == ""
        for piece, index in enumerate(path.set_indices):
            faces = path.sets[index]
            assert (path.positions[piece : piece + 2] @ faces[:, :3].T - faces[:, 3]).max() < 1e-6
    assert methods.count(method) >= 7


def test_the_seed_decides_the_path(planner):
    arguments = OPEN_BOX.goals[0].goal, OPEN_BOX.scene, AT_START, 0.0, Attempt(avoid_routes=True)
    first, again, other = (item.plan(*arguments).postures for item in (planner, patient_planner(), patient_planner(1)))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_replan_begins_with_the_horizon_and_extends_the_path_backwards(planner):
    times = np.linspace(0, 0.5, 11)
    turning = np.outer(times - times**2, np.eye(7)[0]), np.outer(1 - 2 * times, np.eye(7)[0])
    path = planner.plan(down(0.4, -0.4, 0.3), Scene([FLOOR]), Horizon(times, OPEN_BOX.start + turning[0], turning[1]))
    behind = path.postures[path.progress < 1e-3] - OPEN_BOX.start
    assert path.progress[0] < -0.05 and not behind[0].any()
    assert (np.diff(behind[:, 0]) > 0).all() and np.abs(behind[:, 1:]).max() < 1e-12


@pytest.mark.parametrize(
    ("goal", "error", "reason"),
    [
        (down(-0.65, 0.2, 0.3), PlanningError, "blocked: .* inside obstacle 'wall_left'"),
        (down(0.5, 0, 0.004), PlanningError, "tool is 4.0 mm from obstacle 'floor', .* 1.0 mm short of limits.margin$"),
        (down(2, 0, 0.5), PlanningError, "out of reach"),
        (down(1e300, 0, 0.5), PlanningError, "out of reach"),
        (PoseGoal(Pose.from_rpy((0.6, 0, 0.3), (0, np.pi, 0)), max_tilt=0.2), PlanningError, "tilts the tool by 60.0°"),
        (down(0.5, 0, 0.3, max_tilt=20.0), InputError, "from 0.01 to π rad"),
        (JointGoal([0, 90, 0, 0, 0, 0, 0]), PlanningError, "lbr_A2 at 90 rad"),
        (JointGoal([0, 0, 0]), InputError, "3 joint positions"),
    ],
)
def test_a_refusal_names_its_cause(planner, goal, error, reason):
    with pytest.raises(error, match=reason):
        planner.plan(goal, OPEN_BOX.scene, AT_START)


def test_a_walled_in_goal_names_the_walls_when_the_budget_ends():
    # The arm fits through the window in the wall, but the plate that it carries does not.
    sides = {"left": (0.6, 1.13, 0.55), "right": (0.6, -1.13, 0.55), "above": (0.6, 0, 1.68), "below": (0.6, 0, -0.58)}
    wall = [box(name, (0.01, 2, 2), position) for name, position in sides.items()]
    planner = Planner(load_robot(), load_settings(overrides={"planner.time_budget": 0.3}))
    grasp = planner.robot.tcp_pose(np.zeros(7))
    scene = Scene([*wall, box("plate", (0.3, 0.3, 0.3), grasp.position + np.array([0, 0, 0.15]))]).attach(
        "plate", grasp
    )
    with pytest.raises(PlanningError, match=r"the goal is hemmed in by '(left|right|above|below)'.*time_budget"):
        planner.plan(PoseGoal(Pose.from_rpy((0.9, 0, 0.55), (0, np.pi / 2, 0))), scene, Horizon.at_rest(np.zeros(7)))


@pytest.mark.parametrize(("swing", "method"), [(0.02, "relaxed_line"), (2.0, "convex_sets")])
def test_a_route_through_the_sets_replaces_a_long_detour_of_the_band(planner, swing, method, monkeypatch):
    by_relaxing = free_motion.by_relaxing

    def with_detour(query, *arguments):
        motion = by_relaxing(query, *arguments)
        return motion._replace(joint_path=np.vstack([query.start, query.start + swing * np.eye(7)[6], motion[0]]))

    monkeypatch.setattr(free_motion, "by_relaxing", with_detour)
    assert planner.plan(down(0.3, 0.5, 0.5), Scene([FLOOR]), AT_START).method == method


def test_the_band_gets_clear_where_a_shelf_leaves_little_room(planner):
    shelf = load_scene("shelf")
    paths = [planner.plan(shelf.goals[1].goal, shelf, shelf.start, attempt=Attempt(number)) for number in range(3)]
    assert [path.method for path in paths] == 3 * ["relaxed_line"]

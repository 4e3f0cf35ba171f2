import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.convex.via_points import TOLERANCE, place_via_points
from support.convex_sets import TOOL, WORKSPACE, excess, random_pose, swept_tool

ROOM = box_faces(WORKSPACE)


def test_the_closed_form_finds_the_worst_point_of_each_arc():
    rng = np.random.default_rng(0)
    inner_peaks = 0
    for _ in range(200):
        poses = np.array([random_pose(rng, 0.1).matrix, random_pose(rng, 0.1).matrix])
        normal = rng.normal(size=3)
        face = np.append(normal / np.linalg.norm(normal), 0.15)[None]
        sweep = swept_tool(*poses, samples=400)
        assert place_via_points([face], [1.0], TOOL, poses, 1.0, 0.01)[0] == pytest.approx(
            excess(face, sweep), abs=1e-5
        )
        inner_peaks += excess(face, sweep) > excess(face, sweep[[0, -1]]) + 1e-3
    assert inner_peaks > 20


def test_in_open_space_segments_are_shared_out_against_their_size_costs():
    start, goal = Pose([-0.5, 0, 0.3]), Pose.from_rpy([0.4, 0, 0.3], [0, 0, 1.5])
    poses = np.array([start.matrix, Pose.from_rpy([0, 0.4, 0], [0.3, 0, 0]).matrix, goal.matrix])
    place_via_points([ROOM, ROOM], [2.0, 1.0], TOOL, poses, 1.0, 0.01)
    assert poses[1] == pytest.approx(Pose.from_rpy([-0.2, 0, 0.3], [0, 0, 0.5]).matrix, abs=0.02)


def test_the_optimum_round_a_corner_agrees_with_a_general_solver():
    sets = [box_faces(np.array([[-1, -1, 0], [0, 1, 1.0]])), box_faces(np.array([[-1, 0, 0], [1, 1, 1.0]]))]
    start, goal = Pose([-0.3, -0.6, 0.5]).matrix, Pose.from_rpy([0.7, 0.3, 0.5], [0.5, 0.2, 1.2]).matrix

    def via(x):
        return Pose(x[:3], Rotation.from_rotvec(x[3:]).as_matrix()).matrix

    def cost(pose):
        return sum(
            np.sum(np.square(Pose.from_matrix(pose).distance_to(Pose.from_matrix(end)))) for end in (start, goal)
        )

    def room(x):
        sweeps = swept_tool(start, via(x), samples=8), swept_tool(via(x), goal, samples=8)
        return np.ravel([faces[:, 3] - sweep @ faces[:, :3].T for faces, sweep in zip(sets, sweeps, strict=True)])

    guess = np.array([-0.5, 0.5, 0.5, 0, 0, 0])
    best = minimize(lambda x: cost(via(x)), guess, method="SLSQP", constraints={"type": "ineq", "fun": room})
    poses = np.array([start, via(guess), goal])
    assert place_via_points(sets, [1.0, 1.0], TOOL, poses, 1.0, 0.001).max() <= TOLERANCE
    assert cost(poses[1]) == pytest.approx(best.fun, rel=0.005)


@pytest.mark.parametrize(("width", "passes"), [(0.1, True), (0.07, False)])
def test_the_tool_leaves_the_geodesic_to_pass_a_slot_if_it_can(width, passes):
    bounds = [[[-1, -1, 0], [-0.1, 1, 1]], [[-1, -width / 2, 0], [1, width / 2, 1]], [[0.1, -1, 0], [1, 1, 1]]]
    sets = [box_faces(np.array(corners, float)) for corners in bounds]
    poses = np.array([Pose.from_rpy([x, 0, 0.5], [0, 0, 0.7]).matrix for x in (-0.7, -0.3, 0.3, 0.7)])
    assert (place_via_points(sets, [1.0] * 3, TOOL, poses, 1.0, 0.01).max() <= TOLERANCE) == passes
    assert (excess(sets[1], swept_tool(poses[1], poses[2])) <= TOLERANCE) == passes

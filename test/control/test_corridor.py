"""The proof that the TCP keeps to a path's sets, against dense samples of Pinocchio's kinematics."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import boundplanner_ros as bp
from boundplanner_ros.control.mpc.layout import PROGRESS, Problem
from boundplanner_ros.control.mpc.path_sets import split_horizon
from boundplanner_ros.control.safety.corridor import make_corridor
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.passage import Passage
from boundplanner_ros.control.safety.verifier import OUTSIDE
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.planning.bounded.polyline import line_set
from boundplanner_ros.robot.collision.body import Body
from support.convex_sets import excess
from support.lines import tcp_motion
from support.meshes import MeshChecker

START = np.radians([-20, 20, 0, -85, 0, 75, 0])
KNOTS = 0.1 * np.arange(12)
DENSE = np.linspace(0, 1.5, 1501)


@cache
def checker():
    return MeshChecker(bp.load_robot())


def wandering(seed):
    jerks = np.random.default_rng(seed).normal(0, 8.0, (11, 7))
    return bp.Trajectory.from_jerks(KNOTS, np.outer([1, 0, 0], START), jerks)


def path_of(sets, indices, points, turns=None):
    """The reference goes through `points` with the start's orientation."""
    start = bp.load_robot().tcp_pose(START)
    rotations = np.tile(start.rotation, (len(points), 1, 1))
    via_poses = np.tile(start.matrix, (len(sets) + 1, 1, 1))
    progress = np.arange(len(points), dtype=float)
    path = bp.BoundedPath(progress, np.array(points), rotations, None, tuple(sets), np.array(indices), via_poses)
    return replace(path, turn_tolerances=turns and np.array(turns))


def is_kept(path, motion, filter_time=0.0, progress=-np.inf):
    lag = Lag(filter_time, 0.0, START)
    standing = Passage.begin(make_corridor(path), Body(bp.load_robot()), bp.Trajectory.at_rest(START, 0.0), lag, 0.0)
    assert standing.joins_at is None
    return standing.continued(motion, lag, progress) is not None


@pytest.mark.parametrize("filter_time", [0.0, 0.04])
@pytest.mark.parametrize("seed", range(6))
def test_a_set_holds_a_motion_exactly_if_it_holds_its_farthest_point(seed, filter_time):
    motion = wandering(seed)
    postures = np.vstack([motion.sample(DENSE)[0], Lag(filter_time, 0.0, START).postures(motion, DENSE)])
    points = tcp_motion(checker(), postures)[:, :3, 3]
    normal = points[np.linalg.norm(points - points[0], axis=1).argmax()] - points[0]
    normal /= np.linalg.norm(normal)
    for spare, kept in ((0.004, True), (-1e-5, False)):
        face = np.array([[*normal, (points @ normal).max() + spare]])
        assert is_kept(path_of([face], [0], points[:2]), motion, filter_time) == kept


@pytest.mark.parametrize("seed", range(6))
def test_a_turn_tolerance_holds_exactly_if_it_covers_the_largest_turn(seed):
    motion = wandering(seed)
    poses = tcp_motion(checker(), motion.sample(DENSE)[0])
    largest = Rotation.from_matrix(poses[:, :3, :3] @ poses[0, :3, :3].T).magnitude().max()
    for spare, kept in ((0.02, True), (-1e-5, False)):
        assert is_kept(path_of([np.zeros((0, 4))], [0], poses[:2, :3, 3], [largest + spare]), motion) == kept


@pytest.mark.parametrize("seed", range(4))
def test_a_gate_must_be_passed_although_the_sets_round_it_hold_everything(seed):
    motion = wandering(seed)
    points = tcp_motion(checker(), motion.sample(DENSE)[0])[:, :3, 3]
    aside = np.cross(points[601] - points[600], [0, 0, 1])
    everywhere = np.zeros((0, 4))
    for offset, kept in ((0.0, True), (0.0012, False)):
        gate = points[600] + offset * aside / np.linalg.norm(aside)
        path = path_of([everywhere, line_set(gate, gate, 0.001), everywhere], [0, 2], [points[0], gate, points[-1]])
        assert is_kept(path, motion, progress=2.0) == kept
        assert is_kept(path, motion, progress=0.5)


def test_the_tcp_may_not_cross_a_gap_between_two_sets():
    motion = bp.Trajectory.from_jerks(
        KNOTS, np.outer([1, 0, 0], START), np.outer([9, 0, 0, -9, 0, -9, 0, 0, 9, 0, 0], np.eye(7)[0])
    )
    points = tcp_motion(checker(), motion.sample(DENSE)[0])[:, :3, 3]
    for overlap, kept in ((0.01, True), (-1e-4, False)):
        faces = np.array([[0, 1, 0, points[550, 1] + overlap]]), np.array([[0, -1, 0, -points[550, 1]]])
        corridor_path = path_of(faces, [0, 1], [points[0], points[550], points[-1]])
        # The gap is opened afterwards, since packing moves the faces out to hold the reference.
        corridor = make_corridor(corridor_path)._replace(faces=np.vstack(faces).astype(float))
        lag = Lag(0.0, 0.0, START)
        passage = Passage.begin(corridor, Body(bp.load_robot()), bp.Trajectory.at_rest(START, 0.0), lag, 0.0)
        assert (passage.continued(motion, lag) is not None) == kept


@pytest.mark.parametrize("seed", range(5))
def test_a_lines_set_lies_within_its_tolerance_and_holds_most_of_that(seed):
    rng = np.random.default_rng(seed)
    start, end = rng.normal(0, 0.01, (2, 3))
    points = rng.uniform(-0.04, 0.04, (50_000, 3))
    shares = np.clip((points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
    distances = np.linalg.norm(points - start - np.outer(shares, end - start), axis=1)
    faces = line_set(start, end, 0.01)
    inside = (points @ faces[:, :3].T <= faces[:, 3]).all(axis=1)
    assert 0.0093 < distances[inside].max() <= 0.01 and distances[~inside].min() > 0.0088


def test_a_solver_that_ignores_the_sets_cannot_take_the_tcp_out_of_them(monkeypatch):
    robot = bp.load_robot()
    first = robot.tcp_pose(START)
    corner, end = (bp.Pose(first.position + shift, first.rotation) for shift in ([0, 0.2, 0], [0, 0.2, -0.2]))
    path = bp.Planner(robot).plan(bp.PoseGoal(end, path="line", via=[corner]), bp.Scene(), START)
    wide = box_faces(np.array([[-2.0] * 3, [2.0] * 3]))
    blind = make_corridor(replace(path, sets=(wide,) * len(path.sets), turn_tolerances=None))
    monkeypatch.setattr("boundplanner_ros.control.mpc.rti_step.aimed_at", lambda corridor: blind)
    mpc = bp.BoundMPC(robot)
    mpc.reset(START, bp.Scene())
    mpc.follow(path)
    postures, rejections = [START], set()
    while not mpc.done and len(postures) < 150:
        now = 0.01 * (len(postures) - 1)
        postures.append(mpc.step(now, postures[-1]).position_at(now + 0.01))
        rejections.add(mpc.mpc.report.rejection)
    points = tcp_motion(checker(), np.array(postures))[:, :3, 3]
    assert OUTSIDE in rejections and np.ptp(points, axis=0).max() > 0.02
    assert all(min(excess(faces, point[None]) for faces in path.sets) <= 0 for point in points)


def test_a_set_that_has_been_handed_over_binds_no_more_though_the_tcp_comes_back_to_it():
    wide = box_faces(np.array([[-1.0] * 3, [1.0] * 3]))
    corridor = make_corridor(path_of([wide, wide], [0, 1], np.zeros((3, 3))))
    parameters = np.zeros((len(KNOTS), PROGRESS + 1))
    parameters[:, PROGRESS] = 2.0
    problem = Problem(parameters, np.zeros((1, 1, 1)), np.zeros((1, 1)), np.zeros((1, 1, 1, 1)), np.zeros((1, 1, 1)))
    stays = np.array([[1, 0.0, np.inf], [0, 0.0, 0.5], [0, 0.8, np.inf]])
    assert split_horizon(corridor, stays, KNOTS, problem).tolist() == [-np.inf, -np.inf, np.inf]

import itertools

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.world import Solid, World
from boundplanner_ros.planning.convex.route import RouteFinder
from boundplanner_ros.settings.sets import SetSettings
from support.convex_sets import (
    MARGIN,
    TOOL,
    WORKSPACE,
    box_world,
    excess,
    random_pose,
    random_world,
    set_clearance,
    swept_tool,
)

EMPTY = World()
FLOOR = ([-2, -2, -0.1], [2, 2, 0])
SHELF = box_world(FLOOR, *(([0.5, -1.5, z], [0.8, 1.5, z + 0.02]) for z in (0.2, 0.45, 0.7)))
BIN_WALLS = [
    ([0.4, -0.17, 0], [0.42, 0.17, 0.4]),
    ([0.72, -0.17, 0], [0.74, 0.17, 0.4]),
    ([0.4, -0.17, 0], [0.74, -0.15, 0.4]),
    ([0.4, 0.15, 0], [0.74, 0.17, 0.4]),
]


def down(x, y, z, yaw=0.0):
    return Pose.from_rpy([x, y, z], [np.pi, 0, yaw])


def forwards(x, y, z):
    return Pose.from_rpy([x, y, z], [0, np.pi / 2, 0])


def routes(world, start, goal, seed=0, keep_out=EMPTY, tool=TOOL, **options):
    finder = RouteFinder(world, tool, WORKSPACE, keep_out, MARGIN, np.random.default_rng(seed), SetSettings())
    return finder.routes(start, goal, **options)


def turns(route):
    return Rotation.from_matrix(route.rotations[1:] @ route.rotations[:-1].transpose(0, 2, 1)).as_rotvec()


def check(route, world, start, goal, margin=MARGIN, tool=TOOL):
    for end, pose in ((0, start), (-1, goal)):
        assert route.via_poses[end] == pytest.approx(pose.matrix, abs=1e-12)
        assert Pose(route.positions[end], route.rotations[end]).matrix == pytest.approx(pose.matrix, abs=1e-12)
    for faces, (entry, leaving) in zip(route.sets, itertools.pairwise(route.via_poses), strict=True):
        assert set_clearance(faces, world) > margin - 2e-5
        assert excess(faces, swept_tool(entry, leaving, tool=tool)) < 2e-5
    assert len(route.positions) == len(route.set_indices) + 1 >= 2
    assert (np.diff(route.set_indices) >= 0).all()
    assert np.linalg.norm(np.diff(route.positions, axis=0), axis=1).max() < 0.03 + 1e-9
    assert np.linalg.norm(turns(route), axis=1).max() < np.radians(6) + 1e-9
    tools = tool @ route.rotations.transpose(0, 2, 1) + route.positions[:, None]
    for piece, index in enumerate(route.set_indices):
        assert excess(route.sets[index], tools[piece : piece + 2]) < 2e-5
    return route


def best(world, start, goal, margin=MARGIN, tool=TOOL, **options):
    return check(next(routes(world, start, goal, tool=tool, **options)), world, start, goal, margin, tool)


def test_routes_through_clutter_keep_the_tool_in_free_sets():
    rng = np.random.default_rng(0)
    solved = 0
    for seed in range(25):
        world = random_world(rng, 60)
        poses = (random_pose(rng, 0.6) for _ in itertools.count())
        start, goal = itertools.islice((pose for pose in poses if world.distance(pose.apply(TOOL))[0] > 0.02), 2)
        found = [check(route, world, start, goal) for route in itertools.islice(routes(world, start, goal, seed), 2)]
        solved += bool(found)
    assert solved >= 24


def test_an_empty_scene_gives_the_straight_line():
    start, goal = down(0.5, -0.4, 0.3), down(0.2, 0.4, 0.6, yaw=1.0)
    route = best(EMPTY, start, goal)
    assert len(route.sets) == 1
    assert route.length == pytest.approx(start.distance_to(goal)[0])


def test_equal_start_and_goal_give_one_piece_of_no_length():
    route = best(SHELF, forwards(0.7, 0, 0.33), forwards(0.7, 0, 0.33))
    assert len(route.positions) == 2


@pytest.mark.parametrize("angle", [0.3, 2.0, np.pi - 1e-9, np.pi])
def test_a_pure_rotation_stays_in_place_and_is_offered_both_ways(angle):
    world, start, goal = box_world(FLOOR), down(0.5, 0, 0.4), down(0.5, 0, 0.4, yaw=angle)
    both = [check(route, world, start, goal) for route in itertools.islice(routes(world, start, goal), 2)]
    assert max(route.length for route in both) < 1e-6
    first, second = (turns(route).sum(axis=0)[2] for route in both)
    assert abs(first) == pytest.approx(angle, abs=1e-6)
    assert abs(first - second) == pytest.approx(2 * np.pi, abs=1e-6)


def test_the_tool_backs_out_of_a_slot_to_turn():
    slot = box_world(FLOOR, ([0.3, -0.3, 0], [0.445, 0.3, 0.3]), ([0.555, -0.3, 0], [0.7, 0.3, 0.3]))
    route = best(slot, down(0.5, 0, 0.1), down(0.5, 0, 0.1, yaw=np.pi))
    assert route.length > 0.3


def test_a_wall_one_millimetre_thick_is_gone_round():
    route = best(box_world(FLOOR, ([0.2, -0.0005, 0], [2, 0.0005, 0.6])), down(0.7, -0.2, 0.2), down(0.7, 0.2, 0.2))
    assert 0.85 < route.length < 1.5


@pytest.mark.parametrize("height", [0.002, 0.0])
def test_a_start_inside_the_margin_leaves_without_coming_nearer(height):
    best(box_world(FLOOR, *BIN_WALLS), down(0.57, 0, height), down(0.2, 0.5, 0.2, yaw=1.0), margin=height)


@pytest.mark.parametrize("seed", range(5))
def test_an_open_shelf_is_left_on_the_arms_side(seed):
    route = best(SHELF, forwards(0.85, 0.1, 0.33), forwards(0.85, -0.1, 0.58), seed=seed)
    assert route.positions[:, 0].min() < 0.5
    assert route.length < 1.0


@pytest.mark.parametrize("tool", [np.zeros((0, 3)), np.random.default_rng(0).normal(0, 0.03, (200, 3))])
def test_a_bin_is_entered_with_no_tool_and_with_a_round_one(tool):
    world, start, goal = box_world(FLOOR, *BIN_WALLS), down(0.1, 0.5, 0.2), down(0.57, 0, 0.15, yaw=2.0)
    route = next(routes(world, start, goal, tool=tool))
    check(route, world, start, goal, tool=np.vstack([tool, np.zeros(3)]))


def test_a_bin_given_as_a_cloud_is_entered():
    grids = [np.meshgrid(*(np.arange(a, b - 1e-9, 0.01) for a, b in zip(*wall, strict=True))) for wall in BIN_WALLS]
    lower = np.vstack([np.stack(grid, axis=-1).reshape(-1, 3) for grid in grids])
    cloud = World([*box_world(FLOOR).solids, Solid("cloud", boxes=np.hstack([lower, lower + 0.01]))])
    start, goal = down(0.1, 0.5, 0.2), down(0.57, 0, 0.1)
    check(next(routes(cloud, start, goal)), box_world(FLOOR, *BIN_WALLS), start, goal)


def test_the_keep_out_is_avoided_but_does_not_trap_a_start():
    column = box_world(([-0.15, -0.15, -1], [0.15, 0.15, 2]))
    start, goal = down(0.5, 0, 0.3), down(-0.5, 0, 0.3)
    check(next(routes(EMPTY, start, goal, keep_out=column)), column, start, goal)
    best(EMPTY, down(0.1, 0, 0.3), goal, keep_out=column)


def test_a_goal_outside_the_workspace_widens_it():
    best(EMPTY, down(0.5, 0, 0.3), down(1.3, 0, 0.3))


def test_the_first_set_holds_as_much_of_the_horizon_as_is_free():
    cover = np.linspace([0.3, 0, 0.33], [0.9, 0, 0.9], 13)
    route = best(SHELF, forwards(0.3, 0, 0.33), forwards(0.7, 0, 0.33), cover=cover)
    assert excess(route.sets[0], cover[:3]) <= 0.0


def test_a_walled_in_goal_gives_no_route():
    closed = box_world(FLOOR, *BIN_WALLS, ([0.4, -0.17, 0.4], [0.74, 0.17, 0.401]))
    assert not list(routes(closed, down(0.1, 0.5, 0.2), down(0.57, 0, 0.1)))


def test_a_passed_deadline_gives_no_route():
    assert not list(routes(SHELF, forwards(0.7, 0, 0.33), forwards(0.7, 0, 0.58), deadline=0.0))


def test_later_routes_go_elsewhere_and_a_seed_repeats_them():
    pillar = box_world(([0.5, -0.1, -1], [0.7, 0.1, 2]))
    first, again = (list(routes(pillar, down(0.6, -0.5, 0.3), down(0.6, 0.5, 0.3), seed=3)) for _ in range(2))
    assert {bool(route.positions[np.abs(route.positions[:, 1]).argmin(), 0] < 0.6) for route in first} == {True, False}
    assert [route.positions.tolist() for route in first] == [route.positions.tolist() for route in again]


def test_a_horizon_that_is_not_finite_is_refused():
    with pytest.raises(InputError, match="points to cover"):
        next(routes(EMPTY, Pose(), Pose(), cover=np.full((2, 3), np.nan)))

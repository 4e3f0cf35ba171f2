from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.geometry.ellipsoid import inscribed_ellipsoid
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.sets import FreeSpace
from boundplanner_ros.geometry.world import Solid, World
from support.convex_sets import MARGIN, TOOL, WORKSPACE, box_world, excess, random_pose, random_world, set_clearance

FLOOR = box_world(([-2, -2, -0.1], [2, 2, 0]))


def workspace_above(height):
    return box_faces(np.array([[*WORKSPACE[0, :2], height], WORKSPACE[1]]))


@pytest.mark.parametrize(("count", "largest", "trials"), [(3, 0.8, 10), (40, 0.4, 10), (1000, 0.1, 2)])
@pytest.mark.parametrize("fixed_centre", [False, True])
def test_grown_sets_are_free_and_hold_their_seed(count, largest, trials, fixed_centre):
    rng = np.random.default_rng(count)
    for _ in range(trials):
        world = random_world(rng, count, largest)
        space = FreeSpace([world], WORKSPACE, MARGIN)
        seed = next(point for point in rng.uniform(-0.7, 0.7, (50, 3)) if world.distance(point[None])[0] > 0.01)
        region = space.grow(seed, fixed_centre=fixed_centre)
        assert excess(region.faces, seed) <= 0.0
        assert set_clearance(region.faces, world) > MARGIN - 2e-5
        assert np.array_equal(region.ellipsoid.centre, seed) == fixed_centre
        before = inscribed_ellipsoid(space.hull_set(seed[None]), seed, fixed_centre=fixed_centre)
        assert region.ellipsoid.volume > 0.999 * before.volume


def test_growing_fills_a_corridor_that_the_first_planes_cut_short():
    posts = [([x, y - 0.01, -1], [x + 0.02, y + 0.01, 2]) for x in np.arange(-1.3, 1.3, 0.2) for y in (-0.21, 0.21)]
    region = FreeSpace([box_world(*posts)], WORKSPACE, MARGIN).grow(np.array([0.01, 0.02, 0.4]))
    assert region.ellipsoid.volume > 0.99 * 4 / 3 * np.pi * 1.2 * 1.2 * (0.2 - MARGIN)


def test_hull_sets_hold_the_hull_and_touch_the_margin():
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(40):
        worlds, points = [random_world(rng, 20), random_world(rng, 4)], random_pose(rng, 0.4).apply(2 * TOOL)
        space = FreeSpace(worlds, WORKSPACE, MARGIN)
        faces = space.hull_set(points)
        assert excess(faces, points) <= 0.0
        if min(world.distance(points)[0] for world in worlds) < MARGIN:
            refused += 1
            assert space.clear_hull_set(points, MARGIN) is None
        else:
            assert np.array_equal(space.clear_hull_set(points, MARGIN), faces)
            assert min(set_clearance(faces, world) for world in worlds) == pytest.approx(MARGIN, abs=2e-5)
    assert 0 < refused < 30


@pytest.mark.parametrize("height", [0.002, 0.0, -0.003])
def test_a_hull_inside_the_margin_gets_a_set_that_goes_no_nearer(height):
    faces = FreeSpace([FLOOR], WORKSPACE, MARGIN).hull_set(TOOL + np.array([0.1, 0.2, 0.17 + height]))
    assert faces == pytest.approx(workspace_above(height), abs=2e-6)


@pytest.mark.parametrize("seed", [(0, 0, -0.05), (0, 0, 0.004), (0, 0, 5.0)])
def test_a_seed_that_is_not_free_grows_nothing(seed):
    assert FreeSpace([FLOOR], WORKSPACE, MARGIN).grow(np.array(seed)) is None


def test_what_the_tool_may_touch_bounds_no_set():
    world = World([replace(FLOOR.solids[0], touchable=True)])
    assert len(FreeSpace([world], WORKSPACE, MARGIN).hull_set(TOOL + 0.5)) == 6


def test_a_flat_cloud_is_one_face():
    lower = np.stack(np.meshgrid(*[np.arange(-1, 1, 0.01)] * 2, [0.0]), axis=-1).reshape(-1, 3)
    space = FreeSpace([World([Solid("cloud", boxes=np.hstack([lower, lower + 0.01]))])], WORKSPACE, MARGIN)
    for faces in (space.hull_set(TOOL + 0.3), space.grow(np.array([0.123, 0.234, 0.3])).faces):
        assert faces == pytest.approx(workspace_above(0.01 + MARGIN), abs=1e-6)


def test_a_round_cave_gets_all_the_faces_it_needs():
    directions = np.random.default_rng(0).normal(size=(3000, 3))
    centres = 0.7 * directions / np.linalg.norm(directions, axis=1)[:, None]
    cave = World([Solid("cloud", boxes=np.hstack([centres - 0.001, centres + 0.001]))])
    faces = FreeSpace([cave], WORKSPACE, MARGIN).grow(np.zeros(3)).faces
    assert len(faces) > 256
    beyond = centres @ faces[:, :3].T - 0.001 * np.abs(faces[:, :3]).sum(axis=1) - faces[:, 3]
    assert beyond.max(axis=1).min() > MARGIN - 1e-6

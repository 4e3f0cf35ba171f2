import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.convex.corridor import ROOM, build_corridor
from support.convex_sets import MARGIN, WORKSPACE, box_world, excess, set_clearance

PILLAR = box_world(([-0.2, -0.2, -1], [0.2, 0.2, 2]))
LINE = np.linspace([-1, 0.6, 0.3], [1, 0.6, 0.3], 41)


def wrapped(world, positions, preferred=()):
    sets, set_indices = build_corridor(world, WORKSPACE, positions, MARGIN, preferred)
    assert len(set_indices) == len(positions) - 1
    assert (set_indices[0], set_indices[-1]) == (0, len(sets) - 1)
    assert set(np.diff(set_indices)) <= {0, 1}
    for piece, index in enumerate(set_indices):
        assert excess(sets[index], positions[piece : piece + 2]) <= 1e-9
    return sets, set_indices


def circle(radius):
    angles = np.linspace(0, 2 * np.pi, 80)
    return np.column_stack([radius * np.cos(angles), radius * np.sin(angles), np.full(80, 0.3)])


def slab(left, right):
    return box_faces(np.array([[left, 0.3, -0.5], [right, 1.0, 1.0]]))


def test_a_circle_round_a_pillar_takes_few_free_sets_that_overlap():
    positions = circle(0.5)
    sets, set_indices = wrapped(PILLAR, positions)
    assert 3 <= len(sets) <= 7
    assert min(set_clearance(faces, PILLAR) for faces in sets) > MARGIN - 2e-5
    for change in np.flatnonzero(np.diff(set_indices)) + 1:
        assert excess(np.vstack(sets[set_indices[change] - 1 :][:2]), positions[change]) < 1e-8 - ROOM


def test_preferred_sets_are_reused_and_changed_well_inside_both():
    preferred = [slab(-1.1, 0.2), slab(-0.5, 0.4), slab(-0.2, 1.1)]
    sets, set_indices = wrapped(PILLAR, LINE, preferred)
    assert [id(faces) for faces in sets] == [id(preferred[0]), id(preferred[2])]
    assert abs(LINE[set_indices.argmax(), 0]) < 0.151


def test_a_stretch_that_no_preferred_set_holds_gets_a_new_one():
    preferred = [slab(-1.1, 0.0)]
    sets, _ = wrapped(PILLAR, LINE, preferred)
    assert len(sets) == 2
    assert sets[0] is preferred[0]


@pytest.mark.parametrize("radius", [0.3, 0.33, 0.5])
def test_each_sample_has_half_the_room_that_the_world_leaves_it(radius):
    positions = circle(radius)
    sets, set_indices = wrapped(PILLAR, positions)
    gaps = np.linalg.norm((np.abs(positions[:, :2]) - 0.2).clip(min=0), axis=1)
    room = np.minimum((gaps - MARGIN) / 2, ROOM)
    for piece, index in enumerate(set_indices):
        for sample in (piece, piece + 1):
            assert excess(sets[index], positions[sample]) < 1e-8 - room[sample]
    assert min(set_clearance(faces, PILLAR) for faces in sets) > MARGIN - 2e-5


def test_a_path_inside_the_margin_takes_one_set():
    floor = box_world(([-2, -2, 0], [2, 2, 0.3 - 0.002]))
    assert len(wrapped(floor, LINE)[0]) == 1


def test_a_path_through_an_obstacle_or_out_of_the_workspace_is_still_held():
    assert len(wrapped(PILLAR, np.linspace([-1.5, 0, 0], [1.5, 0, 0], 30))[0]) > 1


def test_a_path_of_no_length_has_one_set_and_a_single_point_is_refused():
    assert len(wrapped(World(), np.zeros((2, 3)))[0]) == 1
    with pytest.raises(InputError, match="two or more"):
        wrapped(World(), np.zeros((1, 3)))

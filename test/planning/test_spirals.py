import numpy as np
import pytest
from scipy.special import fresnel

from boundplanner_ros.geometry.polytope import box_faces
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.convex.spirals import sample_path, spiral_point
from support.convex_sets import TOOL, excess

HALL = box_faces(np.array([[-9.0, -9.0, -9.0], [9.0, 9.0, 9.0]]))


def via_poses(*positions):
    return np.array([Pose(position).matrix for position in positions])


@pytest.mark.parametrize("bend", [0.01, 0.7, np.pi / 2])
def test_the_spiral_agrees_with_the_fresnel_integrals(bend):
    unit = np.sqrt(np.pi / (2 * bend))
    for share in np.linspace(0, 1, 7):
        sideways, ahead = fresnel(share / unit)
        assert spiral_point(bend, share) == pytest.approx((unit * ahead, unit * sideways), abs=1e-10)


@pytest.mark.parametrize("corner", [0.3, np.pi / 2, 2.6])
def test_curvature_rises_and_falls_evenly_through_a_corner(corner):
    leaving = 2 * np.array([np.cos(corner), 0.6 * np.sin(corner), 0.8 * np.sin(corner)])
    poses, set_indices = sample_path([HALL, HALL], TOOL, via_poses([-2, 0, 0], [0, 0, 0], leaving), 0.9)
    pieces = np.diff(poses[:, :3, 3], axis=0)
    lengths = np.linalg.norm(pieces, axis=1)
    directions = pieces / lengths[:, None]
    curvatures = np.linalg.norm(np.diff(directions, axis=0), axis=1) / ((lengths[1:] + lengths[:-1]) / 2)
    from_middle = np.cumsum(lengths)[:-1] - lengths[set_indices == 0].sum()
    peak = corner / 0.45
    assert curvatures == pytest.approx(peak * np.maximum(1 - np.abs(from_middle) / 0.45, 0), abs=0.03 * peak)


def test_a_spiral_shrinks_to_keep_the_tool_in_its_sets():
    sets = [
        box_faces(np.array([[-2, -0.08, -1], [1, 0.08, 1]])),
        box_faces(np.array([[-0.045, -1, -1], [0.045, 2, 1]])),
    ]
    poses, set_indices = sample_path(sets, TOOL, via_poses([-1, 0, 0], [0, 0, 0], [0, 1, 0]), 0.2)
    assert 0.001 < np.linalg.norm(poses[:, :3, 3], axis=1).min() < 0.008
    for piece, index in enumerate(set_indices):
        assert excess(sets[index], TOOL + poses[piece : piece + 2, None, :3, 3]) <= 1e-5


@pytest.mark.parametrize("middle", [[0.0, 0, 0], [0.1, 0, 0], [0.5, 0, 0]], ids=["repeated", "straight", "reversing"])
def test_corners_that_cannot_be_rounded_stay_on_the_line(middle):
    positions = sample_path([HALL, HALL], TOOL, via_poses([0, 0, 0], middle, [0.2, 0, 0]), 0.1)[0][:, :3, 3]
    steps = np.abs(np.diff(positions[:, 0]))
    assert not positions[:, 1:].any()
    assert 0 < steps.min() <= steps.max() < 0.03 + 1e-9
    assert steps.sum() == pytest.approx(middle[0] + abs(0.2 - middle[0]))

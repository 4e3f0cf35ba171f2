"""The estimate of a stream's pose and twist, against the motion that its samples were made from."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from boundplanner_ros.executive.moving.estimator import estimate


def estimates(times, positions, turns):
    poses = np.tile(np.eye(4), (len(times), 1, 1))
    poses[:, :3, 3], poses[:, :3, :3] = positions, Rotation.from_rotvec(turns).as_matrix()
    pose, found = None, []
    for count in range(1, len(times) + 1):
        pose, twist, _ = estimate(times[:count][-45:], poses[:count][-45:], pose)
        found.append((pose.position, twist))
    return map(np.array, zip(*found, strict=True))


@pytest.mark.parametrize("seed", range(3))
def test_a_steady_twist_is_found_through_noise_and_uneven_stamps(seed):
    rng = np.random.default_rng(seed)
    times, twist = np.cumsum(rng.uniform(0.02, 0.045, 70)), rng.uniform(-0.25, 0.25, 6)
    moves = np.outer(times, twist) + rng.normal(0, 1e-3, (70, 6))
    positions, twists = estimates(times, moves[:, :3], moves[:, 3:])
    assert np.abs(positions - np.outer(times, twist[:3]))[30:].max() < 0.0015
    assert np.abs(twists - twist)[30:].max() < 0.003


@pytest.mark.parametrize("seed", range(3))
def test_a_target_that_stands_in_noise_has_no_twist_and_hardly_changes(seed):
    noise = np.random.default_rng(seed).normal(0, 1e-3, (120, 6))
    positions, twists = estimates(np.arange(120) / 30, noise[:, :3], noise[:, 3:])
    assert not twists[15:].any() and np.abs(np.diff(positions[15:], axis=0)).sum() < 0.003


def test_on_a_curve_the_twist_does_not_lag():
    angles = np.arange(40) / 20
    positions = 0.15 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    _, twists = estimates(angles / 1.5, positions, np.zeros((40, 3)))
    np.testing.assert_allclose(twists[15:, :3], 1.5 * np.cross([0, 0, 1], positions[15:]), atol=0.003)


def test_a_jump_is_no_velocity_and_a_clean_turn_is_followed_at_once():
    times = np.arange(60) / 30
    positions = np.zeros((60, 3))
    positions[20:, 0] = 0.05
    positions[40:, 1] = 0.1 * (times[40:] - times[40])
    found, twists = estimates(times, positions, np.zeros((60, 3)))
    assert not twists[:41].any()
    np.testing.assert_allclose(found, positions, atol=1e-4)
    np.testing.assert_allclose(twists[42:, :3], np.tile([0, 0.1, 0], (18, 1)), atol=1e-3)

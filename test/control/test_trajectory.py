import numpy as np
import pytest
from scipy.interpolate import BPoly

from boundplanner_ros.control.safety.braking import stops
from boundplanner_ros.control.trajectory import Trajectory

TIMES = 5.0 + np.concatenate([[0.0], 0.03 + 0.1 * np.arange(11)])
LIMITS = np.outer([3.0, 3.0, 1.5, 5.0, 35.0, np.inf], np.ones(3))


def wandering(seed):
    rng = np.random.default_rng(seed)
    return Trajectory.from_jerks(TIMES, rng.normal(size=(3, 4)), rng.normal(0, 10, (11, 4)))


@pytest.mark.parametrize("seed", range(3))
def test_quintic_interpolation_of_the_knots_gives_the_same_motion(seed):
    trajectory, times = wandering(seed), np.linspace(TIMES[0], TIMES[-1], 97)
    knots = np.stack([trajectory.positions, trajectory.velocities, trajectory.accelerations], axis=1)
    quintic = BPoly.from_derivatives(TIMES, knots)
    for order, values in enumerate(trajectory.sample(times)):
        np.testing.assert_allclose(values, quintic(times, order), atol=1e-8)
    assert not knots[-1, 1:].any() and trajectory.rest_time == TIMES[-1]


def test_a_splice_is_the_old_motion_and_then_the_new():
    old, later_times = wandering(0), np.array([5.25, 5.33, 5.43, 5.53])
    new = Trajectory.from_jerks(later_times, np.concatenate(old.sample([5.25])), np.ones((3, 4)))
    spliced, before, after = old.followed_by(new, 5.2), np.linspace(5.2, 5.25, 9), np.linspace(5.25, 6.0, 9)
    np.testing.assert_allclose(spliced.sample(before), old.sample(before), atol=1e-10)
    np.testing.assert_allclose(spliced.sample(after), new.sample(after), atol=1e-10)


def test_stops_end_sooner_than_the_course_and_keep_to_its_line():
    direction = np.array([0.6, -0.8, 0.0])
    course = Trajectory.from_jerks(TIMES, np.outer([0, 1, 0], direction), np.zeros((11, 3)))
    found = list(stops(course, LIMITS))
    ends = [stop.rest_time for stop in found]
    assert len(found) > 3 and ends == sorted(ends) and ends[-1] < course.rest_time
    for stop in found:
        np.testing.assert_array_equal(stop.cubics[0, :3], course.cubics[0, :3])
        assert np.abs(np.cross(stop.positions, direction)).max() < 1e-3
        assert 0 < stop.positions[-1] @ direction < course.positions[-1] @ direction


def test_a_stop_from_full_acceleration_keeps_the_limits_and_is_nearly_the_quickest_possible():
    jerks = np.zeros((11, 3))
    jerks[1:3, 0] = -25.0
    course = Trajectory.from_jerks(TIMES, np.outer([0, 0.3, 5.0], [1, 0, 0]), jerks)
    stop = next(stops(course, LIMITS))
    assert (np.abs(stop.cubics[:, 1:, 0]).max(axis=0) <= [1.5, 5.0, 35.0]).all()
    # Full jerk until the acceleration is zero, at the peak speed, and from there a bang-bang stop.
    peak = 0.3 + 5.0**2 / (2 * 35.0)
    assert stop.rest_time - TIMES[0] < 5.0 / 35.0 + 2 * np.sqrt(peak / 35.0) + 0.12

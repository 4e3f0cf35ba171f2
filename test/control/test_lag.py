"""The predicted arm, against an ODE solver and against the simulated driver's discrete filter."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.simulation.fri_driver import FriDriver


def random_command(seed, joints=3):
    rng = np.random.default_rng(seed)
    times = np.concatenate([[0.0], rng.uniform(0.001, 0.1) + 0.1 * np.arange(6)])
    return Trajectory.from_jerks(times, np.zeros((3, joints)), rng.uniform(-8, 8, (6, joints))), rng


@pytest.mark.parametrize("filter_time", [0.004, 0.04, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_the_response_solves_the_filters_equation_and_the_spline_keeps_to_its_stated_error(seed, filter_time):
    command, rng = random_command(seed)
    lag = Lag(filter_time, 0.0, rng.normal(0, 0.002, 3))
    times = np.linspace(0.0, command.end_time, 200)

    def rate(time, posture):
        return (command.sample([time])[0][0] - posture) / filter_time

    exact = solve_ivp(rate, times[[0, -1]], lag.posture, t_eval=times, rtol=1e-9, atol=1e-11).y.T
    np.testing.assert_allclose(lag.postures(command, times), exact, atol=1e-8)
    np.testing.assert_allclose(lag.advanced(command, times[70]).postures(command, times[70:]), exact[70:], atol=1e-8)

    knots, cubics, errors = lag.spline(command)
    pieces = knots.searchsorted(times, side="right") - 1
    powers = (times - knots[pieces])[:, None] ** np.arange(4) / [1, 1, 2, 6]
    assert (np.abs(np.einsum("ko,kon->kn", powers, cubics[pieces]) - exact) <= errors[pieces]).all()
    np.testing.assert_allclose(cubics[-2, 0] + cubics[-2, 1] * (knots[-1] - knots[-2]), command.positions[-1])


@pytest.mark.parametrize("period", [0.001, 0.005, 0.01])
def test_the_drivers_discrete_filter_keeps_to_the_predicted_curve(period):
    command, _ = random_command(0, joints=7)
    lag, driver = Lag(0.04, 0.0, np.zeros(7)), FriDriver(load_robot(), np.zeros(7), SimSettings(period=period))
    curve, errors = lag.postures(command, np.arange(0, 1.2, 1e-4)), lag.spline(command)[2].max(axis=0)
    for target in command.sample(np.arange(0, 1.0, period))[0]:
        driver.write(target)
        assert (np.abs(curve - driver.posture) <= errors + 3e-5).all(axis=1).any()

"""The model keeps the rules of joint_trajectory_controller on Jazzy and Humble."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import BPoly

from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.simulation.trajectory_controller import Command, Point, TrajectoryController

NAMES = ("a", "b")
STILL = np.zeros(2)
JAZZY, HUMBLE = SimSettings(), SimSettings(distribution="humble")
RAMP = Command(NAMES, 10.0, [Point(0.0, [0, 0]), Point(1.0, [1, 2])])


def running(command, settings=HUMBLE):
    controller = TrajectoryController(NAMES, STILL, settings)
    assert controller.receive(command, 10.0) == ""
    return controller


@pytest.mark.parametrize("given", [1, 2, 3], ids=["linear", "cubic", "quintic"])
def test_interpolation_agrees_with_scipy(given):
    rng = np.random.default_rng(given)
    times, knots = np.cumsum([0.0, *rng.uniform(0.02, 0.3, 5)]), rng.normal(size=(6, given, 2))
    controller = running(Command(NAMES, 10.0, [Point(time, *knot) for time, knot in zip(times, knots, strict=True)]))
    samples = np.linspace(0.0, times[-1], 200)
    targets = [controller.update(10.0 + time, STILL, STILL) for time in samples]
    np.testing.assert_allclose(targets, BPoly.from_derivatives(times, knots)(samples), atol=1e-9)


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        (Command(NAMES, 10.0, []), "no points"),
        (Command(("a",), 10.0, [Point(1.0, [0])]), "joints"),
        (Command(("a", "c"), 10.0, [Point(1.0, [0, 0])]), "joints"),
        (Command(NAMES, 10.0, [Point(1.0, [0])]), "each joint"),
        (Command(NAMES, 10.0, [Point(1.0, [], [0, 0])]), "each joint"),
        (Command(NAMES, 10.0, [Point(1.0, [0, 0], [0])]), "each joint"),
        (Command(NAMES, 10.0, [Point(1.0, [0, 0], [0, 0], [0, 0, 0])]), "each joint"),
        (Command(NAMES, 10.0, [Point(1.0, [0, 0], efforts=[0, 0])]), "efforts"),
        (Command(NAMES, 10.0, [Point(1.0, [0, 0]), Point(1.0, [0, 0])]), "rise"),
        (Command(NAMES, 9.0, [Point(1.0, [0, 0])]), "ended"),
        (Command(NAMES, 10.2, [Point(0.0, [0, 0])]), "ended"),
    ],
)
@pytest.mark.parametrize("settings", [JAZZY, HUMBLE])
def test_a_rejected_command_leaves_the_old_one_running(command, reason, settings):
    controller, undisturbed = running(RAMP, settings), running(RAMP, settings)
    assert reason in controller.receive(command, 10.25)
    np.testing.assert_array_equal(controller.update(10.5, STILL, STILL), undisturbed.update(10.5, STILL, STILL))


@pytest.mark.parametrize(
    ("settings", "speed", "accepted"), [(JAZZY, 1e-7, True), (JAZZY, 2e-7, False), (HUMBLE, 1, True)]
)
def test_only_jazzy_rejects_a_last_velocity(settings, speed, accepted):
    command = Command(NAMES, 10.0, [Point(1.0, [0, 0], [0, speed])])
    assert (TrajectoryController(NAMES, STILL, settings).receive(command, 10.0) == "") == accepted


def test_jazzy_commands_one_period_ahead():
    np.testing.assert_allclose(running(RAMP, JAZZY).update(10.5, STILL, STILL), [0.51, 1.02])
    np.testing.assert_allclose(running(RAMP, HUMBLE).update(10.5, STILL, STILL), [0.5, 1.0])


def test_joints_are_matched_by_name_and_the_last_point_is_held():
    controller = running(replace(RAMP, joint_names=("b", "a")))
    np.testing.assert_array_equal(controller.update(99.0, STILL, STILL), [2, 1])


def test_a_new_command_replaces_the_old_one_without_blending():
    controller = running(RAMP)
    controller.update(10.5, STILL, STILL)
    controller.receive(Command(NAMES, 10.0, [Point(0.0, [5, 5]), Point(1.0, [5, 5])]), 10.5)
    np.testing.assert_array_equal(controller.update(10.51, STILL, STILL), [5, 5])


def test_a_zero_stamp_starts_at_the_first_cycle_after_arrival():
    controller = running(replace(RAMP, stamp=None))
    np.testing.assert_allclose(controller.update(20.0, STILL, STILL), [0, 0])
    np.testing.assert_allclose(controller.update(20.5, STILL, STILL), [0.5, 1])


@pytest.mark.parametrize(("from_command", "expected"), [(False, [0.4, 0.8]), (True, [0.5, 1.0])])
def test_a_first_point_in_the_future_is_approached_from_the_seed(from_command, expected):
    controller = running(RAMP, replace(HUMBLE, seed_from_command=from_command))
    lagging = np.array([0.4, 0.8])
    controller.update(10.5, lagging, STILL)
    controller.receive(Command(NAMES, 10.5, [Point(0.5, [1, 2])]), 10.5)
    np.testing.assert_allclose(controller.update(10.51, lagging, STILL), expected)


def test_jazzy_does_not_repeat_a_command_at_the_changeover():
    controller = running(RAMP, replace(JAZZY, seed_from_command=True))
    before = controller.update(10.5, STILL, STILL)
    controller.receive(Command(NAMES, 10.5, [Point(0.5, [1, 2])]), 10.5)
    np.testing.assert_allclose(controller.update(10.51, STILL, STILL), before + ([1, 2] - before) * 0.02 / 0.5)


def test_nan_is_forwarded():
    controller = running(Command(NAMES, 10.0, [Point(0.0, [0, 0]), Point(1.0, [np.nan, 1])]))
    assert np.isnan(controller.update(10.5, STILL, STILL)).tolist() == [True, False]

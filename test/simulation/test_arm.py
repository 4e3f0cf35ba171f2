"""The strict simulated robot lags, trips and misbehaves as the real driver and a real network do."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.simulation.arm import SimulatedArm
from boundplanner_ros.simulation.trajectory_controller import Command, Point

ZERO = np.zeros(7)
A4 = np.eye(7)[3]


@pytest.fixture(scope="module")
def robot():
    return load_robot()


def line(robot, first, last, seconds=1.0, stamp=0.0):
    return Command(robot.joint_names, stamp, [Point(0.0, first), Point(seconds, last)])


def drive(robot, command, seconds=1.0, start=ZERO, **options):
    arm = SimulatedArm(robot, SimSettings(**options), start)
    arm.send(command, 0.0)
    return arm.advance(seconds)


def trips(cycles):
    return [cycle.trip for cycle in cycles if cycle.trip]


@pytest.mark.parametrize(("filter_time", "lag"), [(0.04, 0.0352), (0.0, 0.0)])
def test_the_filter_lags_a_ramp(robot, filter_time, lag):
    last = drive(robot, line(robot, ZERO, A4), 0.9, filter_time=filter_time)[-1]
    assert last.time - last.posture[3] == pytest.approx(lag, abs=1e-4)


@pytest.mark.parametrize(("period", "safe", "tripping"), [(0.01, 0.0590, 0.0594), (0.001, 0.0528, 0.0532)])
def test_a_jump_trips_the_velocity_guard_at_the_known_size(robot, period, safe, tripping):
    assert not trips(drive(robot, line(robot, safe * A4, safe * A4), period=period))
    cycles = drive(robot, line(robot, tripping * A4, tripping * A4), period=period)
    (trip,) = trips(cycles)
    assert "lbr_A4" in trip and "speed limit" in trip
    assert cycles[1].trip, "the guard sees the step one cycle after it was sent"
    np.testing.assert_array_equal(cycles[-1].posture, cycles[1].posture)


def test_the_position_guard_stops_the_arm_inside_its_limits(robot):
    cycles = drive(robot, line(robot, 2.0 * A4, 2.5 * A4), start=2.0 * A4)
    assert "outside its limits" in trips(cycles)[0]
    assert robot.upper[3] - 0.01 < cycles[-1].posture[3] <= robot.upper[3]


def test_nan_holds_the_last_command_and_infinity_trips(robot):
    cycles = drive(robot, Command(robot.joint_names, None, [Point(0.0, np.where(A4, np.nan, 0.01))]))
    assert not trips(cycles) and not cycles[-1].posture.any()
    assert trips(drive(robot, Command(robot.joint_names, None, [Point(0.0, np.where(A4, np.inf, 0.0))])))


def test_a_delayed_command_starts_late_and_may_be_over(robot):
    cycles = drive(robot, line(robot, ZERO, 0.1 * A4), command_delay=0.2)
    assert next(cycle.time for cycle in cycles if cycle.posture.any()) == pytest.approx(0.21)
    cycles = drive(robot, line(robot, ZERO, 0.01 * A4, seconds=0.1), command_delay=0.2)
    assert [reason for cycle in cycles for reason in cycle.rejections] == ["it ended 0.100 s ago"]


def test_the_set_share_of_commands_is_lost(robot):
    arm = SimulatedArm(robot, SimSettings(command_loss=0.2), ZERO)
    for _ in range(2000):
        arm.send(Command(robot.joint_names, None, []), 0.0)
    assert len(arm.advance(0.0)[0].rejections) == pytest.approx(1600, abs=60)


def test_joint_states_are_noisy_late_lost_and_in_order(robot):
    cycles = drive(robot, line(robot, ZERO, ZERO), 20.0, noise=1e-3, state_loss=0.3, state_delay=0.05, jitter=0.03)
    arrivals = [(cycle.time, report) for cycle in cycles for report in cycle.reports]
    delays = [time - report.stamp for time, report in arrivals]
    assert len(arrivals) == pytest.approx(1400, abs=70)
    assert 0.05 <= min(delays) < 0.07 < max(delays) < 0.0801
    assert (np.diff([report.stamp for _, report in arrivals]) > 0).all()
    assert np.std([report.positions for _, report in arrivals]) == pytest.approx(1e-3, rel=0.05)
    assert not trips(cycles) and not cycles[-1].posture.any()


def test_shuffled_joints_keep_their_values(robot):
    start = np.arange(1, 8) / 10
    cycles = drive(robot, line(robot, start, start), start=start, shuffle_joints=True, nan_velocities=True)
    reports = [report for cycle in cycles for report in cycle.reports]
    assert len({report.names for report in reports}) > 50
    for report in reports:
        order = [report.names.index(name) for name in robot.joint_names]
        assert len(report.names) == 8 and np.isnan(report.velocities[order]).all()
        np.testing.assert_array_equal(report.positions[order], start)


@pytest.mark.parametrize(("open_loop", "reported"), [(False, 0.0), (True, 0.5)])
def test_an_open_loop_driver_echoes_its_command_while_the_arm_stands(robot, open_loop, reported):
    last = drive(robot, line(robot, ZERO, 0.5 * A4), 2.0, brakes=True, open_loop=open_loop)[-1]
    assert not last.posture.any()
    assert last.reports[0].positions[3] == pytest.approx(reported)


def test_after_the_brakes_only_a_resent_command_makes_the_arm_lurch(robot):
    settings, command = SimSettings(brakes=True), line(robot, ZERO, A4, seconds=2.0)
    arm = SimulatedArm(robot, settings, ZERO)
    arm.send(command, 0.0)
    arm.advance(1.0)
    arm.configure(replace(settings, brakes=False))
    assert not trips(arm.advance(1.2)) and not arm.posture.any()
    arm.send(command, 1.2)
    assert trips(arm.advance(1.3))


def test_the_controller_reads_stamps_on_its_own_clock(robot):
    (first, *_) = drive(robot, line(robot, ZERO, A4), clock_offset=5.0)
    assert first.reports[0].stamp == 5.0 and "ended" in first.rejections[0]


def test_a_start_of_the_wrong_length_is_refused(robot):
    with pytest.raises(InputError, match="6 joints, not 7"):
        SimulatedArm(robot, SimSettings(), np.zeros(6))

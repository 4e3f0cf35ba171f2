"""Motion and faults on real ros2_control: on mock hardware, and with the real FRI driver and a stand-in cabinet."""

import signal
import time

import numpy as np
import pytest

from boundplanner_ros.goal import JointGoal
from boundplanner_ros.nodes.client import GraphError
from ros.driver import CONTROLLER, fri_driver, mock_driver
from ros.real_cell import FULL_SPEED, real_cell
from support.commands import BOUNDPLANNER, finished, wait_until

both_drivers = pytest.mark.parametrize("start_driver", [mock_driver, fri_driver])


def assert_stays(cell, posture):
    time.sleep(0.5)
    np.testing.assert_allclose(cell.latest_posture(), posture, atol=1e-5)


def assert_takes_a_goal(cell):
    cell.enable()
    assert cell.arm.move_to(JointGoal(cell.arm.posture * 0.95))


@both_drivers
def test_goals_that_change_in_mid_motion_at_gentle_and_at_full_speed(start_driver):
    with start_driver() as driver, real_cell(driver) as cell:
        outcomes = cell.run_goals(6)
        cell.arm.set_speed(1.0, 0.0)
        outcomes += cell.run_goals(14, seed=1)
        assert set(outcomes) == {"reached", "changed in mid-motion"} and cell.interruptions() == []
        cell.assert_safe()


@both_drivers
def test_a_stop_and_a_killed_mpc(start_driver):
    with start_driver() as driver, real_cell(driver, FULL_SPEED) as cell:
        motion = cell.set_off()
        cell.arm.stop()
        stopped = cell.latest_posture()
        np.testing.assert_allclose(cell.wait_for_rest(), stopped, atol=1e-3)
        assert motion.wait().state == "failed"

        cell.enable()
        motion = cell.set_off()
        cell.graph.processes["mpc"].send_signal(signal.SIGKILL)
        assert motion.wait().state == "failed"
        standing = cell.wait_for_rest()
        cell.graph.restart("mpc")
        cell.graph.wait_until_ready()
        wait_until(lambda: "not enabled" in cell.arm.status.reason)
        assert_stays(cell, standing)
        assert_takes_a_goal(cell)
        cell.assert_safe()


@both_drivers
def test_a_controller_that_is_deactivated_for_a_moment_and_for_long(start_driver):
    with start_driver() as driver, real_cell(driver, FULL_SPEED) as cell:
        for seconds in (0.05, 1.0):
            motion = cell.set_off()
            driver.deactivate()
            time.sleep(seconds)
            driver.activate()
            outcome = motion.wait()
            assert outcome.state == "failed" and "trajectory controller" in outcome.reason
            cell.wait_for_rest()
            assert cell.largest_step() < 1.0
            assert cell.arm.status.state == "fault"
            assert_takes_a_goal(cell)
        assert driver.alive and driver.guard_trips == []


def test_an_inactive_controller_fails_the_doctor_and_the_enable(mock):
    assert f"ok    controller    /lbr/{CONTROLLER} is active" in finished(*BOUNDPLANNER, "doctor", "--listen", 1)[1]
    with real_cell(mock) as cell:
        cell.arm.stop()
        mock.deactivate()
        wait_until(lambda: "joint_trajectory_controller is inactive" in cell.arm.status.reason)
        with pytest.raises(GraphError, match="joint_trajectory_controller is inactive"):
            cell.arm.enable()
        status, output = finished(*BOUNDPLANNER, "doctor", "--listen", 1)
        assert status == 1 and "FAIL  controller    joint_trajectory_controller is inactive" in output


def test_the_first_move_of_the_manual_works_from_the_upright_posture(mock):
    with real_cell(mock) as cell:
        cell.arm.stop()
        for arguments in (["--speed", 0.1, "--enable"], ["--by", 0, 0, -0.05]):
            assert finished(*BOUNDPLANNER, "goal", *arguments)[0] == 0
        upright = cell.arm.robot.tcp_pose(np.zeros(7)).position
        np.testing.assert_allclose(
            cell.arm.robot.tcp_pose(cell.latest_posture()).position, upright - [0, 0, 0.05], atol=1e-3
        )


def test_a_pause_on_the_pendant(fri):
    with real_cell(fri, FULL_SPEED) as cell:
        motion = cell.set_off()
        fri.cabinet.pause()
        assert motion.wait().state == "failed"
        paused = fri.cabinet.posture
        fri.cabinet.resume()
        with pytest.raises(GraphError):  # The driver has closed its session, and has to be started again.
            cell.arm.enable()
        np.testing.assert_allclose(fri.cabinet.posture, paused, atol=1e-9)
        assert fri.guard_trips == []


def test_the_cabinets_conditions_stop_the_arm(fri):
    cabinet = fri.cabinet
    conditions = {
        "safety stop": cabinet.safety_stop,
        "drives are off": cabinet.drives_off,
        "external torque on lbr_A3": lambda on: cabinet.push([0, 0, 40.0 * on, 0, 0, 0, 0]),
    }
    with real_cell(fri, FULL_SPEED) as cell:
        for cause, switch in conditions.items():
            motion = cell.set_off()
            switch(True)
            assert cause in motion.wait().reason
            with pytest.raises(GraphError, match=cause):
                cell.arm.enable()
            switch(False)
            cell.wait_for_rest()
            cell.enable()
        cabinet.go_silent()
        outcome = cell.arm.move_to(JointGoal(cell.arm.posture * 0.99))
        assert not outcome and "FRI session is dead" in outcome.reason

"""KUKA's FRI client and the real driver accept the stand-in cabinet, and report what it is told to show."""

import time

import numpy as np
from lbr_fri_idl.msg import LBRState
from rclpy.duration import Duration
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from boundplanner_ros.nodes._ros.topics import Topic, newest, reliable
from ros.cabinet import BENT, Session
from ros.driver import CONTROLLER, JOINT_NAMES
from support.commands import wait_until


def move(driver, posture, seconds, names=JOINT_NAMES):
    publisher = Topic(f"/lbr/{CONTROLLER}/joint_trajectory", JointTrajectory, reliable(1)).publisher(driver.node)
    wait_until(publisher.get_subscription_count)
    time.sleep(1.0)  # The controller reads best effort, and learns of the publisher a little later.
    point = JointTrajectoryPoint(positions=list(posture), time_from_start=Duration(seconds=seconds).to_msg())
    publisher.publish(JointTrajectory(joint_names=names, points=[point]))


def test_mock_hardware_follows_and_its_controller_can_be_switched(mock):
    move(mock, BENT, 1.0)
    wait_until(lambda: np.allclose(mock.posture, BENT))
    assert not mock.rejections
    move(mock, BENT, 1.0, names=list("abcdefg"))
    wait_until(lambda: mock.rejections)
    mock.deactivate()
    assert mock.controllers()[CONTROLLER] == "inactive"
    mock.activate()
    assert mock.controllers()[CONTROLLER] == "active"


def test_the_arm_follows_until_the_drivers_guard_trips(fri):
    np.testing.assert_allclose(fri.posture, BENT)
    target = np.add(BENT, 0.2)
    move(fri, target, 1.0)
    wait_until(lambda: np.allclose(fri.cabinet.posture, target))
    assert np.abs(np.diff(fri.cabinet.cycles()["posture"], axis=0)).max() < 0.01
    assert fri.alive and not fri.guard_trips
    move(fri, target + 0.8, 0.05)
    wait_until(lambda: fri.guard_trips and not fri.alive)


def test_the_driver_reports_the_cabinets_conditions(fri):
    states, cabinet = [], fri.cabinet
    Topic("/lbr/state", LBRState, newest()).subscribe(fri.node, states.append)
    wait_until(lambda: states)
    assert (states[-1].session_state, states[-1].safety_state, states[-1].drive_state) == (4, 0, 2)
    assert states[-1].sample_time == cabinet.period
    cabinet.push(range(7))
    wait_until(lambda: np.allclose(states[-1].external_torque, range(7)))
    cabinet.safety_stop()
    wait_until(lambda: states[-1].safety_state == 2)
    cabinet.drives_off()
    wait_until(lambda: states[-1].drive_state == 0)
    cabinet.go_silent()
    wait_until(lambda: not cabinet.cycles()["answered"][-20:].any())
    assert states[-1].time_stamp_nano_sec == states[-2].time_stamp_nano_sec
    cabinet.go_silent(False)
    cabinet.pause()
    wait_until(lambda: "LBR left COMMANDING_ACTIVE" in fri.log)
    assert cabinet.session < Session.COMMANDING_ACTIVE

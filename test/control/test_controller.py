"""The state machine round the real follower, driving the strict simulated robot in simulated time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from boundplanner_ros.bounded_path import Horizon, Progress
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.safety.supervisor import State
from boundplanner_ros.errors import InputError
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import driver_profile
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.arm import SimulatedArm
from boundplanner_ros.simulation.closed_loop import as_command, pass_on
from support.motion import peaks

PERIOD = 0.01
TURN = np.array([2.0, 0, 0, 0, 0, 0, 0])


@cache
def turning_path():
    robot = load_robot()
    path = Planner(robot, Settings()).plan(JointGoal(robot.home + TURN), Scene(version=1), Horizon.at_rest(robot.home))
    return replace(path, path_id=1, scene_version=1)


class Rig:
    def __init__(self, settings=None, driver="", hardware=False, **safety):
        overrides = {f"safety.{name}": value for name, value in safety.items()} | (settings or {})
        self.settings = load_settings([driver_profile(driver)] if driver else [], overrides)
        self.robot, self.hardware = load_robot(), hardware
        self.arm = SimulatedArm(self.robot, self.settings.sim, self.robot.home)
        self.now, self.cycles, self.sent = 0.0, [], 0
        self.restart(epoch=1)

    def restart(self, epoch):
        self.controller = BoundMPC(self.robot, self.settings, epoch, hardware=self.hardware)
        self.controller.set_scene(Scene(version=1))

    def set_robot(self, **options):
        self.arm.configure(replace(self.settings.sim, **options))

    def run(self, seconds, solving=0.002, frozen=False, each_tick=lambda: None):
        for _ in range(round(seconds / PERIOD)):
            self.now += PERIOD
            cycles = self.arm.advance(self.now)
            self.cycles += cycles
            if frozen:
                continue
            for report in (report for cycle in cycles for report in cycle.reports):
                pass_on(report, self.controller, self.settings.driver, self.now)
            each_tick()
            trajectory = self.controller.tick(self.now)
            if trajectory is not None and self.controller.in_time(self.now + solving):
                command = as_command(trajectory, self.robot.joint_names, self.settings.command_lifespan)
                self.arm.send(command, self.now + solving)
                self.sent += 1
        return self

    def set_off(self):
        self.run(0.3)
        assert self.controller.enable(self.now)[0]
        assert self.controller.set_path(turning_path(), self.now, self.controller.epoch)
        self.run(0.6)
        assert self.controller.state is State.MOVING and self.speed > 0.5
        return self

    @property
    def speed(self):
        return np.abs(self.cycles[-1].posture - self.cycles[-2].posture).max() / self.settings.sim.period

    @property
    def turned(self):
        return self.arm.posture[0] - self.robot.home[0]

    def assert_at_rest_after_smooth_motion(self):
        assert self.speed < 1e-3
        assert not [cycle for cycle in self.cycles if cycle.trip or cycle.rejections]
        postures = np.array([cycle.posture for cycle in self.cycles])
        assert peaks(postures, self.settings.sim.period, 2).max() < 5.0
        assert peaks(postures, self.settings.sim.period, 3).max() < 35.0

    def assert_braked(self, state, cause, **run):
        """It stops well short of where the command in force would have taken it."""
        coasting_end = self.controller.mpc.trajectory.positions[-1, 0] - self.robot.home[0]
        self.run(1.2, **run)
        assert self.controller.state is state and cause in self.controller.reason
        assert self.turned < coasting_end - 0.05
        self.assert_at_rest_after_smooth_motion()


def test_a_path_is_followed_and_nothing_is_sent_before_or_after():
    rig = Rig().run(0.5)
    assert rig.controller.state is State.READY and rig.sent == 0
    sent = rig.set_off().run(2.5).sent
    assert rig.controller.state is State.READY and rig.turned == pytest.approx(TURN[0], abs=2e-3)
    assert rig.run(0.2).sent == sent
    rig.assert_at_rest_after_smooth_motion()


def test_without_auto_enable_only_an_enable_lets_it_move_and_a_stop_takes_that_back():
    rig = Rig(auto_enable=False).run(1.0)
    assert rig.controller.state is State.DISABLED and "call enable" in rig.controller.reason
    assert not rig.controller.set_path(turning_path(), rig.now)
    assert rig.run(0.1).sent == 0
    rig.set_off().controller.stop(rig.now)
    assert rig.controller.state is State.STOPPING
    assert rig.controller.enable(rig.now) == (False, "the arm is still braking")
    rig.assert_braked(State.DISABLED, "stopped on request")


def test_a_path_of_an_earlier_epoch_is_ignored():
    rig = Rig().set_off()
    epoch = rig.controller.epoch
    rig.controller.stop(rig.now)
    rig.run(1.5)
    assert rig.controller.state is State.READY
    assert not rig.controller.set_path(turning_path(), rig.now, epoch)
    assert rig.run(0.3).speed < 1e-4


def test_a_path_waits_for_its_scene():
    rig = Rig().run(0.3)
    assert rig.controller.set_path(replace(turning_path(), scene_version=7), rig.now)
    rig.controller.set_scene(Scene(version=6))
    assert rig.run(0.5).sent == 0 and rig.controller.reason == "waiting for scene 7"
    rig.controller.set_scene(Scene(version=8))
    assert rig.run(0.5).speed > 0.3


def test_the_old_path_is_given_up_while_a_scene_stays_away():
    rig = Rig().set_off()
    rig.controller.set_path(replace(turning_path(), scene_version=7), rig.now)
    rig.run(0.25).assert_braked(State.READY, "waiting for scene 7")


def test_a_waiting_path_does_not_outlive_its_planner():
    rig = Rig().run(0.3)
    rig.controller.hear_planner(1, 1, None, rig.now)
    rig.controller.set_path(replace(turning_path(), scene_version=2), rig.now)
    rig.controller.hear_planner(2, 1, None, rig.now)
    rig.run(0.1).controller.set_scene(Scene(version=2))
    assert rig.run(0.3).sent == 0 and "planner has restarted" in rig.controller.interruption


def test_a_path_for_another_arm_is_refused():
    rig, path = Rig().run(0.3), turning_path()
    with pytest.raises(InputError, match="6 joints"):
        rig.controller.set_path(replace(path, postures=np.zeros((len(path.progress), 6))), rig.now)


def test_late_results_are_never_sent_and_leave_no_jump():
    rig = Rig().set_off()
    sent = rig.sent
    assert rig.run(0.2, solving=0.03).sent == sent
    assert rig.run(3.0).turned == pytest.approx(TURN[0], abs=2e-3)
    rig.assert_at_rest_after_smooth_motion()


def test_a_short_break_in_the_network_leaves_no_jump():
    rig = Rig().set_off()
    rig.set_robot(state_loss=1.0, command_loss=1.0)
    rig.run(0.27).set_robot()
    assert rig.run(3.0).turned == pytest.approx(TURN[0], abs=2e-3)
    rig.assert_at_rest_after_smooth_motion()


@pytest.mark.parametrize(("seconds", "goes_on"), [(0.05, True), (0.4, False), (3.0, False)])
def test_only_a_short_pause_keeps_the_path(seconds, goes_on):
    rig = Rig().set_off().run(seconds, frozen=True).run(2.5)
    assert rig.controller.state is State.READY
    assert (rig.controller.epoch == 1) == goes_on
    assert (rig.turned > TURN[0] - 0.01) == goes_on
    rig.assert_at_rest_after_smooth_motion()


def test_a_restarted_controller_waits_for_the_coasting_arm():
    rig = Rig().set_off()
    rig.restart(epoch=100)
    assert rig.run(0.3).controller.enable(rig.now) == (False, "waiting for the arm to stand still")
    assert rig.run(2.0).controller.state is State.READY
    np.testing.assert_allclose(rig.controller.horizon(rig.now).postures[-1], rig.arm.posture, atol=1e-3)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"state_loss": 1.0}, "stale"), ({"brakes": True}, "departs"), ({"state_delay": 0.2}, "clocks disagree")],
)
def test_a_fault_latches_until_a_new_enable(fault, cause):
    rig = Rig().set_off()
    rig.set_robot(**fault)
    assert rig.run(0.6).controller.state is State.FAULT and cause in rig.controller.reason
    rig.run(1.5).set_robot()
    standing = rig.run(0.3).arm.posture
    assert rig.run(0.7).controller.state is State.FAULT
    np.testing.assert_allclose(rig.arm.posture, standing, atol=1e-5)
    assert not rig.controller.set_path(turning_path(), rig.now)
    assert rig.controller.enable(rig.now) == (True, "enabled")
    assert rig.run(0.5).controller.state is State.READY and rig.speed < 1e-4 and rig.turned < TURN[0] - 0.1


def test_a_clock_that_is_set_back_is_a_fault_and_sends_nothing():
    rig = Rig().set_off()
    assert rig.controller.tick(rig.now - 5.0) is None
    assert rig.controller.state is State.FAULT and "set back by 5 s" in rig.controller.reason


def test_another_model_is_a_fault_that_no_enable_clears():
    rig = Rig().set_off()
    rig.controller.model_problem = "the flange is 28 mm off"
    rig.assert_braked(State.FAULT, "28 mm")
    assert rig.controller.enable(rig.now) == (False, "the flange is 28 mm off")


def test_a_silent_planner_stops_the_arm():
    rig = Rig(planner_timeout=0.3).set_off()
    rig.controller.hear_planner(1, 1, None, rig.now)
    rig.run(0.28).assert_braked(State.DISABLED, "planner has been silent")


def test_a_silent_cloud_source_stops_the_arm_and_its_return_does_not_restart_it():
    rig = Rig().set_off()
    rig.assert_braked(State.DISABLED, "point cloud", each_tick=lambda: rig.controller.hear_planner(1, 1, 1.5, rig.now))
    rig.run(0.5, each_tick=lambda: rig.controller.hear_planner(1, 1, 0.05, rig.now))
    assert rig.controller.state is State.READY and rig.speed < 1e-4


def test_commands_that_reach_nobody_keep_it_disabled():
    rig = Rig()
    rig.controller.link_problem = "no subscriber"
    assert rig.run(0.5).controller.enable(rig.now) == (False, "no subscriber")
    assert rig.controller.reason == "no subscriber"


def test_closing_brakes_and_is_final():
    rig = Rig().set_off()
    rig.controller.close(rig.now)
    rig.assert_braked(State.DISABLED, "shutting down")
    assert not rig.controller.commanding and not rig.controller.enable(rig.now)[0]


BLIND = {"driver.read_controller_state": False}


@pytest.mark.parametrize("distribution", ["jazzy", "humble"])
@pytest.mark.parametrize("seconds", [0.02, 0.06, 0.12, 0.25])
def test_the_first_command_after_lost_ones_is_no_jump(seconds, distribution):
    """A stop changes the course at full jerk, and the joint states keep coming."""
    rig = Rig({"sim.distribution": distribution, "sim.filter_time": 0.0}).set_off()
    rig.set_robot(command_loss=1.0)
    rig.controller.stop(rig.now)
    rig.run(seconds).set_robot()
    assert rig.run(1.5).controller.state is State.READY and rig.turned < TURN[0] - 0.3
    rig.assert_at_rest_after_smooth_motion()


def test_commands_that_never_arrive_are_a_fault():
    rig = Rig().set_off()
    rig.set_robot(command_delay=0.04)
    assert rig.run(0.4).controller.state is State.FAULT and "raise mpc.lead" in rig.controller.reason
    rig.run(1.5).assert_at_rest_after_smooth_motion()


@pytest.mark.parametrize("distribution", ["jazzy", "humble"])
@pytest.mark.parametrize("seconds", [0.05, 1.0])
def test_a_controller_that_is_deactivated_in_mid_motion_gets_no_further_command(seconds, distribution):
    rig = Rig({"sim.distribution": distribution, "sim.filter_time": 0.0}).set_off()
    rig.set_robot(controller_active=False)
    standing = rig.run(seconds).arm.posture
    rig.set_robot()
    assert rig.run(2.0).controller.state is State.FAULT and "trajectory controller" in rig.controller.reason
    np.testing.assert_array_equal(rig.arm.posture, standing)
    assert rig.controller.enable(rig.now)[0]


def test_an_inactive_controller_keeps_it_disabled():
    rig = Rig({"sim.controller_active": False}, hardware=True, auto_enable=False)
    rig.run(0.5, each_tick=lambda: rig.controller.hear_planner(1, 1, None, rig.now))
    assert rig.controller.enable(rig.now) == (False, "the trajectory controller reports no state; it must be active")


def test_on_hardware_a_planner_that_was_never_heard_keeps_it_disabled():
    rig = Rig(hardware=True, auto_enable=False).run(0.5)
    assert rig.controller.enable(rig.now) == (False, "no planner has been heard; start the planner node")
    rig.controller.hear_planner(1, 1, None, rig.now)
    assert rig.controller.enable(rig.now)[0]


def test_another_programs_command_is_a_fault_and_is_not_fought():
    rig = Rig().set_off()
    course = rig.controller.mpc.trajectory
    rig.run(0.01, frozen=True)
    rig.arm.send(as_command(replace(course, positions=course.positions - 0.002), rig.robot.joint_names), rig.now)
    sent = rig.sent
    assert rig.run(0.02).controller.state is State.FAULT and "another program" in rig.controller.reason
    assert rig.run(2.0).sent == sent


@pytest.mark.parametrize("settings", [{}, BLIND], ids=["with the controller's state", "without"])
@pytest.mark.parametrize("driver", ["iiwa_ros2", "kuka_drivers"])
def test_after_a_pause_on_the_pendant_the_arm_stays_where_it_is(driver, settings):
    rig = Rig(settings, driver).set_off()
    rig.set_robot(brakes=True)
    standing = rig.run(1.5).arm.posture
    assert rig.controller.state is State.FAULT
    rig.set_robot()
    assert rig.run(0.3).controller.enable(rig.now)[0]
    np.testing.assert_allclose(rig.run(0.3).arm.posture, standing, atol=1e-9)
    assert not [cycle.trip for cycle in rig.cycles if cycle.trip]


def test_no_enable_while_the_controller_holds_a_point_away_from_the_arm():
    rig = Rig(driver="kuka_drivers", auto_enable=False).set_off()
    rig.set_robot(brakes=True)
    rig.run(2.0, frozen=True).restart(epoch=100)
    rig.set_robot(brakes=True, command_loss=1.0)
    standing = rig.run(0.3).arm.posture
    accepted, reason = rig.controller.enable(rig.now)
    assert not accepted and "holds a point away from the arm" in reason
    rig.set_robot(brakes=True)
    assert rig.run(0.1).controller.enable(rig.now)[0]
    rig.set_robot()
    np.testing.assert_allclose(rig.run(0.3).arm.posture, standing, atol=1e-9)


def test_an_mpc_that_starts_during_a_pause_keeps_the_arm_from_jumping_without_an_enable():
    rig = Rig(driver="kuka_drivers", auto_enable=False).set_off()
    rig.set_robot(brakes=True)
    rig.run(2.0, frozen=True).restart(epoch=100)
    standing = rig.run(0.5).arm.posture
    rig.set_robot()
    np.testing.assert_allclose(rig.run(0.3).arm.posture, standing, atol=1e-9)
    assert rig.controller.state is State.DISABLED


def short_path(robot):
    """About 12 mm at the TCP, which is less than `safety.tracking_tolerance`."""
    goal = JointGoal(robot.home + 0.015 * np.eye(7)[1])
    return replace(Planner(robot).plan(goal, Scene(version=1), Horizon.at_rest(robot.home)), scene_version=1)


def test_a_frozen_arm_has_not_reached_a_goal_that_is_near():
    rig, progress = Rig({"limits.margin": 0.02}).run(0.3), set()
    rig.set_robot(session_dead=True)
    rig.controller.set_path(short_path(rig.robot), rig.now)
    rig.run(2.5, each_tick=lambda: progress.add(rig.controller.progress(rig.now)))
    assert Progress.REACHED not in progress
    assert rig.controller.state is State.FAULT and "has not arrived" in rig.controller.reason


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"session_dead": True}, "session is dead"),
        ({"brakes": True}, "not commanding"),
        ({"external_torque": -31.0}, "31.0 Nm"),
    ],
)
def test_the_cabinets_state_stops_the_arm_and_keeps_it_disabled(fault, cause):
    rig = Rig(driver="lbr_fri_ros2_stack").run(0.3)
    assert rig.controller.state is State.READY
    rig.set_robot(**fault)
    assert rig.run(0.32).controller.state is State.FAULT and cause in rig.controller.reason
    assert cause in rig.controller.enable(rig.now)[1]


def test_an_arm_behind_another_filter_leaves_the_prediction():
    rig = Rig({"sim.filter_time": 0.12, "driver.filter_time": 0.04}).run(0.3)
    corner = JointGoal(rig.robot.home + np.array([1.0, 0.5, 0, 0, 0, 0, 0]))
    rig.set_off()
    path = Planner(rig.robot).plan(corner, Scene(version=1), rig.controller.horizon(rig.now), rig.now)
    rig.controller.set_path(path, rig.now)
    assert rig.run(1.5).controller.state is State.FAULT and "driver.filter_time" in rig.controller.reason


@pytest.mark.parametrize("cause", ["stop", "fault", "goal"])
def test_rest_is_said_only_when_the_arm_rests(cause):
    rig, speeds = Rig(auto_enable=False).set_off(), []
    if cause == "stop":
        rig.controller.stop(rig.now)
    elif cause == "fault":
        rig.set_robot(state_loss=1.0)
        assert rig.run(0.35).controller.state is State.FAULT
        rig.set_robot()

    def listen():
        controller = rig.controller
        resting = controller.progress(rig.now) in (Progress.IDLE, Progress.REACHED)
        if resting or controller.is_at_rest(rig.now) or controller.state in (State.READY, State.DISABLED):
            speeds.append(rig.speed)

    rig.run(3.0, each_tick=listen)
    assert speeds and max(speeds) < 0.02


@pytest.mark.parametrize(("offset", "moves"), [(0.03, False), (0.009, True), (-0.03, True)])
def test_a_clock_offset_is_refused_or_harmless(offset, moves):
    rig = Rig({"sim.clock_offset": offset, "sim.filter_time": 0.0}).run(0.5)
    assert rig.controller.set_path(turning_path(), rig.now) == moves
    assert moves or "clocks disagree" in rig.controller.reason
    assert rig.run(3.0).turned == pytest.approx(TURN[0] if moves else 0.0, abs=2e-3)
    rig.assert_at_rest_after_smooth_motion()


@pytest.mark.parametrize(("jitter", "trips"), [(0.0, True), (0.01, False)])
def test_late_controller_cycles_trip_the_velocity_guard_unless_the_speed_allows_for_them(jitter, trips):
    rig = Rig({"driver.jitter": jitter, "sim.late_cycles": 0.5}, "lbr_fri_ros2_stack").run(0.3)
    rig.controller.set_path(turning_path(), rig.now)
    rig.run(3.0)
    assert any(cycle.trip for cycle in rig.cycles) == trips
    assert trips or rig.turned == pytest.approx(TURN[0], abs=2e-3)


@pytest.mark.parametrize("pause", [0.01, 0.25])
@pytest.mark.parametrize(("silent", "timeout", "cause"), [("planner", 1.0, "planner"), ("arm", 0.3, "stale")])
def test_overload_does_not_stretch_the_watchdogs(silent, timeout, cause, pause):
    rig = Rig(auto_enable=False).run(0.3)
    assert rig.controller.enable(rig.now)[0]
    rig.controller.hear_planner(1, 1, None, rig.now)
    rig.set_robot(state_loss=float(silent == "arm"))
    since = rig.now
    while rig.controller.enabled:
        rig.run(pause - PERIOD, frozen=True).run(PERIOD)
    assert cause in rig.controller.reason and timeout < rig.now - since <= timeout + pause + 0.05


def test_slow_ticks_at_the_end_of_a_halt_are_no_failure_to_arrive():
    """The last commands then hold no motion at all, while the mean of the joint states still lags."""
    rig = Rig({"sim.filter_time": 0.1}).set_off().run(0.5)
    rig.controller.halt(rig.now)
    while rig.controller.mpc.progress is not Progress.IDLE:
        rig.run(PERIOD)
    rig.run(0.08, frozen=True).run(1.0)
    assert rig.controller.state is State.READY and rig.controller.epoch == 1

"""The state machine that decides whether the arm may move.

    DISABLED --enable--> READY <--path, rest--> MOVING
    READY, MOVING --stop, hindrance or gap--> STOPPING --rest--> DISABLED
    READY, MOVING, STOPPING --fault--> FAULT --enable--> READY

Every stop and fault starts a new epoch, and a path of an earlier epoch is never followed. Rest is always that of the
measured arm.
"""

from __future__ import annotations

import math
from dataclasses import replace
from enum import Enum

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.control.mpc.motion import Motion
from boundplanner_ros.control.mpc.mpc import Mpc
from boundplanner_ros.control.safety.cabinet import CabinetWatch
from boundplanner_ros.control.safety.delivery import Delivery, Sent
from boundplanner_ros.control.safety.hold import Hold
from boundplanner_ros.control.safety.tracking import TrackingWatch
from boundplanner_ros.control.safety.turns import TurnCounter
from boundplanner_ros.control.safety.watchdog import ArmWatch, PlannerWatch
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.limits import acceleration_and_jerk
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import HISTORY, LimitSettings

REPEATS = 5
"""Commands that are sent after a motion has ended, or after a fault, in case some are lost."""
REPEAT_PERIOD = 0.01
"""Seconds after which an unchanged motion is commanded again, however short `mpc.period` is."""
ARRIVED = 6e-4, math.radians(0.1)
"""Metres and radians between the measured TCP and the resting command's. The rest of 1 mm and 0.2° is the command's."""
SETTLING = 1.0
"""Seconds that the arm gets to arrive after its command has, besides the filter's time."""


class State(Enum):
    """The values are those of the Status message."""

    DISABLED = "disabled"
    READY = "ready"
    MOVING = "moving"
    STOPPING = "stopping"
    FAULT = "fault"


class Supervisor:
    """An `Mpc` and all that guards it. Times are seconds on the clock that commands are stamped with.

    With `hardware`, the planner and the trajectory controller must be heard before the arm may move.
    """

    def __init__(
        self, robot: Robot, settings: Settings = Settings(), epoch: int = 1, *, hardware: bool = False
    ) -> None:
        self.mpc = Mpc(robot, settings)
        self._settings = settings
        self._hardware = hardware
        self._first_epoch = epoch
        self.forget()

    def forget(self) -> None:
        """Returns to the state before anything was heard: disabled, with no scene."""
        robot = self.mpc.robot
        settings = self._settings
        hardware = self._hardware
        self.state = State.DISABLED
        self.reason = "starting"
        """Why the arm may not move, or does not yet."""
        self.epoch = self._first_epoch
        self.interruption = "the controller has restarted"
        """What ended the previous epoch."""
        self.scene_version: int | None = None
        self.path: BoundedPath | None = None
        """The latest path that was taken up."""
        self.link_problem = ""
        """Set by the caller while commands would reach nobody, or others send some too. It stops the arm."""
        self.model_problem = ""
        """Set by the caller while the driver's model is unknown or differs from ours. It is a fault."""
        self.arm = ArmWatch(robot.joint_names, settings)
        self.cabinet = CabinetWatch(robot.joint_names, settings.safety)
        self.planner = PlannerWatch(settings.safety, hardware)
        jerk = acceleration_and_jerk(robot, settings.limits)[1]
        self.delivery: Delivery[Motion] = Delivery(settings, jerk, hardware and settings.driver.read_controller_state)
        self._tracking = TrackingWatch(settings)
        self._turns = TurnCounter(robot)
        self._planner_session: int | None = None
        self._waiting: tuple[BoundedPath, float] | None = None
        self._path_time = self._rest_time = -math.inf
        self._latest: Sent[Motion] | None = None
        """The command that the MPC goes on from."""
        self._ticks_left = 0
        self._hold = Hold(self.arm, self.delivery, settings.safety)
        self._now: float | None = None
        self._closed = False

    @property
    def now(self) -> float:
        """The time of the latest tick or start."""
        return self._now or 0.0

    @property
    def enabled(self) -> bool:
        """Whether a path would be followed."""
        return self.state in (State.READY, State.MOVING)

    @property
    def commanding(self) -> bool:
        """Whether there are commands left to send."""
        return self._ticks_left > 0

    def is_at_rest(self, now: float) -> bool:
        """Whether the joint states show the arm standing, and no command of ours will move it on."""
        return self._rest_posture(now) is not None

    def progress(self, now: float) -> Progress:
        """As the MPC's, but `REACHED` and `IDLE` only once the joint states show it."""
        if not self.enabled:
            return Progress.IDLE if self.is_at_rest(now) else Progress.BRAKING
        progress = self.mpc.progress
        if self.state is State.MOVING:
            return {Progress.REACHED: Progress.MOVING, Progress.IDLE: Progress.BRAKING}.get(progress, progress)
        return progress

    def observe(self, posture: Floats, stamp: float, now: float) -> None:
        """Joint positions (n,) that were measured at `stamp` and have arrived `now`."""
        after_gap = self.commanding and self.arm.is_overdue(now)
        previous = None if self.arm.is_overdue(now) else self.arm.posture
        posture = self._turns.counted(posture, previous, self.delivery.setpoint, self._latest, stamp)
        if self.arm.observe(posture, stamp, now):
            self.delivery.presume(stamp, after_gap)

    def hear_planner(self, session: int, scene_version: int, cloud_age: float | None, now: float) -> None:
        """The planner's heartbeat of the time `now`, with the age in seconds of its point cloud, if it has one."""
        if self._planner_session not in (None, session):
            self.stop(now, "the planner has restarted, or two are running")
        self._planner_session = session
        self.planner.hear(scene_version, cloud_age, now)

    def set_scene(self, scene: Scene) -> None:
        """The trajectory in force is checked against it at the next tick."""
        self.mpc.set_scene(scene)
        self.scene_version = scene.version
        self.planner.receive_scene(scene.version)
        self._start_waiting_path()

    def set_limits(self, limits: LimitSettings, robot: Robot | None = None) -> None:
        """Takes effect at once, in mid-motion too. `robot` is the same arm with other joint limits."""
        self.mpc.robot = robot or self.mpc.robot
        self.mpc.set_limits(limits)

    def set_path(self, path: BoundedPath, now: float, epoch: int | None = None) -> bool:
        """Follows `path` once its scene is here. False if it is ignored: not enabled, or of another epoch."""
        if not self.enabled or epoch not in (None, self.epoch):
            return False
        count = self.mpc.robot.joint_count
        if path.postures is not None and path.postures.shape[1] != count:
            raise InputError(f"the path is for {path.postures.shape[1]} joints, not {count}")
        self._path_time = self._rest_time = now
        self._waiting = path, now if self._waiting is None else self._waiting[1]
        self.reason = f"waiting for scene {path.scene_version}"
        self._start_waiting_path()
        return True

    def halt(self, now: float) -> None:
        """Drops the path and brakes, but stays enabled."""
        self._waiting = None
        if self.enabled:
            self.reason = ""
            self.mpc.brake()

    def stop(self, now: float, reason: str = "stopped on request") -> None:
        """Brakes along the verified trajectory and then disables."""
        if self.enabled:
            self._interrupt(State.STOPPING if self.state is State.MOVING else State.DISABLED, reason)

    def close(self, now: float) -> None:
        """Stops for good."""
        self._closed = True
        self.stop(now, "the controller is shutting down")

    def enable(self, now: float) -> tuple[bool, str]:
        """Clears a fault and starts afresh from where the arm stands. The message says why if that is refused."""
        self.supervise(now)
        if self.enabled:
            return True, "already enabled"
        refusal = self._try_to_enable(now)
        return not refusal, refusal or "enabled"

    def start_at(self, posture: Floats, now: float) -> None:
        """Enables an arm that is known to stand at `posture` (n,), as a simulated one is."""
        self._stand_at(posture, now)
        self.arm.observe(posture, now, now)
        self.cabinet.silence.hear(now)
        self._now = now
        self._ticks_left = 0
        self._hold.cancel()
        self.state = State.READY
        self.reason = ""

    def tick(self, now: float) -> Trajectory | None:
        """The command to send, or None if there is none."""
        self.supervise(now)
        if self._hold.pending:
            self._latest = None
            return self._hold.command(now)
        if not self.commanding or self._is_needless(now) or not self._may_send(now) or self.mpc.prepare(now):
            return None
        trajectory = self.mpc.tick(now)
        self._latest = Sent(trajectory, now, self.mpc.motion)
        self.delivery.add(self._latest)
        if self.mpc.progress in (Progress.IDLE, Progress.REACHED):
            self._ticks_left -= 1
        else:
            self._ticks_left = REPEATS
        return trajectory

    def in_time(self, now: float) -> bool:
        """Call just before sending a tick's result. If it is too late it is taken back and must not be sent."""
        if self._latest is None:  # A command to hold the arm where it stands cannot be late.
            return True
        if now - self._latest.time <= self._settings.mpc.lead - self._settings.command_lifespan:
            return True
        self._go_back_to(self.delivery.take_back())
        return False

    def horizon(self, now: float) -> Horizon:
        """The verified motion from `now` on; the measured posture while nothing is commanded or enabled."""
        if self.enabled or self.commanding or self.arm.posture is None:
            horizon = self.mpc.horizon(now)
        else:
            horizon = replace(Horizon.at_rest(self.arm.posture, now), path_id=self.path.path_id if self.path else 0)
        return replace(horizon, progress=self.progress(now))

    def supervise(self, now: float) -> None:
        """Runs the watchdogs. Every tick does."""
        self._check_pause(now)
        self._follow_delivery(now)
        if self.state is State.DISABLED:
            if not self.model_problem:
                self._let_go(now)
            self._idle(now)
        elif self.state is State.FAULT:
            self._let_go(now)
        elif fault := self._driver_problem(now) or self._motion_problem(now):
            self._interrupt(State.FAULT, fault)
            self._hold.is_armed = True
        elif self.state is State.STOPPING:
            self.state = State.DISABLED if self.is_at_rest(now) else State.STOPPING
        elif hindrance := self._hindrance(now):
            self.stop(now, hindrance)
        elif self._waiting is not None and now - self._waiting[1] > self._settings.safety.max_gap:
            self.mpc.brake()  # The path in force belongs to a scene that is known to be out of date.

    def _check_pause(self, now: float) -> None:
        pause = 0.0 if self._now is None else now - self._now
        self._now = now
        period = self._settings.mpc.period
        if -period <= pause <= 3 * period:
            return
        for watch in (self.arm, self.cabinet, self.delivery, self.planner):
            watch.silence.excuse(now, pause)
        if pause < 0:  # The times of all reports and commands have lost their meaning.
            self.arm.reports.clear()
            self.delivery.restart()
            if self.state not in (State.DISABLED, State.FAULT):
                self._interrupt(State.FAULT, f"the clock was set back by {-pause:.3g} s")
        elif pause > self._settings.safety.max_gap and (self.commanding or self._waiting is not None):
            self.stop(now, f"the controller did not run for {pause:.3g} s")

    def _follow_delivery(self, now: float) -> None:
        """Goes on from the newest command that may be running, while there is anything left to steer."""
        possible = self.delivery.possible
        if not self.enabled and now > self.delivery.rest_time + HISTORY:
            self._ticks_left = 0
        elif possible and possible[-1] is not self._latest:
            self._go_back_to(possible[-1])

    def _go_back_to(self, command: Sent[Motion]) -> None:
        self._latest = command
        self.mpc.resume(command.memo)
        self._tracking.rewind(command.memo.lag.time)
        self._ticks_left = REPEATS

    def _is_needless(self, now: float) -> bool:
        """Whether a command would only repeat one that has just been sent."""
        age = math.inf if self._latest is None else now - self._latest.time
        return 0 <= age < REPEAT_PERIOD - self._settings.mpc.period / 2 and not self.mpc.has_work(now)

    def _may_send(self, now: float) -> bool:
        delivery = self.delivery
        if delivery.expected:
            return delivery.is_fresh(now) and delivery.is_unambiguous(now)
        if self.arm.is_overdue(now) and self.state is State.MOVING:
            return False
        if not (unambiguous := delivery.is_unambiguous(now)) and delivery.in_doubt:
            # Whichever the arm has got ends at rest, while a new command would be a jump from some of them.
            self.stop(now, "the joint states broke off while the course changed")
        return unambiguous

    def _driver_problem(self, now: float) -> str:
        return self.model_problem or self.arm.problem(now) or self.cabinet.problem(now)

    def _motion_problem(self, now: float) -> str:
        if problem := self.delivery.problem(now):
            return problem
        self._tracking.note(self.mpc.motion, now)
        if self.arm.reports and (problem := self._tracking.departure(self.mpc.body, *self.arm.reports[-1])):
            return problem
        return self._await_arrival(now) if self.state is State.MOVING else ""

    def _await_arrival(self, now: float) -> str:
        """Ends the motion once the arm is seen where its command has come to rest, or says that it is not."""
        if math.isfinite(self.delivery.rest_time):  # Later commands hold no motion, and so no longer tell.
            self._rest_time = self.delivery.rest_time
        rest_time = max(self._rest_time, self._path_time)
        if self.mpc.progress not in (Progress.IDLE, Progress.REACHED):
            return ""
        measured = self.arm.mean_since(rest_time)
        if measured is None:
            return ""
        robot = self.mpc.robot
        commanded = self.mpc.trajectory.positions[-1]
        metres, radians = robot.tcp_pose(measured).distance_to(robot.tcp_pose(commanded))
        joints_near = np.abs(measured - commanded).max() <= self._settings.safety.rest_tolerance / 2
        if joints_near and metres <= ARRIVED[0] and radians <= ARRIVED[1] and self.delivery.is_unambiguous(now):
            self.delivery.restart(self.delivery.possible[-1])
            self.state = State.READY
            self._ticks_left = 0
        elif now - rest_time > SETTLING + 5 * self._settings.filter_time:
            return (
                f"the arm has not arrived: it stands {1e3 * metres:.1f} mm and {math.degrees(radians):.2f}° from its "
                "command; check that the FRI application runs, in position control"
            )
        return ""

    def _hindrance(self, now: float) -> str:
        return "the controller is shutting down" if self._closed else self.link_problem or self.planner.problem(now)

    def _refusal(self, now: float) -> str:
        return self._driver_problem(now) or self._hindrance(now) or self.delivery.silent(now)

    def _rest_posture(self, now: float) -> Floats | None:
        """Where the arm is seen to stand, if no command of ours will move it on."""
        if self.commanding or now < self.delivery.rest_time or self.cabinet.is_silent(now):
            return None
        return self.arm.rest_posture(now)

    def _let_go(self, now: float) -> None:
        if self._hold.is_armed and not self.link_problem and (posture := self._rest_posture(now)) is not None:
            self._hold.request(posture, now)

    def _idle(self, now: float) -> None:
        if self._settings.safety.auto_enable:
            self.reason = self._try_to_enable(now)
        else:
            cause = "not enabled" if self.epoch == self._first_epoch else self.interruption
            self.reason = self._refusal(now) or f"{cause}; call enable"

    def _try_to_enable(self, now: float) -> str:
        if refusal := self._refusal(now):
            return refusal
        if self.commanding or now < self.delivery.rest_time:
            return "the arm is still braking"
        posture = self._rest_posture(now)
        if posture is None or not self._hold.request(posture, now):
            return "waiting for the arm to stand still"
        if self._hold.pending:
            return "the trajectory controller holds a point away from the arm, and is being told where the arm stands"
        setpoint = self.delivery.setpoint
        self.start_at(posture if setpoint is None else setpoint.positions, now)
        return ""

    def _stand_at(self, posture: Floats, now: float) -> None:
        self.mpc.reset(posture, now)
        self._tracking.restart(posture, now)
        self._latest = Sent(self.mpc.trajectory, -math.inf, self.mpc.motion)
        self.delivery.restart(self._latest)

    def _interrupt(self, state: State, reason: str) -> None:
        self.state = state
        self.reason = self.interruption = reason
        self.epoch += 1
        self._waiting = None
        self.mpc.brake()

    def _start_waiting_path(self) -> None:
        if self._waiting is None or self.scene_version is None or self.scene_version < self._waiting[0].scene_version:
            return
        self.path = self._waiting[0]
        self._waiting = None
        if self.state is State.READY and not self.commanding:
            held = self.delivery.held_beside(self.mpc.trajectory.positions[-1])
            if held is not None:
                self._stand_at(held, self.now)
        self.mpc.follow(self.path)
        self.state = State.MOVING
        self.reason = ""
        self._ticks_left = REPEATS

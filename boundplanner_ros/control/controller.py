"""The state machine that decides whether the arm may move.

    DISABLED --enable--> READY <--path, rest--> MOVING
    READY, MOVING --stop, hindrance or gap--> STOPPING --rest--> DISABLED
    READY, MOVING, STOPPING --fault--> FAULT --enable--> READY

Every stop and fault starts a new epoch, and a path of an earlier epoch is never followed.
"""

from __future__ import annotations

import math
from enum import Enum

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.control.follower import Follower
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.control.watchdog import ArmWatch, DeliveryWatch, ListeningClock, PlannerWatch
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import LimitSettings

REPEATS = 5
"""Commands that are sent after a motion has ended, or after a fault, in case some are lost."""
SOLVING_SHARE = 0.8
"""Of `mpc.lead`; the rest is left for delivery."""


class State(Enum):
    """The values are those of the Status message."""

    DISABLED = "disabled"
    READY = "ready"
    MOVING = "moving"
    STOPPING = "stopping"
    FAULT = "fault"


class Controller:
    """A `Follower` and all that guards it. Times are seconds on the clock that commands are stamped with."""

    def __init__(self, robot: Robot, settings: Settings, epoch: int = 1) -> None:
        self.follower = Follower(robot, settings)
        self.state = State.DISABLED
        self.reason = "starting"
        """Why the arm may not move, or does not yet."""
        self.epoch = epoch
        self.interruption = "the controller has restarted"
        """What ended the previous epoch."""
        self.scene_version: int | None = None
        self.path: BoundedPath | None = None
        """The latest path that was taken up."""
        self.link_problem = ""
        """Set by the caller while commands would reach nobody. It stops the arm."""
        self.model_problem = ""
        """Set by the caller while the driver's model differs from ours. It is a fault."""
        self._robot, self._mpc, self._safety = robot, settings.mpc, settings.safety
        self._clock = ListeningClock(3 * settings.mpc.period)
        self.arm = ArmWatch(robot.joint_names, settings.safety, self._clock)
        self.planner = PlannerWatch(settings.safety, self._clock)
        self._delivery = DeliveryWatch()
        self._planner_session: int | None = None
        self._waiting: tuple[BoundedPath, float] | None = None
        self._ticks_left = 0
        self._ticked = self._noted = self._braked_by = -math.inf
        self._first_epoch, self._closed = epoch, False

    @property
    def enabled(self) -> bool:
        """Whether a path would be followed."""
        return self.state in (State.READY, State.MOVING)

    @property
    def commanding(self) -> bool:
        """Whether there are commands left to send."""
        return self._ticks_left > 0

    def observe(self, posture: Floats, stamp: float, now: float) -> None:
        """Joint positions (n,) that were measured at `stamp` and have arrived `now`."""
        self.arm.observe(posture, stamp, now)
        if not self.arm.overdue:
            self._delivery.confirm()

    def hear_planner(self, session: int, scene_version: int, cloud_age: float | None, now: float) -> None:
        """The planner's heartbeat, with the seconds since its point cloud arrived, if it has one."""
        if self._planner_session not in (None, session):
            self.stop(now, "the planner has restarted, or two are running")
        self._planner_session = session
        self.planner.hear(scene_version, cloud_age)

    def set_scene(self, scene: Scene) -> None:
        """The trajectory in force is checked against it at the next tick."""
        self.follower.set_scene(scene)
        self.scene_version = scene.version
        self.planner.receive_scene(scene.version)
        self._start_waiting_path()

    def set_limits(self, limits: LimitSettings) -> None:
        """Takes effect at once, in mid-motion too."""
        self.follower.set_limits(limits)

    def set_path(self, path: BoundedPath, now: float, epoch: int | None = None) -> bool:
        """Follows `path` once its scene is here. False if it is ignored: not enabled, or of another epoch."""
        if not self.enabled or epoch not in (None, self.epoch):
            return False
        if path.postures is not None and path.postures.shape[1] != self._robot.joint_count:
            raise InputError(f"the path is for {path.postures.shape[1]} joints, not {self._robot.joint_count}")
        self._waiting = path, now if self._waiting is None else self._waiting[1]
        self.reason = f"waiting for scene {path.scene_version}"
        self._start_waiting_path()
        return True

    def halt(self, now: float) -> None:
        """Drops the path and brakes, but stays enabled."""
        self._waiting = None
        if self.enabled:
            self.reason = ""
            self.follower.brake()

    def stop(self, now: float, reason: str = "stopped on request") -> None:
        """Brakes along the verified course and then disables."""
        if self.enabled:
            self._interrupt(State.STOPPING if self.commanding else State.DISABLED, reason)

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
        self.follower.reset(posture, now)
        self.arm.observe(posture, now, now)
        self.arm.restart_commands(posture)
        self._delivery = DeliveryWatch()
        self.state, self.reason, self._noted = State.READY, "", now

    def tick(self, now: float) -> Trajectory | None:
        """The command to send, or None if there is none."""
        self.supervise(now)
        if not self.commanding or not self.arm.fresh:
            return None
        if not self._may_send(now):
            return None
        if self.state is State.FAULT:  # The arm runs the previous command if this one is lost.
            self._braked_by = max(self._braked_by, self.follower.trajectory.rest_time)
        trajectory = self.follower.tick(now)
        self._ticked = now
        self._delivery.sent.append(trajectory)
        if self.state is State.FAULT or self.follower.progress in (Progress.IDLE, Progress.REACHED):
            self._ticks_left -= 1
        else:
            self._ticks_left = REPEATS
        if not self.commanding:
            after = {State.MOVING: State.READY, State.STOPPING: State.DISABLED}
            self.state = after.get(self.state, self.state)
        return trajectory

    def in_time(self, now: float) -> bool:
        """Call just before sending a tick's result. If it is too late it is taken back and must not be sent."""
        if now - self._ticked <= max(SOLVING_SHARE * self._mpc.lead, self._mpc.period):
            return True
        self.follower.revert()
        self._delivery.sent.pop()
        self._ticks_left += self.commanding
        return False

    def horizon(self, now: float) -> Horizon:
        """The verified motion from `now` on; the measured posture while nothing is commanded or enabled."""
        if self.enabled or self.commanding or self.arm.posture is None:
            return self.follower.horizon(now)
        standing = Horizon.at_rest(self.arm.posture, now)
        path_id = 0 if self.path is None else self.path.path_id
        return Horizon(standing.times, standing.postures, standing.velocities, path_id=path_id)

    def supervise(self, now: float) -> None:
        """Runs the watchdogs. Every tick does."""
        self._check_pause(self._clock.advance(now), now)
        if self.state is State.DISABLED:
            self._idle(now)
        elif self.state is not State.FAULT:
            self._note_commands(now)
            if fault := self.model_problem or self.arm.silence() or self.arm.departure():
                self._interrupt(State.FAULT, fault)
            elif hindrance := self._hindrance():
                self.stop(now, hindrance)
            elif self._waiting is not None and now - self._waiting[1] > self._safety.max_gap:
                self.follower.brake()  # The path in force belongs to a scene that is known to be out of date.

    def _may_send(self, now: float) -> bool:
        """Without joint states the network may be down, and the arm may be running any of the latest commands."""
        self._delivery.in_doubt |= self.arm.overdue
        if not self._delivery.in_doubt:
            return True
        if self.state is State.MOVING and self.arm.overdue:
            return False
        if self._delivery.all_agree(now + self._mpc.lead):
            self._delivery.in_doubt = self.arm.overdue
            return True
        # Whichever the arm has got ends at rest, while a new command would be a jump from some of them.
        self._ticks_left, self._braked_by = 0, max(self._braked_by, self._delivery.rest_time)
        if self.enabled:
            self._interrupt(State.DISABLED, "the joint states broke off while the course changed")
        elif self.state is State.STOPPING:
            self.state = State.DISABLED
        return False

    def _check_pause(self, pause: float, now: float) -> None:
        if pause < -self._mpc.period:
            self.arm.forget_reports()
            if self.state not in (State.DISABLED, State.FAULT):
                self._interrupt(State.FAULT, f"the clock was set back by {-pause:.3g} s")
            self._ticks_left, self._braked_by = 0, -math.inf  # Our trajectory's times have lost their meaning.
        elif pause > self._safety.max_gap:
            self.arm.forget_reports()
            if self.commanding or self._waiting is not None:
                self.stop(now, f"the controller did not run for {pause:.3g} s")

    def _hindrance(self) -> str:
        return "the controller is shutting down" if self._closed else self.link_problem or self.planner.blindness()

    def _idle(self, now: float) -> None:
        if self._safety.auto_enable:
            self.reason = self._try_to_enable(now)
        else:
            cause = "not enabled" if self.epoch == self._first_epoch else self.interruption
            self.reason = self.model_problem or self.arm.silence() or self._hindrance() or f"{cause}; call enable"

    def _try_to_enable(self, now: float) -> str:
        if refusal := self.model_problem or self.arm.silence() or self._hindrance():
            return refusal
        if self.commanding or now < self._braked_by:
            return "the arm is still braking"
        posture = self.arm.rest_posture()
        if posture is None:
            return "waiting for the arm to stand still"
        self.start_at(posture, now)
        return ""

    def _interrupt(self, state: State, reason: str) -> None:
        self.state, self.reason, self.interruption = state, reason, reason
        self.epoch += 1
        self._waiting = None
        self.follower.brake()

    def _start_waiting_path(self) -> None:
        if self._waiting is None or self.scene_version is None or self.scene_version < self._waiting[0].scene_version:
            return
        self.path, self._waiting = self._waiting[0], None
        self.follower.follow(self.path)
        self.state, self.reason, self._ticks_left = State.MOVING, "", REPEATS

    def _note_commands(self, now: float) -> None:
        """Tells the watch what is commanded until `lead` from now, which no later tick changes."""
        until = now + self._mpc.lead
        since = max(self._noted, now - self._safety.max_lag - self._safety.clock_tolerance)
        if until > since:
            count = max(1, round((until - since) / self._mpc.period))
            times = since + (until - since) / count * np.arange(1, count + 1)
            self.arm.command(times, self.follower.trajectory.sample(times)[0])
            self._noted = until

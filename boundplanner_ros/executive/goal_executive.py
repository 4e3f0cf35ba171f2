"""The life of each goal, from its arrival to its one final state.

    submit --> queued --controller enabled--> ACTIVE <--> WAITING
    queued --> REFUSED, PREEMPTED, CANCELLED or FAILED
    ACTIVE, WAITING --> REACHED, PREEMPTED, CANCELLED or FAILED

A goal belongs to the controller's epoch in which it was accepted, so no goal outlives a stop or a fault.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros.bounded_path import Progress
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.executive.cloud_fusion import as_cloud
from boundplanner_ros.executive.cloud_sources import CloudSources
from boundplanner_ros.executive.controller_monitor import ControllerMonitor, ControllerStatus, model_difference
from boundplanner_ros.executive.direct_driver import DirectDriver, status_of
from boundplanner_ros.executive.driver import Driver, GoalHandle
from boundplanner_ros.executive.job import Job
from boundplanner_ros.executive.moving.stream import STOPPED, Stream, checked_stamp
from boundplanner_ros.executive.posture_memory import PostureMemory
from boundplanner_ros.executive.previewed_plan import Situation
from boundplanner_ros.executive.previewer import Previewer
from boundplanner_ros.executive.replanner import Decision
from boundplanner_ros.executive.scene_monitor import SceneMonitor
from boundplanner_ros.executive.steering import Steering
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Goal, GoalState, as_goal
from boundplanner_ros.preview import Preview, preview_id
from boundplanner_ros.robot.model import Robot, as_posture, require_robot_and_settings
from boundplanner_ros.settings import Settings
from boundplanner_ros.twist import Twist

if TYPE_CHECKING:
    from boundplanner_ros.control.bound_mpc import BoundMPC

GRACE_SECONDS = 0.15
"""A goal that follows an enable may overtake the news of it, and waits this long for a controller that is ready."""
SLOW_UPDATE_SECONDS = 0.3
"""The arm does not move on while an obstacle, such as a new mesh, has been waiting this long to enter the scene."""
STOP_REPEAT_SECONDS = 0.5
"""A stop that the controller has not acted on is sent again after this long."""


@dataclass
class _Stop:
    """A stop that was ordered in `epoch`."""

    reason: str
    epoch: int
    repeat_at: float | None = None


class GoalExecutive:
    """Sees each goal through to one final state. It replans when the path is blocked or the arm stalls, and waits
    while there is no way.

    With your own simulator, give it your `BoundMPC`. `submit` a goal at any time, and in every period call `step` and
    then the MPC's. It plans with the MPC's scene and limits, so change those there.

    It has no threads and reads no clock: `now` is seconds on the controller's clock, and `steady`, by default the same,
    is seconds on a clock that runs even while simulated time stands still.

    Args:
        robot: From `load_robot`.
        settings: As for `Planner`, and the sections `safety` and `scene`.
        driver: The `BoundMPC` that follows the paths. For one in another process the planner node gives a `Driver`,
            and calls `adopt`, `hear` and `scenes.step` itself.
    """

    def __init__(self, robot: Robot, settings: Settings, driver: BoundMPC | Driver) -> None:
        require_robot_and_settings(robot, settings)
        driver = driver if isinstance(driver, Driver) else DirectDriver(driver)
        self.scenes = SceneMonitor(CloudSources(robot, settings), driver, self._stop_controller)
        self.controller = ControllerMonitor(settings.safety.planner_timeout)
        self.last_id = 0
        """The next goal's id is one more."""
        self.plan_count = 0
        """Over all goals."""
        self._settings = settings
        self._driver = driver
        self._steering = Steering(robot, settings, driver)
        self._previewer = Previewer(robot, settings)
        self._stream: Stream | None = None
        self._postures = PostureMemory()
        self._queued: Job | None = None
        self._active: Job | None = None
        self._ended: GoalHandle | None = None
        self._stop: _Stop | None = None
        self._polled_settings: Settings | None = None

    @property
    def robot(self) -> Robot:
        """The one that plans are made for: see `adopt`."""
        return self._steering.robot

    @property
    def latest(self) -> GoalHandle | None:
        """The newest goal that has not ended; otherwise the last that has."""
        job = self._queued or self._active
        return job.handle if job else self._ended

    @property
    def state(self) -> GoalState:
        """That of the `latest` goal."""
        return self.latest.state if self.latest else GoalState.IDLE

    @property
    def reason(self) -> str:
        """Why the `latest` goal waits, or has ended without being reached."""
        return self.latest.reason if self.latest else ""

    def adopt(self, robot: Robot, settings: Settings) -> None:
        """Takes the limits from the controller's robot and settings, as it is the one that enforces them.

        No goal is taken before this call, nor while the controller's robot differs in more than its joint limits.
        """
        self.controller.model_problem = model_difference(self.robot, robot)
        if self.controller.model_problem:
            return
        narrowed = any(
            not np.array_equal(getattr(robot, name), getattr(self.robot, name)) for name in ("lower", "upper", "speed")
        )
        if narrowed:
            self._steering.robot = robot
        if self._active and (narrowed or settings.limits.margin > self._steering.controller_settings.limits.margin):
            self._active.plan_afresh()
        self._steering.controller_settings = settings
        self.scenes.clouds.safety = settings.safety

    def hear(self, status: ControllerStatus, now: float, steady: float | None = None) -> None:
        """The controller's status has arrived."""
        self.controller.hear(status, now, now if steady is None else steady)
        if self._stop and status.epoch != self._stop.epoch:
            self._stop = None

    def submit(self, goal: Goal | Pose | str, now: float, steady: float | None = None) -> GoalHandle:
        """Queues `goal`, to take the present one's place at the next step. Of a burst, only the newest is planned.

        The handle tells how the goal stands. One that cannot be reached ends there with a reason; only an argument of
        the wrong kind raises `InputError`, and the present goal then goes on.
        """
        goal = as_goal(goal, self.robot.resolved)
        now = as_number(now, "the time", "seconds")
        steady = now if steady is None else steady
        self._poll(now, steady)
        handle = self._new_handle(goal, now)
        self._end(self._queued, GoalState.PREEMPTED, f"goal {handle.id} took its place")
        self._queued = Job(handle, goal, steady + GRACE_SECONDS, self.scenes.received, self._enabled_epoch(steady))
        return handle

    def servo(
        self, target: Pose | Twist, now: float, steady: float | None = None, *, stamp: float | None = None
    ) -> GoalHandle:
        """One message of a stream that steers the TCP: a pose that held at `stamp`, by default `now`, or a twist.

        The whole stream is one goal, whose handle is returned. After `safety.servo_timeout` without a message the arm
        brakes. Once anything else has ended that goal, the stream must pause for 0.5 s before it counts again.

        Raises:
            InputError: For an argument of the wrong kind, or a stamp that is old or in the future.
        """
        now = as_number(now, "the time", "seconds")
        steady = now if steady is None else steady
        stamp = checked_stamp(target, stamp, now)
        if self._stream is None or not self._stream.takes(target, steady):
            handle = self.submit(Pose(), now, steady)
            handle.goal = None
            assert self._queued is not None
            timeout = self._settings.safety.servo_timeout
            retries = self._steering.controller_settings.safety.auto_enable
            self._stream = self._queued.stream = Stream(target, handle, timeout, retries=retries)
        self._stream.receive(target, stamp, now, steady)
        return self._stream.handle

    def preview(self, goal: Goal | Pose | str, now: float, steady: float | None = None) -> Preview:
        """Plans for `goal`, and simulates the MPC along that plan. Nothing is sent to the controller.

        The arm must be at rest with no goal, but need not be enabled.

        Raises:
            PlanningError: If it is not, or no path takes the MPC to the goal. It names the cause.
            InputError: For an argument of the wrong kind, or a goal that moves.
        """
        goal = as_goal(goal, self.robot.resolved)
        situation = self._situation(now, steady)
        goal = self._postures.recalled(self.robot.tcp_pose(situation.start).position, goal)
        with self._driver.unlocked():
            plan = self._previewer.make(
                goal, situation, self._steering.path, lambda: bool(self._queued or self._active)
            )
        self._previewer.keep(plan)
        return plan.preview

    def objection(self, preview: Preview | int, now: float, steady: float | None = None) -> str:
        """Why the arm would no longer do what a preview, or the one with that id, shows; empty if it would."""
        id = preview_id(preview)
        try:
            return self._previewer.find(id).objection(self._situation(now, steady))
        except PlanningError as error:
            return str(error)

    def execute(self, preview: Preview | int, now: float, steady: float | None = None) -> GoalHandle:
        """As `submit`, but the arm follows the very path of the preview, and fails where it would have to replan.

        It is refused with the `objection`, if there is one. A present goal then goes on.
        """
        if objection := self.objection(preview, now, steady):
            return self.refuse(objection, now)
        plan = self._previewer.find(preview_id(preview))
        handle = self.submit(plan.goal, now, steady)
        assert self._queued is not None
        self._queued.plan = plan
        handle.preview_id = plan.preview.id
        return handle

    def receive_cloud(
        self, points: ArrayLike, sensor: Pose, posture: ArrayLike, stamp: float, now: float, frame: str = "camera"
    ) -> None:
        """Queues a camera's `points` (k, 3) for the next step. They were taken at the time `stamp`, with the camera at
        the pose `sensor` and the arm at `posture` (n,). From then on, the arm stops if the camera `frame` is in doubt.
        """
        cloud = as_cloud(points, sensor, as_posture(self.robot, posture, "the posture"))
        require(frame, str, "the camera's frame", "text")
        stamp = as_number(stamp, "the cloud's stamp", "seconds")
        self.scenes.receive_cloud(frame, lambda: cloud, stamp, as_number(now, "the time", "seconds"))

    def refuse(self, reason: str, now: float) -> GoalHandle:
        """Answers a goal that could not be read. The present goal goes on."""
        handle = self._ended = self._new_handle(None, now)
        self._report(handle, GoalState.REFUSED, reason)
        return handle

    def cancel(self, reason: str, handle: GoalHandle | None = None) -> None:
        """Ends that goal and any that it was to replace, by default all. The arm brakes, even during a plan."""
        require(reason, str, "the reason, which cancel takes first,", "text")
        require(handle, GoalHandle | None, "the goal to cancel", "the handle that submit returned")
        if handle is None or (self._queued and handle is self._queued.handle):
            self._end(self._active, GoalState.CANCELLED, reason)
            self._end(self._queued, GoalState.CANCELLED, reason)
            self._steering.end_evasion()
        elif self._active and handle is self._active.handle:
            self._end(self._active, GoalState.CANCELLED, reason)

    def fraction_done(self, handle: GoalHandle) -> float:
        """How much of the goal's latest path the arm has behind it, from 0 to 1."""
        require(handle, GoalHandle, "the goal", "the handle that submit returned")
        horizon = self.controller.status.horizon if self.controller.status else None
        path = handle.path
        if horizon is None or path is None or horizon.path_id != path.path_id or path.progress[-1] <= 0:
            return 0.0
        return min(1.0, max(0.0, float(horizon.path_progress / path.progress[-1])))

    def supervise(self, steady: float) -> None:
        """Ends or pauses the present goal if it may not go on. Every step does; call it during a slow one too."""
        self._repeat_stop(steady)
        self._steering.end_evasion(unless_in=self._evading_epoch(steady))
        if (job := self._active) is None:
            return
        if interruption := self._interruption(job, steady):
            self._end(job, GoalState.FAILED, interruption)
        elif job.stream and job.stream.is_over(steady):
            self._end(job, GoalState.CANCELLED, STOPPED)
        elif self.scenes.scene is not None and steady - self.scenes.pending_since > SLOW_UPDATE_SECONDS:
            job.plan_afresh()
            job.updates = self.scenes.received
            self._steering.brake()
            if job.handle.state is not GoalState.WAITING:
                self._report(job.handle, GoalState.WAITING, "an obstacle update is still being worked on")

    def step(self, now: float, steady: float | None = None) -> None:
        """Takes up the queued goal, and plans for the present one if that is due."""
        now = as_number(now, "the time", "seconds")
        steady = now if steady is None else steady
        self._poll_with_scene(now, steady)
        self.supervise(steady)
        if self._queued:
            self._admit(self._queued, steady)
            self.supervise(steady)
        job = self._active
        scene = self.scenes.scene
        horizon = self.controller.status.horizon if self.controller.status else None
        if scene is None or horizon is None:
            return
        epoch = self._evading_epoch(steady) if job is None or job.handle.state is GoalState.WAITING else None
        if epoch is not None and self._steering.give_way(scene, horizon, epoch, now, may_return=job is None):
            return
        if job is None or job is not self._active or self.scenes.applied < job.updates:
            return
        replanner = job.replanner = job.replanner or job.new_replanner(self._steering, self._postures, horizon)
        decision = self._steering.decide(replanner, self.scenes.scene or scene, horizon, now)
        if decision and job is self._active and replanner is job.replanner:  # Or it was overtaken while it planned.
            self._act(job, decision)

    def _poll(self, now: float, steady: float) -> BoundMPC | None:
        """Reads the status of an MPC in this process, and returns that MPC. Any other sends its own."""
        if not isinstance(self._driver, DirectDriver):
            return None
        self._driver.now = now
        mpc = self._driver.mpc
        if mpc.settings is not self._polled_settings:
            self._polled_settings = mpc.settings
            self.adopt(mpc.robot, mpc.settings)
        self.hear(status_of(mpc, now), now, steady)
        return mpc

    def _poll_with_scene(self, now: float, steady: float) -> None:
        if (mpc := self._poll(now, steady)) and mpc.scene is not None:
            self.scenes.scene = mpc.scene
            self.scenes.step()
            mpc.hear_planner(0, mpc.scene.version, self.scenes.clouds.age(now), now)

    def _situation(self, now: float, steady: float | None) -> Situation:
        """Raises `PlanningError` unless the arm is seen to rest, with no goal."""
        now = as_number(now, "the time", "seconds")
        steady = now if steady is None else steady
        self._poll_with_scene(now, steady)
        if problem := self.controller.problem(steady, may_be_disabled=True):
            raise PlanningError(problem)
        if self.scenes.scene is None:
            raise PlanningError("the planner has no scene yet")
        status = self.controller.status
        assert status is not None and status.horizon is not None
        if self._queued or self._active or status.horizon.progress not in (Progress.IDLE, Progress.REACHED):
            raise PlanningError("the arm has a goal or is not yet at rest, and a preview starts from rest")
        return Situation(
            self.robot, self._steering.controller_settings, self.scenes.scene, status.horizon.postures[-1], now
        )

    def _evading_epoch(self, steady: float) -> int | None:
        """The controller's epoch, if the arm may give way in it."""
        wanted = self._settings.safety.evade or self._steering.controller_settings.safety.evade
        in_doubt = self._stop or steady - self.scenes.pending_since > SLOW_UPDATE_SECONDS
        return self._enabled_epoch(steady) if wanted and not in_doubt else None

    def _new_handle(self, goal: Goal | None, now: float) -> GoalHandle:
        self.last_id += 1
        return GoalHandle(self.last_id, now, goal)

    def _enabled_epoch(self, steady: float) -> int | None:
        status = self.controller.status
        return None if status is None or self.controller.problem(steady) else status.epoch

    def _admit(self, job: Job, steady: float) -> None:
        if job.epoch is None:
            job.epoch = self._enabled_epoch(steady)
        if job.epoch is not None:
            self._end(self._active, GoalState.PREEMPTED, f"goal {job.handle.id} took its place")
            self._active = job
            self._queued = None
            self._report(job.handle, GoalState.ACTIVE, "")
        elif steady > job.deadline:
            self._end(job, GoalState.REFUSED, self._with_cause(self.controller.problem(steady)))

    def _interruption(self, job: Job, steady: float) -> str:
        """Why the controller will not finish `job`; empty if it may."""
        if self._stop:
            return self._stop.reason
        status = self.controller.status
        problem = self.controller.problem(steady)
        if not problem and status and status.epoch != job.epoch:
            problem = status.reason or "the controller has stopped"
        return problem and self._with_cause(problem)

    def _with_cause(self, problem: str) -> str:
        """The controller knows only that it has had no cloud, and not why."""
        blindness = self.scenes.clouds.blindness()
        return f"{problem} (the planner {blindness})" if blindness else problem

    def _act(self, job: Job, decision: Decision) -> None:
        handle = job.handle
        # A timed path may be renewed at every step, which is no news.
        renewal = handle.path is not None and decision.path is not None and decision.plan_seconds is None
        if decision.plan_seconds is not None:
            handle.plan_seconds = decision.plan_seconds
            handle.plan_count += 1
            self.plan_count += 1
        if decision.path is not None:
            assert job.epoch is not None
            handle.path = decision.path
            self._steering.follow(decision.path, job.epoch)
        elif decision.state is GoalState.WAITING:
            self._steering.brake()
        elif decision.state is not GoalState.ACTIVE:
            self._end(job, decision.state, decision.reason)
            return
        if not renewal or (decision.state, decision.reason) != (handle.state, handle.reason):
            self._report(handle, decision.state, decision.reason)

    def _stop_controller(self, reason: str) -> None:
        """The scene is in doubt. Every goal fails, and so do new ones until the controller has stopped."""
        status = self.controller.status
        if status and status.enabled and not self._stop:
            self._stop = _Stop(reason, status.epoch)
        self._driver.stop(reason)
        self._end(self._active, GoalState.FAILED, reason)
        self._end(self._queued, GoalState.FAILED, reason)

    def _repeat_stop(self, steady: float) -> None:
        if self._stop is None:
            return
        if self._stop.repeat_at is not None:
            if steady < self._stop.repeat_at:
                return
            self._driver.stop(self._stop.reason)
        self._stop.repeat_at = steady + STOP_REPEAT_SECONDS

    def _end(self, job: Job | None, state: GoalState, reason: str) -> None:
        """The arm brakes, unless it is at its goal or another is about to take over."""
        if job is None:
            return
        if job is self._queued:
            self._queued = None
        else:
            self._active = None
            if state not in (GoalState.REACHED, GoalState.PREEMPTED):
                self._steering.end_evasion()
                self._steering.brake()
        if state is GoalState.REACHED and job.start is not None and job.handle.path is not None:
            self._postures.note(job.start, job.goal, job.handle.path)
        self._ended = job.handle
        self._report(job.handle, state, reason)

    def _report(self, handle: GoalHandle, state: GoalState, reason: str) -> None:
        handle.state = state
        handle.reason = reason
        self._driver.report(handle)

"""The planner and the controller in simulated time, without ROS. Planning and solving take no simulated time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_sources import ALL_CLOUDS, CLOUD_PREFIX, Cloud
from boundplanner_ros.executive.direct_driver import status_of
from boundplanner_ros.executive.driver import Driver, GoalHandle
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.executive.scene_monitor import SceneUpdate
from boundplanner_ros.geometry.pose import Pose, require_pose
from boundplanner_ros.goal import Goal, GoalState, JointGoal, as_goal
from boundplanner_ros.preview import Preview
from boundplanner_ros.robot.model import Robot, as_posture, require_robot_and_settings
from boundplanner_ros.scene.files import Problem, Waypoint, as_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.driver import DriverSettings
from boundplanner_ros.settings.motion import LimitSettings
from boundplanner_ros.simulation.arm import Cycle, JointReport, SimulatedArm
from boundplanner_ros.simulation.trajectory_controller import Command, Point
from boundplanner_ros.twist import Twist

LONGEST_SAMPLE_STEP = 0.01
TIME_LIMIT = 120.0
"""Simulated seconds that a goal may take."""


@dataclass(frozen=True, eq=False)
class Run:
    """How one problem went."""

    id: str
    status: str
    """`reached` or `failed`."""
    reason: str
    dt: float
    q: Floats
    """(k, n): the commanded joint positions, `dt` seconds apart, from the start until at rest."""
    plan_ms: tuple[float, ...] = ()
    """Wall time of each plan, replan or refusal, until the controller has taken up the result."""
    tick_ms: tuple[float, ...] = ()
    """Wall time of each control tick."""
    paths: tuple[BoundedPath, ...] = ()

    @property
    def methods(self) -> tuple[str, ...]:
        """The way in which each path was found."""
        return tuple(path.method for path in self.paths)


@dataclass
class History:
    """What has happened since the last reset."""

    commanded: list[Floats] = field(default_factory=list)
    plan_ms: list[float] = field(default_factory=list)
    tick_ms: list[float] = field(default_factory=list)
    paths: list[BoundedPath] = field(default_factory=list)
    cycles: list[Cycle] = field(default_factory=list)
    """The simulated robot's own motion; empty under exact tracking."""
    goal_events: list[GoalHandle] = field(default_factory=list)
    """A copy of a goal's handle for each event that the planner node would send."""
    refusals: list[str] = field(default_factory=list)
    """Why updates and clouds were refused."""


class _LoopDriver(Driver):
    """Hands the executive's orders to the loop's controller, without delay or loss, and keeps their history."""

    def __init__(self, loop: ClosedLoop) -> None:
        self._loop = loop

    def send_scene(self, scene: Scene) -> None:
        self._loop.controller.set_scene(scene)

    def send_path(self, path: BoundedPath | None, epoch: int) -> None:
        loop = self._loop
        if path is not None:
            loop.controller.set_path(path, loop.now, epoch)
            loop.history.paths.append(path)
        elif epoch == loop.controller.epoch:
            loop.controller.halt(loop.now)

    def stop(self, reason: str) -> None:
        self._loop.controller.stop(self._loop.now, reason)

    def report(self, handle: GoalHandle) -> None:
        self._loop.history.goal_events.append(replace(handle))

    def warn(self, text: str) -> None:
        self._loop.history.refusals.append(text)


class ClosedLoop:
    """Drives the same executive and controller as the nodes do. It begins at home in an empty scene.

    Either `run` a whole problem, or `reset`, `set_goal` and `step` while it is `busy`. Goals and the scene may change
    between any two steps. Planning and solving take no simulated time. A wrong argument raises `InputError`.

    Args:
        robot: From `load_robot`.
        settings: For the planner, the MPC and the simulated robot.
        lagging: Whether the arm is the strict simulated robot of `settings.sim`. Otherwise it follows exactly.
    """

    def __init__(self, robot: Robot, settings: Settings = Settings(), *, lagging: bool = False) -> None:
        require_robot_and_settings(robot, settings)
        self.robot = robot
        self.settings = settings
        self._lagging = lagging
        self._samples_per_tick = math.ceil(settings.mpc.period / LONGEST_SAMPLE_STEP - 1e-9)
        self.dt = settings.mpc.period / self._samples_per_tick
        self.reset(robot.home, Scene())

    @property
    def now(self) -> float:
        """Simulated seconds since the last reset."""
        return self._ticks * self.settings.mpc.period

    @property
    def posture(self) -> Floats:
        """The joint positions (n,) that are commanded now."""
        return self.history.commanded[-1]

    @property
    def busy(self) -> bool:
        """Whether a goal is being pursued."""
        return self.executive.state in (GoalState.ACTIVE, GoalState.WAITING)

    @property
    def mission(self) -> GoalExecutive:
        """The earlier name of `executive`."""
        return self.executive

    @property
    def scene(self) -> Scene:
        """The one that the planner and the controller hold."""
        assert self.executive.scenes.scene is not None
        return self.executive.scenes.scene

    @scene.setter
    def scene(self, scene: Scene) -> None:
        self.set_scene(scene)

    @property
    def at_rest(self) -> bool:
        """Whether the command in force has no motion left."""
        ahead = self._trajectory.times > self.now
        return bool(np.abs(self._trajectory.positions[ahead] - self.posture).max(initial=0.0) < 1e-9)

    def reset(self, start: ArrayLike, scene: Scene | Problem) -> None:
        """Stand at `start` (n,) at time zero. Nothing of earlier motions is remembered."""
        start = as_posture(self.robot, start, "the start")
        scene = as_scene(scene)
        self.executive = GoalExecutive(self.robot, self.settings, _LoopDriver(self))
        self.executive.adopt(self.robot, self.settings)
        self.controller = BoundMPC(self.robot, self.settings)
        self.controller.start_at(start, 0.0)
        self.arm = SimulatedArm(self.robot, self.settings.sim, start) if self._lagging else None
        self.history = History([start])
        self._trajectory = Trajectory.at_rest(start, 0.0)
        self._ticks = 0
        self.set_scene(scene)

    def set_scene(self, scene: Scene | Problem) -> None:
        """Change the scene for the planner and the controller alike."""
        self.executive.scenes.set_scene(as_scene(scene))

    def update_scene(self, change: Callable[[Scene], Scene]) -> None:
        """As a message on the obstacle topic: the next step applies `change`, and stops the arm if that raises."""
        require(change, Callable, "the change", "a function from the scene to the new one (or use set_scene)")
        self.executive.scenes.receive_update(SceneUpdate(change), self.now)

    def send_cloud(
        self, points: Floats, sensor: Pose | None = None, *, age: float | None = 0.0, frame: str = "camera"
    ) -> None:
        """As a message on the cloud topic, with `points` (k, 3) in the frame `sensor`, by default the base.

        It is stamped `age` seconds ago, or not at all for None.
        """
        sensor = Pose() if sensor is None else sensor
        require_pose(sensor, "the sensor's pose")
        stamp = None if age is None else self.now - as_number(age, "the cloud's age", "seconds", finite=False)
        posture = self._true_posture(self.now if stamp is None else stamp)
        cloud = Cloud(np.array(points, dtype=float), sensor, posture)
        self.executive.scenes.receive_cloud(frame, lambda: cloud, stamp, self.now)

    def remove_clouds(self) -> None:
        """As the removal of the obstacle `cloud`: the arm goes on without its cameras."""

        def without_clouds(scene: Scene) -> Scene:
            return scene.without(*(id for id in scene.obstacles if id.startswith(CLOUD_PREFIX)))

        self.executive.scenes.receive_update(SceneUpdate(without_clouds, [ALL_CLOUDS]), self.now)

    def set_limits(self, limits: LimitSettings) -> None:
        """Change the limits for the planner and the controller alike, until the next reset."""
        self.controller.set_limits(limits)
        self.executive.adopt(self.executive.robot, replace(self.settings, limits=limits))

    def set_goal(self, goal: Goal | Pose | str) -> GoalHandle:
        """Pursue `goal` in place of the present one. The handle tells how it stands."""
        self._send_status()
        return self.executive.submit(goal, self.now)

    def servo(self, target: Pose | Twist, *, age: float = 0.0) -> GoalHandle:
        """As a message on a servo topic, stamped `age` seconds ago. The handle is that of the whole stream."""
        self._send_status()
        return self.executive.servo(target, self.now, stamp=self.now - as_number(age, "the target's age", "seconds"))

    def preview(self, goal: Goal | Pose) -> Preview:
        """What the resting arm would do for `goal`. Nothing moves. Raises `PlanningError` with the cause."""
        self._send_status()
        self.executive.scenes.step()
        return self.executive.preview(goal, self.now)

    def execute(self, preview: Preview | int) -> GoalHandle:
        """As `set_goal`, along the previewed plan. It is refused if the arm, the scene or a limit has changed."""
        self._send_status()
        self.executive.scenes.step()
        return self.executive.execute(preview, self.now)

    def step(self) -> None:
        """Advance by one control period."""
        self._observe()
        self._plan()
        started = time.perf_counter()
        trajectory = self.controller.tick(self.now)
        self.history.tick_ms.append(1e3 * (time.perf_counter() - started))
        if trajectory is not None:
            self._trajectory = trajectory
            if self.arm is not None:
                self.arm.send(as_command(trajectory, self.robot.joint_names, self.settings.command_lifespan), self.now)
        self._advance()

    def run(self, problem: Problem, time_limit: float = TIME_LIMIT) -> Run:
        """Reset, pursue the problem's goals in turn for at most `time_limit` seconds each, and come to rest."""
        require(problem, Problem, "the problem", "what load_scene returns, or one item of load_problems")
        as_number(time_limit, "the time limit", "seconds", finite=False)
        if not problem.goals:
            raise InputError(f"{problem.id} has no goals")
        self.reset(self.robot.home if problem.start is None else problem.start, problem.scene)
        for number, waypoint in enumerate(problem.goals, start=1):
            if reason := self._pursue(waypoint, time_limit, last=number == len(problem.goals)):
                return self.finish(problem.id, f"goal {number}: {reason}" if len(problem.goals) > 1 else reason)
        return self.finish(problem.id)

    def finish(self, name: str, failure: str = "") -> Run:
        """Let the command in force run out, as the arm would if the controller stopped here, and sum up."""
        while not self.at_rest:
            self._advance()
        self._observe()
        history = self.history
        timings = tuple(history.plan_ms), tuple(history.tick_ms)
        status = "failed" if failure else "reached"
        return Run(name, status, failure, self.dt, np.array(history.commanded), *timings, tuple(history.paths))

    def _pursue(self, waypoint: Waypoint, time_limit: float, *, last: bool) -> str:
        """Step until the next goal is due, and say why if it never is."""
        goal = as_goal(waypoint.goal, self.robot.resolved)
        deadline = self.now + time_limit
        target = (self.robot.tcp_pose(goal.posture) if isinstance(goal, JointGoal) else goal.pose).position
        within = None if last else waypoint.switch_within
        self.set_goal(goal)
        while self.busy:
            if within and math.dist(self.robot.tcp_pose(self.posture).position, target) <= within:
                return ""
            if self.now >= deadline:
                return f"not reached within {time_limit:g} s" + (self.executive.reason and f": {self.executive.reason}")
            self.step()
        return "" if self.executive.state is GoalState.REACHED else self.executive.reason

    def _observe(self) -> None:
        if self.arm is None:
            self.controller.observe(self.posture, self.now, self.now)
            return
        for cycle in self.arm.advance(self.now):
            self.history.cycles.append(cycle)
            for report in cycle.reports:
                pass_on(report, self.controller, self.settings.driver, self.now)

    def _plan(self) -> None:
        """All that the planner node does in one period, its heartbeat included."""
        executive = self.executive
        self._send_status()
        executive.scenes.step()
        self.controller.hear_planner(0, self.scene.version, executive.scenes.clouds.age(self.now), self.now)
        started = time.perf_counter()
        plans = executive.plan_count
        executive.step(self.now)
        if executive.plan_count != plans:
            self.history.plan_ms.append(1e3 * (time.perf_counter() - started))

    def _send_status(self) -> None:
        self.executive.hear(status_of(self.controller, self.now), self.now)

    def _true_posture(self, when: float) -> Floats:
        """Where the arm was (n,) at that time, or at the nearest that has been simulated."""
        if cycles := self.history.cycles:
            return next((cycle for cycle in reversed(cycles) if cycle.time <= when), cycles[0]).posture
        commanded = self.history.commanded
        return commanded[min(max(round(when / self.dt), 0), len(commanded) - 1)]

    def _advance(self) -> None:
        times = self.now + self.dt * np.arange(1, self._samples_per_tick + 1)
        self.history.commanded.extend(self._trajectory.sample(times)[0])
        self._ticks += 1


def pass_on(report: JointReport, controller: BoundMPC, driver: DriverSettings, now: float) -> None:
    """Tells `controller` what the MPC node would hear of a report that arrives `now`."""
    if report.setpoint is not None and driver.read_controller_state:
        controller.delivery.hear(report.setpoint, now)
    if driver.cabinet_topics:
        controller.cabinet.hear(report.cabinet, now)
    order = [report.names.index(name) for name in controller.mpc.robot.joint_names]
    controller.observe(report.positions[order], report.stamp, now)


def as_command(trajectory: Trajectory, joint_names: tuple[str, ...], lifespan: float = math.inf) -> Command:
    """The message that stands for `trajectory`."""
    stamp = float(trajectory.times[0])
    knots = (trajectory.times - stamp).tolist(), trajectory.positions, trajectory.velocities, trajectory.accelerations
    return Command(joint_names, stamp, list(map(Point, *knots)), lifespan)

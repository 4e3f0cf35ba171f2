"""The planner and the controller in simulated time, without ROS. Planning and solving take no simulated time."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass, field

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.control.controller import Controller
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.goal import Goal, JointGoal
from boundplanner_ros.planning.mission import Mission, MissionState
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.files import Problem, Waypoint
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.simulation.arm import Cycle, SimulatedArm
from boundplanner_ros.simulation.trajectory_controller import Command, Point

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


class ClosedLoop:
    """Drives the same mission and controller objects as the nodes do. It begins at home in an empty scene.

    The arm follows its commands exactly, or with `lagging` is the strict simulated robot of `settings.sim`.
    """

    def __init__(self, robot: Robot, settings: Settings = Settings(), *, lagging: bool = False) -> None:
        self.robot, self.settings, self._lagging = robot, settings, lagging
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
        return self.mission.state in (MissionState.ACTIVE, MissionState.WAITING)

    @property
    def at_rest(self) -> bool:
        """Whether the command in force has no motion left."""
        ahead = self._trajectory.times > self.now
        return bool(np.abs(self._trajectory.positions[ahead] - self.posture).max(initial=0.0) < 1e-9)

    def reset(self, start: Floats, scene: Scene) -> None:
        """Stand at `start` (n,) at time zero. Nothing of earlier motions is remembered."""
        start = finite_array(start, (-1,), "the start")
        if len(start) != self.robot.joint_count:
            raise InputError(f"the start has {len(start)} joint positions, but the robot has {self.robot.joint_count}")
        self.mission = Mission(Planner(self.robot, self.settings))
        self.controller = Controller(self.robot, self.settings)
        self.controller.start_at(start, 0.0)
        self.arm = SimulatedArm(self.robot, self.settings.sim, start) if self._lagging else None
        self.history = History([start])
        self._trajectory = Trajectory.at_rest(start, 0.0)
        self._ticks = self._goal_count = 0
        self.set_scene(scene)

    def set_scene(self, scene: Scene) -> None:
        """Change the scene for the planner and the controller alike."""
        self.scene = scene
        self.controller.set_scene(scene)

    def set_goal(self, goal: Goal) -> None:
        """Pursue `goal` in place of the present one."""
        self._goal_count += 1
        self.mission.start(goal, self._goal_count)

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
                self.arm.send(as_command(trajectory, self.robot.joint_names), self.now)
        self._advance()

    def run(self, problem: Problem, time_limit: float = TIME_LIMIT) -> Run:
        """Reset, pursue the problem's goals in turn for at most `time_limit` seconds each, and come to rest."""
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
        goal, deadline = waypoint.goal, self.now + time_limit
        target = (self.robot.tcp_pose(goal.posture) if isinstance(goal, JointGoal) else goal.pose).position
        within = None if last else waypoint.switch_within
        self.set_goal(goal)
        while self.busy:
            if within and math.dist(self.robot.tcp_pose(self.posture).position, target) <= within:
                return ""
            if self.now >= deadline:
                return f"not reached within {time_limit:g} s" + (self.mission.reason and f": {self.mission.reason}")
            self.step()
        return "" if self.mission.state is MissionState.REACHED else self.mission.reason

    def _observe(self) -> None:
        if self.arm is None:
            self.controller.observe(self.posture, self.now, self.now)
            return
        for cycle in self.arm.advance(self.now):
            self.history.cycles.append(cycle)
            for report in cycle.reports:
                order = [report.names.index(name) for name in self.robot.joint_names]
                self.controller.observe(report.positions[order], report.stamp, self.now)

    def _plan(self) -> None:
        if self.busy and not self.controller.enabled:
            self.mission.cancel(self.controller.reason)
        started, plans = time.perf_counter(), self.mission.plan_count
        order = self.mission.step(self.now, self.scene, self.controller.horizon(self.now))
        if isinstance(order, BoundedPath):
            self.controller.set_path(order, self.now)
            self.history.paths.append(order)
        elif order is not None:
            self.controller.halt(self.now)
        if self.mission.plan_count != plans:
            self.history.plan_ms.append(1e3 * (time.perf_counter() - started))

    def _advance(self) -> None:
        times = self.now + self.dt * np.arange(1, self._samples_per_tick + 1)
        self.history.commanded.extend(self._trajectory.sample(times)[0])
        self._ticks += 1


def as_command(trajectory: Trajectory, joint_names: tuple[str, ...]) -> Command:
    """The message that stands for `trajectory`."""
    stamp = float(trajectory.times[0])
    knots = (trajectory.times - stamp).tolist(), trajectory.positions, trajectory.velocities, trajectory.accelerations
    return Command(joint_names, stamp, list(map(Point, *knots)))

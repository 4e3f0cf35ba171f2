"""One episode of the fault campaign: a cell, a driver, a user who keeps sending goals, and things that go wrong."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np
import rig  # noqa: F401 (for the tests' mesh checker)

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.bounded_path import Progress
from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.control.mpc import layout
from boundplanner_ros.control.mpc.solver import Solver
from boundplanner_ros.control.safety.supervisor import State
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.goal import Freedom, Goal, GoalState, JointGoal, PoseGoal
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.distances import clearances
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.files import Problem
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import driver_profile
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.meshes import MeshChecker

LINK_FAULTS: dict[str, dict[str, object]] = {
    "commands lost": {"command_loss": 1.0},
    "half the commands lost": {"command_loss": 0.5},
    "commands late": {"command_delay": 0.06},
    "states lost": {"state_loss": 1.0},
    "states late": {"state_delay": 0.12},
    "network down": {"command_loss": 1.0, "state_loss": 1.0},
    "network unsteady": {"jitter": 0.04},
    "controller inactive": {"controller_active": False},
    "external torque": {"external_torque": 50.0},
}
"""Changes to the simulated robot that last for a random time."""
STANDSTILLS: dict[str, dict[str, object]] = {"pause": {"brakes": True}, "dead session": {"session_dead": True}}
"""These last until the operator ends them."""
EVENTS = (
    *LINK_FAULTS,
    *STANDSTILLS,
    *("stop", "new speed", "MPC frozen", "MPC killed", "solver broken", "solver astray", "planner dead"),
    *("new obstacle", "refused obstacle", "covered lens"),
)
EVENT_SPACINGS = (0.5, 1.5, 4.0)
"""Mean seconds between an episode's events, which may overlap."""
SOLVE = Solver.solve
BRAKING_TIME = 0.6
"""Seconds of the arm's course that a new obstacle leaves free: nothing could stop for one that appears nearer."""


def random_settings(rng: np.random.Generator, fixed: dict[str, object]) -> Settings:
    """One of the shipped drivers with random limits, and with random lasting faults but for those `fixed`."""

    def sometimes(share: float, low: float, high: float, otherwise: float = 0.0) -> float:
        return float(rng.uniform(low, high)) if rng.random() < share else otherwise

    driver = DRIVERS[rng.choice(len(DRIVERS), p=[0.6, 0.2, 0.2])]
    overrides: dict[str, object] = {
        "safety.auto_enable": False,
        "planner.time_budget": 0.5,
        "limits.margin": sometimes(0.25, 0.005, 0.02, 0.005),
        "limits.speed_scale": sometimes(0.3, 0.1, 1.0, 1.0),
        "limits.tcp_speed": sometimes(0.2, 0.1, 1.0),
        "sim.seed": int(rng.integers(2**31)),
        "sim.distribution": "humble" if rng.random() < 0.3 else "jazzy",
        "sim.seed_from_command": True,
        "sim.noise": sometimes(0.3, 0.0, 2e-4),
        "sim.command_delay": sometimes(0.4, 0.0, 0.005),
        "sim.command_loss": sometimes(0.3, 0.0, 0.2),
        "sim.state_delay": sometimes(0.4, 0.0, 0.015),
        "sim.state_loss": sometimes(0.3, 0.0, 0.2),
        "sim.jitter": sometimes(0.4, 0.0, 0.004),
        "sim.clock_offset": sometimes(0.3, -0.025, 0.006),
        "sim.shuffle_joints": rng.random() < 0.3,
        "sim.nan_velocities": rng.random() < 0.3,
    }
    if driver == DRIVERS[0]:
        overrides |= {"sim.open_loop": rng.random() < 0.5, "sim.late_cycles": sometimes(0.25, 0.0, 0.5)}
    return load_settings([driver_profile(driver)], overrides | fixed)


@dataclass
class Log:
    """What the judge needs. Times are simulated seconds."""

    scenes: list[tuple[float, Scene]]
    """What was really there, from each time on."""
    reached: list[tuple[float, Goal]] = field(default_factory=list)
    at_rest: list[float] = field(default_factory=list)
    """When the arm was said to be at rest."""
    jolts: list[float] = field(default_factory=list)
    """When the robot stopped or resumed by itself, which no command can make smooth."""
    false_faults: list[tuple[float, str]] = field(default_factory=list)
    """Faults that no event explains."""
    outcomes: Counter[str] = field(default_factory=Counter)
    events: list[tuple[float, str]] = field(default_factory=list)


class Episode(ClosedLoop):
    """The closed loop with the strict simulated robot, and an operator who enables the arm whenever it lets them."""

    def __init__(
        self, robot: Robot, settings: Settings, problem: Problem, events: Sequence[str], rng: np.random.Generator
    ) -> None:
        self._problem = problem
        super().__init__(robot, settings, lagging=True)
        self.log = Log([(0.0, problem.scene)])
        self._body = Body(robot)
        self._events = events
        self._rng = rng
        self._limits = settings.limits
        self._until: dict[str, float] = {}
        """When each fault that is going on ends."""
        self._disturbed = -math.inf
        """When the link to the arm was last at fault."""
        self._spacing = rng.choice(EVENT_SPACINGS)
        self._next_event = rng.exponential(self._spacing)
        self._goals_from = self._last_goal = 0.0
        self._later: list[tuple[float, Callable[[], None]]] = []
        self._seen_by_camera: Floats | None = None
        self._lure = problem.start

    @property
    def is_stuck(self) -> bool:
        """Whether the arm has not been ready for a goal for a minute."""
        return self.now > self._last_goal + 60

    def findings(self, checker: MeshChecker, times: Floats, postures: Floats) -> Iterator[tuple[float, str]]:
        """Violations that only this kind of episode can have, from the robot's own `postures` (k, n) at `times`."""
        return iter(())

    def reset(self, start: Floats, scene: Scene) -> None:
        """An episode starts once, in its problem's cell."""
        super().reset(self._problem.start, self._problem.scene)

    def play(self, count: int) -> None:
        """Sends `count` goals, most of them in mid-motion, and lets the arm come to rest."""
        goals = self._goals()
        patience = self._rng.choice([0.05, 0.1, 0.3])
        for _ in range(count):
            while not self.controller.enabled or self.now < self._goals_from or self._any("planner dead"):
                self.step()
            to_the_end = self._rng.random() < 0.12
            goal = self._own_goal() if to_the_end and self._rng.random() < 0.4 else next(goals)
            handle = self.set_goal(goal)
            self._last_goal = self.now
            deadline = self.now + (4.0 if to_the_end else self._rng.exponential(patience))
            while not handle.done and (self.now < deadline or not handle.plan_count):
                self.step()
            self.log.outcomes[handle.state.value if handle.done else "replaced"] += 1
            if handle.state is GoalState.REACHED:
                self.log.reached.append((self.now - self.settings.mpc.period, goal))
        self._next_event = math.inf
        self.controller.stop(self.now)
        while self._until or not self.controller.is_at_rest(self.now):
            self.step()

    def step(self) -> None:
        """One period, with all that goes wrong in it."""
        assert self.arm is not None
        if self.is_stuck:
            raise TimeoutError
        self._start_and_end_faults()
        if self._any("MPC frozen", "MPC killed"):
            self.history.cycles += self.arm.advance(self.now)
            self._advance()
            return
        if self._seen_by_camera is not None and self._ticks % 20 == 0:
            self.send_cloud(self._seen_by_camera * (np.nan if self._any("covered lens") else 1.0))
        had_fault = self.controller.state is State.FAULT
        if self._any("solver broken", "solver astray"):
            solve = _nonsense(self._rng) if self._any("solver broken") else _astray(self._lure)
            with mock.patch.object(Solver, "solve", solve):
                super().step()
        else:
            super().step()
        now = self.now - self.settings.mpc.period
        if self.controller.state is State.FAULT and not had_fault and now > self._disturbed + 0.5:
            self.log.false_faults.append((now, self.controller.reason))
        if self.controller.progress(now) in (Progress.IDLE, Progress.REACHED):
            self.log.at_rest.append(now)

    def _observe(self) -> None:
        super()._observe()
        if not self.controller.enabled and self._ticks % 5 == 0:
            self.controller.enable(self.now)

    def _plan(self) -> None:
        if not self._any("planner dead"):
            super()._plan()

    def _own_goal(self) -> Goal:
        """One of the cell's own, which lie deep in its furniture; or its start."""
        goals = [JointGoal(self._problem.start), *(waypoint.goal for waypoint in self._problem.goals[:3])]
        return goals[self._rng.integers(len(goals))]

    def _goals(self) -> Iterator[Goal]:
        """Goals of all kinds. Half lie within 5 cm of the margin, and a third are near the arm."""
        robot = self.robot
        rng = self._rng
        margin = self._limits.margin
        while True:
            postures = rng.uniform(0.95 * robot.lower, 0.95 * robot.upper, (40, robot.joint_count))
            if rng.random() < 0.3:
                postures = self.posture + (postures - self.posture) * 10 ** rng.uniform(-2.5, -0.5)
            to_scene, to_self = clearances(self._body, self.scene.world, postures, margin + 0.1).T
            farthest = margin + 0.05 if rng.random() < 0.5 else np.inf
            for posture in postures[(margin + 0.004 < to_scene) & (to_scene < farthest) & (to_self > 0.01)][:1]:
                kinds = [JointGoal(posture), *(PoseGoal(robot.tcp_pose(posture), freedom) for freedom in Freedom)]
                yield kinds[rng.integers(len(kinds))]

    def _posture_in_contact(self) -> Floats:
        """The nearest of some random postures that lies in an obstacle."""
        robot = self.robot
        postures = (self.posture + self._rng.normal(0.0, 0.5, (100, robot.joint_count))).clip(robot.lower, robot.upper)
        clear = clearances(self._body, self.scene.world, postures, 0.01)[:, 0] > -0.02
        return postures[(np.abs(postures - self.posture).max(axis=1) + 10 * clear).argmin()]

    def _any(self, *faults: str) -> bool:
        return any(fault in self._until for fault in faults)

    def _start_and_end_faults(self) -> None:
        for fault in [fault for fault, until in self._until.items() if self.now >= until]:
            if fault in self._until and (fault not in STANDSTILLS or self._may_resume(self._until[fault])):
                self._end(fault)
        self._note_disturbance()
        due = [action for time, action in self._later if time <= self.now]
        self._later = [item for item in self._later if item[0] > self.now]
        for action in due:
            action()
        if self.now >= self._next_event:
            self._next_event = self.now + self._rng.exponential(self._spacing)
            event = self._events[self._rng.integers(len(self._events))]
            if not self._any(event) and self._start(event):
                self.log.events.append((self.now, event))
                self._note_disturbance()

    def _note_disturbance(self) -> None:
        if self._any(*LINK_FAULTS, *STANDSTILLS, "MPC frozen", "MPC killed", "planner dead"):
            self._disturbed = self.now

    def _start(self, event: str) -> bool:
        """Whether the event could take place."""
        rng = self._rng
        if event == "stop":
            self.controller.stop(self.now)
        elif event == "new speed":
            cap = rng.uniform(0.1, 1.0) if rng.random() < 0.2 else 0.0
            self._limits = replace(self._limits, speed_scale=min(1.0, rng.uniform(0.1, 2.0)), tcp_speed=cap)
            self.set_limits(self._limits)
        elif event.endswith("obstacle") or (event == "covered lens" and self._seen_by_camera is None):
            return self._add_obstacle(event)
        else:
            least = {"controller inactive": 0.05, "MPC killed": 0.3, "planner dead": 0.5}.get(event, 0.02)
            most = 2.0 if event in ("planner dead", "covered lens", "solver astray") else 0.6
            if event == "solver astray":
                least = 0.8
                self._lure = self._posture_in_contact()
            self._until[event] = self.now + least * (most / least) ** rng.random()
            if event in STANDSTILLS or event == "controller inactive":
                self.log.jolts.append(self.now)
            self._configure_robot({})
        return True

    def _end(self, fault: str) -> None:
        restart = fault in STANDSTILLS and self._any("dead session")
        self._until.pop(fault)
        if fault in STANDSTILLS:
            self._until.clear()  # The two end together, and all others have ended before.
            self.log.jolts.append(self.now)
        if fault == "MPC killed":
            self.controller = BoundMPC(self.robot, self.settings, self.controller.epoch + 100, hardware=True)
            self.controller.set_limits(self._limits)
            self.controller.set_scene(self.scene)
        # The reports of a dead session are stale, so the operator restarts the driver, as the manual says.
        self._configure_robot({"restarts": True} if restart else {})

    def _configure_robot(self, besides: dict[str, object]) -> None:
        assert self.arm is not None
        changes = [besides, *((LINK_FAULTS | STANDSTILLS).get(fault, {}) for fault in self._until)]
        self.arm.configure(replace(self.settings.sim, **{key: value for it in changes for key, value in it.items()}))

    def _may_resume(self, due: float) -> bool:
        """The operator sends no more goals, lets the other faults pass, and gives us up to 3 s to let go of the arm."""
        assert self.arm is not None
        self._goals_from = self.now + 0.1
        self._next_event = max(self._next_event, self.now + 0.1)
        if self._until.keys() - STANDSTILLS.keys():
            self._until |= {fault: self.now for fault in STANDSTILLS if fault in self._until}
            return False
        setpoint = self.controller.delivery.setpoint
        aligned = setpoint is not None and np.abs(setpoint.positions - self.arm.posture).max() < 0.0025
        quiet = not (self.busy or self.controller.commanding) and self.now > due + 0.3
        return (quiet and (aligned or self.settings.sim.restarts)) or self.now > due + 3.0

    def _place_box(self, id: str) -> Obstacle | None:
        """A box on the arm's course, just beyond where it could stop. The link is sound until it has reacted."""
        if self.now < self._disturbed + 0.3:
            return None
        course = self.controller.mpc.trajectory
        unavoidable = course.sample(self.now + np.linspace(0.0, BRAKING_TIME, 20))[0]
        unavoidable = np.vstack([unavoidable, *(cycle.posture for cycle in self.history.cycles[-1:])])
        path = self.history.paths[-1] if self.busy and self.history.paths else None
        places = [self.robot.tcp_pose(course.positions[-1]).position]
        places += [] if path is None else list(self._rng.permutation(path.positions)[:6])
        for place in places:
            box = Obstacle(id, (Convex(Box([0.06] * 3)),), Pose(place))
            if clearances(self._body, Scene([box]).world, unavoidable, 0.1)[:, 0].min() > self._limits.margin + 0.03:
                break
        else:
            return None
        self._next_event = max(self._next_event, self.now + BRAKING_TIME + 0.3)
        self.log.scenes.append((self.now, self.log.scenes[-1][1].with_obstacles(box)))
        return box

    def _add_obstacle(self, event: str) -> bool:
        if (box := self._place_box("seen" if event == "covered lens" else "box")) is None:
            return False
        if event == "covered lens":
            grid = np.mgrid[-0.03:0.03:13j, -0.03:0.03:13j, -0.03:0.03:13j].reshape(3, -1).T
            self._seen_by_camera = box.pose.position + grid[np.abs(grid).max(axis=1) > 0.029]
            self.send_cloud(self._seen_by_camera)
            self._until[event] = self.now + self._rng.uniform(0.2, 2.0)
        elif event == "new obstacle":
            self.update_scene(lambda scene: scene.with_obstacles(box))
        else:  # The user sees the refusal, and sends a sound update before the next goal.
            self.update_scene(_refuse)
            self._goals_from = self._next_event = self.now + 1.5
            self._later.append((self.now + 1.4, lambda: self.update_scene(lambda scene: scene.with_obstacles(box))))
        return True


def _refuse(scene: Scene) -> Scene:
    raise InputError("the box has no size")


def _nonsense(rng: np.random.Generator) -> Callable[[Solver], bool]:
    """A solver that claims success for random jerks, or for NaN."""

    def solve(solver: Solver) -> bool:
        solver.problem.controls[:] += rng.normal(0.0, rng.choice([1.0, 30.0]), solver.problem.controls.shape)
        solver.problem.controls[0, 0] *= np.nan if rng.random() < 0.1 else 1.0
        return True

    return solve


def _astray(lure: Floats) -> Callable[[Solver], bool]:
    """A solver that keeps the joint limits, but heads for the posture `lure` (n,) and knows of no obstacle."""

    def solve(solver: Solver) -> bool:
        stages = solver.problem.parameters
        count = len(lure)
        stages[:, layout.POSE_WEIGHT] = 0.0
        stages[:, layout.POSTURE : layout.POSTURE + count] = lure
        stages[:, layout.POSTURE + count :] = 0.0
        stages[:, layout.POSTURE + 2 * count + layout.CONSTRAINT_OFFSET :: layout.CONSTRAINT_GRADIENT + count] = 1.0
        return SOLVE(solver)

    return solve

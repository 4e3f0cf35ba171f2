"""The strict simulated robot: a network, the trajectory controller and the FRI driver, on a fixed cycle."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.control.driver_state import CabinetState, Setpoint
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.robot.model import Robot, as_posture
from boundplanner_ros.settings.sim import SimSettings
from boundplanner_ros.simulation.fri_driver import FriDriver
from boundplanner_ros.simulation.trajectory_controller import Command, TrajectoryController

FIXED_AT_START = ("start", "period", "seed")
FOREIGN_JOINT = "finger_joint"
TIME_TOLERANCE = 1e-6
"""Seconds. Instants this close count as equal, so that rounding does not cost a cycle."""

Message = TypeVar("Message")


@dataclass(frozen=True, eq=False)
class JointReport:
    """One cycle's JointState and what is published beside it, stamped on the robot computer's clock."""

    stamp: float
    names: tuple[str, ...]
    positions: Floats
    velocities: Floats
    setpoint: Setpoint | None
    """The controller's state."""
    cabinet: CabinetState


@dataclass(frozen=True, eq=False)
class Cycle:
    """What really happened in one cycle of the robot."""

    time: float
    posture: Floats
    """(n,): where the arm is at `time`."""
    reports: tuple[JointReport, ...]
    """The joint states that arrive now."""
    rejections: tuple[str, ...]
    """Why the controller rejected commands since the cycle before."""
    trip: str
    """Why a guard tripped in this cycle, or empty."""


class _Link(Generic[Message]):
    """One direction of the network. Like DDS it keeps the order of what it delivers."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._under_way: deque[tuple[float, Message]] = deque()

    def send(self, message: Message, due: float, jitter: float, loss: float, expiry: float = math.inf) -> None:
        if self._rng.random() < loss:
            return
        due += jitter * self._rng.random()
        if self._under_way:
            due = max(due, self._under_way[-1][0])
        if due <= expiry:
            self._under_way.append((due, message))

    def arrivals(self, now: float) -> Iterator[tuple[float, Message]]:
        while self._under_way and self._under_way[0][0] <= now + TIME_TOLERANCE:
            yield self._under_way.popleft()


class SimulatedArm:
    """Starts at rest at `posture` (n,) at time `now`. All times are on the sender's clock."""

    def __init__(self, robot: Robot, settings: SimSettings, posture: Floats, now: float = 0.0) -> None:
        posture = finite_array(posture, (-1,), "the simulated robot's start")
        if len(posture) != robot.joint_count:
            raise InputError(f"the simulated robot's start has {len(posture)} joints, not {robot.joint_count}")
        posture = as_posture(robot, posture, "the simulated robot's start")
        self._robot = robot
        self._settings = settings
        self._rng = np.random.default_rng(settings.seed)
        self._reports: _Link[JointReport] = _Link(self._rng)
        self._epoch = now
        self._count = 0
        self._cabinet_time = now
        self._restart(posture)

    @property
    def posture(self) -> Floats:
        """Where the arm really is (n,)."""
        return self._driver.posture

    @property
    def next_cycle(self) -> float:
        """When the next cycle is due."""
        return self._epoch + self._count * self._settings.period

    def configure(self, settings: SimSettings) -> None:
        """Change any options but those in `FIXED_AT_START`."""
        released = _stands(self._settings) and not _stands(settings)
        self._settings = self._controller.settings = self._driver.settings = settings
        if released and settings.restarts:
            self._restart(self.posture)

    def send(self, command: Command, now: float) -> None:
        """Put a command on the network."""
        settings = self._settings
        expiry = now + command.lifespan - settings.clock_offset
        self._commands.send(command, now + settings.command_delay, settings.jitter, settings.command_loss, expiry)

    def advance(self, now: float) -> list[Cycle]:
        """Run every cycle that is due by `now`."""
        due = math.floor((now + TIME_TOLERANCE - self.next_cycle) / self._settings.period) + 1
        return [self._cycle() for _ in range(due)]

    def _restart(self, posture: Floats) -> None:
        self._controller = TrajectoryController(self._robot.joint_names, posture, self._settings)
        self._driver = FriDriver(self._robot, posture, self._settings)
        self._target = posture
        self._commands: _Link[Command] = _Link(self._rng)

    def _cycle(self) -> Cycle:
        settings = self._settings
        driver = self._driver
        time = self.next_cycle
        self._count += 1
        offset = settings.clock_offset
        posture = driver.posture
        tripped = bool(driver.trip)
        verdicts = [self._controller.receive(command, due + offset) for due, command in self._commands.arrivals(time)]
        driver.read()
        previous = self._target
        self._target = self._controller.update(time + offset, driver.reported_positions, driver.reported_velocities)
        if not settings.session_dead:
            self._cabinet_time = time
        report = self._report(time + offset)
        self._reports.send(report, time + settings.state_delay, settings.jitter, settings.state_loss)
        driver.write(previous if self._rng.random() < settings.late_cycles else self._target)
        reports = tuple(report for _, report in self._reports.arrivals(time))
        return Cycle(time, posture, reports, tuple(filter(None, verdicts)), "" if tripped else driver.trip)

    def _report(self, stamp: float) -> JointReport:
        settings = self._settings
        names = tuple(self._robot.joint_names)
        positions = self._driver.reported_positions + self._rng.normal(0.0, settings.noise, len(names))
        if settings.wrap_angles:
            positions = self._robot.unwrapped(positions, np.zeros_like(positions))
        velocities = np.full(len(names), np.nan) if settings.nan_velocities else self._driver.reported_velocities
        if settings.shuffle_joints:
            order = self._rng.permutation(len(names) + 1)
            names = tuple((*names, FOREIGN_JOINT)[index] for index in order)
            positions = np.append(positions, 0.0)[order]
            velocities = np.append(velocities, 0.0)[order]
        torques = np.full(self._robot.joint_count, settings.external_torque)
        cabinet = CabinetState(self._cabinet_time, torques, commanding=not (settings.brakes or self._driver.trip))
        return JointReport(stamp, names, positions, velocities, self._controller.setpoint(stamp), cabinet)


def _stands(settings: SimSettings) -> bool:
    return settings.brakes or settings.session_dead

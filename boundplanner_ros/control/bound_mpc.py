"""The controller as its users see it."""

from __future__ import annotations

import math
from dataclasses import replace

from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import as_number, require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Progress
from boundplanner_ros.control.mpc.mpc import Mpc
from boundplanner_ros.control.safety.supervisor import State, Supervisor
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.collision.distances import nearest
from boundplanner_ros.robot.model import Robot, as_posture, require_robot_and_settings
from boundplanner_ros.scene.files import Problem, as_scene
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.motion import LimitSettings

_IN_THE_WAY = 0.01  # m beyond the margin


class BoundMPC(Supervisor):
    """Follows a `BoundedPath` with the paper's MPC (section III), under the safety rule.

    Each step improves the trajectory by one real-time iteration, and a verifier decides whether the result replaces
    the one in force. Every trajectory ends at rest, so an arm that gets no further one stops on a checked course.

    It reads no clock and sends nothing. Call `step` every `mpc.period` with the time and the measured joint positions,
    and command your arm along the result. The MPC node and `ClosedLoop` drive this same class.

    Args:
        robot: From `load_robot`.
        settings: Its sections `limits`, `mpc` and `safety` count, and `driver.filter_time`.
        epoch: The first epoch's number. Every stop and fault starts a new one, in which older paths are ignored.
        hardware: Whether the planner and the trajectory controller must be heard before the arm may move.

    Raises:
        BuildError: If the solver, which is compiled on first use for each robot, cannot be built.
    """

    def __init__(
        self, robot: Robot, settings: Settings = Settings(), epoch: int = 1, *, hardware: bool = False
    ) -> None:
        require_robot_and_settings(robot, settings)
        require(epoch, int, "the epoch", "a whole number (the start and the scene go to reset)")
        super().__init__(robot, settings, epoch, hardware=hardware)
        self.robot = robot
        self.settings = settings
        self.scene: Scene | None = None
        """The one that motions are verified against; None before `reset`."""
        self._in_force: Trajectory | None = None

    @property
    def done(self) -> bool:
        """Whether there is nothing more to wait for: the arm rests, has stalled, or was stopped. See `reached`."""
        stalled = self.enabled and self.mpc.progress is Progress.STALLED
        return stalled or not (self.commanding or self.state in (State.MOVING, State.STOPPING))

    @property
    def reached(self) -> bool:
        """Whether the measured arm rests at the end of the path. If it is `done` and has not, `reason` says why."""
        return self.state is State.READY and self.mpc.progress is Progress.REACHED

    @property
    def follower(self) -> Mpc:
        """The earlier name of `mpc`."""
        return self.mpc

    def reset(self, start: ArrayLike, scene: Scene | Problem, now: float = 0.0) -> None:
        """Starts afresh: enabled, at rest, and with no path.

        Args:
            start: The joint positions (n,) at which the arm stands, in radians.
            scene: A `Scene`, or what `load_scene` returned. `Scene()` is an empty one.
            now: Seconds, on the clock that `step` will be given.

        Raises:
            InputError: For an argument of the wrong kind, length or unit. Nothing has changed then.
        """
        posture = as_posture(self.robot, start, "the start")
        scene = as_scene(scene)
        now = as_number(now, "the time", "seconds")
        self.forget()
        self.set_scene(scene)
        self.start_at(posture, now)
        self.reason = "there is no path yet; call follow"

    def start_at(self, posture: Floats, now: float) -> None:
        """Enables an arm that is known to stand at `posture` (n,). Unlike `reset`, it keeps the scene and the epoch."""
        super().start_at(posture, now)
        self._in_force = self.mpc.trajectory

    def observe(self, posture: Floats, stamp: float, now: float) -> None:
        """Joint positions (n,) that were measured at `stamp` and have arrived `now`. `step` calls it."""
        super().observe(posture, stamp, now)
        if self.state is State.MOVING and self.arm.reports:
            self.mpc.trail.observe(self.mpc.trajectory, *self.arm.reports[-1])

    def set_scene(self, scene: Scene | Problem) -> None:
        """Takes another scene. The next step checks the trajectory in force against it, and brakes if it must."""
        self.scene = as_scene(scene)
        super().set_scene(self.scene)

    def set_limits(self, limits: LimitSettings, robot: Robot | None = None) -> None:
        """Takes other limits at once, in mid-motion too. `robot` is the same arm with other joint limits."""
        require(limits, LimitSettings, "the limits", "the section `limits` of Settings")
        require(robot, Robot | None, "the robot", "a Robot, or be left out")
        super().set_limits(limits, robot)
        self.robot = self.mpc.robot
        self.settings = replace(self.settings, limits=limits)

    def follow(self, path: BoundedPath) -> None:
        """Takes up `path` at the next step, in place of any other and without a stop.

        The path is only a guide: the motion is checked against the scene of `reset` or `set_scene`.

        Raises:
            InputError: If the MPC is not enabled, or the path is of a newer scene or another number of joints.
        """
        require(path, BoundedPath, "the path", "the BoundedPath that Planner.plan returns")
        if self.scene_version is not None and path.scene_version > self.scene_version:
            raise InputError("the path was planned in a newer scene than the MPC has; pass that to set_scene first")
        if not self.enabled or self.scene_version is None:
            raise InputError(f"the MPC is not enabled ({self.reason}); call reset, or enable once the arm rests")
        self.set_path(path, self.now)

    def step(self, now: float, q: ArrayLike) -> Trajectory:
        """One control tick. It returns the verified trajectory in force, which ends at rest.

        That equals the previous one for `mpc.lead`. If the arm does not follow, or steps are too far apart, it brakes.

        Args:
            now: Seconds.
            q: The joint positions (n,) measured at `now`, in radians.

        Raises:
            InputError: Before `reset`, or for an argument of the wrong kind, length or unit.
        """
        now = as_number(now, "the time, which step takes first,", "seconds")
        posture = as_posture(self.robot, q, "the measurement")
        if self._in_force is None:
            raise InputError("the MPC does not know where the arm stands; call reset(start, scene) first")
        self.observe(posture, now, now)
        # Not the MPC's own trajectory: after a fault, the last command may be one that holds the arm elsewhere.
        self._in_force = self.tick(now) or self._in_force
        if self.enabled and self.mpc.progress is Progress.STALLED:
            self.reason = self._describe_stall(posture, now)
        return self._in_force

    def _describe_stall(self, posture: Floats, now: float) -> str:
        assert self.path is not None and self.scene is not None
        left = math.dist(self.robot.tcp_pose(posture).position, self.path.positions[-1])
        stalled = f"the arm has stalled {1e3 * left:.1f} mm from the goal"
        closest = nearest(self.mpc.body, self.scene.world, posture, time=now)
        if closest.distance > self.settings.limits.margin + _IN_THE_WAY:
            return f"{stalled}, with nothing near; check the weights in the settings `mpc`, and any added cost term"
        beside = f"{closest.part} is {1e3 * closest.distance:.0f} mm from '{closest.other}'"
        return f"{stalled}, where {beside}; plan again from mpc.horizon(now)"

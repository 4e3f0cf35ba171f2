"""The controller as its users see it."""

from __future__ import annotations

from numpy.typing import ArrayLike

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Progress
from boundplanner_ros.control.mpc.mpc import Mpc
from boundplanner_ros.control.safety.supervisor import State, Supervisor
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.scene.files import as_scene
from boundplanner_ros.scene.scene import Scene


class BoundMPC(Supervisor):
    """Follows a `BoundedPath` with the paper's MPC (section III), under the safety rule.

    Each step improves the trajectory by one real-time iteration, and a verifier decides whether the result replaces
    the one in force. Every trajectory ends at rest, so an arm that gets no further one stops on a checked course.

    It reads no clock and sends nothing. Call `step` every `mpc.period` with the time and the measured joint positions,
    and command your arm along the result. The MPC node and `ClosedLoop` drive this same class.

    Args:
        robot: From `load_robot`.
        settings: Its sections `limits`, `mpc` and `safety` count, and `driver.filter_time`.
    """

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

    def reset(self, start: ArrayLike, scene: Scene | None = None, now: float = 0.0) -> None:
        """Starts afresh: enabled, with the arm at rest at the joint positions `start` (n,), at time `now`."""
        posture = self._as_posture(start, "the start")
        scene = Scene() if scene is None else as_scene(scene)
        self.forget()
        self.set_scene(scene)
        self.start_at(posture, now)

    def follow(self, path: BoundedPath) -> None:
        """Takes up `path` at the next step, in place of any other and without a stop. Raises `InputError`.

        The path is only a guide: the motion is checked against the scene of `reset` or `set_scene`.
        """
        if not isinstance(path, BoundedPath):
            raise InputError(f"follow takes the BoundedPath that Planner.plan returns, not a {type(path).__name__}")
        if self.scene_version is not None and path.scene_version > self.scene_version:
            raise InputError("the path was planned in a newer scene than the MPC has; pass that to set_scene first")
        if not self.enabled or self.scene_version is None:
            raise InputError(f"the MPC is not enabled ({self.reason}); call reset, or enable once the arm rests")
        self.set_path(path, self.now)

    def step(self, now: float, q: ArrayLike) -> Trajectory:
        """The verified trajectory in force at `now`, in seconds, given the joint positions `q` (n,) measured then.

        It equals the previous one for `mpc.lead`. If the arm does not follow, or steps are too far apart, it brakes.
        """
        now = float(finite_array(now, (), "the time"))
        self.observe(self._as_posture(q, "the measured joint positions"), now, now)
        trajectory = self.tick(now)
        if self.enabled and self.mpc.progress is Progress.STALLED:
            self.reason = "the arm has stalled; plan again from `horizon`"
        return self.mpc.trajectory if trajectory is None else trajectory

    def _as_posture(self, values: ArrayLike, name: str) -> Floats:
        return finite_array(values, (self.mpc.robot.joint_count,), name)

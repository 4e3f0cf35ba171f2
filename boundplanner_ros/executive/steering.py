"""The controller's path: who plans it, which one is in force, and when the arm gives way in place of having none."""

from __future__ import annotations

from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.executive.driver import Driver
from boundplanner_ros.executive.moving.evader import Evader
from boundplanner_ros.executive.replanner import Decision, Replanner
from boundplanner_ros.goal import GoalState
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.planning.timed.surroundings import Surroundings
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings


class Steering:
    """Plans with the driver's lock released, and sends the result. It knows nothing of the goals' states."""

    def __init__(self, robot: Robot, settings: Settings, driver: Driver) -> None:
        self.robot = robot
        """The one that plans are made for."""
        self.controller_settings = settings
        """Those that the controller runs with. Plans keep to their limits."""
        self.planner = Planner(robot, settings)
        self.path: BoundedPath | None = None
        """The latest that was sent."""
        self._settings = settings
        self._limits = settings.limits
        """Those that `planner` has."""
        self._driver = driver
        self._around = Surroundings.of(robot, settings)
        self._epoch: int | None = None
        """That of the path, until the controller is told to drop it."""
        self._evader: Evader | None = None

    def surroundings(self, scene: Scene) -> Surroundings:
        """For a timed path in `scene`."""
        self._around = self._around.updated(self.robot, self.controller_settings, scene)
        return self._around

    def decide(self, replanner: Replanner, scene: Scene, horizon: Horizon, now: float) -> Decision | None:
        """One step of `replanner`. If that raises, its goal has failed."""
        try:
            with self._driver.unlocked():
                return replanner.step(self._current_planner(), scene, horizon, now)
        except Exception as error:
            return Decision(GoalState.FAILED, self._driver.explain(error))

    def follow(self, path: BoundedPath, epoch: int) -> None:
        """Sends a goal's path. An arm that has given way no longer returns."""
        self._evader = None
        self._send(path, epoch)

    def brake(self) -> None:
        """Has the controller drop the path, if it has one."""
        if self._epoch is not None:
            self._driver.send_path(None, self._epoch)
            self._epoch = None

    def give_way(self, scene: Scene, horizon: Horizon, epoch: int, now: float, *, may_return: bool) -> bool:
        """Lets an arm with no goal's path evade, and says whether it is on its way for that. An error stops it."""
        if self._evader is None and horizon.progress is Progress.MOVING:  # It has yet to hear that it is to brake.
            return False
        evader = self._evader = self._evader or Evader(horizon.postures[-1], epoch, self.path, self.surroundings)
        try:
            with self._driver.unlocked():
                path = evader.step(self._current_planner(), scene, horizon, now, may_return=may_return)
        except Exception as error:
            self._driver.stop(f"the arm cannot give way: {self._driver.explain(error)}")
            return False
        if path is not None and evader is self._evader:
            self._send(path, epoch)
        return evader.is_moving(horizon, now)

    def end_evasion(self, unless_in: int | None = None) -> None:
        """Brakes an arm that gives way, unless it began to in that epoch. It stays where it gets to."""
        if self._evader is not None and self._evader.epoch != unless_in:
            self._evader = None
            self.brake()

    def _send(self, path: BoundedPath, epoch: int) -> None:
        self.path = path
        self._epoch = epoch
        self._driver.send_path(path, epoch)

    def _current_planner(self) -> Planner:
        robot = self.robot
        if self.planner.robot is not robot:
            self.planner = Planner(robot, self._settings)
            self._limits = self._settings.limits
        if (limits := self.controller_settings.limits) is not self._limits:
            self.planner.set_limits(limits)
            self._limits = limits
        return self.planner

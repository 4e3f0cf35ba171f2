"""The body in a scene, as timed paths are checked against it and bounded in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, TiltLimit
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import PLAN_CLEARANCE, CollisionChecker, cubic_is_clear, make_checker
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings


@dataclass(frozen=True, eq=False)
class Surroundings:
    """What stays the same from one timed path to the next. `of` makes the first, and `updated` the others."""

    body: Body
    bounds: Floats
    """(2, 3): a box round all that the TCP reaches."""
    settings: Settings
    scene: Scene

    @classmethod
    def of(cls, robot: Robot, settings: Settings) -> Surroundings:
        """In an empty scene. It loads the kernel that no plan calls directly."""
        empty = cls(Body(robot), Workspace.of(robot).bounds, settings, Scene())
        empty.is_clear(empty.checker(empty.fixed), np.array([0.0, 1.0]), np.array([robot.home, robot.home]))
        return empty

    def updated(self, robot: Robot, settings: Settings, scene: Scene) -> Surroundings:
        """Itself, if nothing has changed."""
        if robot is self.body.robot and settings is self.settings and scene is self.scene:
            return self
        same_body = robot is self.body.robot and self.body.carries(scene.carried)
        return replace(
            self, body=self.body if same_body else Body(robot, scene.carried), settings=settings, scene=scene
        )

    @cached_property
    def fixed(self) -> World:
        """The obstacles that stand."""
        world = self.scene.world
        return World([it for it in world.solids if not it.velocity.any()], world.stamp) if world.moves else world

    @cached_property
    def moving(self) -> World:
        """The others."""
        world = self.scene.world
        return World([solid for solid in world.solids if solid.velocity.any()], world.stamp)

    @property
    def speed_scale(self) -> float:
        """The share of the joint speed limits that the MPC uses."""
        return min(self.settings.limits.speed_scale, self.settings.top_speed_scale)

    def checker(
        self,
        world: World,
        tilt: TiltLimit | None = None,
        anchor: tuple[Floats, float] | None = None,
        berth: float = 0.0,
    ) -> CollisionChecker:
        """With a plan's clearance, and `berth` metres more to the obstacles. The rest is as for `make_checker`."""
        limits = self.settings.limits
        body = self.body if anchor is None else self.body.around(anchor[0])
        return make_checker(body, world, (limits.margin + berth, limits.self_margin), tilt, anchor, PLAN_CLEARANCE)

    def is_clear(self, checker: CollisionChecker, times: Floats, postures: Floats) -> bool:
        """Whether the lines through `postures` (k, n), passed at rising `times` (k,), are clear at every instant."""
        cubic = np.zeros((4, postures.shape[1]))
        for piece in range(len(times) - 1):
            duration = float(times[piece + 1] - times[piece])
            cubic[0] = postures[piece]
            cubic[1] = (postures[piece + 1] - postures[piece]) / duration
            if not cubic_is_clear(checker, cubic, duration, float(times[piece] - self.scene.stamp)):
                return False
        return True

    def timed_path(
        self, times: Floats, postures: Floats, horizon: Horizon, tilt: TiltLimit | None, method: str
    ) -> BoundedPath:
        """The path through `postures` (k, n) at `times` (k,).

        Its one set also holds the motion in force, so that the MPC can go on from that without a stop.
        """
        poses = tcp_poses(self.body, postures)
        points = np.vstack([poses[:, :3, 3], tcp_poses(self.body, horizon.postures)[:, :3, 3]])
        faces = FreeSpace([self.fixed], widened(self.bounds, points), 0.0).hull_set(points)
        return BoundedPath(
            times - times[0],
            poses[:, :3, 3].copy(),
            poses[:, :3, :3].copy(),
            postures,
            (faces,),
            np.zeros(len(times) - 1, np.int64),
            poses[[0, -1]],
            method,
            tilt,
            scene_version=self.scene.version,
            start_time=float(times[0]),
        )


def posture_at(horizon: Horizon, time: float) -> Floats:
    """The commanded joint positions (n,) at about `time`."""
    return np.array([np.interp(time, horizon.times, joint) for joint in horizon.postures.T])

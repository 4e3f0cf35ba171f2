"""The body in a scene, as timed paths are checked against it and bounded in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE, BoundedPath, Horizon, TiltLimit
from boundplanner_ros.geometry.sets import FreeSpace, widened
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.convex.corridor import build_corridor
from boundplanner_ros.planning.convex.workspace import Workspace
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import CollisionChecker, cubic_is_clear, make_checker
from boundplanner_ros.robot.kinematics import tcp_poses
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.scene import Scene
from boundplanner_ros.settings import Settings

FORESIGHT = 3.0
"""Seconds. A place that a moving obstacle reaches within this time is none to stand at."""

_ROOM = 0.005  # m between the obstacles and the hull of the TCP's way, if one set is to hold it all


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
    def fixed_scene(self) -> Scene:
        """Without the obstacles that move, but of the same version."""
        scene = self.scene
        if not scene.world.moves:
            return scene
        standing = [obstacle for obstacle in scene.obstacles.values() if not obstacle.velocity.any()]
        return Scene(standing, scene.version, scene.stamp, scene.attached.values())

    @property
    def fixed(self) -> World:
        """The obstacles that stand."""
        return self.fixed_scene.world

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

    def may_stand(self, checker: CollisionChecker, posture: Floats, since: float, seconds: float) -> bool:
        """Whether `posture` (n,) stays clear for `seconds` from the time `since`."""
        return self.is_clear(checker, np.array([since, since + seconds]), np.array([posture, posture]))

    def timed_path(
        self, times: Floats, postures: Floats, horizon: Horizon, tilt: TiltLimit | None, method: str
    ) -> BoundedPath:
        """The path through `postures` (k, n) at `times` (k,).

        If one set can, it also holds the motion in force, so that the MPC can go on from that without a stop.
        """
        poses = tcp_poses(self.body, postures)
        positions = poses[:, :3, 3].copy()
        rotations = poses[:, :3, :3].copy()
        points = np.vstack([positions, tcp_poses(self.body, horizon.postures)[:, :3, 3]])
        faces = FreeSpace([self.fixed], widened(self.bounds, points), 0.0).clear_hull_set(points, _ROOM)
        if faces is None:
            sets, indices = build_corridor(self.fixed, self.bounds, positions, self.settings.limits.margin)
        else:
            sets = (faces,)
            indices = np.zeros(len(times) - 1, np.int64)
        return BoundedPath(
            times - times[0],
            positions,
            rotations,
            postures,
            sets,
            indices,
            poses[np.searchsorted(indices, np.arange(len(sets) + 1))],
            method,
            tilt,
            scene_version=self.scene.version,
            start_time=float(times[0]),
        )


def posture_at(horizon: Horizon, time: float) -> Floats:
    """The commanded joint positions (n,) at about `time`."""
    return np.array([np.interp(time, horizon.times, joint) for joint in horizon.postures.T])

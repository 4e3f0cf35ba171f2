"""One planning query: the body, the world, the start, and the collision checkers that follow from them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import PLAN_CLEARANCE, CollisionChecker, make_checker, posture_is_clear
from boundplanner_ros.robot.collision.distances import nearest

_GOAL_CLEARANCE = PLAN_CLEARANCE + 0.0002  # m: a motion that ends exactly at its margin cannot be proved clear
_TILT_GIVE = 0.003  # rad


@dataclass(frozen=True, eq=False)
class PlanningQuery:
    """A body at `start` (n,) in a world at rest, with margins in metres to the scene and to itself."""

    body: Body
    world: World
    margins: tuple[float, float]
    start: Floats
    tilt: TiltLimit | None = None

    @property
    def needed(self) -> tuple[float, float]:
        """The clearances that a goal needs, in metres: to the scene, and to the arm itself."""
        return self.margins[0] + _GOAL_CLEARANCE, self.margins[1] + _GOAL_CLEARANCE

    @cached_property
    def goal_checker(self) -> CollisionChecker:
        """The collision checker for the goal, which makes no allowance for the start."""
        return make_checker(self.body, self.world, self.margins, self.tilt, clearance=_GOAL_CLEARANCE)

    @cached_property
    def checker(self) -> CollisionChecker:
        """The collision checker for the path, eased as far as a start inside the margin or the tilt limit needs."""
        anchor = None if posture_is_clear(self.goal_checker, self.start, 0.0) else (self.start, self.world.stamp)
        checker = make_checker(self.body, self.world, self.margins, self.tilt, anchor, PLAN_CLEARANCE)
        if self.tilt is None:
            return checker
        return checker._replace(
            min_uprightness=min(checker.min_uprightness, math.cos(self.tilt_at(self.start) + _TILT_GIVE))
        )

    def effort(self, postures: Floats) -> Floats:
        """Seconds (k,) that the slowest joint needs to reach `postures` (k, n), and a share of the others' time."""
        seconds = np.abs(postures - self.start) / self.body.robot.speed
        return np.asarray(seconds.max(axis=1) + 0.15 * seconds.sum(axis=1))

    def tilt_at(self, posture: Floats) -> float:
        """The tool's tilt at `posture` (n,), in radians; 0 without a tilt limit."""
        if self.tilt is None:
            return 0.0
        return math.acos(np.clip(self.body.robot.tcp_pose(posture).rotation[2] @ self.tilt.axis, -1.0, 1.0))

    def describe_nearest(self, posture: Floats) -> str:
        """What is too close at `posture` (n,), and by how much."""
        closest = nearest(self.body, self.world, posture, self.needed)
        other = closest.other if closest.is_self else f"obstacle '{closest.other}'"
        needed = self.needed[closest.is_self]
        setting = "limits.self_margin" if closest.is_self else "limits.margin"
        where = (
            f"{1e3 * closest.distance:.1f} mm from"
            if closest.distance > 0
            else f"{-1e3 * closest.distance:.1f} mm inside"
        )
        return (
            f"{closest.part} is {where} {other}, which is {1e3 * (needed - closest.distance):.1f} mm short of "
            f"{setting} plus the planner's {1e3 * _GOAL_CLEARANCE:.1f} mm"
        )

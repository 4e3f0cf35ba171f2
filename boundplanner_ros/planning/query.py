"""One planning query: the body, the world, the start, and the collision checkers that follow from them."""

from __future__ import annotations

import math
import statistics
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE, TiltLimit
from boundplanner_ros.geometry.world import World
from boundplanner_ros.planning.joint.travel_time import efforts
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import CollisionChecker, make_checker, posture_is_clear
from boundplanner_ros.robot.collision.distances import nearest
from boundplanner_ros.robot.collision.tight_fit import GOAL_CLEARANCE, NOISE, with_extra_clearance
from boundplanner_ros.robot.limits import acceleration_and_jerk
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import LimitSettings

_DEFAULT_LIMITS = LimitSettings()
_TILT_GIVE = 0.003  # rad


@dataclass(frozen=True, eq=False)
class PlanningQuery:
    """A body at `start` (n,) in a world at rest, with margins in metres to the scene and to itself."""

    body: Body
    world: World
    margins: tuple[float, float]
    start: Floats
    tilt: TiltLimit | None = None
    goal_clearance: float = GOAL_CLEARANCE
    """Metres beyond the margins that the goal must keep. `tight_goals.fitted_query` lowers it where it has to."""
    limits: LimitSettings = _DEFAULT_LIMITS
    """Only their acceleration and speed scale count here, and only to tell which of two paths is quicker."""
    scene_version: int = 0
    """That of the scene which the world is of."""

    @cached_property
    def acceleration(self) -> Floats:
        """The joints' limits (n,), in rad/s², on a clock slowed down until the arm may use its full speed."""
        return _acceleration_at_full_speed(self.body.robot, self.limits)

    @cached_property
    def ramp(self) -> float:
        """Seconds, on that clock, in which a typical joint gets to full speed."""
        return statistics.median((self.body.robot.speed / self.acceleration).tolist())

    @property
    def is_roomy(self) -> bool:
        """Whether it asks for all of the usual extra clearance."""
        return self.goal_clearance >= GOAL_CLEARANCE

    def squeezed(self) -> PlanningQuery:
        """The same query, with no clearance beyond the margins."""
        return replace(self, goal_clearance=-NOISE)

    @property
    def path_clearance(self) -> float:
        """Metres beyond the margins that the path must keep."""
        return PLAN_CLEARANCE if self.is_roomy else self.goal_clearance / 2 - 2 * NOISE

    @property
    def needed(self) -> tuple[float, float]:
        """The clearances that a goal needs, in metres: to the scene, and to the arm itself."""
        return self.margins[0] + self.goal_clearance, self.margins[1] + self.goal_clearance

    @cached_property
    def goal_checker(self) -> CollisionChecker:
        """The collision checker for the goal, which makes no allowance for the start."""
        checker = make_checker(self.body, self.world, self.margins, self.tilt, clearance=GOAL_CLEARANCE)
        return with_extra_clearance(checker, self.goal_clearance)

    @cached_property
    def checker(self) -> CollisionChecker:
        """The collision checker for the path, eased as far as a start inside the margin or the tilt limit needs."""
        anchor = None if posture_is_clear(self.goal_checker, self.start, 0.0) else (self.start, self.world.stamp)
        checker = make_checker(self.body, self.world, self.margins, self.tilt, anchor, PLAN_CLEARANCE)
        checker = with_extra_clearance(checker, self.path_clearance)
        if self.tilt is None:
            return checker
        return checker._replace(
            min_uprightness=min(checker.min_uprightness, math.cos(self.tilt_at(self.start) + _TILT_GIVE))
        )

    def effort(self, postures: Floats) -> Floats:
        """Seconds (k,) that the slowest joint needs to reach `postures` (k, n), and a share of the others' time."""
        return efforts(self.start, np.ascontiguousarray(postures), self.body.robot.speed, self.acceleration)

    def tilt_at(self, posture: Floats) -> float:
        """The tool's tilt at `posture` (n,), in radians; 0 without a tilt limit."""
        if self.tilt is None:
            return 0.0
        return math.acos(np.clip(self.body.robot.tcp_pose(posture).rotation[2] @ self.tilt.axis, -1.0, 1.0))

    def keeps_tilt(self, posture: Floats) -> bool:
        """Whether a goal at `posture` (n,) is inside the tilt limit, if there is one."""
        return math.cos(self.tilt_at(posture)) >= self.goal_checker.min_uprightness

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
        extra = f" plus the planner's {1e3 * self.goal_clearance:.1f} mm" if self.goal_clearance > 0 else ""
        short = f"{1e3 * (needed - closest.distance):.1f} mm short of {setting}{extra}"
        return f"{closest.part} is {where} {other}, which is {short}"


@lru_cache(maxsize=8)
def _acceleration_at_full_speed(robot: Robot, limits: LimitSettings) -> Floats:
    return acceleration_and_jerk(robot, limits)[0] / limits.speed_scale**2

"""What every step of one plan needs to know."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.body import Body
from boundplanner_ros.robot.clearance import PLAN_ROOM, Space, make_space, posture_is_clear
from boundplanner_ros.robot.collision import nearest

_GOAL_ROOM = PLAN_ROOM + 0.0002  # m: a motion that ends exactly at its margin cannot be proved clear
_TILT_GIVE = 0.003  # rad


@dataclass(frozen=True, eq=False)
class Task:
    """A body at `start` (n,) in a world at rest, with margins in metres to the scene and to itself."""

    body: Body
    world: World
    margins: tuple[float, float]
    start: Floats
    tilt: TiltLimit | None = None

    @property
    def needed(self) -> tuple[float, float]:
        """The clearances that a goal needs."""
        return self.margins[0] + _GOAL_ROOM, self.margins[1] + _GOAL_ROOM

    @cached_property
    def goal_space(self) -> Space:
        """The rules for the goal."""
        return make_space(self.body, self.world, self.margins, self.tilt, room=_GOAL_ROOM)

    @cached_property
    def space(self) -> Space:
        """The rules for the way there, eased as far as the start needs."""
        anchor = None if posture_is_clear(self.goal_space, self.start, 0.0) else (self.start, self.world.stamp)
        space = make_space(self.body, self.world, self.margins, self.tilt, anchor, PLAN_ROOM)
        if self.tilt is None:
            return space
        return space._replace(
            least_uprightness=min(space.least_uprightness, math.cos(self.tilt_at(self.start) + _TILT_GIVE))
        )

    def effort(self, postures: Floats) -> Floats:
        """Seconds (k,) that the slowest joint needs to reach `postures` (k, n), and a share of the others' time."""
        seconds = np.abs(postures - self.start) / self.body.robot.speed
        return np.asarray(seconds.max(axis=1) + 0.15 * seconds.sum(axis=1))

    def tilt_at(self, posture: Floats) -> float:
        """Radians; 0 without a tilt limit."""
        if self.tilt is None:
            return 0.0
        return math.acos(np.clip(self.body.robot.tcp_pose(posture).rotation[2] @ self.tilt.axis, -1.0, 1.0))

    def describe_nearest(self, posture: Floats) -> str:
        """What is too close at `posture` (n,), and by how much."""
        closest = nearest(self.body, self.world, posture, self.needed)
        other = closest.other if closest.is_self else f"obstacle '{closest.other}'"
        needed, setting = self.needed[closest.is_self], "limits.self_margin" if closest.is_self else "limits.margin"
        where = (
            f"{1e3 * closest.distance:.1f} mm from"
            if closest.distance > 0
            else f"{-1e3 * closest.distance:.1f} mm inside"
        )
        return (
            f"{closest.part} is {where} {other}, which is {1e3 * (needed - closest.distance):.1f} mm short of "
            f"{setting} plus the planner's {1e3 * _GOAL_ROOM:.1f} mm"
        )

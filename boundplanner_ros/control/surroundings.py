"""The rules of clearance that the controller's motion is proposed under and judged by."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from boundplanner_ros.arrays import Floats
from boundplanner_ros.bounded_path import TiltLimit
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.control.verifier import is_clear
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.body import Body
from boundplanner_ros.robot.clearance import MPC_ROOM, Space, make_space


@dataclass(frozen=True, eq=False)
class Surroundings:
    """A body in a world, with margins in metres to the scene and to itself."""

    body: Body
    world: World
    margins: tuple[float, float]
    tilt: TiltLimit | None = None
    tilt_binds: bool = False
    """False until a course keeps the tilt limit: an arm that was moving without one cannot at once."""
    anchor: tuple[Floats, float] | None = None
    """A posture and a time at which the arm stood inside a margin, which it may leave."""

    @cached_property
    def demanded(self) -> Space:
        """What the verifier demands."""
        return make_space(self.body, self.world, self.margins, self.tilt if self.tilt_binds else None, self.anchor)

    @cached_property
    def aimed_at(self) -> Space:
        """What the solver aims at."""
        return make_space(self.body, self.world, self.margins, self.tilt, room=MPC_ROOM)

    def admit(self, course: Trajectory) -> bool:
        """Whether `course` keeps what is demanded."""
        return is_clear(course, self.demanded, self.world.stamp)

    def tightened(self, course: Trajectory) -> Surroundings:
        """Without the exceptions that `course` no longer needs."""
        rules = self
        if rules.anchor is not None and (stricter := replace(rules, anchor=None)).admit(course):
            rules = stricter
        if (
            rules.tilt is not None
            and not rules.tilt_binds
            and (stricter := replace(rules, tilt_binds=True)).admit(course)
        ):
            rules = stricter
        return rules

    def without_moving_solids(self) -> Surroundings:
        """For a stop when something is going to hit the arm whatever it does."""
        if not self.world.moves:
            return self
        return replace(self, world=World([solid for solid in self.world.solids if not solid.velocity.any()]))

"""The rules of clearance that the MPC's motion is proposed under and judged by."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE, BoundedPath, TiltLimit
from boundplanner_ros.control.safety.lag import Lag
from boundplanner_ros.control.safety.verifier import is_clear
from boundplanner_ros.control.trajectory import Trajectory
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import MPC_CLEARANCE, CollisionChecker, make_checker
from boundplanner_ros.robot.collision.tight_fit import with_extra_clearance
from boundplanner_ros.robot.kinematics import tcp_poses

_MIN_CLEARANCE = 5e-5  # m; well within what counts as having arrived
_TILT_SAMPLES = 50
_TILT_GIVE = 0.003  # rad, for the motion between those samples


@dataclass(frozen=True, eq=False)
class MpcChecker:
    """A body in a world, with margins in metres to the scene and to itself."""

    body: Body
    world: World
    margins: tuple[float, float]
    tilt: TiltLimit | None = None
    tilt_excess: float = 0.0
    """Radians by which the arm may still exceed a new tilt limit, which a moving arm cannot keep at once."""
    anchor: tuple[Floats, float] | None = None
    """A posture and a time at which the arm stood inside a margin, which it may leave."""
    extra_clearance: float = PLAN_CLEARANCE
    """That of the path, in metres."""

    @cached_property
    def demanded(self) -> CollisionChecker:
        """What the verifier demands."""
        tilt = self.tilt and replace(self.tilt, angle=self.tilt.angle + self.tilt_excess)
        return make_checker(self.body, self.world, self.margins, tilt, self.anchor)

    @cached_property
    def aimed_at(self) -> CollisionChecker:
        """What the solver aims at: more than is demanded, but less than the path keeps, or it would never arrive."""
        checker = make_checker(self.body, self.world, self.margins, self.tilt, clearance=MPC_CLEARANCE)
        share = self.extra_clearance / PLAN_CLEARANCE
        return with_extra_clearance(checker, max(share * MPC_CLEARANCE, _MIN_CLEARANCE))

    def admit(self, current: Trajectory, lag: Lag) -> bool:
        """Whether `current` keeps what is demanded, and so does the arm that trails it."""
        return is_clear(current, self.demanded, self.world.stamp, lag)

    def with_tilt(self, tilt: TiltLimit | None) -> MpcChecker:
        """Under a path's tilt limit. One that is already in force stays so without a break."""
        old = self.tilt
        if tilt and old and tilt.angle == old.angle and np.array_equal(tilt.axis, old.axis):
            return self
        return replace(self, tilt=tilt, tilt_excess=math.pi if tilt else 0.0)

    def towards(self, path: BoundedPath) -> MpcChecker:
        """For following `path`."""
        return replace(self.with_tilt(path.tilt), extra_clearance=path.extra_clearance)

    def tightened(self, current: Trajectory, lag: Lag) -> MpcChecker:
        """Without the exceptions that `current` no longer needs."""
        rules = self
        if rules.anchor is not None and (stricter := replace(rules, anchor=None)).admit(current, lag):
            rules = stricter
        if rules.tilt and rules.tilt_excess:
            times = np.linspace(current.times[0], current.times[-1], _TILT_SAMPLES)
            postures = np.vstack([current.sample(times)[0], lag.postures(current, times)])
            upright = tcp_poses(self.body, postures)[:, 2, :3] @ rules.tilt.axis
            excess = math.acos(np.clip(upright.min(), -1.0, 1.0)) + _TILT_GIVE - rules.tilt.angle
            if excess < rules.tilt_excess:
                rules = replace(rules, tilt_excess=max(excess, 0.0))
        return rules

    def without_moving_solids(self) -> MpcChecker:
        """For a stop when something is going to hit the arm whatever it does."""
        if not self.world.moves:
            return self
        return replace(self, world=World([solid for solid in self.world.solids if not solid.velocity.any()]))

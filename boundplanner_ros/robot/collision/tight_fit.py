"""The extra clearance that plans and the MPC aim at gives way to a goal that leaves less. The margins never do."""

from __future__ import annotations

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE
from boundplanner_ros.geometry.world import World
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.collision.clearance import CollisionChecker
from boundplanner_ros.robot.collision.distances import clearances

GOAL_CLEARANCE = PLAN_CLEARANCE + 0.0002
"""Metres beyond the margins at which a goal is not tight. It exceeds the path's, or no path to it could be proved."""
NOISE = 5e-6
"""Metres by which IK and a distance together may err, so that a goal exactly at the margin seems inside it."""


def spare_clearance(body: Body, world: World, margins: tuple[float, float], postures: Floats) -> Floats:
    """Metres (k,) by which `postures` (k, n) keep both margins, up to `GOAL_CLEARANCE`."""
    gaps = clearances(body, world, postures, max(margins) + 2 * GOAL_CLEARANCE)
    spare: Floats = (gaps - margins).min(axis=1)
    return spare.clip(max=GOAL_CLEARANCE)


def with_extra_clearance(checker: CollisionChecker, metres: float) -> CollisionChecker:
    """`checker` with another extra clearance on its margins. Its tilt limit and its rise stay as they are."""
    change = metres - checker.extra_clearance
    if not change:
        return checker
    return checker._replace(
        margin=checker.margin + change, self_margin=checker.self_margin + change, extra_clearance=max(metres, 0.0)
    )

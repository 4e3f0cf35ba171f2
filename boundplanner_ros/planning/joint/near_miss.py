"""Poses that an arm cannot meet exactly, but within the stated 1 mm and 0.2°.

IK makes the sum of the squared errors least, which can put one of them beyond its tolerance while the other has room.
Lawson's iteration makes the greater of the two shares least instead: each step of weighted least squares multiplies
each weight by the share of its tolerance that its error has used.
"""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.planning.joint.ik import LIMIT_CLEARANCE, TURN_LEVER, Target, pose_rows
from boundplanner_ros.robot.collision.body import Body
from boundplanner_ros.robot.limits import settling_tolerance

TOLERANCE = 1e-3, math.radians(0.2)
"""Metres and radians between a goal and the TCP that has reached it."""
_STEPS = 60
_DAMPING = 1000.0  # per rad², for an arm that is stretched out and so singular


def near_miss(body: Body, target: Target, posture: Floats) -> Floats | None:
    """From IK's best `posture` (n,), one within `TOLERANCE` of the target, with room to settle; or None."""
    robot = body.robot
    allowed = (np.array(TOLERANCE) - settling_tolerance(robot)) * (1.0, TURN_LEVER)
    lower = robot.lower + LIMIT_CLEARANCE
    upper = robot.upper - LIMIT_CLEARANCE
    linearised = np.empty((6, robot.joint_count + 1))
    weights = np.ones(2)
    for _ in range(_STEPS):
        pose_rows(body.arrays, robot.frames(posture)[:, :3].copy(), target, linearised)
        shares = np.array([math.hypot(*error) for error in linearised[:, -1].reshape(2, 3)]) / allowed
        if shares.max() <= 1:
            return posture
        if shares.max() > 2:  # IK leaves neither error at more than √2 times what it needs to be.
            break
        weights = (weights * shares / (weights @ shares)).clip(0.01)
        rows = linearised * np.repeat(np.sqrt(weights) / allowed, 3)[:, None]
        jacobian = rows[:, :-1] * ((lower < posture) & (posture < upper))
        damped = jacobian.T @ jacobian + _DAMPING * np.eye(robot.joint_count)
        posture = (posture + np.linalg.solve(damped, jacobian.T @ rows[:, -1])).clip(lower, upper)
    return None

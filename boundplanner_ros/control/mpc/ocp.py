"""The optimal control problem of BoundMPC (section III), as CasADi expressions. `layout` says what the vectors hold.

The joints q and the path parameter φ are triple integrators, driven by the jerks j over M stages:

    minimise    ½ Σ_m ( φ_end − φ_m + c  +  ‖path errors‖²_W  +  w_a ‖q̈_m‖²  +  w_j ‖j_m‖²  +  slack cost )
    subject to  the dynamics; the joint limits, with rest at the last knot (`bounds`);
                Eq. (15) for the path's sets and Eq. (13) for the body, both linearised (`constraints`).

Each cost term is one residual, whose square is that term. To add one, append its residual to `state_residuals` in
`formulate`; the solver is rebuilt by itself.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from boundplanner_ros.control.mpc import layout
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.settings.motion import MpcSettings

Symbol: TypeAlias = Any
"""A `casadi.SX`."""

_PATH_JERK = 1e-6  # weight that only keeps the problem strictly convex
_PAST_THE_END = 0.5  # s, c: the progress cost is the distance to this point, so that it keeps its slope at the goal


@dataclass(frozen=True)
class Ocp:
    """One stage. The cost is half the sum of squared residuals; the last knot has only `state_residuals`."""

    state: Symbol
    control: Symbol
    parameters: Symbol
    next_state: Symbol
    state_residuals: Symbol
    control_residuals: Symbol
    constraints: Symbol
    """Each is at least 0."""


def tcp_pose(robot: Robot, posture: Symbol) -> Symbol:
    """The TCP's homogeneous matrix (4, 4) for symbolic joint positions (n,)."""
    frame = ca.SX.eye(4)
    for joint, (placement, axis) in enumerate(zip(robot.placements, robot.axes, strict=True)):
        motion = ca.SX.eye(4)
        if robot.prismatic[joint]:
            motion[:3, 3] = ca.DM(axis) * posture[joint]
        else:
            along = np.outer(axis, axis)
            across = ca.DM(np.eye(3) - along) * ca.cos(posture[joint])
            motion[:3, :3] = ca.DM(along) + across + ca.skew(ca.DM(axis)) * ca.sin(posture[joint])
        frame = frame @ ca.DM(placement) @ motion
    return frame @ ca.DM(robot.tcp.matrix)


def formulate(robot: Robot, settings: MpcSettings) -> Ocp:
    """One stage, for this robot's kinematics and the weights of `settings`."""
    count = robot.joint_count
    state = ca.SX.sym("x", 3 * (count + 1))
    control = ca.SX.sym("u", count + 2)
    parameters = ca.SX.sym("p", layout.parameter_count(count))
    position, coasting, acceleration = ca.vertsplit(state, count + 1)
    jerk = control[:-1]
    slack_share = control[-1]
    duration = parameters[layout.DURATION]

    # The exact solution of a triple integrator, with the coasting speed w = v + a Δ / 2 in place of v.
    velocity = coasting - acceleration * layout.KNOT_SPACING / 2
    next_acceleration = acceleration + jerk * duration
    next_state = ca.vertcat(
        position + (velocity + (acceleration / 2 + jerk * duration / 6) * duration) * duration,
        velocity + (acceleration + jerk * duration / 2) * duration + next_acceleration * layout.KNOT_SPACING / 2,
        next_acceleration,
    )

    remaining = parameters[layout.PATH_END] - position[-1] + _PAST_THE_END
    state_residuals = ca.vertcat(
        _path_errors(robot, settings, position, parameters),
        ca.sqrt(remaining),
        math.sqrt(settings.acceleration_weight) * acceleration[:-1],
        _velocity_errors(robot, position, velocity, parameters),
    )
    control_residuals = ca.vertcat(
        ca.sqrt(settings.jerk_weight * (duration / layout.KNOT_SPACING + 0.01)) * jerk[:-1],
        math.sqrt(_PATH_JERK) * jerk[-1],
        parameters[layout.SLACK_WEIGHT] * (slack_share + 1),  # with a slope at 0, so that no slack is left in use
    )

    motion = ca.horzcat(position, coasting, acceleration, jerk)[:-1, :]
    constraints = [
        ca.dot(face[layout.CONSTRAINT_GRADIENT :], motion @ face[layout.CONSTRAINT_FACTORS : layout.CONSTRAINT_OFFSET])
        + face[layout.CONSTRAINT_OFFSET]
        + face[layout.CONSTRAINT_SLACK] * slack_share
        for face in ca.vertsplit(parameters[layout.POSTURE + 2 * count :], layout.CONSTRAINT_GRADIENT + count)
    ]
    return Ocp(state, control, parameters, next_state, state_residuals, control_residuals, ca.vertcat(*constraints))


def _path_errors(robot: Robot, settings: MpcSettings, position: Symbol, parameters: Symbol) -> Symbol:
    """The weighted errors against the path's tangent at the previous iterate φ̄, with p and R the TCP's pose:

    e_p = p(q) − π_p(φ̄) − π_p'(φ̄) (φ − φ̄),   split along and across π_p'
    e_o = log(R(q) π_o(φ̄)ᵀ) − ω(φ̄) (φ − φ̄)
    e_q = (q − π_q(φ̄) − π_q'(φ̄) (φ − φ̄)) / q̇_max
    """

    def part(first: int, length: int = 3) -> Symbol:
        return parameters[first : first + length]

    count = robot.joint_count
    posture = position[:-1]
    ahead = position[-1] - parameters[layout.PROGRESS]
    pose = tcp_pose(robot, posture)
    offset = pose[:3, 3] - part(layout.POSITION) - part(layout.POSITION_RATE) * ahead
    tangent = part(layout.POSITION_RATE) / ca.sqrt(ca.sumsqr(part(layout.POSITION_RATE)) + 1e-6)
    tangential = ca.dot(tangent, offset)
    turn = pose[:3, :3] @ ca.reshape(part(layout.ROTATION, 9), 3, 3).T
    # The sine of the angle times the axis: the rotation vector, for the small errors that occur.
    twist = ca.vertcat(turn[2, 1] - turn[1, 2], turn[0, 2] - turn[2, 0], turn[1, 0] - turn[0, 1]) / 2
    errors = tangential, offset - tangent * tangential, twist - part(layout.TURN_RATE) * ahead
    weights = settings.tangential_weight, settings.lateral_weight, settings.orientation_weight
    pose_errors = [
        parameters[layout.POSE_WEIGHT] * (math.sqrt(weight) * error) + parameters[layout.PAPER_WEIGHTS + kind] * error
        for kind, (weight, error) in enumerate(zip(weights, errors, strict=True))
    ]
    posture_errors = posture - part(layout.POSTURE, count) - part(layout.POSTURE + count, count) * ahead
    return ca.vertcat(
        *pose_errors,
        parameters[layout.POSTURE_WEIGHT] * math.sqrt(settings.posture_weight) * posture_errors / ca.DM(robot.speed),
    )


def _velocity_errors(robot: Robot, position: Symbol, velocity: Symbol, parameters: Symbol) -> Symbol:
    """The weighted errors of the TCP's velocity v and angular velocity ω, which only `paper_cost` gives a weight:

    e_v = v − π_p'(φ̄) φ̇,   e_ω = ω − ω(φ̄) φ̇
    """
    pose = tcp_pose(robot, position[:-1])
    rate = ca.reshape(ca.jtimes(ca.vec(pose), position, velocity), 4, 4)
    spin = rate[:3, :3] @ pose[:3, :3].T
    linear = rate[:3, 3] - parameters[layout.POSITION_RATE : layout.POSITION_RATE + 3] * velocity[-1]
    angular = ca.inv_skew(spin) - parameters[layout.TURN_RATE : layout.TURN_RATE + 3] * velocity[-1]
    return ca.vertcat(parameters[layout.PAPER_WEIGHTS + 3] * linear, parameters[layout.PAPER_WEIGHTS + 4] * angular)

"""BoundMPC as CasADi expressions. `layout` says what the vectors hold."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from boundplanner_ros.control.mpc import layout
from boundplanner_ros.robot.model import Robot

Symbol: TypeAlias = Any
"""A `casadi.SX`."""

# Weights of squared errors. One second of progress along the path is worth 1 at each knot.
_POSTURE = 60.0  # per s², a joint's error counted in seconds at its speed limit
_TANGENTIAL = 50.0  # per m²
_LATERAL = 100.0  # per m²
_ORIENTATION = 10.0  # per rad²
_ACCELERATION = 2e-4  # per (rad/s²)²
_JERK = 1e-5  # per (rad/s³)²
_PATH_JERK = 1e-6
_PAST_THE_END = 0.5  # s: the progress cost is the distance to this point, so that it keeps its slope at the goal


@dataclass(frozen=True)
class Ocp:
    """One stage. The cost is half the sum of squared residuals; the last knot has only `state_residuals`."""

    state: Symbol
    control: Symbol
    parameters: Symbol
    next_state: Symbol
    state_residuals: Symbol
    control_residuals: Symbol
    rows: Symbol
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


def formulate(robot: Robot) -> Ocp:
    """The stage for this robot's kinematics."""
    count = robot.joint_count
    state = ca.SX.sym("x", 3 * (count + 1))
    control = ca.SX.sym("u", count + 2)
    parameters = ca.SX.sym("p", layout.parameter_count(count))
    position, coasting, acceleration = ca.vertsplit(state, count + 1)
    jerk = control[:-1]
    slack_share = control[-1]
    duration = parameters[layout.DURATION]

    velocity = coasting - acceleration * layout.KNOT_SPACING / 2
    next_acceleration = acceleration + jerk * duration
    next_state = ca.vertcat(
        position + (velocity + (acceleration / 2 + jerk * duration / 6) * duration) * duration,
        velocity + (acceleration + jerk * duration / 2) * duration + next_acceleration * layout.KNOT_SPACING / 2,
        next_acceleration,
    )
    remaining = parameters[layout.PATH_END] - position[-1] + _PAST_THE_END
    state_residuals = ca.vertcat(
        _path_errors(robot, position, parameters), ca.sqrt(remaining), math.sqrt(_ACCELERATION) * acceleration[:-1]
    )
    control_residuals = ca.vertcat(
        ca.sqrt(_JERK * (duration / layout.KNOT_SPACING + 0.01)) * jerk[:-1],
        math.sqrt(_PATH_JERK) * jerk[-1],
        parameters[layout.SLACK_WEIGHT] * (slack_share + 1),  # with a slope at 0, so that no relief is left in use
    )
    motion = ca.horzcat(position, coasting, acceleration, jerk)[:-1, :]
    rows = [
        ca.dot(row[layout.CONSTRAINT_GRADIENT :], motion @ row[layout.CONSTRAINT_FACTORS : layout.CONSTRAINT_OFFSET])
        + row[layout.CONSTRAINT_OFFSET]
        + row[layout.CONSTRAINT_SLACK] * slack_share
        for row in ca.vertsplit(parameters[layout.POSTURE + 2 * count :], layout.CONSTRAINT_GRADIENT + count)
    ]
    return Ocp(state, control, parameters, next_state, state_residuals, control_residuals, ca.vertcat(*rows))


def _path_errors(robot: Robot, position: Symbol, parameters: Symbol) -> Symbol:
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
    pose_errors = ca.vertcat(
        math.sqrt(_TANGENTIAL) * tangential,
        math.sqrt(_LATERAL) * (offset - tangent * tangential),
        math.sqrt(_ORIENTATION) * (twist - part(layout.TURN_RATE) * ahead),
    )
    posture_errors = posture - part(layout.POSTURE, count) - part(layout.POSTURE + count, count) * ahead
    return ca.vertcat(
        parameters[layout.POSE_WEIGHT] * pose_errors,
        parameters[layout.POSTURE_WEIGHT] * math.sqrt(_POSTURE) * posture_errors / ca.DM(robot.speed),
    )

"""`boundplanner goal`: send one goal to the running nodes, or enable, stop or slow the arm."""

from __future__ import annotations

import argparse
import math
import sys
from typing import TYPE_CHECKING

import numpy as np

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Freedom, Goal, JointGoal, PoseGoal

if TYPE_CHECKING:
    from boundplanner_ros.nodes.client import Client


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Without an orientation option the tool keeps its present orientation."""
    parser.add_argument("position", nargs="*", type=float, metavar="X Y Z", help="where the TCP shall go, in metres")
    parser.add_argument("--by", action="store_true", help="X Y Z are a step from where the TCP is, in the base frame")
    parser.add_argument("--frame", default="", help="of the position and orientation (default: the base frame)")
    group = parser.add_argument_group("orientation (default: the present one)")
    turn = group.add_mutually_exclusive_group()
    turn.add_argument("--rpy-deg", nargs=3, type=float, metavar=("R", "P", "Y"), help="roll, pitch, yaw in degrees")
    turn.add_argument("--rpy", nargs=3, type=float, metavar=("R", "P", "Y"), help="the same in radians")
    turn.add_argument("--quat", nargs=4, type=float, metavar=("X", "Y", "Z", "W"), help="a quaternion")
    turn.add_argument("--down", action="store_true", help="point the tool down, turned any way about its axis")
    turn.add_argument("--any-orientation", action="store_true", help="only the position counts")
    group.add_argument("--free-tool-axis", action="store_true", help="allow any rotation about the tool's axis")
    group.add_argument("--max-tilt-deg", type=float, metavar="DEG", help="tilt the tool no further on the way")
    posture = parser.add_argument_group("in place of a position").add_mutually_exclusive_group()
    posture.add_argument("--home", action="store_true", help="go to the home posture")
    posture.add_argument("--joints", nargs="+", type=float, metavar="Q", help="go to joint positions, in radians")
    posture.add_argument("--joints-deg", nargs="+", type=float, metavar="Q", help="the same in degrees")
    posture.add_argument("--stop", action="store_true", help="brake, and end the present goal")
    posture.add_argument("--status", action="store_true", help="print the controller's state and the TCP's pose")
    first = parser.add_argument_group("before the goal, or alone")
    first.add_argument("--enable", action="store_true", help="let the arm move, and clear a fault")
    first.add_argument("--speed", type=float, metavar="SCALE", help="set the share of the joint speed limits")
    first.add_argument("--tcp-speed", type=float, metavar="M/S", help="set the cap on the TCP's speed; 0 is none")
    parser.add_argument("--timeout", type=float, metavar="S", help="cancel a goal that takes longer")
    parser.add_argument("--wait", type=float, default=10.0, metavar="S", help="for the nodes to answer (default: 10)")


def run(arguments: argparse.Namespace) -> int:
    """The status is 0 if all was done and the goal, if any, was reached."""
    _check(arguments)
    pose = _pose(arguments) if arguments.position else None
    from boundplanner_ros.nodes.client import Client  # After the checks, so that a slip is named at once.

    with Client(arguments.wait) as arm:
        if arguments.stop:
            arm.stop()
        if arguments.speed is not None or arguments.tcp_speed is not None:
            arm.set_speed(arguments.speed, arguments.tcp_speed)
        if arguments.enable:
            arm.enable()
        if (goal := _goal(arguments, pose, arm)) is None:
            _print_status(arm, with_pose=arguments.status)
            return 0
        outcome = arm.move_to(goal, arguments.frame, arguments.timeout)
    print(outcome, file=sys.stdout if outcome else sys.stderr)
    return 0 if outcome else 1


def _is_oriented(arguments: argparse.Namespace) -> bool:
    return any(getattr(arguments, name) for name in ("rpy_deg", "rpy", "quat", "down", "any_orientation"))


def _check(arguments: argparse.Namespace) -> None:
    other = any(getattr(arguments, name) for name in ("home", "joints", "joints_deg", "stop", "status"))
    preparing = arguments.enable or arguments.speed is not None or arguments.tcp_speed is not None
    if len(arguments.position) not in (0, 3) or not (arguments.position or other or preparing):
        raise InputError("give a position as X Y Z in metres, or one of --home, --joints, --enable, --stop, --status")
    if arguments.position and other:
        raise InputError("a position does not go with --home, --joints, --stop or --status")
    if not arguments.position and (_is_oriented(arguments) or arguments.free_tool_axis or arguments.frame):
        raise InputError("an orientation or a frame needs a position X Y Z")
    if arguments.by and (arguments.frame or not arguments.position):
        raise InputError("--by takes a step X Y Z in the base frame, and no --frame")
    if arguments.frame and not _is_oriented(arguments):
        raise InputError("with --frame give an orientation in that frame too, or --any-orientation")
    if arguments.max_tilt_deg is not None and not 0 < arguments.max_tilt_deg <= 180:
        raise InputError("--max-tilt-deg must be above 0 and at most 180")
    if not arguments.wait > 0 or not (arguments.timeout is None or arguments.timeout > 0):
        raise InputError("--timeout and --wait must be above 0")
    if arguments.rpy and max(map(abs, arguments.rpy)) > 2 * math.pi + 0.01:
        raise InputError("--rpy takes radians; for degrees use --rpy-deg")


def _pose(arguments: argparse.Namespace) -> Pose:
    if arguments.quat:
        return Pose.from_quaternion(arguments.position, arguments.quat)
    degrees = (0.0, 180.0, 0.0) if arguments.down else arguments.rpy_deg or (0.0, 0.0, 0.0)
    return Pose.from_rpy(arguments.position, arguments.rpy or np.radians(degrees))


def _goal(arguments: argparse.Namespace, pose: Pose | None, arm: Client) -> Goal | None:
    max_tilt = None if arguments.max_tilt_deg is None else math.radians(arguments.max_tilt_deg)
    if arguments.home:
        return JointGoal(arm.robot.home, max_tilt)
    if arguments.joints or arguments.joints_deg:
        return JointGoal(np.array(arguments.joints or np.radians(arguments.joints_deg)), max_tilt)
    if pose is None:
        return None
    if arguments.by:
        pose = Pose(arm.tcp_pose.position + pose.position, pose.rotation)
    if not _is_oriented(arguments):
        pose = Pose(pose.position, arm.tcp_pose.rotation)
    if arguments.any_orientation:
        return PoseGoal(pose, Freedom.ORIENTATION, max_tilt)
    return PoseGoal(pose, Freedom.TOOL_AXIS if arguments.free_tool_axis or arguments.down else Freedom.NONE, max_tilt)


def _print_status(arm: Client, with_pose: bool) -> None:
    status = arm.status
    print(": ".join(filter(None, (status.state, status.reason))))
    cap = f"{status.tcp_speed:g} m/s" if status.tcp_speed else "none"
    print(f"speed scale {status.speed_scale:g}, TCP speed cap {cap}")
    if with_pose:
        posture = arm.posture
        pose = arm.robot.tcp_pose(posture)
        for name, values in (("position", pose.position), ("quaternion", pose.quat_xyzw), ("joints", posture)):
            print(name, *(f"{value:.4f}" for value in values))

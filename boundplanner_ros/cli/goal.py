"""`boundplanner goal`: send or preview one goal on the running nodes, or enable, stop or slow the arm."""

from __future__ import annotations

import argparse
import math
import sys
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from boundplanner_ros._support.postures import StatedPosture
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import PATHS, TOLERANCE, Freedom, Goal, JointGoal, PoseGoal
from boundplanner_ros.preview import preview_id

if TYPE_CHECKING:
    from boundplanner_ros.nodes.client import Client

_PLAIN_KEYS = ("path", "tolerance", "approach", "retreat", "velocity", "duration", "elbow", "posture")
"""The options that are a goal's keys as they stand."""
_KEYS = (*_PLAIN_KEYS, "via", "elbow_deg", "posture_deg")


class _Posture(argparse.Action):
    """Stores numbers, or one name."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        try:
            namespace.posture = [float(value) for value in values]
        except ValueError:
            if len(values) > 1:
                parser.error("--posture takes one number for each joint, or one name")
            namespace.posture = StatedPosture.named(values[0])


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
    _add_keys(parser)
    posture = parser.add_argument_group("in place of a position").add_mutually_exclusive_group()
    posture.add_argument("--home", action="store_true", help="go to the home posture")
    posture.add_argument("--joints", nargs="+", type=float, metavar="Q", help="go to joint positions, in radians")
    posture.add_argument("--joints-deg", nargs="+", type=float, metavar="Q", help="the same in degrees and metres")
    posture.add_argument("--execute", type=int, metavar="ID", help="run the plan of an earlier --preview")
    posture.add_argument("--stop", action="store_true", help="brake, and end the present goal")
    posture.add_argument("--status", action="store_true", help="print the controller's state and the TCP's pose")
    first = parser.add_argument_group("before the goal, or alone")
    first.add_argument("--enable", action="store_true", help="let the arm move, and clear a fault")
    first.add_argument("--speed", type=float, metavar="SCALE", help="set the share of the joint speed limits")
    first.add_argument("--tcp-speed", type=float, metavar="M/S", help="set the cap on the TCP's speed; 0 is none")
    parser.add_argument("--preview", action="store_true", help="only plan: print and show what the arm would do")
    parser.add_argument("--timeout", type=float, metavar="S", help="cancel a goal that takes longer")
    parser.add_argument("--wait", type=float, default=10.0, metavar="S", help="for the nodes to answer (default: 10)")


def _add_keys(parser: argparse.ArgumentParser) -> None:
    xyz = ("X", "Y", "Z")
    way = parser.add_argument_group("the way to a position")
    way.add_argument("--path", choices=PATHS, help="line: keep the TCP on straight lines (default: free)")
    via: dict[str, Any] = {"dest": "via", "action": "append", "type": float}
    way.add_argument("--via", nargs=3, metavar=xyz, help="pass here, turned as at the goal; may be repeated", **via)
    way.add_argument("--via-rpy-deg", nargs=6, metavar=(*xyz, "R", "P", "Y"), help="the same, turned so", **via)
    way.add_argument("--tolerance", type=float, metavar="M", help=f"from a line or via pose (default: {TOLERANCE:g})")
    way.add_argument("--approach", type=float, metavar="M", help="end with a line along the goal's tool axis")
    way.add_argument("--retreat", type=float, metavar="M", help="begin with a line back along the tool axis")
    moving = parser.add_argument_group("a goal that moves")
    moving.add_argument("--velocity", nargs=3, type=float, metavar=xyz, help="in m/s")
    moving.add_argument("--duration", type=float, metavar="S", help="after which it stands (default: never)")
    arm = parser.add_argument_group("the arm's posture at a position")
    elbow = arm.add_mutually_exclusive_group()
    elbow.add_argument("--elbow", type=float, metavar="RAD", help="the elbow's angle; at 0 it is highest")
    elbow.add_argument("--elbow-deg", type=float, metavar="DEG", help="the same in degrees")
    near = arm.add_mutually_exclusive_group()
    near.add_argument(
        "--posture",
        nargs="+",
        action=_Posture,
        metavar="Q",
        help="preferred joint positions in radians, or the name of an SRDF's posture; a name alone is the goal",
    )
    near.add_argument("--posture-deg", nargs="+", type=float, metavar="Q", help="the same in degrees")


def run(arguments: argparse.Namespace) -> int:
    """The status is 0 if all was done and the goal, if any, was reached or has a preview."""
    _check(arguments)
    given = _pose_goal(arguments) if arguments.position else None
    from boundplanner_ros.nodes.client import Client  # After the checks, so that a slip is named at once.

    with Client(arguments.wait) as arm:
        if arguments.stop:
            arm.stop()
        if arguments.speed is not None or arguments.tcp_speed is not None:
            arm.set_speed(arguments.speed, arguments.tcp_speed)
        if arguments.enable:
            arm.enable()
        if arguments.execute is not None:
            outcome = arm.execute(arguments.execute, arguments.timeout)
        elif (goal := _goal(arguments, given, arm)) is None:
            _print_status(arm, with_pose=arguments.status)
            return 0
        elif arguments.preview:
            preview = arm.preview(goal, arguments.frame)
            print(f"preview {preview.id}: {preview}\nto run it: boundplanner goal --execute {preview.id}")
            return 0
        else:
            outcome = arm.move_to(goal, arguments.frame, arguments.timeout)
    print(outcome, file=sys.stdout if outcome else sys.stderr)
    return 0 if outcome else 1


def _is_oriented(arguments: argparse.Namespace) -> bool:
    return any(getattr(arguments, name) for name in ("rpy_deg", "rpy", "quat", "down", "any_orientation"))


def _is_named(arguments: argparse.Namespace) -> bool:
    """Whether the goal is a posture of the SRDF."""
    return isinstance(arguments.posture, StatedPosture) and not arguments.position


def _check(arguments: argparse.Namespace) -> None:
    in_joints = arguments.home or arguments.joints or arguments.joints_deg
    if _is_named(arguments) and (in_joints or arguments.stop or arguments.status or arguments.execute is not None):
        raise InputError("--posture NAME does not go with --home, --joints, --execute, --stop or --status")
    in_joints = in_joints or _is_named(arguments)
    other = in_joints or arguments.stop or arguments.status or arguments.execute is not None
    preparing = arguments.enable or arguments.speed is not None or arguments.tcp_speed is not None
    if len(arguments.position) not in (0, 3) or not (arguments.position or other or preparing):
        raise InputError("give a position as X Y Z in metres, or one of --home, --joints, --enable, --stop, --status")
    if arguments.position and other:
        raise InputError("a position does not go with --home, --joints, --execute, --stop or --status")
    if arguments.preview and not (arguments.position or in_joints):
        raise InputError("--preview needs a goal: a position X Y Z, --home or --joints")
    if arguments.execute is not None:
        preview_id(arguments.execute)
    keys = [key for key in _KEYS if getattr(arguments, key) is not None]
    if keys and not arguments.position and not (keys == ["posture"] and _is_named(arguments)):
        raise InputError(f"--{keys[0].replace('_', '-')} needs a position X Y Z")
    if arguments.any_orientation and any(len(numbers) > 3 for numbers in arguments.via or ()):
        raise InputError("--any-orientation holds on the way too, so give --via and not --via-rpy-deg")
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


def _max_tilt(arguments: argparse.Namespace) -> float | None:
    return None if arguments.max_tilt_deg is None else math.radians(arguments.max_tilt_deg)


def _pose_goal(arguments: argparse.Namespace) -> PoseGoal:
    """As it was typed: before `--by`, and before the tool's present orientation fills in."""
    keys = {key: getattr(arguments, key) for key in _PLAIN_KEYS if getattr(arguments, key) is not None}
    if arguments.elbow_deg is not None:
        keys["elbow"] = math.radians(arguments.elbow_deg)
    if arguments.posture_deg is not None:
        keys["posture"] = StatedPosture.in_degrees(arguments.posture_deg)
    via = [Pose.from_rpy(numbers[:3], np.radians(numbers[3:] or [0.0] * 3)) for numbers in arguments.via or ()]
    freedom = Freedom.TOOL_AXIS if arguments.free_tool_axis or arguments.down else Freedom.NONE
    freedom = Freedom.ORIENTATION if arguments.any_orientation else freedom
    return PoseGoal(_pose(arguments), freedom, _max_tilt(arguments), via=via, **keys)


def _goal(arguments: argparse.Namespace, given: PoseGoal | None, arm: Client) -> Goal | None:
    max_tilt = _max_tilt(arguments)
    if arguments.home:
        return JointGoal(arm.robot.home, max_tilt)
    if arguments.joints or arguments.joints_deg:
        return JointGoal(arguments.joints or StatedPosture.in_degrees(arguments.joints_deg), max_tilt)
    if _is_named(arguments):
        return JointGoal(arguments.posture, max_tilt)
    if given is None:
        return None
    origin = arm.tcp_pose.position if arguments.by else np.zeros(3)
    rotation = given.pose.rotation if _is_oriented(arguments) else arm.tcp_pose.rotation
    via = [
        Pose(origin + pose.position, pose.rotation if len(numbers) > 3 else rotation)
        for pose, numbers in zip(given.via, arguments.via or (), strict=True)
    ]
    return replace(given, pose=Pose(origin + given.pose.position, rotation), via=via)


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

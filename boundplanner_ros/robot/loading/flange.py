"""Finds the flange of a description that does not say which link it is, or lists the candidates."""

from __future__ import annotations

import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.links import has_geometry, number, origin_of
from boundplanner_ros.robot.loading.urdf import Tree, end

_FLANGE_NAMES = (re.compile(r"(^|[_/-])tool0$"), re.compile(r"(^|[_/-])flange$"))
"""ROS-Industrial's, perhaps with a prefix. The first is the frame whose z axis points out of the flange."""
_SENSOR = re.compile(r"cam(era)?(\b|_|\d)|sensor|(\b|_)imu|accel|optical|laser|lidar|realsense|inertia", re.IGNORECASE)
_JAW = re.compile(r"jaw|finger|claw|grip", re.IGNORECASE)
_ARM_JOINTS = 3  # in a row, from which a branch may be an arm
_FINGER_LENGTH = 0.2  # m from a finger's first joint to its last, at most
_JAW_TRAVEL = {"prismatic": 0.12, "revolute": 2.2}  # m and rad; a wrist moves further


def find_flange(tree: Tree, base: str) -> str:
    """The flange of the one arm that hangs from `base`. In doubt, an `InputError` lists the candidates."""
    ends = _arm_ends(tree, base, 0)
    if ends == [base]:
        raise InputError(f"no joint moves any link that hangs from {base!r}")
    if len(ends) > 1:
        raise _doubt("it has several arms", [link for last in ends for link in _candidates(tree, base, last)])
    candidates = _candidates(tree, base, ends[0])
    if len(candidates) > 1:
        raise _doubt("its flange is in doubt", candidates)
    return candidates[0]


def _doubt(cause: str, candidates: list[str]) -> InputError:
    listed = ", ".join(dict.fromkeys(candidates))
    return InputError(f"{cause}; name the link that carries the tool in robot.flange_link. The candidates: {listed}")


def _arm_ends(tree: Tree, link: str, joints: int) -> list[str]:
    """For each arm beyond `link`, which `joints` move, the link of its last joint. A fork into fingers ends an arm."""
    branches = _branches(tree, link)
    depths = [_depth(tree, branch) for branch in branches]
    small = all(_length(tree, branch) <= _FINGER_LENGTH for branch in branches)
    if not branches or (len(branches) > 1 and small and joints >= max(*depths, 2)):
        return [link]
    # A camera's pan and tilt, a turntable or a balancer is no second arm.
    arms = [branch for branch, depth in zip(branches, depths, strict=True) if depth >= min(max(depths), _ARM_JOINTS)]
    return [last for branch in arms for last in _arm_ends(tree, branch, joints + 1)]


def _rigid(tree: Tree, link: str) -> list[str]:
    """`link`, and all that hangs from it by fixed joints."""
    found = [link]
    for name in found:
        found.extend(child for child in tree.children[name] if not _moves(tree, child))
    return found


def _branches(tree: Tree, link: str) -> list[str]:
    """The links of the next moving joints beyond `link`."""
    return [child for name in _rigid(tree, link) for child in tree.children[name] if _moves(tree, child)]


def _moves(tree: Tree, link: str) -> bool:
    return tree.joint_above[link].get("type") != "fixed"


def _depth(tree: Tree, link: str) -> int:
    """The most moving joints in a row, from that of `link` on."""
    return 1 + max((_depth(tree, branch) for branch in _branches(tree, link)), default=0)


def _length(tree: Tree, link: str) -> float:
    """Metres along the links from `link` to the farthest joint beyond it."""
    children = [child for child in tree.children[link] if _moves(tree, child) or _branches(tree, child)]
    steps = (math.hypot(*origin_of(tree.joint_above[child]).position) + _length(tree, child) for child in children)
    return max(steps, default=0.0)


def _candidates(tree: Tree, base: str, last: str) -> list[str]:
    """The links that may be the flange of the arm whose last joint moves `last`."""
    joints = tree.moving_joints(last, base)
    links = [end(joint, "child") for joint in joints]
    on_arm = {name: index for index, link in enumerate(links) for name in _rigid(tree, link)}
    for pattern in _FLANGE_NAMES:
        named = [name for name in on_arm if pattern.search(name)]
        if len(named) == 1 and on_arm[named[0]] + 1 >= min(len(links), max(len(links) - 2, _ARM_JOINTS)):
            return named  # At most a gripper's joints lie beyond it.
    if len(joints) > 1 and _may_be_jaw(joints[-1], len(joints)) and not _branches(tree, last):
        frames = [
            name for name in _rigid(tree, links[-2]) if not tree.children[name] and not has_geometry(tree.links[name])
        ]
        return _mounts(tree, links[-2]) + frames + _mounts(tree, last)
    return _mounts(tree, last)


def _may_be_jaw(joint: Element, count: int) -> bool:
    """Whether the last of `count` joints is named as a gripper's, or moves as little."""
    owner = f"joint {joint.get('name')!r}"
    travel = number(joint.find("limit"), "upper", owner) - number(joint.find("limit"), "lower", owner)
    short = 0 < travel <= _JAW_TRAVEL.get(joint.get("type", ""), 0.0)
    return bool(_JAW.search(f"{joint.get('name')} {end(joint, 'child')}")) or (short and count > 4)


def _mounts(tree: Tree, link: str) -> list[str]:
    """The last of the bare frames that lead from `link` to the tool or to the arm's end; several if they fork."""
    children = tree.children[link]
    hands = [child for child in children if _moves(tree, child) or _branches(tree, child)]
    onward = hands or [child for child in children if not _SENSOR.search(child) and not _is_shell(tree, child)]
    bare = [child for child in onward if not _moves(tree, child) and _is_frame(tree, link, child)]
    if not bare or len(hands) > 1:
        return [link]
    return ([link] if len(onward) > len(bare) else []) + [mount for child in bare for mount in _mounts(tree, child)]


def _is_frame(tree: Tree, parent: str, link: str) -> bool:
    """Whether it is no part of a tool: it has no geometry, or is numbered on from its parent, as a Panda's link8 is."""
    return not has_geometry(tree.links[link]) or link == re.sub(r"\d+$", lambda last: str(int(last[0]) + 1), parent)


def _is_shell(tree: Tree, link: str) -> bool:
    """Whether it only adds geometry to its parent, in the same frame."""
    same = np.allclose(origin_of(tree.joint_above[link]).matrix, np.eye(4))
    return same and has_geometry(tree.links[link]) and not tree.children[link]

"""Finds the flange of a description that does not say which link it is, or lists the candidates."""

from __future__ import annotations

import math
import re
from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.loading.links import has_geometry, number, origin_of, vector
from boundplanner_ros.robot.loading.urdf import Tree, end

_FLANGE_NAMES = (re.compile(r"(^|[_/-])tool0$"), re.compile(r"(^|[_/-])flange$"))
"""ROS-Industrial's, perhaps with a prefix. The first is the frame whose z axis points out of the flange."""
_SENSOR = re.compile(r"cam(era)?(\b|_|\d)|sensor|(\b|_)imu|accel|optical|laser|lidar|realsense|inertia", re.IGNORECASE)
_END = re.compile(r"(^|[_/-])(ee|eef|tcp|tool|flange|end_?effector)(\b|_|\d)", re.IGNORECASE)
_JAW = re.compile(r"jaw|finger|claw|grip", re.IGNORECASE)
_ARM_JOINTS = 3  # in a row, from which a branch may be an arm
_FULL_ARM = 6  # joints
_FINGER_LENGTH = 0.2  # m from a finger's first joint to its last, at most
_JAW_TRAVEL = {"prismatic": 0.12, "revolute": 2.2}  # m and rad; a wrist moves further
_ON_AXIS = 0.005  # m


def find_flange(tree: Tree, base: str) -> str:
    """The flange of the one arm that hangs from `base`. In doubt, an `InputError` lists the candidates."""
    ends = _arm_ends(tree, base, 0)
    if ends == [base]:
        raise InputError(f"no joint moves any link that hangs from {base!r}")
    candidates = list(dict.fromkeys(link for last in ends for link in _candidates(tree, base, last)))
    if len(candidates) > 1:
        cause = "it has several arms" if len(ends) > 1 else "its flange is in doubt"
        remedy = "name the link that carries the tool in robot.flange_link"
        raise InputError(f"{cause}; {remedy}. The candidates: {', '.join(candidates)}")
    return candidates[0]


def _arm_ends(tree: Tree, link: str, joints: int) -> list[str]:
    """For each arm beyond `link`, which `joints` move, the link of its last joint. A fork into fingers ends an arm."""
    branches = _branches(tree, link)
    small = all(_length(tree, branch) <= _FINGER_LENGTH for branch in branches)
    if len(branches) > 1 and small and joints >= max(2, *(_depth(tree, branch) for branch in branches)):
        # These are fingers, unless one is the rest of a wrist that also carries a tilting camera or the like.
        named = [branch for branch in branches if _named_flanges([branch, *tree.below(branch)])]
        wrists = [branch for branch in branches if not _is_finger(tree, branch)]
        branches = named or (wrists if len(wrists) == 1 or joints < _FULL_ARM else [])
    if not branches:
        return [link]
    depths = [_depth(tree, branch) for branch in branches]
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
    first_jaw = len(links)
    while first_jaw > 1 and not _branches(tree, last) and _may_be_jaw(tree, links[first_jaw - 1], first_jaw):
        first_jaw -= 1
    named = _named_flanges(list(on_arm))
    if len(named) == 1 and on_arm[named[0]] + 1 >= min(first_jaw, max(len(links) - 2, _ARM_JOINTS)):
        return named  # At most a gripper's joints lie beyond it.
    found = []
    for link in links[first_jaw - 1 : -1]:
        ends = (name for name in _rigid(tree, link) if not tree.children[name])
        found += _mounts(tree, link) + [name for name in ends if not has_geometry(tree.links[name])]
    mounts = _mounts(tree, last)
    is_aside = len(links) >= _FULL_ARM and len(mounts) == 1 and _is_aside(tree, last, mounts[0])
    return found + [last] * is_aside + mounts


def _named_flanges(links: list[str]) -> list[str]:
    """Those of `links` that have the first of ROS-Industrial's names that any has."""
    return next(filter(None, ([name for name in links if pattern.search(name)] for pattern in _FLANGE_NAMES)), [])


def _moves_little(joint: Element) -> bool:
    owner = f"joint {joint.get('name')!r}"
    travel = number(joint.find("limit"), "upper", owner) - number(joint.find("limit"), "lower", owner)
    return 0 < travel <= _JAW_TRAVEL.get(joint.get("type", ""), 0.0)


def _is_finger(tree: Tree, link: str) -> bool:
    """Whether one of several small branches is named as a finger, or moves as one does: little, or with another."""
    joint = tree.joint_above[link]
    name = joint.get("name")
    leaders = [mimic.get("joint") for mimic in tree.robot.iterfind("joint/mimic")]
    linked = joint.find("mimic") is not None or name in leaders
    return linked or joint.get("type") == "prismatic" or _moves_little(joint) or bool(_JAW.search(f"{name} {link}"))


def _may_be_jaw(tree: Tree, link: str, count: int) -> bool:
    """Whether the joint of `link`, the last of `count`, is named or moves as a tool's, or hangs from a tool frame."""
    joint = tree.joint_above[link]
    if _JAW.search(f"{joint.get('name')} {link}") or _END.search(end(joint, "parent")):
        return True
    return (count > 4 and _moves_little(joint)) or (count > _FULL_ARM and joint.get("type") == "prismatic")


def _is_aside(tree: Tree, last: str, frame: str) -> bool:
    """Whether a frame that ends the arm is off the axis that `last` turns about, and has no name to vouch for it."""
    if _END.search(frame) or tree.children[frame]:
        return False
    way = tree.above(frame)
    pose = Pose()
    for link in way[way.index(last) + 1 :]:
        pose = pose @ origin_of(tree.joint_above[link])
    axis = vector(tree.joint_above[last].find("axis"), "xyz", f"the joint of {last!r}", "1 0 0")
    return bool(np.linalg.norm(np.cross(pose.position, axis)) > _ON_AXIS * np.linalg.norm(axis))


def _mounts(tree: Tree, link: str) -> list[str]:
    """The last of the bare frames that lead from `link` to the tool or to the arm's end; several if they fork."""
    children = tree.children[link]
    hands = [child for child in children if _moves(tree, child) or _branches(tree, child)]
    onward = hands or [child for child in children if not _is_sensor(tree, child) and not _is_shell(tree, child)]
    bare = [child for child in onward if not _moves(tree, child) and _is_frame(tree, link, child)]
    if not bare or len(hands) > 1:
        return [link]
    return ([link] if len(onward) > len(bare) else []) + [mount for child in bare for mount in _mounts(tree, child)]


def _is_sensor(tree: Tree, link: str) -> bool:
    """Whether it is named as one, and does not lead on to the tool as a force sensor does."""
    return bool(_SENSOR.search(link)) and not any(_END.search(name) for name in tree.below(link))


def _is_frame(tree: Tree, parent: str, link: str) -> bool:
    """Whether it is no part of a tool: it has no geometry, or is numbered on from its parent, as a Panda's link8 is."""
    return not has_geometry(tree.links[link]) or link == re.sub(r"\d+$", lambda last: str(int(last[0]) + 1), parent)


def _is_shell(tree: Tree, link: str) -> bool:
    """Whether it only adds geometry to its parent, in the same frame."""
    same = np.allclose(origin_of(tree.joint_above[link]).matrix, np.eye(4))
    return same and has_geometry(tree.links[link]) and not tree.children[link]

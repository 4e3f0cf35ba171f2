"""From a URDF's tree of links to the serial chain of its arm, through Pinocchio."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pinocchio as pin

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.loading.links import number, origin_of, set_origin, vector
from boundplanner_ros.robot.records import Chain

MOVING = ("revolute", "continuous", "prismatic")
MAX_LINKS = 500
FLANGE_NAME = "tool0"
"""ROS-Industrial's name for the frame whose z axis points out of the flange."""


class Tree:
    """The links and joints of a `robot` element, checked to form one tree."""

    def __init__(self, robot: Element) -> None:
        self.robot = robot
        self.links = _by_name(robot, "link")
        self.joints = _by_name(robot, "joint")
        self.joint_above: dict[str, Element] = {}
        self.children: dict[str, list[str]] = {name: [] for name in self.links}
        for name, joint in self.joints.items():
            parent = end(joint, "parent")
            child = end(joint, "child")
            for link in (parent, child):
                self.require(link, f"the link of joint {name!r}")
            if child in self.joint_above:
                raise InputError(f"link {child!r} is the child of two joints; closed loops are not supported")
            self.joint_above[child] = joint
            self.children[parent].append(child)
        roots = [name for name in self.links if name not in self.joint_above]
        if len(roots) != 1 or len(self.below(roots[0])) != len(self.links) - 1:
            raise InputError(f"its links must form one tree with one root; the roots are: {', '.join(roots) or 'none'}")
        self.root = roots[0]

    def require(self, link: str, role: str) -> str:
        """`link`, if there is such a link."""
        if link not in self.links:
            raise InputError(f"{role}, {link!r}, does not exist{suggestion(link, self.links)}")
        return link

    def below(self, link: str) -> list[str]:
        """All links that hang from `link`."""
        found = list(self.children[link])
        for name in found:
            found.extend(self.children[name])
        return found

    def moving_joints(self, link: str) -> list[Element]:
        """The joints that move `link`, from the root on."""
        joints = []
        while link in self.joint_above:
            joints.append(self.joint_above[link])
            link = end(joints[-1], "parent")
        return [joint for joint in reversed(joints) if joint.get("type") != "fixed"]

    def flange(self) -> str:
        """The end of the longest kinematic chain. A fork into equal branches, as into fingers, ends the chain."""
        depths = {name: len(self.moving_joints(name)) for name in self.links}
        deepest = [self.moving_joints(name) for name in self.links if depths[name] == max(depths.values())]
        shared = [level[0] for level in zip(*deepest, strict=True) if len(set(level)) == 1]
        if not shared:
            raise InputError("it has no single chain of moving joints; name the arm's last link in robot.flange_link")
        link = end(shared[-1], "child")
        if FLANGE_NAME in self.below(link) and depths[FLANGE_NAME] == len(shared):
            return FLANGE_NAME
        while len(self.children[link]) == 1:
            child = self.children[link][0]
            if depths[child] > len(shared) or self.links[child].find("collision") is not None:
                break
            link = child
        return link


def end(joint: Element, which: str) -> str:
    """The name of a joint's `parent` or `child` link."""
    element = joint.find(which)
    if element is None:
        raise InputError(f"joint {joint.get('name')!r} has no <{which}>")
    return element.get("link", "")


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    elements = robot.findall(tag)
    if len(elements) > MAX_LINKS:
        raise InputError(f"it has {len(elements)} {tag}s, and the limit is {MAX_LINKS}")
    for name, count in Counter(element.get("name", "") for element in elements).items():
        if not name or count > 1:
            raise InputError(f"two {tag}s are named {name!r}" if name else f"a {tag} has no name")
    return {element.attrib["name"]: element for element in elements}


def read_chain(tree: Tree, base: str, flange: str, locked: Mapping[str, float]) -> Chain:
    """The chain from `base` to `flange`. All other joints become fixed in the tree, at `locked` or as if open."""
    if tree.moving_joints(base):
        raise InputError(f"the base link {base!r} is moved by a joint; the base must be fixed")
    joints = tree.moving_joints(flange)
    if not joints:
        raise InputError(f"no joint moves the flange link {flange!r}")
    for joint in joints:
        if joint.find("mimic") is not None:
            raise InputError(f"joint {joint.get('name')!r} of the arm mimics another, which is not supported")
    lower, upper, speed = np.array([_limits(joint) for joint in joints]).T.copy()
    if (speed <= 0).any():
        raise InputError(f"joint {joints[int(speed.argmin())].get('name')!r} needs a <limit> with a positive velocity")
    _lock_others(tree, joints, locked)
    model = _pinocchio_model(tree)
    frames = {frame.name: frame for frame in model.frames if frame.type == pin.FrameType.BODY}
    to_base = frames[base].placement.inverse()
    placements = [to_base * model.jointPlacements[1], *model.jointPlacements.tolist()[2:]]
    return Chain(
        joint_names=tuple(joint.attrib["name"] for joint in joints),
        placements=np.array([placement.homogeneous for placement in placements]),
        axes=np.array([_axis(joint) for joint in joints]),
        sliding=np.array([joint.get("type") == "prismatic" for joint in joints]),
        lower=lower,
        upper=upper,
        speed=speed,
        continuous_joints=tuple(joint.attrib["name"] for joint in joints if joint.get("type") == "continuous"),
        base_frame=base,
        flange_frame=flange,
        link_names=(base, *(end(joint, "child") for joint in joints)),
        link_frames={
            name: (
                int(frame.parentJoint),
                Pose.from_matrix((frame.placement if frame.parentJoint else to_base * frame.placement).homogeneous),
            )
            for name, frame in frames.items()
        },
    )


def _pinocchio_model(tree: Tree) -> Any:
    """Pinocchio's model of the bare kinematics, so that flaws in inertias or materials do not matter."""
    bare = Element("robot", name="arm")
    for name in tree.links:
        SubElement(bare, "link", name=name)
    for name, joint in tree.joints.items():
        copy = SubElement(bare, "joint", name=name, type=joint.attrib["type"])
        set_origin(copy, origin_of(joint))
        for which in ("parent", "child"):
            SubElement(copy, which, link=end(joint, which))
        SubElement(copy, "limit", effort="1", velocity="1")
    return pin.buildModelFromXML(tostring(bare, encoding="unicode"))


def _limits(joint: Element) -> tuple[float, float, float]:
    """Lower and upper position, and speed."""
    name = joint.get("name")
    kind = joint.get("type")
    limit = joint.find("limit")
    if kind not in MOVING:
        raise InputError(f"joint {name!r} is of type {kind!r}; the types are fixed, {', '.join(MOVING)}")
    lower, upper, speed = (number(limit, key, f"joint {name!r}") for key in ("lower", "upper", "velocity"))
    if kind == "continuous":
        return -2 * math.pi, 2 * math.pi, speed
    if lower >= upper:
        raise InputError(f"joint {name!r} needs a <limit> with lower below upper, or the type fixed")
    if kind == "revolute" and max(-lower, upper) > 8 * math.pi:
        raise InputError(f"joint {name!r} has the limits {lower:g} to {upper:g}, which look like degrees; use radians")
    return lower, upper, speed


def _axis(joint: Element) -> Floats:
    axis = vector(joint.find("axis"), "xyz", f"joint {joint.get('name')!r}", "1 0 0")
    if not axis.any():
        raise InputError(f"joint {joint.get('name')!r} has an axis of zero length")
    return axis / math.hypot(*axis)


def _lock_others(tree: Tree, chain: list[Element], locked: Mapping[str, float]) -> None:
    others = {name: joint for name, joint in tree.joints.items() if joint.get("type") != "fixed" and joint not in chain}
    for name in locked.keys() - others.keys():
        raise InputError(f"the locked joint {name!r} is no moving joint off the chain{suggestion(name, others)}")
    positions = {name: _locked_position(joint, others, locked) for name, joint in others.items()}
    for name, joint in others.items():
        shift = _axis(joint) * positions[name]
        motion = Pose(shift) if joint.get("type") == "prismatic" else Pose(rotation=pin.exp3(shift))
        set_origin(joint, origin_of(joint) @ motion)
        joint.set("type", "fixed")
        for mimic in joint.findall("mimic"):
            joint.remove(mimic)


def _locked_position(joint: Element, others: Mapping[str, Element], locked: Mapping[str, float]) -> float:
    name = joint.attrib["name"]
    mimic = joint.find("mimic")
    if mimic is not None and name not in locked:
        leader = mimic.get("joint", "")
        if leader not in others:
            raise InputError(f"joint {name!r} mimics {leader!r}, which is not locked; such linkages are not supported")
        position = _locked_position(others[leader], {k: v for k, v in others.items() if k != name}, locked)
        owner = f"joint {name!r}"
        return number(mimic, "multiplier", owner, "1") * position + number(mimic, "offset", owner)
    lower, upper, _ = _limits(joint)
    if name not in locked:
        return max(lower, upper, key=abs) if joint.get("type") == "prismatic" else min(max(0.0, lower), upper)
    if not lower <= locked[name] <= upper:
        raise InputError(f"joint {name!r} is locked at {locked[name]:g}, outside its range of {lower:g} to {upper:g}")
    return locked[name]

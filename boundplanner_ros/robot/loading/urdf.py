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
_ENDLESS = 9999  # rad or m. Converters from SDF write 1e16 for a joint without limits.
_LONGEST_RAIL = 100  # m


class Tree:
    """The links and joints of a `robot` element, checked to form one tree."""

    def __init__(self, robot: Element) -> None:
        self.robot = robot
        self.links = _by_name(robot, "link")
        if not self.links:
            raise InputError(
                "it has no links; if it only defines a macro, give the file that calls that as robot.model"
            )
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

    def above(self, link: str) -> list[str]:
        """The links from the root to `link`, with both."""
        links = [link]
        while links[-1] in self.joint_above:
            links.append(end(self.joint_above[links[-1]], "parent"))
        return links[::-1]

    def moving_joints(self, link: str, base: str = "") -> list[Element]:
        """The joints that move `link` but not `base`, from the root on."""
        shared = self.above(base or self.root)
        joints = [self.joint_above[name] for name in self.above(link) if name not in shared]
        return [joint for joint in joints if joint.get("type") != "fixed"]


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


def read_chain(tree: Tree, base: str, flange: str, locked: Mapping[str, float]) -> tuple[Chain, dict[str, float]]:
    """The chain from `base` to `flange`, and the positions of the other joints that follow no other.

    Those become fixed in the tree, at `locked` or as if open. A limit that the description lacks is infinite.
    """
    for joint in tree.joints.values():
        _drop_endless_range(joint)
    if tree.moving_joints(base, flange):
        raise InputError(f"the base link {base!r} is moved by a joint that does not carry the arm")
    joints = tree.moving_joints(flange, base)
    if not joints:
        raise InputError(f"no joint moves the flange link {flange!r}")
    for joint in joints:
        if joint.find("mimic") is not None:
            raise InputError(
                f"joint {joint.get('name')!r} of the arm mimics another, which is not supported; "
                "if it is a gripper's, name a link before it in robot.flange_link"
            )
    lower, upper = np.array([_soft_range(joint) for joint in joints]).T.copy()
    speed, acceleration, jerk = np.array([_rates(joint) for joint in joints]).T.copy()
    for joint in tree.moving_joints(base):
        if joint.get("type") not in MOVING:  # such as a vehicle's, which stands while its arm moves
            joint.set("type", "fixed")
    positions = _lock_others(tree, joints, locked)
    model = _pinocchio_model(tree)
    frames = {frame.name: frame for frame in model.frames if frame.type == pin.FrameType.BODY}
    to_base = frames[base].placement.inverse()
    placements = [to_base * model.jointPlacements[1], *model.jointPlacements.tolist()[2:]]
    chain = Chain(
        joint_names=tuple(joint.attrib["name"] for joint in joints),
        placements=np.array([placement.homogeneous for placement in placements]),
        axes=np.array([_axis(joint) for joint in joints]),
        sliding=np.array([joint.get("type") == "prismatic" for joint in joints]),
        lower=lower,
        upper=upper,
        speed=speed,
        acceleration=tuple(acceleration.tolist()) if np.isfinite(acceleration).any() else (),
        jerk=tuple(jerk.tolist()) if np.isfinite(jerk).any() else (),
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
    return chain, positions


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


def _drop_endless_range(joint: Element) -> None:
    """Puts the soft limits in place of a range that only stands for none. Without those, a hinge is continuous."""
    owner = f"joint {joint.get('name')!r}"
    if joint.get("type") not in ("revolute", "prismatic") or (limit := joint.find("limit")) is None:
        return
    if min(-number(limit, "lower", owner), number(limit, "upper", owner)) >= _ENDLESS:
        soft = {key: number(joint.find("safety_controller"), f"soft_{key}_limit", owner) for key in ("lower", "upper")}
        limit.attrib |= {key: repr(value) for key, value in soft.items()}
        if joint.get("type") == "revolute" and not any(soft.values()):
            joint.set("type", "continuous")


def _range(joint: Element) -> tuple[float, float]:
    """The lower and upper position of its `limit`."""
    name = joint.get("name")
    kind = joint.get("type")
    if kind not in MOVING:
        raise InputError(
            f"joint {name!r} is of type {kind!r}; the types are fixed, {', '.join(MOVING)}. If it carries the arm and "
            f"stands still, set driver.base_frame to {end(joint, 'child')!r}"
        )
    if kind == "continuous":
        return -2 * math.pi, 2 * math.pi
    lower, upper = (number(joint.find("limit"), key, f"joint {name!r}") for key in ("lower", "upper"))
    if kind == "revolute" and max(-lower, upper) > 8 * math.pi:
        raise InputError(
            f"joint {name!r} has the limits {lower:g} to {upper:g}, which look like degrees; "
            "use radians, or for a joint without limits the type continuous"
        )
    if max(-lower, upper) > _LONGEST_RAIL:
        raise InputError(
            f"joint {name!r} has the limits {lower:g} to {upper:g}, which look like millimetres; use metres"
        )
    return lower, upper


def _soft_range(joint: Element) -> tuple[float, float]:
    """`_range`, within the soft limits of its `safety_controller`. Those that are left out, or both 0, are none."""
    owner = f"joint {joint.get('name')!r}"
    lower, upper = _range(joint)
    if lower == upper == 0:  # as exporters write one that they do not know
        return -math.inf, math.inf
    if lower >= upper:
        raise InputError(f"{owner} needs a <limit> with lower below upper, or the type fixed")
    safety = joint.find("safety_controller")
    soft = number(safety, "soft_lower_limit", owner, str(lower)), number(safety, "soft_upper_limit", owner, str(upper))
    if joint.get("type") == "continuous" or soft == (0, 0):
        return lower, upper
    if max(lower, soft[0]) >= min(upper, soft[1]):
        raise InputError(f"{owner} has the soft limits {soft[0]:g} to {soft[1]:g}, which leave it no range")
    return max(lower, soft[0]), min(upper, soft[1])


def _rates(joint: Element) -> tuple[float, float, float]:
    """The limits of speed, acceleration and jerk. Exporters write 0 for one that they do not know."""
    speed, acceleration, deceleration, jerk = (
        abs(number(joint.find("limit"), key, f"joint {joint.get('name')!r}")) or math.inf
        for key in ("velocity", "acceleration", "deceleration", "jerk")
    )
    return speed, min(acceleration, deceleration), jerk


def _axis(joint: Element) -> Floats:
    axis = vector(joint.find("axis"), "xyz", f"joint {joint.get('name')!r}", "1 0 0")
    if not axis.any():
        raise InputError(f"joint {joint.get('name')!r} has an axis of zero length")
    return axis / math.hypot(*axis)


def _lock_others(tree: Tree, chain: list[Element], locked: Mapping[str, float]) -> dict[str, float]:
    others = {name: joint for name, joint in tree.joints.items() if joint.get("type") != "fixed" and joint not in chain}
    for name in locked.keys() - others.keys():
        raise InputError(f"the locked joint {name!r} is no moving joint off the chain{suggestion(name, others)}")
    positions = {name: _locked_position(joint, others, locked) for name, joint in others.items()}
    leaders = {name: positions[name] for name, joint in others.items() if joint.find("mimic") is None or name in locked}
    for name, joint in others.items():
        shift = _axis(joint) * positions[name]
        motion = Pose(shift) if joint.get("type") == "prismatic" else Pose(rotation=pin.exp3(shift))
        set_origin(joint, origin_of(joint) @ motion)
        joint.set("type", "fixed")
        for mimic in joint.findall("mimic"):
            joint.remove(mimic)
    return leaders


def _locked_position(joint: Element, others: Mapping[str, Element], locked: Mapping[str, float]) -> float:
    name = joint.attrib["name"]
    mimic = joint.find("mimic")
    if mimic is not None and name not in locked:
        leader = mimic.get("joint", "")
        if leader not in others:
            raise InputError(
                f"joint {name!r} mimics {leader!r}, which is not locked; such linkages are not supported. If its links "
                f"stay out of the way, fix it with {name}=0 in robot.locked_joints"
            )
        position = _locked_position(others[leader], {k: v for k, v in others.items() if k != name}, locked)
        owner = f"joint {name!r}"
        return number(mimic, "multiplier", owner, "1") * position + number(mimic, "offset", owner)
    lower, upper = _range(joint)
    if name not in locked:
        return max(lower, upper, key=abs) if joint.get("type") == "prismatic" else min(max(0.0, lower), upper)
    if mimic is None and not lower <= locked[name] <= upper:
        raise InputError(f"joint {name!r} is locked at {locked[name]:g}, outside its range of {lower:g} to {upper:g}")
    return locked[name]

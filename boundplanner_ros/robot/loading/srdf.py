"""MoveIt's semantic description: the group's chain, the pairs of links that need no check, and named postures."""

from __future__ import annotations

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.links import number
from boundplanner_ros.robot.loading.urdf import Tree, end


class Srdf:
    """The content of an SRDF's `robot` element. An empty one says nothing."""

    def __init__(self, robot: Element) -> None:
        if robot.find("link") is not None:
            raise InputError("robot.srdf names a URDF; give MoveIt's .srdf file there, and the URDF as robot.model")
        self._robot = robot
        self._groups = {group.get("name", ""): group for group in robot.iterfind("group")}
        self._disabled = self._pairs("disable_collisions")
        self._enabled = self._pairs("enable_collisions")
        self._never = {element.get("link") for element in robot.iterfind("disable_default_collisions")}

    def is_disabled(self, first: str, second: str) -> bool:
        """Whether two links need no check against each other."""
        pair = frozenset((first, second))
        return pair in self._disabled or (bool(pair & self._never) and pair not in self._enabled)

    @property
    def fixed_frames(self) -> dict[str, str]:
        """The parent frame of each fixed virtual joint, with the link that it coincides with."""
        joints = self._robot.iterfind("virtual_joint[@type='fixed']")
        return {joint.get("parent_frame", "").lstrip("/"): joint.get("child_link", "") for joint in joints}

    def chain(self, tree: Tree, group: str) -> tuple[str, str] | None:
        """The link before the first joint of `group`, and its tip. None if there are no groups.

        Without a name, it is the one group that is an arm: a serial chain that is no hand, nor has one.
        """
        if group:
            if group not in self._groups:
                raise InputError(f"robot.group, {group!r}, is not in robot.srdf{suggestion(group, self._groups)}")
            if chain := self._serial_chain(tree, group):
                return chain
            raise InputError(f"the SRDF's group {group!r} is no serial chain; name the arm's in robot.group")
        if not self._groups:
            return None
        effectors = self._robot.iterfind("end_effector")
        hands = {each.get("group") for each in effectors if each.get("group") != each.get("parent_group")}
        chains = {name: chain for name in self._groups if (chain := self._serial_chain(tree, name))}
        arms = {name: chain for name, chain in chains.items() if len(tree.moving_joints(chain[1], chain[0])) > 2}
        arms = arms or chains
        arms = {name: arms[name] for name in arms if hands.isdisjoint(self._with_subgroups(name))} or arms
        plain = {name: arms[name] for name in arms if len(self._with_subgroups(name).intersection(arms)) == 1}
        if len(set(arms.values())) == 1 or (len(plain) == 1 and len({first for first, _ in arms.values()}) == 1):
            return next(iter((plain or arms).values()))
        raise InputError(
            f"name the arm's group of the SRDF in robot.group. The candidates: {', '.join(arms or self._groups)}"
        )

    def postures(self, joints: Sequence[str], group: str) -> dict[str, Floats]:
        """The group states (n,) that place all of `joints`. Of two with one name, that of `group` counts."""
        found = {}
        for state in sorted(self._robot.iterfind("group_state"), key=lambda state: state.get("group") == group):
            given = {joint.get("name"): joint for joint in state.iterfind("joint[@value]")}
            if given.keys() >= set(joints):
                owner = f"the SRDF's state {state.get('name')!r}"
                found[state.get("name", "")] = np.array([number(given[name], "value", owner) for name in joints])
        return found

    def _pairs(self, tag: str) -> set[frozenset[str | None]]:
        return {frozenset((pair.get("link1"), pair.get("link2"))) for pair in self._robot.iterfind(tag)}

    def _with_subgroups(self, group: str) -> set[str]:
        names = [group]
        for name in names:
            if name not in self._groups:
                raise InputError(f"the SRDF's group {group!r} holds the unknown group {name!r}")
            names.extend({inner.get("name", "") for inner in self._groups[name].iterfind("group")} - set(names))
        return set(names)

    def _links(self, tree: Tree, group: str) -> tuple[set[str], set[str]]:
        """The links that the group's joints move or fix, and the tips of its chains."""
        links: set[str] = set()
        tips = set()
        role = f"a link of the SRDF's group {group!r}"
        virtual = {joint.get("name") for joint in self._robot.iterfind("virtual_joint")}
        for member in (member for name in self._with_subgroups(group) for member in self._groups[name]):
            name = member.get("name", "")
            if member.tag == "link":
                links.add(tree.require(name, role))
            elif member.tag == "joint" and name not in virtual:
                if name not in tree.joints:
                    raise InputError(f"the SRDF's joint {name!r} is not in the URDF{suggestion(name, tree.joints)}")
                links.add(end(tree.joints[name], "child"))
            elif member.tag == "chain":
                base, tip = (tree.require(member.get(key, ""), role) for key in ("base_link", "tip_link"))
                links |= set(tree.above(tip)) - set(tree.above(base))
                tips.add(tip)
        return links, tips

    def _serial_chain(self, tree: Tree, group: str) -> tuple[str, str] | None:
        links, tips = self._links(tree, group)
        joints = {
            joint
            for link in links & tree.joint_above.keys()
            if (joint := tree.joint_above[link]).get("type") != "fixed"
        }
        if not joints:
            return None
        ordered = sorted(joints, key=lambda joint: len(tree.above(end(joint, "child"))))
        first = end(ordered[0], "parent")
        last = end(ordered[-1], "child")
        if tree.moving_joints(last, first) != ordered:
            return None
        ends = [link for link in sorted(tips & {last, *tree.below(last)} or links) if last in tree.above(link)]
        return first, max(ends, key=lambda link: len(tree.above(link)))

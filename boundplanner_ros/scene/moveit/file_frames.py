"""Where the frames that one of MoveIt's files names are, with no TF to ask."""

from __future__ import annotations

import logging
import re
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose

if TYPE_CHECKING:
    from boundplanner_ros.robot.records import Robot

WORLD = "world"
_A_BASE = re.compile(r"(.*[_/])?(base|base_link|base_footprint|link_?0|link_base)")


class FileFrames:
    """A link is where `robot` has it. Besides, `world` or one name of a robot's base stands for the base.

    Args:
        robot: Without it, no link is known.
        posture: (n,) for the moving links, if the file has one.
        root: The URDF's root link in `world`, if the file says.
    """

    def __init__(self, robot: Robot | None, posture: Floats | None = None, root: Pose | None = None) -> None:
        self._robot = robot
        self._posture = posture
        self._root = root
        self._assumed = ""

    def locate(self, name: str, stamp: int = 0) -> Pose:
        """The frame in the base frame. No name means MoveIt's planning frame. Raises `InputError`."""
        robot = self._robot
        if robot and (name in robot.link_frames or name == robot.tcp_frame):
            frame, pose = robot.link_frames.get(name, (robot.joint_count, robot.tcp))
            if frame == 0:
                return pose
            if self._posture is None:
                raise InputError(f"{name!r} moves with the arm, so robot_state.joint_state needs to name every joint")
            return Pose.from_matrix(robot.frames(self._posture)[frame]) @ pose
        if name and (name != WORLD or self._root is None):
            self._assume(name)
        if name not in ("", WORLD):
            return Pose()
        return (_root_link(robot) if robot else Pose()) @ (self._root or Pose()).inverse()

    def _assume(self, name: str) -> None:
        remedy = "add it to fixed_frame_transforms" + ("" if self._robot else ", or use load_scene(path, robot)")
        if name != WORLD and not _A_BASE.fullmatch(name):
            raise InputError(f"the frame {name[:100]!r} is not known; {remedy}")
        if self._assumed not in ("", name):
            raise InputError(f"{self._assumed!r} is taken for the base, so the frame {name!r} is not known; {remedy}")
        if self._robot and not self._assumed and name != WORLD:
            logging.getLogger(__name__).warning("The scene's frame %r is taken for %r", name, self._robot.base_frame)
        self._assumed = name


def _root_link(robot: Robot) -> Pose:
    """The URDF's root in the base frame. They differ only if the settings have chosen another base."""
    children = {child.get("link") for child in ElementTree.fromstring(robot.urdf).iterfind("joint/child")}
    return next(pose for name, (_, pose) in robot.link_frames.items() if name not in children)

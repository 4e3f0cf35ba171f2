"""Compares our model with the description that a driver publishes, and adopts its limits where they are tighter."""

from __future__ import annotations

import math
import re
from dataclasses import replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.limits import moved_inside, tightened
from boundplanner_ros.robot.loading.description import parse_urdf
from boundplanner_ros.robot.records import Chain, Robot

METRES = 0.0015
"""How far the flanges may differ. Descriptions of one iiwa differ by up to 0.9 mm."""
RADIANS = math.radians(0.2)
"""How far the flanges' orientations may differ."""
_MED = re.compile(r"(?<![a-z])(?:lbr)?med[ _-]?(7|14)(?!\d)", re.IGNORECASE)


def model_mismatch(robot: Robot, urdf_text: str) -> str:
    """How the URDF differs from `robot` in its make, joints or flange poses, and the remedy; empty if it agrees.

    Frames between base and flange may differ, as may the tool. So may the limits: see `with_driver_limits`.
    """
    try:
        _agreed(robot, urdf_text)
    except InputError as error:
        return str(error)
    return ""


def with_driver_limits(robot: Robot, urdf_text: str) -> Robot:
    """`robot` with the tighter of its own and the URDF's position and speed limits, and its home inside them.

    Returns `robot` itself if no limit is tighter, and if `model_mismatch` refuses the URDF.
    """
    try:
        narrow = _agreed(robot, urdf_text)
    except InputError:
        return robot
    return robot if narrow is robot else replace(narrow, home=moved_inside(narrow, robot.home))


def _agreed(robot: Robot, urdf_text: str) -> Robot:
    """`robot` within the URDF's limits, or an `InputError` that says how the two differ."""
    from boundplanner_ros.robot.loading.urdf import Tree, read_chain  # Pinocchio is slow to import.

    try:
        tree = Tree(parse_urdf(urdf_text))
        # A TF prefix, as in lbr/link_0, is no part of the link's name.
        base, flange = (
            tree.require(name if name in tree.links else name.rpartition("/")[2], f"driver.{setting}")
            for name, setting in ((robot.base_frame, "base_frame"), (robot.flange_frame, "flange_frame"))
        )
        # Only the chain is compared, so it does not matter where a linkage beside it stands.
        chain = tree.moving_joints(flange, base)
        followers = [
            name for name, joint in tree.joints.items() if joint.find("mimic") is not None and joint not in chain
        ]
        locked = {name: 0.0 for name in followers if tree.joints[name].get("type") != "fixed"}
        theirs, _ = read_chain(tree, base, flange, locked)
    except InputError as error:
        raise InputError(f"in the driver's robot description, {error}") from None
    if theirs.joint_names != robot.joint_names:
        names = ", ".join(theirs.joint_names)
        raise InputError(
            f"the driver's joints are {names}, not {', '.join(robot.joint_names)}; check driver.joint_names"
        )
    if difference := _make_mismatch(robot.urdf, urdf_text) or _flange_mismatch(robot, theirs):
        raise InputError(difference)
    return tightened(robot, *theirs.position_limits, theirs.speed, "the driver's robot description")


def _make_mismatch(our_urdf: str, their_urdf: str) -> str:
    """An LBR Med has an iiwa's joints and lengths, but a wider base. Only its name and its meshes show it."""
    payload = _med_payload(their_urdf)
    if not payload or payload == _med_payload(our_urdf):
        return ""
    return (
        f"the driver describes an LBR Med {payload}, whose base is wider than an iiwa's; set robot.model to the "
        f"Med's own description, such as package://lbr_description/urdf/med{payload}/med{payload}.xacro"
    )


def _med_payload(urdf_text: str) -> str:
    """`7` or `14` for an LBR Med; empty for any other arm."""
    robot = parse_urdf(urdf_text)
    # The first folders of an absolute path say where the file is kept, not what it shows.
    meshes = ("/".join(mesh.get("filename", "").split("/")[-4:]) for mesh in robot.iterfind("link/*/geometry/mesh"))
    found = _MED.search(" ".join([robot.get("name", ""), *meshes]))
    return found[1] if found else ""


def _flange_mismatch(ours: Chain, theirs: Chain) -> str:
    postures = np.random.default_rng(0).uniform(ours.lower, ours.upper, (100, ours.joint_count))
    offsets = np.linalg.solve(_flanges(ours, postures), _flanges(theirs, postures))
    metres, radians = np.max([Pose().distance_to(Pose.from_matrix(offset)) for offset in offsets], axis=0)
    if metres <= METRES and radians <= RADIANS:
        return ""
    along = offsets[:, 2, 3].mean()
    if radians <= RADIANS and np.abs(offsets[:, :3, 3] - (0, 0, along)).max() <= METRES:
        return f"the driver's flange is {along * 1e3:+.0f} mm from ours along its axis; check robot.flange_length"
    apart = f"up to {metres * 1e3:.0f} mm and {math.degrees(radians):.1f}°"
    return f"the driver's flange is {apart} from ours; check robot.model, the driver's model and its frames"


def _flanges(chain: Chain, postures: Floats) -> Floats:
    return np.asarray(chain.frames(postures)[:, -1] @ chain.link_frames[chain.flange_frame][1].matrix)

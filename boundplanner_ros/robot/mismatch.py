"""Compares our model with the description that a driver publishes."""

from __future__ import annotations

import math

import numpy as np

from boundplanner_ros.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.description import parse_urdf
from boundplanner_ros.robot.records import Chain

METRES = 0.0015
"""How far the flanges may differ. Descriptions of one iiwa differ by up to 0.9 mm."""
RADIANS = math.radians(0.2)
RANGE_ROUNDING = 0.002
"""How much narrower a driver's joint range may be."""
SPEED_ROUNDING = 0.01
"""By what share a driver's speed limit may be lower."""


def model_mismatch(robot: Chain, urdf_text: str) -> str:
    """How the URDF differs from `robot` in its joints, flange poses or limits, and the mend; empty if it agrees.

    Frames between base and flange may differ, as may the tool. So may limits that are wider than ours.
    """
    from boundplanner_ros.robot.urdf import Tree, read_chain  # Pinocchio is slow to import.

    try:
        tree = Tree(parse_urdf(urdf_text))
        # A TF prefix, as in lbr/link_0, is no part of the link's name.
        base, flange = (
            tree.require(name if name in tree.links else name.rpartition("/")[2], f"driver.{setting}")
            for name, setting in ((robot.base_frame, "base_frame"), (robot.flange_frame, "flange_frame"))
        )
        theirs = read_chain(tree, base, flange, {})
    except InputError as error:
        return f"in the driver's robot description, {error}"
    if theirs.joint_names != robot.joint_names:
        names = ", ".join(theirs.joint_names)
        return f"the driver's joints are {names}, not {', '.join(robot.joint_names)}; check driver.joint_names"
    return _flange_mismatch(robot, theirs) or _limit_mismatch(robot, theirs)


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


def _limit_mismatch(ours: Chain, theirs: Chain) -> str:
    mend = "give robot.model a URDF with the driver's limits"
    for joint, name in enumerate(ours.joint_names):
        lower, upper, speed = theirs.lower[joint], theirs.upper[joint], theirs.speed[joint]
        if max(lower - ours.lower[joint], ours.upper[joint] - upper) > RANGE_ROUNDING:
            return f"the driver keeps {name} within {lower:.3f} to {upper:.3f}, which is less than we use; {mend}"
        if speed < ours.speed[joint] * (1 - SPEED_ROUNDING):
            return f"the driver limits {name} to a speed of {speed:.3f}, below our {ours.speed[joint]:.3f}; {mend}"
    return ""

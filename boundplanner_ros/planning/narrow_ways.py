"""Ways that leave less than the planner's extra clearance, and that random samples would therefore never find.

Such a way mostly lies along the tool's axis: the tool has been pushed through a slot, or is to be.
"""

from __future__ import annotations

import itertools

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.planning.bounded.line_ik import follow
from boundplanner_ros.planning.bounded.polyline import curve_through
from boundplanner_ros.planning.joint.ik import WHOLE_POSE
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.robot.collision.clearance import line_is_clear

_LONGEST = 0.4  # m


def way_out_of_slot(query: PlanningQuery, posture: Floats) -> Floats:
    """A joint path (k, n) that draws the tool back from `posture` (n,), through a narrow place and as far as it can.

    It keeps the margins, and ends with room to spare. It is `posture` alone if there is no such place.
    """
    pose = query.body.robot.tcp_pose(posture)
    line = curve_through([pose, pose @ Pose(np.array([0.0, 0.0, -_LONGEST]))], 0.0)
    postures = follow(query.squeezed(), line, WHOLE_POSE, posture).postures
    roomy = [line_is_clear(query.goal_checker, *piece) for piece in itertools.pairwise(postures)]
    while roomy and not roomy[-1]:
        roomy.pop()
    return postures[: 1 if all(roomy) else len(roomy) + 1]

"""The home posture, which must be clear of the arm itself."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.robot.collision.wrist import spheres_to_check
from boundplanner_ros.robot.limits import moved_inside
from boundplanner_ros.robot.loading.self_pairs import CLOSE, gaps, sphere_gaps
from boundplanner_ros.robot.records import Chain, Robot
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

IIWA_HOME = np.deg2rad([0.0, -30.0, 0.0, -90.0, 0.0, 60.0, 0.0])
TRIES = 200
_HOME_NAMES = ("home", "ready")


class WristContactError(InputError):
    """The tool meets the spheres of the last link but one."""


def home_posture(robot: Robot, spheres: Sequence[Floats], settings: RobotSettings) -> Floats:
    """The home of the settings, or else the first clear one of the SRDF's and of those near the middle.

    `spheres` are the robot's, as one array (k, 4) for each frame. The robot's own `home` is not read.
    """
    spread = np.linspace(0, 0.5, TRIES)[:, None] * np.random.default_rng(0).uniform(-1, 1, (TRIES, robot.joint_count))
    tries = (robot.lower + robot.upper) / 2 + spread * (robot.upper - robot.lower)
    if settings.home:
        postures = _within_limits(robot, settings.home)[None]
    else:
        usual = [IIWA_HOME] if settings.model in SHIPPED_MODELS else []
        usual += [robot.postures[name] for name in _HOME_NAMES if name in robot.postures]
        postures = np.vstack([*(moved_inside(robot, posture) for posture in usual), tries])
    for posture in postures:
        if not _contact(robot, spheres, posture):
            return np.array(posture)
    contact = _contact(robot, spheres, postures[0])
    raise (WristContactError if contact.startswith(f"{robot.link_names[-2]} and the tool") else InputError)(contact)


def _contact(robot: Robot, spheres: Sequence[Floats], posture: Floats) -> str:
    """What touches at `posture` (n,), with the remedy; empty if nothing does."""
    names = robot.link_names
    remedy = "touch in the home posture; give another in robot.home"
    to_tcp = robot.tcp_pose(posture).inverse()
    for frame, placed in reversed(list(enumerate(robot.frames(posture)))):
        own = robot.sphere_frames == frame
        centres = (to_tcp @ Pose.from_matrix(placed)).apply(robot.sphere_centres[own])
        for number, (part, checked) in enumerate(zip(robot.tool, spheres_to_check(robot)[:, own], strict=True), 1):
            vertices, rounding = part.rounded_hull()
            if _meets(vertices, centres[checked], robot.sphere_radii[own][checked] + rounding + CLOSE):
                return f"{names[frame]} and the tool {remedy}, or check the size and place of the tool's part {number}"
    for near, far in robot.self_pairs.tolist():
        if gaps(robot, spheres, near, far, posture[None])[0] < CLOSE:
            return f"{names[near]} and {names[far]} {remedy}"
    every = np.vstack(spheres)
    for groups in robot.partial_pairs:
        near, far = (int(robot.sphere_frames[group[0]]) for group in groups)
        if sphere_gaps(every[groups[0]], every[groups[1]], robot.frame_in(far, near, posture[None])).min() < CLOSE:
            return f"{names[near]} and {names[far]} {remedy}"
    return ""


def _meets(vertices: Floats, centres: Floats, radii: Floats) -> bool:
    """Whether any of the spheres meets the convex hull of the vertices."""
    near = np.linalg.norm(centres - centres.clip(vertices.min(axis=0), vertices.max(axis=0)), axis=1) < radii
    # The nearest point is a mix of the vertices; the heavy last row makes its weights sum to one.
    mixes = np.vstack([vertices.T, np.full(len(vertices), 1e3)])
    return any(
        nnls(mixes, [*centre, 1e3])[1] < radius for centre, radius in zip(centres[near], radii[near], strict=True)
    )


def _within_limits(chain: Chain, home: tuple[float, ...]) -> Floats:
    if len(home) != chain.joint_count:
        raise InputError(f"robot.home has {len(home)} numbers, but the arm has {chain.joint_count} joints")
    for name, position, lower, upper in zip(chain.joint_names, home, *chain.position_limits, strict=True):
        if not lower <= position <= upper:
            hint = "; angles are in radians, not degrees" if abs(position) > 2 * np.pi else ""
            raise InputError(f"robot.home puts {name} at {position:g}, outside {lower:.3f} to {upper:.3f}{hint}")
    return np.array(home, dtype=float)

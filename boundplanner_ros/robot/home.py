"""The home posture. It must be clear of the arm itself, because it shows which links the tool has to keep off."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from boundplanner_ros.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.robot.limits import moved_inside
from boundplanner_ros.robot.records import Chain
from boundplanner_ros.robot.self_pairs import CLOSE, gaps
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

IIWA_HOME = np.deg2rad([0.0, -30.0, 0.0, -90.0, 0.0, 60.0, 0.0])
TRIES = 200


def home_posture(
    chain: Chain,
    spheres: Sequence[Floats],
    pairs: Sequence[tuple[int, int]],
    tool: Sequence[Convex],
    settings: RobotSettings,
) -> Floats:
    """The home of the settings, or else a clear posture near the middle of the ranges. `tool` is in the last frame."""
    spread = np.linspace(0, 0.5, TRIES)[:, None] * np.random.default_rng(0).uniform(-1, 1, (TRIES, chain.joint_count))
    tries = (chain.lower + chain.upper) / 2 + spread * (chain.upper - chain.lower)
    hulls = [part.rounded_hull() for part in tool]

    def tool_touches(frame: int, posture: Floats) -> bool:
        centres = Pose.from_matrix(chain.frame_in(frame, -1, posture)).apply(spheres[frame][:, :3])
        return any(_meets(vertices, centres, spheres[frame][:, 3] + radius + CLOSE) for vertices, radius in hulls)

    # In a tight wrist, the spheres of the last frame but two may meet the tool wherever it turns.
    wrist = chain.joint_count - 2
    kept_off = range(wrist + (wrist >= 0 and not all(tool_touches(wrist, posture) for posture in tries)))

    def contact(posture: Floats) -> str:
        names = chain.link_names
        met = [f"{names[a]} and {names[b]}" for a, b in pairs if gaps(chain, spheres, a, b, posture[None])[0] < CLOSE]
        return next(iter(met + [f"{names[k]} and the tool" for k in kept_off if tool_touches(k, posture)]), "")

    if settings.home:
        postures = _within_limits(chain, settings.home)[None]
    else:
        postures = np.vstack([moved_inside(chain, IIWA_HOME), tries]) if settings.model in SHIPPED_MODELS else tries
    for posture in postures:
        if not contact(posture):
            return np.array(posture)
    raise InputError(f"{contact(postures[0])} touch in the home posture; give another in robot.home, or check the tool")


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
    for name, position, lower, upper in zip(chain.joint_names, home, chain.lower, chain.upper, strict=True):
        if not lower <= position <= upper:
            hint = "; angles are in radians, not degrees" if abs(position) > 2 * np.pi else ""
            raise InputError(f"robot.home puts {name} at {position:g}, outside {lower:.3f} to {upper:.3f}{hint}")
    return np.array(home, dtype=float)

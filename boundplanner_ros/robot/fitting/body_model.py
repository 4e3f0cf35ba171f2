"""From the links' shapes to their spheres, and to which of these are checked against each other."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.shapes import Convex, Cylinder, Sphere
from boundplanner_ros.robot.fitting.capsules import capsule_spheres
from boundplanner_ros.robot.fitting.close_pairs import ClosePair, close_pair
from boundplanner_ros.robot.fitting.spheres import fit_arm, overshoots
from boundplanner_ros.robot.fitting.surfaces import hull_surface
from boundplanner_ros.robot.fitting.tool_sweep import parts_clear_of_wrist
from boundplanner_ros.robot.loading.self_pairs import Pair, self_pairs
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.records import Chain
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

IIWA_PAIRS = [(near, far) for near in range(8) for far in range(near + 3, 8)]
"""The iiwa's joint limits keep nearer links apart."""
_LONG = 0.1  # m between two joints, which no mere helper frame spans


@dataclass(frozen=True, eq=False)
class BodyModel:
    """The arm without its tool."""

    spheres: list[Floats]
    """For each frame, (k, 4): centres and radii, in metres."""
    pairs: list[Pair]
    """The frames that are checked against each other with all their spheres."""
    close_pairs: list[ClosePair]
    notes: list[str]
    """Sentences on where the model is coarser than was asked, or checks less."""
    clear_parts: Sequence[int] = ()
    """The parts of the tool that are proved never to touch the link before the last."""

    @property
    def partial_pairs(self) -> tuple[tuple[Ints, Ints], ...]:
        """The spheres to check of each close pair, counted through all frames."""
        first = np.cumsum([0, *map(len, self.spheres)])
        return tuple(
            (first[pair.near] + pair.checked[0], first[pair.far] + pair.checked[1])
            for pair in self.close_pairs
            if pair.checked
        )


def body_model(
    chain: Chain,
    shapes: Mapping[str, Sequence[Convex | Floats]],
    tool: Sequence[Convex],
    disabled: Collection[Pair],
    settings: RobotSettings,
) -> BodyModel:
    """For each link's `shapes`, which are primitives or triangles (t, 3, 3), and the `tool` in the last frame.

    `disabled` frames need no check.
    """
    given, surfaces = _by_frame(chain, shapes)
    names = chain.link_names
    spheres = given
    notes = []
    if any(map(len, surfaces)):
        spheres = list(map(np.vstack, zip(given, _fitted(chain, surfaces, settings.overshoot), strict=True)))
        notes = [
            f"{name} is so large that its spheres stick out by up to {1e3 * overshoot:.0f} mm, beyond robot.overshoot"
            for name, overshoot in zip(names, overshoots(chain, surfaces, settings.overshoot), strict=True)
            if overshoot > settings.overshoot
        ]
    if settings.model in SHIPPED_MODELS:
        return BodyModel(spheres, [pair for pair in IIWA_PAIRS if pair not in disabled], [], notes)
    fitted = [not len(own) for own in given]
    pairs, close = self_pairs(chain, spheres, fitted, disabled)
    found = [close_pair(chain, spheres, surfaces if fitted[a] and fitted[b] else None, (a, b)) for a, b in close]
    notes += [
        f"{names[pair.near]} and {names[pair.far]} nearly always overlap, and are not checked where they do"
        for pair in found
        if pair.overlapping
    ]
    spans = np.linalg.norm(chain.placements[:, :3, 3], axis=1)
    notes += [
        f"{names[frame]} is {spans[frame]:.2f} m long but has no geometry, so nothing there is kept clear"
        for frame in range(1, chain.joint_count)
        if spans[frame] > _LONG and not len(spheres[frame])
    ]
    return BodyModel(spheres, pairs, found, notes, parts_clear_of_wrist(chain, tool, surfaces[-2], given[-2]))


def _by_frame(chain: Chain, shapes: Mapping[str, Sequence[Convex | Floats]]) -> tuple[list[Floats], list[Floats]]:
    """For each frame, the spheres (k, 4) of its spheres and capsules, and the triangles (t, 3, 3) of the rest."""
    given: list[list[Floats]] = [[np.empty((0, 4))] for _ in chain.link_names]
    surfaces: list[list[Floats]] = [[np.empty((0, 3, 3))] for _ in chain.link_names]
    for name, own in shapes.items():
        frame, pose = chain.link_frames[name]
        primitives = [Convex(each.shape, pose @ each.pose) for each in own if isinstance(each, Convex)]
        balls = [[*each.pose.position, each.shape.radius] for each in primitives if isinstance(each.shape, Sphere)]
        named = np.reshape(balls, (-1, 4))
        given[frame].append(named)
        surfaces[frame] += [pose.apply(each) for each in own if not isinstance(each, Convex)]
        for part in primitives:
            if isinstance(part.shape, Cylinder) and (row := capsule_spheres(part.shape, part.pose, named)) is not None:
                given[frame].append(row)
            elif not isinstance(part.shape, Sphere):
                surfaces[frame].append(hull_surface(part.rounded_hull()[0]))
    if not any(len(part) for each in given[1:] + surfaces[1:] for part in each):
        raise InputError("no moving link has <collision> geometry, so the arm could not be kept clear")
    return list(map(np.vstack, given)), list(map(np.vstack, surfaces))


def _fitted(chain: Chain, surfaces: list[Floats], overshoot: float) -> list[Floats]:
    arrays = (chain.placements, chain.axes, chain.prismatic, chain.lower, chain.upper, *surfaces)
    inputs = cache_key(repr(overshoot), *(array.tobytes() for array in arrays))
    return remembered(inputs, lambda: fit_arm(chain, surfaces, overshoot), fit_arm.__module__)

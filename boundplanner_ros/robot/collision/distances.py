"""Distances of the standing body, for messages, reports and filters."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros._support.compiled import any_int, kernel
from boundplanner_ros.geometry.bvh import Records, next_leaf
from boundplanner_ros.geometry.gjk import segment_gap
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.vectors import sub, transform, unrotate, vector
from boundplanner_ros.geometry.world import Solid, World, WorldArrays
from boundplanner_ros.robot.collision.body import Body, BodyArrays
from boundplanner_ros.robot.collision.contacts import CONTACT, NEAREST_FACES, find_contacts
from boundplanner_ros.robot.kinematics import as_postures, forward, new_frames


@dataclass(frozen=True)
class Nearest:
    """The two things that are closest together."""

    distance: float
    """Metres; negative if they overlap."""
    part: str
    """A link's name, "the tool" or "the carried object"; empty if nothing was near."""
    other: str
    """An obstacle's id or a link's name."""
    is_self: bool = False
    """Whether `other` is a link."""


def clearances(body: Body, world: World, postures: Floats, limit: float = 1.0, times: Floats | None = None) -> Floats:
    """Metres (k, 2) to the scene and to the arm itself for joint positions (k, n), at most `limit`.

    Moving obstacles are taken at `times` (k,), or else at the world's stamp.
    """
    return np.array(_contacts(body, world, postures, limit, times)["gap"])


def nearest(
    body: Body, world: World, posture: Floats, margins: tuple[float, float] = (0.0, 0.0), time: float | None = None
) -> Nearest:
    """What has the smallest clearance beyond its margin (to the scene, to the arm itself) at one posture (n,)."""
    contacts = _contacts(body, world, posture, 1.0, None if time is None else np.array([time]))[0]
    is_self = bool(np.argmin(contacts["gap"] - margins))
    contact = contacts[int(is_self)]
    if contact["pair"] < 0:
        return Nearest(1.0, "", "")
    robot = body.robot
    shape = int(contact["shape"])
    other = robot.link_names[robot.sphere_frames[shape]] if is_self else world.name_of(shape)
    return Nearest(float(contact["gap"]), body.part_name(contact["pair"], contact["element"]), other, is_self)


def on_body(body: Body, posture: Floats, points: Floats, padding: float) -> Flags:
    """Which of `points` (k, 3), in the base frame, lie within `padding` metres of the arm, its base, tool or load."""
    robot = body.robot
    links = body.arrays.links
    points = np.require(points, float, ("C", "W")).reshape(-1, 3)
    frames = robot.frames(posture)
    found = np.zeros(len(points), bool)
    first = 0
    for frame in np.unique(robot.sphere_frames):
        last = int(links.nodes["skip"][first])
        _mark_near(links, first, last, frames[frame], points, float(padding), found)
        first = last
    tool = World([Solid("tool", (*robot.tool, *body.carried))]).arrays
    _mark_near(
        tool, 0, len(tool.nodes), (Pose.from_matrix(frames[-1]) @ robot.tcp).matrix, points, float(padding), found
    )
    return found


def _contacts(body: Body, world: World, postures: Floats, limit: float, times: Floats | None) -> Records:
    postures = as_postures(body, postures)
    contacts = np.zeros((len(postures), 2), CONTACT)
    contacts["gap"] = limit
    contacts["pair"] = -1
    elapsed = np.zeros(len(postures)) + (0.0 if times is None else np.asarray(times) - world.stamp)
    _fill_nearest(body.arrays, world.arrays, postures, elapsed, float(limit), contacts)
    return contacts


@kernel
def _fill_nearest(
    body: BodyArrays, world: WorldArrays, postures: Floats, times: Floats, limit: float, contacts: Records
) -> None:
    frames = new_frames(body.joints)
    for index in range(len(postures)):
        forward(body.joints, postures[index], frames)
        find_contacts(
            body,
            world,
            frames,
            frames,
            (times[index], times[index]),
            (limit, limit),
            any_int(NEAREST_FACES),
            contacts[index],
        )


@kernel
def _mark_near(
    world: WorldArrays, first: int, last: int, pose: Floats, points: Floats, padding: float, found: Flags
) -> None:
    frame = transform(pose)
    for index in range(len(points)):
        point = unrotate(frame, sub(vector(points[index]), frame[3]))
        leaf = next_leaf(world.nodes, first, last, point, padding, 0.0)
        while leaf < last and not found[index]:
            shape = world.shapes[world.nodes[leaf].item]
            found[index] = segment_gap(shape, world.vertices, point, point, padding)[0] <= padding
            leaf = next_leaf(world.nodes, leaf + 1, last, point, padding, 0.0)

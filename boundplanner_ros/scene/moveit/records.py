"""What moveit_msgs says about obstacles, whether it came from a topic or a file. Lengths are in metres."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import PlacedError
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Convex

Parts: TypeAlias = tuple[Convex, ...]
"""One of MoveIt's shapes, in its own frame. A mesh has many parts."""


class Operation(IntEnum):
    """As in moveit_msgs/CollisionObject."""

    ADD = 0
    REMOVE = 1
    APPEND = 2
    MOVE = 3


@dataclass(frozen=True, eq=False)
class CollisionObject:
    """A shape sits at `frame` × `pose` × its own pose."""

    id: str
    operation: Operation = Operation.ADD
    frame: str = ""
    pose: Pose = field(default_factory=Pose)
    shapes: Sequence[Parts] = ()
    """Primitives, then meshes, then planes."""
    shape_poses: Sequence[Pose] = ()
    """One for each shape. A MOVE may have them without the shapes."""
    subframes: Mapping[str, Pose] = field(default_factory=dict)
    stamp: int = 0
    """Nanoseconds on the ROS clock at which a moving frame is taken; 0 for now."""


@dataclass(frozen=True, eq=False)
class AttachedObject:
    """An object that a link carries. To REMOVE it is to leave it in the world."""

    link: str
    object: CollisionObject


@dataclass(frozen=True, eq=False)
class Octomap:
    """The occupied cells of an octree that lies at `frame` × `origin`."""

    frame: str = ""
    origin: Pose = field(default_factory=Pose)
    cells: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    """(m, 6): lower and upper corners."""


@dataclass(frozen=True, eq=False)
class PlanningScene:
    """A change to MoveIt's scene. By default it changes nothing."""

    objects: Sequence[CollisionObject] = ()
    attached: Sequence[AttachedObject] = ()
    octomap: Octomap | None = None
    fixed_frames: Mapping[str, tuple[str, Pose]] = field(default_factory=dict)
    """For each, the planning frame and its pose in that."""
    replaces_world: bool = False
    replaces_attached: bool = False
    link_padding: float = 0.0
    """The most, in metres, that MoveIt is told to add to a link."""
    link_scale: float = 1.0
    """The greatest factor, likewise."""
    may_touch: Collection[str] = ()
    """The links and objects that its allowed-collision matrix lets touch something."""


def moveit_pose(position: Sequence[float], quat_xyzw: Sequence[float]) -> Pose:
    """As MoveIt reads it: any quaternion is normalised, and one of zeros is no rotation."""
    quaternion = finite_array(quat_xyzw, (4,), "the quaternion")
    length = math.hypot(*quaternion)
    return Pose.from_quaternion(position, quaternion / length if length else (0.0, 0.0, 0.0, 1.0))


def one_pose_each(poses: Sequence[Pose], count: int, kind: str) -> list[Pose]:
    """The poses of `count` shapes of one `kind`. Missing ones are the identity."""
    if len(poses) > count:
        raise InputError(f"it has {len(poses)} {kind} poses for {count} shapes")
    return [*poses, *[Pose()] * (count - len(poses))]


def named_subframes(names: Sequence[str], poses: Sequence[Pose]) -> dict[str, Pose]:
    """From a CollisionObject's two lists."""
    if len(names) != len(poses):
        raise InputError(f"it has {len(names)} subframe names for {len(poses)} poses")
    return dict(zip(names, poses, strict=True))


@contextmanager
def about(id: str) -> Iterator[None]:
    """Names the obstacle in the input errors that name no place in a file."""
    try:
        yield
    except PlacedError:
        raise
    except InputError as error:
        raise InputError(f"obstacle {id[:100]!r}: {error}") from None

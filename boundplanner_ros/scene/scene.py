"""Obstacles and the immutable scene that holds them. Base frame, metres and seconds, unless stated."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from boundplanner_ros._support.arguments import as_number, as_tuple, require, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array, require_pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape

if TYPE_CHECKING:
    from boundplanner_ros.geometry.world import Solid, World

MAX_OBSTACLES = 10_000
MAX_PARTS = 100_000
"""Convex parts in one scene."""
MAX_BOXES = 1_000_000
"""Boxes of point clouds in one scene."""
MAX_METRES = 1e6
"""No coordinate or size is larger, so that distances keep their precision."""
MAX_SPEED = 20.0


@dataclass(frozen=True, eq=False)
class Obstacle:
    """Something that the arm must not touch: a union of convex parts, at a pose.

    For example, `Obstacle("wall", Box([0.4, 0.04, 0.3]), Pose([0.65, 0, 0.15]))`. For a mesh, see `convex_parts`.

    Raises:
        InputError: For a field of the wrong kind, NaN, or a size or speed that suggests millimetres.
    """

    id: str
    """Its name in the scene and in messages."""
    parts: tuple[Convex, ...] = ()
    """In the obstacle's own frame. Give one or several; a bare shape is centred on that frame."""
    pose: Pose = field(default_factory=Pose)
    """In the base frame; in the TCP frame while it is attached."""
    velocity: Floats = field(default_factory=lambda: np.zeros(3))
    """(3,) in m/s. The obstacle is taken to keep it until it is told another."""
    touchable: bool = False
    """Whether the tool may touch it. The arm never may."""
    boxes: Floats = field(default_factory=lambda: np.zeros((0, 6)))
    """(m, 6): lower and upper corners of a point cloud's boxes. They are in the base frame, whatever `pose` is."""

    def __post_init__(self) -> None:
        if not isinstance(self.id, str) or not self.id.strip():
            raise InputError("an obstacle needs an id, as in Obstacle('wall', parts, pose)")
        name = f"obstacle {self.id!r}"
        object.__setattr__(self, "parts", tuple(_as_part(part, name) for part in as_tuple(self.parts)))
        require_pose(self.pose, f"the pose of {name}")
        require(self.touchable, Integral | np.bool_, f"`touchable` of {name}", "True or False")
        object.__setattr__(self, "velocity", finite_array(self.velocity, (3,), f"the velocity of {name}"))
        object.__setattr__(self, "boxes", finite_array(self.boxes, (-1, 6), f"the boxes of {name}"))
        if (self.boxes[:, :3] > self.boxes[:, 3:]).any():
            raise InputError(f"{name} has a box whose lower corner is above its upper one")
        if (speed := math.hypot(*self.velocity)) > MAX_SPEED:
            raise InputError(f"{name} moves at {speed:g} m/s, and the limit is {MAX_SPEED:g}; is that mm/s?")
        reaches = [_reach(part.shape) + math.hypot(*part.pose.position) for part in self.parts]
        if max(math.hypot(*self.pose.position), np.abs(self.boxes).max(initial=0.0), *reaches) > MAX_METRES:
            raise InputError(f"{name} reaches more than {MAX_METRES:g} m from the base; lengths are in metres")

    @cached_property
    def placed_parts(self) -> tuple[Convex, ...]:
        """The parts in the frame that `pose` is given in."""
        return tuple(Convex(part.shape, self.pose @ part.pose) for part in self.parts)

    @cached_property
    def solid(self) -> Solid:
        """The form that distance queries take."""
        from boundplanner_ros.geometry.world import Solid  # Reading a scene should not cost numba's import.

        return Solid(self.id, self.placed_parts, self.boxes, self.velocity, self.touchable)

    def after(self, seconds: float) -> Obstacle:
        """The obstacle where its velocity takes it in that time."""
        if not as_number(seconds, "the time", "seconds") or not self.velocity.any():
            return self
        shift = self.velocity * seconds
        pose = Pose(self.pose.position + shift, self.pose.rotation)
        return replace(self, pose=pose, boxes=self.boxes + np.tile(shift, 2))


class Scene:
    """The obstacles as they are at time `stamp`, and the objects that the tool carries.

    Every change gives a new scene with the next version, so a refused change leaves the old one whole. A change's
    `stamp` is the time at which it holds: the other moving obstacles are carried forward to it.

    Args:
        obstacles: One or several, with distinct ids, in the base frame.
        version: Counts the changes. The MPC follows a path only once it has the scene that it was planned in.
        stamp: Seconds on the controller's clock.
        attached: The objects that the tool carries, in the TCP frame.

    Raises:
        InputError: Here and in every change: for an unknown or doubled id, or an argument of the wrong kind.
    """

    def __init__(
        self,
        obstacles: Iterable[Obstacle] = (),
        version: int = 0,
        stamp: float = 0.0,
        attached: Iterable[Obstacle] = (),
    ) -> None:
        free = as_obstacles(obstacles)
        held = as_obstacles(attached)
        _check_whole(free + held)
        require(version, Integral, "the scene's version", "a whole number (several obstacles go in one list)")
        as_number(stamp, "the scene's time", "seconds")
        if cloud := next((item for item in held if len(item.boxes)), None):
            raise InputError(f"{cloud.id!r} is a point cloud, which cannot be attached")
        self.obstacles: Mapping[str, Obstacle] = MappingProxyType({item.id: item for item in free})
        """By id."""
        self.attached: Mapping[str, Obstacle] = MappingProxyType({item.id: item for item in held})
        """Their poses are in the TCP frame."""
        self.version = version
        self.stamp = stamp

    @cached_property
    def world(self) -> World:
        """The obstacles, packed for distance queries."""
        from boundplanner_ros.geometry.world import World

        return World([obstacle.solid for obstacle in self.obstacles.values()], self.stamp)

    @cached_property
    def carried(self) -> tuple[Convex, ...]:
        """The parts of all attached objects, in the TCP frame."""
        return tuple(part for item in self.attached.values() for part in item.placed_parts)

    def at(self, stamp: float | None) -> Scene:
        """The same scene and version, with its moving obstacles where they are at `stamp`."""
        if stamp is None or stamp == self.stamp:
            return self
        as_number(stamp, "the scene's time", "seconds")
        obstacles = [obstacle.after(stamp - self.stamp) for obstacle in self.obstacles.values()]
        return Scene(obstacles, self.version, stamp, self.attached.values())

    def with_obstacles(self, *obstacles: Obstacle, stamp: float | None = None) -> Scene:
        """Adds obstacles, replacing those of the same ids."""
        obstacles = as_obstacles(*obstacles)
        _check_whole(obstacles)
        if held := next((item.id for item in obstacles if item.id in self.attached), None):
            raise InputError(f"{held!r} is attached to the tool; detach or remove it first")
        now = self.at(stamp)
        return _next(now, {**now.obstacles, **{item.id: item for item in obstacles}}, self.attached)

    def without(self, *ids: str) -> Scene:
        """Removes obstacles or attached objects."""
        ids = as_ids(*ids)
        for name in ids:
            if name not in self.attached:
                self._obstacle(name)
        return _next(self, _except(self.obstacles, *ids), _except(self.attached, *ids))

    def moved(self, id: str, pose: Pose, velocity: Floats | None = None, stamp: float | None = None) -> Scene:
        """Puts an obstacle at `pose`. It stands still there unless a `velocity` (3,) in m/s is given."""
        obstacle = self._obstacle(id)
        if len(obstacle.boxes):
            raise InputError(f"{id!r} is a point cloud, which cannot be moved; send a new cloud")
        velocity = np.zeros(3) if velocity is None else velocity
        return self.with_obstacles(replace(obstacle, pose=pose, velocity=velocity), stamp=stamp)

    def allow_contact(self, id: str, allowed: bool = True) -> Scene:
        """Lets the tool touch an obstacle, or forbids it again."""
        return self.with_obstacles(replace(self._obstacle(id), touchable=allowed))

    def attach(self, id: str, tcp_pose: Pose, stamp: float | None = None) -> Scene:
        """Fixes an obstacle to the tool, which is at `tcp_pose`. From then on it counts as part of the body."""
        self._obstacle(id)
        require_pose(tcp_pose, "tcp_pose, which robot.tcp_pose(q) gives,")
        now = self.at(stamp)
        obstacle = now.obstacles[id]
        held = replace(obstacle, pose=tcp_pose.inverse() @ obstacle.pose, velocity=np.zeros(3))
        return _next(now, _except(now.obstacles, id), {**self.attached, id: held})

    def detach(self, id: str, tcp_pose: Pose) -> Scene:
        """Leaves an attached object where the tool, at `tcp_pose`, holds it."""
        require_id(id)
        require_pose(tcp_pose, "tcp_pose, which robot.tcp_pose(q) gives,")
        if id not in self.attached:
            raise InputError(f"{id!r} is not attached to the tool{suggestion(id, self.attached)}")
        left = replace(self.attached[id], pose=tcp_pose @ self.attached[id].pose)
        return _next(self, {**self.obstacles, id: left}, _except(self.attached, id))

    def _obstacle(self, id: str) -> Obstacle:
        require_id(id)
        if id in self.attached:
            raise InputError(f"{id!r} is attached to the tool; detach it first")
        if id not in self.obstacles:
            raise InputError(f"the scene has no obstacle {id!r}{suggestion(id, self.obstacles)}")
        return self.obstacles[id]


def require_id(id: object) -> None:
    """Raises `InputError` unless `id` can name an obstacle."""
    require(id, str, "an obstacle's id", "text, such as obstacle.id")


def as_ids(*given: object) -> tuple[str, ...]:
    """The ids among arguments that are each an id or a list of them. Raises `InputError`."""
    ids = tuple(id for values in given for id in as_tuple(values))
    for id in ids:
        require_id(id)
    return ids


def as_obstacles(*given: object) -> tuple[Obstacle, ...]:
    """The obstacles among arguments that are each an obstacle or a collection of them. Raises `InputError`."""
    obstacles: list[Obstacle] = []
    for values in given:
        obstacles += as_tuple(values.values() if isinstance(values, Mapping) else values)
    for obstacle in obstacles:
        if not isinstance(obstacle, Obstacle):
            raise wrong_kind(obstacle, "each obstacle", "an Obstacle, such as Obstacle('wall', Box(size), pose)")
    return tuple(obstacles)


def _as_part(part: object, owner: str) -> Convex:
    if isinstance(part, Convex):
        return part
    if isinstance(part, Shape):
        return Convex(part)
    raise wrong_kind(part, f"each part of {owner}", "a Box, Cylinder, Sphere or Hull, or Convex(shape, pose)")


def _next(scene: Scene, obstacles: Mapping[str, Obstacle], attached: Mapping[str, Obstacle]) -> Scene:
    return Scene(obstacles.values(), scene.version + 1, scene.stamp, attached.values())


def _except(obstacles: Mapping[str, Obstacle], *ids: str) -> dict[str, Obstacle]:
    gone = set(ids)
    return {name: obstacle for name, obstacle in obstacles.items() if name not in gone}


def _reach(shape: Shape) -> float:
    """The shape's largest dimension."""
    if isinstance(shape, Box):
        return float(shape.size.max())
    if isinstance(shape, Hull):
        return float(np.abs(shape.vertices).max())
    return max(shape.radius, shape.length) if isinstance(shape, Cylinder) else shape.radius


def _check_whole(obstacles: tuple[Obstacle, ...]) -> None:
    for what, count, maximum in (
        ("obstacles", len(obstacles), MAX_OBSTACLES),
        ("convex parts", sum(len(item.parts) for item in obstacles), MAX_PARTS),
        ("point-cloud boxes", sum(len(item.boxes) for item in obstacles), MAX_BOXES),
    ):
        if count > maximum:
            raise InputError(f"the scene would have {count:,} {what}, and the limit is {maximum:,}")
    seen: set[str] = set()
    for item in obstacles:
        if item.id in seen:
            raise InputError(f"two obstacles have the id {item.id!r}; rename one")
        seen.add(item.id)

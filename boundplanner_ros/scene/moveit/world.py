"""What MoveIt's messages do to a scene. The rules are those of MoveIt's `PlanningScene`, with two exceptions.

What clears MoveIt's world leaves the obstacles of other sources alone. And what MoveIt only logs is refused here, if
its sender would believe in an obstacle that is not there.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.scene.moveit.records import (
    AttachedObject,
    CollisionObject,
    Octomap,
    Operation,
    Parts,
    PlanningScene,
    about,
)
from boundplanner_ros.scene.scene import Obstacle, Scene

if TYPE_CHECKING:
    from boundplanner_ros.robot.records import Robot

OCTOMAP = "<octomap>"
"""The id of MoveIt's octomap, there and here."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Body:
    """What MoveIt knows of an obstacle, beyond its pose."""

    shapes: Sequence[Parts]
    poses: Sequence[Pose]
    subframes: Mapping[str, Pose] = field(default_factory=dict)
    link: str = ""
    """The link that MoveIt has attached it to."""
    foreign: bool = False
    """Whether another source has brought its id into the scene."""

    @cached_property
    def parts(self) -> Parts:
        placed = zip(self.shapes, self.poses, strict=True)
        return tuple(Convex(part.shape, pose @ part.pose) for shape, pose in placed for part in shape)


class MoveItWorld:
    """Applies MoveIt's changes, and remembers which obstacles are MoveIt's and what shapes they are made of.

    Args:
        robot: Without it, nothing can be attached.
        locate: A frame in the base frame, from its name and a stamp in nanoseconds. It raises `InputError`.
    """

    def __init__(self, robot: Robot | None, locate: Callable[[str, int], Pose]) -> None:
        self._robot = robot
        self._locate = locate
        self._links = {} if robot is None else {**robot.link_frames, robot.tcp_frame: (robot.joint_count, robot.tcp)}
        self._bodies: dict[str, _Body] = {}
        self._fixed: dict[str, tuple[str, Pose]] = {}
        self._free: dict[str, Obstacle] = {}
        self._held: dict[str, Obstacle] = {}
        self._warned: set[str] = set()

    def apply(self, scene: Scene, change: PlanningScene, stamp: float | None = None) -> Scene:
        """The scene after `change`, which holds at `stamp`. If it raises `InputError`, nothing has changed."""
        now = scene.at(stamp)
        remembered = copy(self._bodies), copy(self._fixed)
        self._free = dict(now.obstacles)
        self._held = dict(now.attached)
        try:
            self._change(change)
            if self._free == now.obstacles and self._held == now.attached:
                return scene
            return Scene(self._free.values(), scene.version + 1, now.stamp, self._held.values())
        except Exception:
            (self._bodies, self._fixed) = remembered
            raise

    def own(self, scene: Scene) -> tuple[list[Obstacle], list[tuple[str, Obstacle]]]:
        """What MoveIt has put into `scene`: the objects in the world, and the attached ones with their links."""
        ours = {id: body for id, body in self._bodies.items() if not body.foreign}
        free = [item for item in scene.obstacles.values() if item.id in ours]
        return free, [(ours[item.id].link, item) for item in scene.attached.values() if item.id in ours]

    def disown(self) -> None:
        """Counts all that is there now as another source's, so that only a removal by id takes it away."""
        self._bodies = {}

    def _change(self, change: PlanningScene) -> None:
        self._fixed |= {name: placed for name, placed in change.fixed_frames.items() if placed[0] != name}
        if change.replaces_attached:
            for id in [id for id in self._held if self._body(id).link]:
                del self._held[id]
        for attached in change.attached:
            with about(attached.object.id):
                (self._detach if attached.object.operation is Operation.REMOVE else self._attach)(attached)
        if change.replaces_world:
            self._remove("")
        for item in change.objects:
            with about(item.id):
                if item.id == OCTOMAP:
                    raise InputError("this id is kept for the octomap; choose another")
                if item.operation is Operation.REMOVE:
                    self._remove(item.id)
                else:
                    (self._move if item.operation is Operation.MOVE else self._add)(item)
        if change.octomap is not None or change.replaces_world:
            self._set_octomap(change.octomap or Octomap())
        self._bodies = {id: body for id, body in self._bodies.items() if id in self._free or id in self._held}
        self._warn_of_what_is_not_applied(change)

    def _warn_of_what_is_not_applied(self, change: PlanningScene) -> None:
        warnings = [
            f"allowed-collision matrix is not applied, so {id!r} is kept clear; to let the tool touch it, make it "
            "touchable"
            for id in change.may_touch
            if id in self._free and not self._free[id].touchable
        ]
        if change.link_padding > 0:
            warnings.append(f"link_padding is not applied; set limits.margin to at least {change.link_padding:g} m")
        if change.link_scale > 1:
            warnings.append(f"link_scale of {change.link_scale:g} is not applied; raise limits.margin instead")
        for warning in warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                _log.warning("MoveIt's %s", warning)

    def _add(self, item: CollisionObject) -> None:
        if item.id in self._held:
            raise InputError("it is attached to the tool; detach it first")
        pose, body = self._described(item)
        pose = self._frame(item.frame, item.stamp) @ pose
        if item.operation is Operation.APPEND and item.id in self._free:
            # The object keeps its pose, and the message's own is not used.
            old = self._body(item.id)
            body = replace(body, shapes=[*old.shapes, *body.shapes], poses=[*old.poses, *body.poses])
            self._put(replace(self._free[item.id], parts=body.parts), body)
        else:
            self._put(Obstacle(item.id, body.parts, pose), body)

    def _move(self, item: CollisionObject) -> None:
        if item.id not in self._free or not self._free[item.id].parts:
            cause = "is attached to the tool" if item.id in self._held else "is not in the scene, or is a point cloud"
            raise InputError(f"it {cause}, so it cannot be moved{suggestion(item.id, self._free)}")
        body = self._body(item.id)
        if item.shape_poses:
            if len(item.shape_poses) != len(body.shapes):
                raise InputError(f"it has {len(body.shapes)} shapes, but the MOVE has {len(item.shape_poses)} poses")
            body = replace(body, poses=item.shape_poses)
        pose = self._frame(item.frame, item.stamp) @ item.pose
        self._put(replace(self._free[item.id], parts=body.parts, pose=pose, velocity=np.zeros(3)), body)

    def _remove(self, id: str) -> None:
        """An unknown id is no fault: MoveIt's own tutorials remove what they have just attached."""
        for name in [id] if id else [name for name in self._free if not self._body(name).foreign]:
            if name in self._free and self._free[name].parts:  # A camera's cloud is not MoveIt's to remove.
                del self._free[name]

    def _attach(self, attached: AttachedObject) -> None:
        item = attached.object
        if item.operation is Operation.MOVE:
            raise InputError("an attached object cannot be moved; ADD it again")
        if self._robot is None:
            raise InputError(f"it is attached to {attached.link!r}; to find that link, use load_scene(path, robot)")
        if self._on_tool(attached.link) is None:
            links = [name for name in self._links if self._on_tool(name) is not None]
            raise InputError(f"only the flange and tool carry objects, not {attached.link!r}; use {', '.join(links)}")
        if item.operation is Operation.ADD and not item.shapes:
            if item.id not in self._free and item.id not in self._held:
                raise InputError(f"it has no shapes, and is not in the scene{suggestion(item.id, self._free)}")
            body = self._body(item.id)
            pose = (
                self._held[item.id].pose if item.id in self._held else self._tcp().inverse() @ self._free[item.id].pose
            )
            if not body.shapes:
                raise InputError("a point cloud cannot be attached")
        else:
            pose, body = self._described(item)
            frame = self._on_tool(item.frame) or self._tcp().inverse() @ self._frame(item.frame, item.stamp)
            pose = frame @ pose
            if item.operation is Operation.APPEND and item.id in self._held:
                old = self._body(item.id)
                pose = self._held[item.id].pose if _is_unset(item.pose) else pose
                subframes = {**old.subframes, **body.subframes}
                body = _Body([*body.shapes, *old.shapes], [*body.poses, *old.poses], subframes, foreign=old.foreign)
        self._put(Obstacle(item.id, body.parts, pose), replace(body, link=attached.link))

    def _detach(self, attached: AttachedObject) -> None:
        for id in [attached.object.id] if attached.object.id else list(self._held):
            if id not in self._held:  # As when the monitored scene repeats what a topic has said.
                continue
            body = self._body(id)
            elsewhere = attached.link and body.link and attached.link != body.link
            if attached.object.id and elsewhere:
                raise InputError(f"it is attached to {body.link!r}, not to {attached.link!r}")
            if attached.object.id or (body.link and not elsewhere):
                self._put(replace(self._held[id], pose=self._tcp() @ self._held[id].pose), replace(body, link=""))

    def _set_octomap(self, octomap: Octomap) -> None:
        self._free.pop(OCTOMAP, None)
        if len(cells := octomap.cells):
            pose = self._frame(octomap.frame) @ octomap.origin
            centres = pose.apply((cells[:, :3] + cells[:, 3:]) / 2)
            halves = (cells[:, 3:] - cells[:, :3]) / 2 @ np.abs(pose.rotation).T  # Upright boxes round turned ones.
            self._free[OCTOMAP] = Obstacle(OCTOMAP, boxes=np.hstack([centres - halves, centres + halves]))

    def _described(self, item: CollisionObject) -> tuple[Pose, _Body]:
        """A message's object, and its pose in the message's frame."""
        if not item.shapes:
            raise InputError("it has no primitives, meshes or planes")
        foreign = (item.id in self._free or item.id in self._held) and self._body(item.id).foreign
        if len(item.shapes) == 1 and _is_unset(item.pose):  # A lone shape's pose is taken for the object's.
            return item.shape_poses[0], _Body(item.shapes, [Pose()], item.subframes, foreign=foreign)
        return item.pose, _Body(item.shapes, item.shape_poses, item.subframes, foreign=foreign)

    def _body(self, id: str) -> _Body:
        """Of an obstacle in the scene. One that another source has made or replaced has a shape for each part."""
        parts = (self._free.get(id) or self._held[id]).parts
        if (body := self._bodies.get(id)) and body.parts == parts:
            return body
        return _Body([(Convex(part.shape),) for part in parts], [part.pose for part in parts], foreign=True)

    def _put(self, obstacle: Obstacle, body: _Body) -> None:
        (self._free if body.link else self._held).pop(obstacle.id, None)
        (self._held if body.link else self._free)[obstacle.id] = replace(obstacle, parts=body.parts)
        self._bodies[obstacle.id] = body

    def _frame(self, name: str, stamp: int = 0) -> Pose:
        """In the base frame: a link, an object or its subframe, a fixed transform, or what `locate` finds."""
        name = name.removeprefix("/")
        if name in self._links:
            return self._locate(name, stamp)
        if pose := self._object_frame(name, self._held):
            return self._tcp() @ pose
        if pose := self._object_frame(name, self._free):
            return pose
        parent, pose = self._fixed.get(name, (name, Pose()))
        return self._locate(parent, stamp) @ pose

    def _on_tool(self, name: str) -> Pose | None:
        """A frame that moves with the TCP, in the TCP frame; None for any other."""
        name = name.removeprefix("/")
        if self._robot is None or name not in self._links:
            return self._object_frame(name, self._held)
        frame, pose = self._links[name]
        return self._robot.tcp.inverse() @ pose if frame == self._robot.joint_count else None

    def _object_frame(self, name: str, obstacles: Mapping[str, Obstacle]) -> Pose | None:
        if name in obstacles:
            return obstacles[name].pose
        id, _, subframe = name.rpartition("/")
        pose = self._body(id).subframes.get(subframe) if id in obstacles else None
        return pose and obstacles[id].pose @ pose

    def _tcp(self) -> Pose:
        return self._locate(self._robot.tcp_frame if self._robot else "", 0)


def _is_unset(pose: Pose) -> bool:
    return bool((pose.matrix == np.eye(4)).all())

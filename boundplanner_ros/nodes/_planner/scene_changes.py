"""What a list of Obstacle messages does to a scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from boundplanner_ros import msg
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_sources import ALL_CLOUDS, CLOUD_PREFIX
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.nodes._ros.conversions import pose_from_message
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.obstacle_messages import parts_from_message
from boundplanner_ros.scene.moveit.records import about
from boundplanner_ros.scene.scene import MAX_OBSTACLES, Obstacle, Scene

MAX_CHANGES = 3 * MAX_OBSTACLES


def changed_scene(scene: Scene, messages: Sequence[msg.Obstacle], frames: Frames, now: float) -> Scene:
    """The scene after all `messages`, which hold at `now`. Raises `InputError` if any is refused."""
    if len(messages) > MAX_CHANGES:
        raise InputError(f"the update has {len(messages):,} changes, and the limit is {MAX_CHANGES:,}")
    # Each new scene costs time in proportion to its size, so runs of one operation are applied together.
    for operation, group in groupby(messages, key=lambda message: message.operation):
        run = list(group)
        if operation == msg.Obstacle.ADD:
            scene = scene.with_obstacles(*(_added(message, frames) for message in run), stamp=now)
        elif operation == msg.Obstacle.MOVE:
            moved = {message.id: _moved(scene, message, frames) for message in run}
            scene = scene.with_obstacles(*moved.values(), stamp=now)
        elif operation == msg.Obstacle.REMOVE:
            scene = scene.without(*(name for message in run for name in _meant(scene, message.id)))
        else:
            for message in run:
                scene = _changed_by_one(scene.at(now), message, frames)
    return scene


def _changed_by_one(scene: Scene, message: msg.Obstacle, frames: Frames) -> Scene:
    if message.operation == msg.Obstacle.CLEAR:
        return scene.without(*(name for name in scene.obstacles if not name.startswith(CLOUD_PREFIX)))
    if message.operation == msg.Obstacle.ATTACH:
        return scene.attach(message.id, frames.tcp_pose())
    if message.operation == msg.Obstacle.DETACH:
        return scene.detach(message.id, frames.tcp_pose())
    if message.operation != msg.Obstacle.APPEND:
        raise InputError(f"obstacle {message.id!r}: there is no operation {message.operation}")
    extra = _added(message, frames)
    if (old := scene.obstacles.get(message.id)) is None:
        return scene.with_obstacles(extra)
    parts = tuple(Convex(part.shape, old.pose.inverse() @ part.pose) for part in extra.placed_parts)
    return scene.with_obstacles(replace(old, parts=old.parts + parts))


def _added(message: msg.Obstacle, frames: Frames) -> Obstacle:
    with about(message.id):
        if message.id == ALL_CLOUDS or message.id.startswith(CLOUD_PREFIX):
            raise InputError("this id is kept for point clouds; choose another")
        pose, velocity = _placement(message, frames)
        parts = parts_from_message(message)
    return Obstacle(message.id, parts, pose, velocity, message.touchable)


def _moved(scene: Scene, message: msg.Obstacle, frames: Frames) -> Obstacle:
    with about(message.id):
        if message.id in scene.attached or (message.id in scene.obstacles and not scene.obstacles[message.id].parts):
            raise InputError("an attached object or a point cloud cannot be moved")
        if message.id not in scene.obstacles:
            raise InputError(f"it is not in the scene{suggestion(message.id, scene.obstacles)}")
        pose, velocity = _placement(message, frames)
    return replace(scene.obstacles[message.id], pose=pose, velocity=velocity)


def _meant(scene: Scene, id: str) -> list[str]:
    return [name for name in scene.obstacles if name.startswith(CLOUD_PREFIX)] if id == ALL_CLOUDS else [id]


def _placement(message: msg.Obstacle, frames: Frames) -> tuple[Pose, Floats]:
    frame = frames.locate_at_stamp(message.header)
    velocity = message.velocity
    return frame @ pose_from_message(message.pose), frame.rotation @ np.array([velocity.x, velocity.y, velocity.z])

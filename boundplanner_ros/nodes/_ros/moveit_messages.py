"""From moveit_msgs to the records of `scene.moveit`. Splitting a new mesh may take seconds. All raise `InputError`."""

from __future__ import annotations

from typing import Any

from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.cloud_sources import ALL_CLOUDS, CLOUD_PREFIX
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.nodes._ros.obstacle_messages import mesh_from_message, shape_from_message
from boundplanner_ros.scene.moveit import records
from boundplanner_ros.scene.moveit.octomap import occupied_cells
from boundplanner_ros.scene.moveit.records import Operation, PlanningScene
from boundplanner_ros.scene.moveit.shapes import plane


def from_collision_object(message: Any) -> PlanningScene:
    """The change that a CollisionObject makes."""
    return PlanningScene([_object(message)])


def from_attached_object(message: Any) -> PlanningScene:
    """The change that an AttachedCollisionObject makes."""
    return PlanningScene(attached=[_attached(message)])


def from_world(message: Any) -> PlanningScene:
    """The change that a PlanningSceneWorld makes."""
    objects = [_object(item) for item in message.collision_objects]
    return PlanningScene(objects, octomap=_octomap(message.octomap), replaces_world=True)


def from_planning_scene(message: Any) -> PlanningScene:
    """The change that a PlanningScene makes, whole or as a diff."""
    state = message.robot_state
    attached = [_attached(item) for item in state.attached_collision_objects]
    octomap = message.world.octomap
    return PlanningScene(
        [_object(item) for item in message.world.collision_objects],
        [item for item in attached if state.is_diff or item.object.operation is Operation.ADD],
        _octomap(octomap) if octomap.octomap.id else None,
        dict(_fixed_frame(item) for item in message.fixed_frame_transforms),
        replaces_world=not message.is_diff,
        # MoveIt passes over a whole state that names no joint, as most diffs have by default.
        replaces_attached=not state.is_diff and bool(state.joint_state.name or state.multi_dof_joint_state.joint_names),
        link_padding=max((link.padding for link in message.link_padding), default=0.0),
        link_scale=max((link.scale for link in message.link_scale), default=1.0),
        may_touch=_may_touch(message.allowed_collision_matrix),
    )


def _may_touch(matrix: Any) -> list[str]:
    rows = zip(matrix.entry_names, matrix.entry_values, strict=False)
    defaults = zip(matrix.default_entry_names, matrix.default_entry_values, strict=False)
    return [name for name, row in rows if any(row.enabled)] + [name for name, allowed in defaults if allowed]


def _pose(point: Any, turn: Any) -> Pose:
    return records.moveit_pose((point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w))


def _poses(messages: Any) -> list[Pose]:
    return [_pose(message.position, message.orientation) for message in messages]


def _object(message: Any) -> records.CollisionObject:
    with records.about(message.id):
        code = message.operation[0] if isinstance(message.operation, bytes) else int(message.operation)
        if code > Operation.MOVE:
            raise InputError(f"CollisionObject has no operation {code}")
        operation = Operation(code)
        if operation is Operation.REMOVE:
            return records.CollisionObject(message.id, operation)
        if message.id == ALL_CLOUDS or message.id.startswith(CLOUD_PREFIX):
            raise InputError("this id is kept for point clouds; choose another")
        shapes: list[records.Parts] = []
        poses: list[Pose] = []
        for kind, read, listed, placed in (
            (
                "primitive",
                lambda item: (Convex(shape_from_message(item)),),
                message.primitives,
                message.primitive_poses,
            ),
            ("mesh", mesh_from_message, message.meshes, message.mesh_poses),
            ("plane", lambda item: (plane(item.coef),), message.planes, message.plane_poses),
        ):
            if operation is Operation.MOVE:
                poses += _poses(placed)
            else:
                shapes += map(read, listed)
                poses += records.one_pose_each(_poses(placed), len(listed), kind)
        subframes = records.named_subframes(message.subframe_names, _poses(message.subframe_poses))
        (pose,) = _poses([message.pose])
    header = message.header
    stamp = header.stamp.sec * 10**9 + header.stamp.nanosec
    return records.CollisionObject(message.id, operation, header.frame_id, pose, shapes, poses, subframes, stamp)


def _attached(message: Any) -> records.AttachedObject:
    return records.AttachedObject(message.link_name, _object(message.object))


def _octomap(message: Any) -> records.Octomap:
    tree = message.octomap
    cells = occupied_cells(bytes(tree.data), tree.id, tree.resolution, tree.binary)
    return records.Octomap(message.header.frame_id, _pose(message.origin.position, message.origin.orientation), cells)


def _fixed_frame(message: Any) -> tuple[str, tuple[str, Pose]]:
    """MoveIt names the frame in the header, and the planning frame as its child."""
    pose = _pose(message.transform.translation, message.transform.rotation)
    return message.header.frame_id.removeprefix("/"), (message.child_frame_id.removeprefix("/"), pose)

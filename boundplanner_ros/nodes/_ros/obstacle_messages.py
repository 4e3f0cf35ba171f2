"""Between obstacles and the Obstacle message."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from geometry_msgs.msg import Pose as PoseMessage
from numpy.typing import ArrayLike
from shape_msgs.msg import Mesh, MeshTriangle, SolidPrimitive

from boundplanner_ros import msg
from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Shape, Sphere
from boundplanner_ros.nodes._ros.conversions import pose_from_message, pose_to_message
from boundplanner_ros.scene.meshes import LARGEST_PLAUSIBLE, convex_parts
from boundplanner_ros.scene.moveit.records import one_pose_each
from boundplanner_ros.scene.moveit.shapes import MAX_HULL_VERTICES, primitive
from boundplanner_ros.scene.scene import Obstacle


def obstacle_to_message(obstacle: Obstacle, frame: str = "") -> msg.Obstacle:
    """The message that adds `obstacle`, whose pose is given in `frame`."""
    message = change_message(msg.Obstacle.ADD, obstacle.id, obstacle.pose, obstacle.velocity, frame)
    message.touchable = bool(obstacle.touchable)
    boxes = [
        Convex(Box(box[3:] - box[:3]), obstacle.pose.inverse() @ Pose((box[:3] + box[3:]) / 2))
        for box in obstacle.boxes
    ]
    for part in (*obstacle.parts, *boxes):
        if isinstance(part.shape, Hull):
            message.meshes.append(mesh_to_message(part.shape.vertices))
            message.mesh_poses.append(pose_to_message(part.pose))
        else:
            message.primitives.append(_primitive_to_message(part.shape))
            message.primitive_poses.append(pose_to_message(part.pose))
    return message


def change_message(operation: int, id: str, pose: Pose, velocity: ArrayLike, frame: str = "") -> msg.Obstacle:
    """A message without shapes."""
    x, y, z = finite_array(velocity, (3,), "the velocity").tolist()
    message = msg.Obstacle(operation=operation, id=id, pose=pose_to_message(pose), velocity=Vector3(x=x, y=y, z=z))
    message.header.frame_id = frame
    return message


def mesh_to_message(vertices: Floats, triangles: Ints | None = None) -> Mesh:
    """From `vertices` (v, 3) and `triangles` (t, 3). Without triangles it stands for the vertices' hull."""
    rows = np.asarray(() if triangles is None else triangles, dtype=np.uint32)
    return Mesh(
        vertices=[Point(x=x, y=y, z=z) for x, y, z in np.asarray(vertices, dtype=float).tolist()],
        triangles=[MeshTriangle(vertex_indices=row) for row in rows],
    )


def parts_from_message(message: msg.Obstacle) -> tuple[Convex, ...]:
    """The convex parts in the obstacle's own frame. Splitting a new mesh may take seconds. Raises `InputError`."""
    if not message.primitives and not message.meshes:
        raise InputError("it has no primitives and no meshes")
    poses = _poses(message.primitive_poses, len(message.primitives), "primitive")
    parts = [Convex(shape_from_message(solid), pose) for solid, pose in zip(message.primitives, poses, strict=True)]
    for mesh, pose in zip(message.meshes, _poses(message.mesh_poses, len(message.meshes), "mesh"), strict=True):
        parts += [Convex(part.shape, pose @ part.pose) for part in mesh_from_message(mesh)]
    return tuple(parts)


def shape_from_message(message: SolidPrimitive) -> Shape:
    """Raises `InputError`."""
    outline = message.polygon.points if message.type == SolidPrimitive.PRISM else ()
    return primitive(message.type, message.dimensions, [(point.x, point.y) for point in outline])


def mesh_from_message(mesh: Mesh) -> tuple[Convex, ...]:
    """Its convex parts; the hull of its vertices if it has no triangles. Raises `InputError`."""
    vertices = np.array([(point.x, point.y, point.z) for point in mesh.vertices]).reshape(-1, 3)
    if mesh.triangles:
        return convex_parts(vertices, np.array([triangle.vertex_indices for triangle in mesh.triangles]))
    if len(vertices) > MAX_HULL_VERTICES:
        raise InputError(f"a mesh without triangles is a hull of at most {MAX_HULL_VERTICES:,} vertices")
    hull = Hull(vertices)
    if (size := np.ptp(vertices, axis=0).max()) >= LARGEST_PLAUSIBLE:
        raise InputError(f"a mesh is {size:.4g} m across, which suggests millimetres; send metres")
    return (Convex(hull),)


def _poses(messages: Sequence[PoseMessage], count: int, kind: str) -> list[Pose]:
    return one_pose_each([pose_from_message(message) for message in messages], count, kind)


def _primitive_to_message(shape: Box | Cylinder | Sphere) -> SolidPrimitive:
    if isinstance(shape, Box):
        return SolidPrimitive(type=SolidPrimitive.BOX, dimensions=shape.size.tolist())
    if isinstance(shape, Sphere):
        return SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[float(shape.radius)])
    return SolidPrimitive(type=SolidPrimitive.CYLINDER, dimensions=[float(shape.length), float(shape.radius)])

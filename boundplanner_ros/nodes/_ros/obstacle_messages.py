"""Between obstacles and the Obstacle message, and from MoveIt's CollisionObject to that message."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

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
from boundplanner_ros.scene.scene import Obstacle

MAX_HULL_VERTICES = 10_000
PLANE_SIZE = (40.0, 40.0, 0.001)
"""Metres: the slab that stands for one of MoveIt's planes."""
_DIMENSIONS = {
    SolidPrimitive.BOX: ("x", "y", "z"),
    SolidPrimitive.SPHERE: ("radius",),
    SolidPrimitive.CYLINDER: ("height", "radius"),
    SolidPrimitive.CONE: ("height", "radius"),
    SolidPrimitive.PRISM: ("height",),
}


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
    parts = [Convex(_shape(primitive), pose) for primitive, pose in zip(message.primitives, poses, strict=True)]
    for mesh, pose in zip(message.meshes, _poses(message.mesh_poses, len(message.meshes), "mesh"), strict=True):
        parts += [Convex(part.shape, pose @ part.pose) for part in _mesh_parts(mesh)]
    return tuple(parts)


def from_collision_object(theirs: Any) -> msg.Obstacle:
    """Our message for a moveit_msgs/CollisionObject. Raises `InputError`."""
    # rclpy gives a `byte` field as bytes. The first four operations have the same numbers in both messages.
    operation = theirs.operation[0] if isinstance(theirs.operation, bytes) else int(theirs.operation)
    if operation > msg.Obstacle.MOVE:
        raise InputError(f"obstacle {theirs.id!r}: CollisionObject has no operation {operation}")
    if operation == msg.Obstacle.REMOVE and not theirs.id:
        return msg.Obstacle(operation=msg.Obstacle.CLEAR)
    ours = msg.Obstacle(operation=operation, id=theirs.id, header=theirs.header, pose=theirs.pose)
    if operation in (msg.Obstacle.REMOVE, msg.Obstacle.MOVE):
        return ours
    planes = zip(theirs.planes, _poses(theirs.plane_poses, len(theirs.planes), "plane"), strict=True)
    slabs = [pose @ _plane_pose(plane.coef) for plane, pose in planes]
    primitive_poses = _poses(theirs.primitive_poses, len(theirs.primitives), "primitive") + slabs
    mesh_poses = _poses(theirs.mesh_poses, len(theirs.meshes), "mesh")
    if len(primitive_poses + mesh_poses) == 1 and not slabs and theirs.pose == PoseMessage():
        # MoveIt takes a lone shape's pose for the object's, which a later MOVE then replaces.
        ours.pose = pose_to_message((primitive_poses + mesh_poses)[0])
        primitive_poses = []
        mesh_poses = []
    ours.primitives = [*theirs.primitives, *(_primitive_to_message(Box(np.array(PLANE_SIZE))) for _ in slabs)]
    ours.primitive_poses = [pose_to_message(pose) for pose in primitive_poses]
    ours.meshes = theirs.meshes
    ours.mesh_poses = [pose_to_message(pose) for pose in mesh_poses]
    return ours


def _poses(messages: Sequence[PoseMessage], count: int, kind: str) -> list[Pose]:
    if len(messages) > count:
        raise InputError(f"it has {len(messages)} {kind} poses for {count} shapes")
    return [pose_from_message(message) for message in messages] + [Pose()] * (count - len(messages))


def _primitive_to_message(shape: Box | Cylinder | Sphere) -> SolidPrimitive:
    if isinstance(shape, Box):
        return SolidPrimitive(type=SolidPrimitive.BOX, dimensions=shape.size.tolist())
    if isinstance(shape, Sphere):
        return SolidPrimitive(type=SolidPrimitive.SPHERE, dimensions=[float(shape.radius)])
    return SolidPrimitive(type=SolidPrimitive.CYLINDER, dimensions=[float(shape.length), float(shape.radius)])


def _shape(primitive: SolidPrimitive) -> Shape:
    kind = primitive.type
    given = list(primitive.dimensions)
    if kind not in _DIMENSIONS:
        raise InputError(f"a primitive's type is {kind}; choose 1 (box), 2 (sphere), 3 (cylinder), 4 (cone), 5 (prism)")
    names = _DIMENSIONS[kind]
    sizes = given[: len(names)]
    if len(sizes) < len(names) or any(given[len(names) :]) or not all(0 < size < math.inf for size in sizes):
        raise InputError(f"a primitive of type {kind} needs the positive dimensions [{', '.join(names)}], not {given}")
    if kind == SolidPrimitive.BOX:
        return Box(np.array(sizes))
    if kind == SolidPrimitive.SPHERE:
        return Sphere(sizes[0])
    if kind == SolidPrimitive.PRISM:
        return _prism(primitive.polygon.points, sizes[0])
    cylinder = Cylinder(radius=sizes[1], length=sizes[0])
    if kind == SolidPrimitive.CYLINDER:
        return cylinder
    rims = Convex(cylinder).rounded_hull()[0]
    return Hull(np.vstack([rims[rims[:, 2] < 0], (0.0, 0.0, cylinder.length / 2)]))


def _prism(outline: Sequence[Any], height: float) -> Hull:
    if not 3 <= len(outline) <= MAX_HULL_VERTICES // 2:
        raise InputError(f"a prism's polygon needs 3 to {MAX_HULL_VERTICES // 2:,} points, not {len(outline):,}")
    return Hull(np.array([(point.x, point.y, z) for point in outline for z in (-height / 2, height / 2)]))


def _mesh_parts(mesh: Mesh) -> tuple[Convex, ...]:
    vertices = np.array([(point.x, point.y, point.z) for point in mesh.vertices]).reshape(-1, 3)
    if mesh.triangles:
        return convex_parts(vertices, np.array([triangle.vertex_indices for triangle in mesh.triangles]))
    if len(vertices) > MAX_HULL_VERTICES:
        raise InputError(f"a mesh without triangles is a hull of at most {MAX_HULL_VERTICES:,} vertices")
    hull = Hull(vertices)
    if (size := np.ptp(vertices, axis=0).max()) >= LARGEST_PLAUSIBLE:
        raise InputError(f"a mesh is {size:.4g} m across, which suggests millimetres; send metres")
    return (Convex(hull),)


def _plane_pose(coefficients: Sequence[float]) -> Pose:
    """A frame in the plane a x + b y + c z + d = 0, with z along its normal."""
    *direction, offset = finite_array(coefficients, (4,), "a plane's coefficients").tolist()
    if not (length := math.hypot(*direction)):
        raise InputError("a plane's normal is zero")
    x, y, z = (value / length for value in direction)
    nearest = np.array([x, y, z]) * -offset / length
    return Pose.from_rpy(nearest, (0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)))

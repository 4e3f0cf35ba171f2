"""A moveit_msgs/PlanningScene as YAML: as MotionBenchMaker and Robowflex write it, or as `ros2 topic echo` does."""

from __future__ import annotations

import zlib
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from boundplanner_ros._support.addresses import locate
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import read_document
from boundplanner_ros._support.entry import Entry
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.scene.meshes import convex_parts
from boundplanner_ros.scene.moveit import records
from boundplanner_ros.scene.moveit.file_frames import WORLD, FileFrames
from boundplanner_ros.scene.moveit.octomap import MAX_OCTOMAP_BYTES, occupied_cells
from boundplanner_ros.scene.moveit.records import Operation, Parts
from boundplanner_ros.scene.moveit.shapes import PRIMITIVES, plane, primitive
from boundplanner_ros.scene.moveit.world import MoveItWorld
from boundplanner_ros.scene.obstacle_entries import read_length, read_mesh, require_distinct, require_metres
from boundplanner_ros.scene.scene import Scene

if TYPE_CHECKING:
    from boundplanner_ros.robot.records import Robot

PLANNING_SCENE_KEYS = ("world", "robot_state", "fixed_frame_transforms", "collision_objects")
"""Any of these shows a file to be of this kind. The last is that of a PlanningSceneWorld."""
OFFSET_KEY = "base_offset"
"""It shows a file to be MotionBenchMaker's recipe for problems, which names the scene."""
_GENERATOR_KEYS = ("robot_description", "ompl_config", "queries", "variation", "sensors", "planning_group", "samples")
_OTHER_KEYS = ("name", "robot_model_name", "allowed_collision_matrix", "link_padding", "link_scale", "object_colors")
_WORLD_KEYS = ("collision_objects", "octomap")
_STATE_KEYS = ("joint_state", "multi_dof_joint_state", "attached_collision_objects", "is_diff")
_SHAPE_KEYS = {"primitives": "primitive_poses", "meshes": "mesh_poses", "planes": "plane_poses"}
_OBJECT_KEYS = ("header", "pose", "id", "type", "subframe_names", "subframe_poses", "operation")
_OPERATIONS = {name: item for item in Operation for name in (item.name.lower(), str(item.value))}
_AS_BYTES = {
    name: Operation(k) for k, base64 in enumerate(("AA==", "AQ==", "Ag==", "Aw==")) for name in (chr(k), base64)
}
"""A `byte` field, as ROS 2 prints it."""


def read_offset_scene(document: Entry, folder: Path, robot: Robot | None) -> tuple[Scene, Floats | None]:
    """One of MotionBenchMaker's `configs/problems`: the planning scene that it names, moved by its `base_offset`."""
    document.mapping(("scene", OFFSET_KEY, "ee_offset", "ee_dependency", *_GENERATOR_KEYS))
    named = document.required("scene")
    with named.blamed():
        path = locate(named.text(), folder)
        if path.suffix.lower() not in (".yaml", ".yml"):
            raise InputError(f"{path.name} is no planning-scene YAML; list its meshes as obstacles instead")
        template = read_document(path)
    return read_planning_scene(template, path.parent, robot, _pose(document.required(OFFSET_KEY)))


def read_planning_scene(
    document: Entry, folder: Path, robot: Robot | None, offset: Pose | None = None
) -> tuple[Scene, Floats | None]:
    """The scene, and the posture (n,) of `robot` in it if it has one. Raises `InputError`.

    An `offset` moves the world's objects, in the planning frame.
    """
    bare = "collision_objects" in document.mapping()
    document.mapping(_WORLD_KEYS if bare else (*PLANNING_SCENE_KEYS, *_OTHER_KEYS, "is_diff"))
    world = document if bare else _inner(document, "world", _WORLD_KEYS)
    state = _inner(document, "robot_state", _STATE_KEYS)
    entries = _listed(world, "collision_objects")
    objects = [_object(entry, folder) for entry in entries]
    added = [k for k, item in enumerate(objects) if item.operation is Operation.ADD]
    require_distinct([objects[k].id for k in added], [entries[k] for k in added])
    change = records.PlanningScene(
        objects,
        [_attached(entry, folder) for entry in _listed(state, "attached_collision_objects")],
        _octomap(_inner(world, "octomap", ("header", "origin", "octomap"))),
        dict(_fixed_frame(entry) for entry in _listed(document, "fixed_frame_transforms")),
        link_padding=max([0.0, *(entry.required("padding").number() for entry in _listed(document, "link_padding"))]),
        link_scale=max([1.0, *(entry.required("scale").number() for entry in _listed(document, "link_scale"))]),
        may_touch=_may_touch(_inner(document, "allowed_collision_matrix")),
    )
    posture = _posture(_inner(state, "joint_state"), robot)
    frames = FileFrames(robot, posture, _root(_inner(state, "multi_dof_joint_state")))
    shift = frames.locate("") @ offset @ frames.locate("").inverse() if offset else Pose()
    with Entry(None, document.source).blamed():
        scene = MoveItWorld(robot, lambda name, _: shift @ frames.locate(name)).apply(Scene(), change)
    return scene, posture if posture is not None and posture.any() else None  # Zeros are a state that was never set.


def _inner(entry: Entry, key: str, known: tuple[str, ...] | None = None) -> Entry:
    """The mapping under `key`, or an empty one."""
    inner = entry.mapping().get(key, Entry({}, entry.source))
    inner.mapping(known)
    return inner


def _listed(entry: Entry, key: str) -> list[Entry]:
    items = entry.mapping()[key].items() if key in entry.mapping() else []
    if items and items[-1].value == "...":
        raise items[-1].error("this list is cut short; save it with `ros2 topic echo --full-length`")
    return items


def _vector(entry: Entry, keys: str) -> list[Entry]:
    """Written as `[1, 2, 3]` or as `{x: 1, y: 2, z: 3}`, where a missing key is zero."""
    if isinstance(entry.value, dict):
        return [entry.mapping(tuple(keys)).get(key, Entry("0", entry.source)) for key in keys]
    entry.numbers(len(keys))
    return entry.items()


def _pose(entry: Entry, names: tuple[str, str] = ("position", "orientation")) -> Pose:
    position, turn = (entry.mapping(names).get(name, Entry({}, entry.source)) for name in names)
    lengths = [read_length(item) for item in _vector(position, "xyz")]
    return records.moveit_pose(lengths, [item.number() for item in _vector(turn, "xyzw")])


def _frame(entry: Entry, default: str = "") -> str:
    name = _inner(entry, "header", ("seq", "stamp", "frame_id")).mapping().get("frame_id")
    return default if name is None or name.value is None else name.text().removeprefix("/")


def _object(entry: Entry, folder: Path, frame: str = WORLD) -> records.CollisionObject:
    keys = entry.mapping((*_OBJECT_KEYS, *_SHAPE_KEYS, *_SHAPE_KEYS.values()))
    operation = Operation.ADD
    if given := keys.get("operation"):
        operation = _AS_BYTES[given.text()] if given.text() in _AS_BYTES else _OPERATIONS[given.word(_OPERATIONS)]
    shapes: list[Parts] = []
    poses: list[Pose] = []
    with entry.blamed():
        for kind, poses_key in _SHAPE_KEYS.items():
            listed = [_shape(kind, item, folder) for item in _listed(entry, kind)]
            placed = [_pose(item) for item in _listed(entry, poses_key)]
            if len(placed) < len(listed) and "pose" not in keys:  # In a file, that is a forgotten line.
                raise entry.error(f"it has {len(listed)} {kind} and {len(placed)} {poses_key}; give one for each")
            shapes += listed
            poses += placed if operation is Operation.MOVE else records.one_pose_each(placed, len(listed), kind)
        names = [name.text() for name in _listed(entry, "subframe_names")]
        subframes = records.named_subframes(names, [_pose(item) for item in _listed(entry, "subframe_poses")])
    pose = _pose(_inner(entry, "pose"))
    id = entry.required("id").text()
    return records.CollisionObject(id, operation, _frame(entry, frame), pose, shapes, poses, subframes)


def _shape(kind: str, entry: Entry, folder: Path) -> Parts:
    with entry.blamed():
        if kind == "planes":
            return (plane(entry.mapping(("coef",)).get("coef", entry).numbers(4)),)
        if kind == "meshes":
            return _mesh(entry, folder)
        entry.mapping(("type", "dimensions", "polygon"))
        given = entry.required("type")
        code = given.integer() if given.text().isdigit() else PRIMITIVES[given.word(PRIMITIVES)]
        entry.required("dimensions").numbers()
        sizes = [read_length(item) for item in entry.required("dimensions").items()]
        points = _listed(_inner(entry, "polygon", ("points",)), "points")
        shape = primitive(code, sizes, [[read_length(item) for item in _vector(point, "xyz")[:2]] for point in points])
        require_metres("primitive", sizes)
        return (Convex(shape),)


def _mesh(entry: Entry, folder: Path) -> Parts:
    if resource := entry.mapping().get("resource"):
        return read_mesh(resource, entry.mapping(("resource", "dimensions")).get("dimensions"), folder)
    entry.mapping(("vertices", "triangles"))
    vertices = [[item.number() for item in _vector(vertex, "xyz")] for vertex in _listed(entry, "vertices")]
    rows = [
        row.required("vertex_indices") if isinstance(row.value, dict) else row for row in _listed(entry, "triangles")
    ]
    return convex_parts(vertices, [row.numbers(3) for row in rows])


def _attached(entry: Entry, folder: Path) -> records.AttachedObject:
    entry.mapping(("link_name", "object", "touch_links", "detach_posture", "weight"))
    return records.AttachedObject(entry.required("link_name").text(), _object(entry.required("object"), folder))


def _octomap(entry: Entry) -> records.Octomap:
    tree = _inner(entry, "octomap", ("header", "binary", "id", "resolution", "data"))
    if (given := tree.mapping().get("data")) is None or not given.value:
        return records.Octomap()
    try:
        if isinstance(given.value, list):
            data = bytes(item.integer() % 256 for item in _listed(tree, "data"))
        else:  # Robowflex compresses it.
            data = zlib.decompressobj().decompress(bytes.fromhex(given.text()), MAX_OCTOMAP_BYTES + 1)
    except (ValueError, zlib.error) as error:
        raise given.error(f"the octomap's data is damaged: {error}") from None
    binary = "binary" in tree.mapping() and tree.required("binary").flag()
    with tree.blamed():
        cells = occupied_cells(data, tree.required("id").text(), tree.required("resolution").number(), binary)
    return records.Octomap(_frame(entry, WORLD), _pose(_inner(entry, "origin")), cells)


def _fixed_frame(entry: Entry) -> tuple[str, tuple[str, Pose]]:
    """MoveIt names the frame in the header, and the planning frame as its child."""
    entry.mapping(("header", "child_frame_id", "transform"))
    pose = _pose(_inner(entry, "transform"), ("translation", "rotation"))
    return _frame(entry, WORLD), (entry.required("child_frame_id").text().removeprefix("/"), pose)


def _may_touch(matrix: Entry) -> list[str]:
    """Robowflex writes a row as a list, and ROS as a message that holds one."""
    rows = [row.required("enabled") if isinstance(row.value, dict) else row for row in _listed(matrix, "entry_values")]
    allowed = [any(item.flag() for item in row.items()) for row in rows]
    defaults = [item.flag() for item in _listed(matrix, "default_entry_values")]
    names = list(compress(_listed(matrix, "entry_names"), allowed))
    names += compress(_listed(matrix, "default_entry_names"), defaults)
    return [name.text() for name in names]


def _posture(joints: Entry, robot: Robot | None) -> Floats | None:
    names = [name.text() for name in _listed(joints, "name")]
    positions = dict(zip(names, _listed(joints, "position"), strict=False))
    if robot is None or not positions.keys() >= set(robot.joint_names):
        return None
    return np.array([positions[name].number() for name in robot.joint_names])


def _root(joints: Entry) -> Pose | None:
    """The robot's root in the world, from its virtual joint."""
    transforms = _listed(joints, "transforms")
    if len(transforms) > 1:
        raise joints.error("the robot has several floating or planar joints, so where its base stands is in doubt")
    return _pose(transforms[0], ("translation", "rotation")) if transforms else None

"""Between messages and the records of the core.

Times in the core are float seconds after an `origin`, given in nanoseconds on the ROS clock. The nodes take their own
start as the origin, since seconds after 1970 are too coarse for a spline's knots.
"""

from __future__ import annotations

import struct
from array import array
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, PoseStamped, Quaternion
from geometry_msgs.msg import Pose as PoseMessage
from numpy.typing import ArrayLike
from sensor_msgs.msg import JointState

from boundplanner_ros import msg
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import PLAN_CLEARANCE, BoundedPath, Horizon, Progress, TiltLimit
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.preview import Preview
from boundplanner_ros.scene.flat import LAYOUT, ScenePacker, SceneUnpacker
from boundplanner_ros.scene.scene import Scene

NANOSECONDS = 1_000_000_000
_LITTLE_ENDIAN = bytes([0, 1, 0, 0])  # CDR's header


def to_seconds(stamp: Time, origin: int = 0) -> float:
    """A stamp or a duration, in seconds after `origin`."""
    return float((stamp.sec * NANOSECONDS + stamp.nanosec - origin) / NANOSECONDS)


def to_stamp(seconds: float, origin: int = 0) -> Time:
    """The stamp at `seconds` after `origin`; the clock's start for an earlier time."""
    whole, rest = divmod(max(0, origin + round(seconds * NANOSECONDS)), NANOSECONDS)
    return Time(sec=whole, nanosec=rest)


def flat(values: ArrayLike, code: str = "d") -> array[Any]:
    """Numbers in the form that a message takes without looking at each."""
    return array(code, np.asarray(values, dtype=code).tobytes())


def pose_from_message(message: PoseMessage) -> Pose:
    """Normalises a slightly non-unit quaternion; raises `InputError` for any other, and for NaN."""
    point = message.position
    turn = message.orientation
    return Pose.from_quaternion((point.x, point.y, point.z), (turn.x, turn.y, turn.z, turn.w))


def pose_to_message(pose: Pose) -> PoseMessage:
    """A geometry_msgs Pose."""
    (x, y, z) = pose.position.tolist()
    (qx, qy, qz, qw) = pose.quat_xyzw.tolist()
    return PoseMessage(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def pose_to_stamped(pose: Pose, frame: str) -> PoseStamped:
    """With a zero stamp, which means the latest transform."""
    message = PoseStamped(pose=pose_to_message(pose))
    message.header.frame_id = frame
    return message


def posture_from_message(message: JointState, joint_names: Sequence[str]) -> Floats:
    """The positions (n,) of the named joints, whatever their order and whatever else the message holds."""
    positions = dict(zip(message.name, message.position, strict=False))
    if missing := [name for name in joint_names if name not in positions]:
        raise InputError(
            f"the joint states give no position for {', '.join(missing)}; they name "
            f"{', '.join(message.name[:20]) or 'no joint'} (see driver.joint_names)"
        )
    return np.array([positions[name] for name in joint_names])


class CommandWriter:
    """Turns knots into a JointTrajectory, as the CDR bytes that a publisher takes. That spares rclpy's conversion.

    In CDR a sequence follows its length, and every number is aligned to its own size.
    """

    def __init__(self, joint_names: Sequence[str], origin: int = 0) -> None:
        self._origin = origin
        self._count = len(joint_names)
        self._names = _cdr_string("") + struct.pack("<I", self._count) + b"".join(map(_cdr_string, joint_names))
        values = "<f8", (self._count,)
        # A point, from its positions on. It ends with the length of the next one's.
        states = ("q", *values), ("n_v", "<u8"), ("v", *values), ("n_a", "<u8"), ("a", *values)
        self._point = np.dtype([*states, ("n_effort", "<u4"), ("sec", "<i4"), ("nanosec", "<u4"), ("n_q", "<u4")])

    def write(self, times: Floats, positions: Floats, velocities: Floats, accelerations: Floats) -> bytes:
        """From rising `times` (m,) and three (m, n) arrays."""
        instants = self._origin + np.rint(times * NANOSECONDS).astype(np.int64)
        # A zero stamp would mean "on arrival", and a simulator's clock does start at zero.
        start = max(1, int(instants[0]))
        points = np.zeros(len(times), self._point)
        points["q"] = positions
        points["v"] = velocities
        points["a"] = accelerations
        points["n_v"] = points["n_a"] = points["n_q"] = self._count
        points["sec"], points["nanosec"] = np.divmod(np.maximum(instants - start, 0), NANOSECONDS)
        stamp = struct.pack("<iI", *divmod(start, NANOSECONDS))
        head = stamp + self._names + struct.pack("<II", len(times), self._count)
        return _LITTLE_ENDIAN + head + bytes(-len(head) % 8) + points.tobytes()[:-4]


def _cdr_string(text: str) -> bytes:
    data = text.encode() + b"\0"
    return struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)


def path_to_message(path: BoundedPath) -> msg.BoundedPath:
    """The sender fills in the header and the epoch."""
    return msg.BoundedPath(
        path_id=path.path_id,
        goal_id=path.goal_id,
        scene_version=path.scene_version,
        method=path.method,
        progress=flat(path.progress),
        positions=flat(path.positions),
        rotations=flat(path.rotations),
        postures=flat([] if path.postures is None else path.postures),
        set_indices=flat(path.set_indices, "I"),
        face_counts=flat([len(faces) for faces in path.sets], "I"),
        faces=flat(np.vstack(path.sets)),
        via_poses=flat(path.via_poses),
        tilt_axis=flat([] if path.tilt is None else path.tilt.axis),
        tilt_angle=0.0 if path.tilt is None else float(path.tilt.angle),
    )


def path_from_message(message: msg.BoundedPath) -> BoundedPath | None:
    """None for the message that drops the path. Raises `InputError` if the arrays do not fit together."""
    count = len(message.progress)
    if not count:
        return None
    faces = _shaped(message, "faces", sum(message.face_counts), 4)
    return BoundedPath(
        progress=np.array(message.progress),
        positions=_shaped(message, "positions", count, 3),
        rotations=_shaped(message, "rotations", count, 3, 3),
        postures=_shaped(message, "postures", count, -1) if len(message.postures) else None,
        sets=tuple(np.split(faces, np.cumsum(message.face_counts, dtype=np.int64)[:-1])),
        set_indices=np.array(message.set_indices, dtype=np.int64),
        via_poses=_shaped(message, "via_poses", len(message.face_counts) + 1, 4, 4),
        method=message.method,
        tilt=TiltLimit(_shaped(message, "tilt_axis", 3), message.tilt_angle) if len(message.tilt_axis) else None,
        path_id=message.path_id,
        goal_id=message.goal_id,
        scene_version=message.scene_version,
    )


def needs_extension(path: BoundedPath) -> bool:
    """Whether the BoundedPath message would lose something that the controller must keep to."""
    turns = path.turn_tolerances
    bounds_turns = turns is not None and bool(np.isfinite(turns).any())
    return bounds_turns or path.start_time is not None or path.extra_clearance < PLAN_CLEARANCE


def extended_path_message(path: BoundedPath, message: msg.BoundedPath, origin: int = 0) -> msg.ExtendedPath:
    """The stamped `message` of `path`, with what that lacks."""
    turns = path.turn_tolerances
    extended = msg.ExtendedPath(path=message, turn_tolerances=flat([] if turns is None else turns))
    extended.extra_clearance = float(path.extra_clearance)
    if path.start_time is not None:
        extended.timed = True
        extended.start_time = float(path.start_time - to_seconds(message.header.stamp, origin))
    return extended


def path_from_extended(message: msg.ExtendedPath, origin: int = 0) -> BoundedPath | None:
    """As `path_from_message`."""
    if (path := path_from_message(message.path)) is None:
        return None
    return replace(
        path,
        turn_tolerances=np.array(message.turn_tolerances) if len(message.turn_tolerances) else None,
        start_time=message.start_time + to_seconds(message.path.header.stamp, origin) if message.timed else None,
        extra_clearance=message.extra_clearance,
    )


def preview_to_message(preview: Preview, joint_names: Sequence[str]) -> msg.Preview:
    """The sender fills in the header."""
    return msg.Preview(
        preview_id=preview.id,
        joint_names=list(joint_names),
        times=flat(preview.times),
        postures=flat(preview.postures),
        duration=preview.duration,
        clearance=preview.clearance,
        closest=preview.closest,
        method=preview.method,
    )


def preview_from_message(message: msg.Preview) -> Preview | None:
    """None for the message that withdraws one. Raises `InputError` if the arrays do not fit together."""
    if not (count := len(message.times)):
        return None
    times = finite_array(message.times, (count,), "the preview's times")
    postures = finite_array(_shaped(message, "postures", count, -1), (count, -1), "the preview's postures")
    return Preview(message.preview_id, times, postures, message.clearance, message.closest, message.method)


def horizon_to_message(horizon: Horizon, origin: int = 0) -> msg.Horizon:
    """The sender fills in the controller's state."""
    message = msg.Horizon(
        times=flat(horizon.times - horizon.times[0]),
        postures=flat(horizon.postures),
        velocities=flat(horizon.velocities),
        progress=horizon.progress.value,
        path_id=horizon.path_id,
        path_progress=float(horizon.path_progress),
    )
    message.header.stamp = to_stamp(float(horizon.times[0]), origin)
    return message


def horizon_from_message(message: msg.Horizon, origin: int = 0) -> Horizon | None:
    """None while the controller has had no joint state."""
    count = len(message.times)
    if not count:
        return None
    return Horizon(
        times=np.array(message.times) + to_seconds(message.header.stamp, origin),
        postures=_shaped(message, "postures", count, -1),
        velocities=_shaped(message, "velocities", count, -1),
        progress=Progress(message.progress),
        path_id=message.path_id,
        path_progress=message.path_progress,
    )


def scene_to_message(scene: Scene, origin: int = 0, packer: ScenePacker | None = None) -> msg.Scene:
    """A sender of many scenes keeps one `packer`, which then works only on what changed."""
    ids, fields = (packer or ScenePacker()).pack(scene)
    arrays = {name: array(LAYOUT[name], data) for name, data in fields.items()}
    message = msg.Scene(version=scene.version, ids=ids, **arrays)
    message.header.stamp = to_stamp(scene.stamp, origin)
    return message


def scene_from_message(message: msg.Scene, origin: int = 0, unpacker: SceneUnpacker | None = None) -> Scene:
    """A receiver of many scenes keeps one `unpacker`; unchanged obstacles then stay the same objects."""
    return (unpacker or SceneUnpacker()).unpack(message, to_seconds(message.header.stamp, origin))


def _shaped(message: Any, field: str, *shape: int) -> Floats:
    values = np.array(getattr(message, field), dtype=float)
    try:
        return values.reshape(shape)
    except ValueError:
        raise InputError(f"the message's {field} holds {len(values)} numbers, which do not fit {shape}") from None

"""The robot model as JSON text, so that a bag can be judged on a computer that lacks the URDF's meshes."""

from __future__ import annotations

import json
from dataclasses import fields
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.robot.model import Robot

SHAPES = {"box": Box, "cylinder": Cylinder, "sphere": Sphere, "hull": Hull}


def robot_to_text(robot: Robot) -> str:
    """Every field of `robot`, at full precision."""
    return json.dumps(robot, default=_plain, separators=(",", ":"))


def robot_from_text(text: str) -> Robot:
    """The inverse of `robot_to_text`. Shapes and indices are checked, since compiled kernels will trust them."""
    try:
        robot = _robot(json.loads(text))
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"the recorded robot model is damaged: {error!r}") from None
    frames = np.concatenate([robot.sphere_frames, robot.self_pairs.ravel()])
    if ((frames < 0) | (frames > robot.joint_count)).any() or len(robot.link_names) != robot.joint_count + 1:
        raise InputError("the recorded robot model is damaged: its frames do not fit its joints")
    for group in (group for pair in robot.partial_pairs for group in pair):
        known = len(group) and 0 <= group.min() <= group.max() < len(robot.sphere_radii)
        if not known or np.ptp(robot.sphere_frames[group]):
            raise InputError("the recorded robot model is damaged: its pairs do not fit its spheres")
    return robot


def _plain(value: Any) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Pose):
        return value.matrix
    if isinstance(value, Convex):
        return {"type": type(value.shape).__name__.lower(), "shape": value.shape, "pose": value.pose}
    if hasattr(value, "items"):
        return dict(value)
    return {field.name: getattr(value, field.name) for field in fields(value)}


def _pose(matrix: Any) -> Pose:
    return Pose.from_matrix(finite_array(matrix, (4, 4), "a pose"))


def _joint_limits(values: Any, joints: int) -> tuple[float, ...]:
    return tuple(np.array(values, dtype=float).reshape(joints).tolist()) if values else ()


def _indices(values: Any) -> Ints:
    return np.array(values, dtype=np.int64).ravel()


def _robot(plain: dict[str, Any]) -> Robot:
    joints = len(plain["joint_names"])
    spheres = len(plain["sphere_radii"])
    shapes: dict[str, tuple[int, ...]] = {"placements": (joints, 4, 4), "axes": (joints, 3), "sphere_radii": (spheres,)}
    shapes |= dict.fromkeys(("lower", "upper", "speed", "home"), (joints,))
    arrays: dict[str, Any] = {name: finite_array(plain[name], shape, name) for name, shape in shapes.items()}
    return Robot(
        **arrays,
        **{name: plain[name] for name in ("name", "urdf", "base_frame", "flange_frame", "tcp_frame")},
        joint_names=tuple(plain["joint_names"]),
        link_names=tuple(plain["link_names"]),
        link_frames={name: (frame, _pose(pose)) for name, (frame, pose) in plain["link_frames"].items()},
        sliding=np.array(plain["sliding"], dtype=bool).reshape(joints),
        tcp=_pose(plain["tcp"]),
        sphere_frames=np.array(plain["sphere_frames"], dtype=np.int64).reshape(spheres),
        sphere_centres=np.array(plain["sphere_centres"], dtype=float).reshape(spheres, 3),
        self_pairs=np.array(plain["self_pairs"], dtype=np.int64).reshape(-1, 2),
        tool=tuple(Convex(SHAPES[part["type"]](**part["shape"]), _pose(part["pose"])) for part in plain["tool"]),
        # Bags of the first release have none of these.
        continuous_joints=tuple(plain.get("continuous_joints", ())),
        acceleration=_joint_limits(plain.get("acceleration"), joints),
        jerk=_joint_limits(plain.get("jerk"), joints),
        postures={name: finite_array(each, (joints,), name) for name, each in plain.get("postures", {}).items()},
        partial_pairs=tuple((_indices(near), _indices(far)) for near, far in plain.get("partial_pairs", ())),
        tool_exemptions=tuple((int(part), int(frame)) for part, frame in plain.get("tool_exemptions", ())),
    )

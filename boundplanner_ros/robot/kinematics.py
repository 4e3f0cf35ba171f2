"""Forward kinematics and its derivatives, as kernels.

`joints` (n,) are `JOINT` records. `frames` (n + 1, 3, 4) are poses in the base frame: frame 0 is the base, and

    frame[i + 1] = frame[i] placement_i motion_i(q_i),

where the motion turns about the joint's axis, or slides along it for a prismatic joint.
"""

from __future__ import annotations

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.compiled import kernel, lean_kernel
from boundplanner_ros.geometry.bvh import Records
from boundplanner_ros.geometry.vectors import (
    IDENTITY,
    ZERO,
    Transform,
    Vector,
    add_scaled,
    compose,
    cross,
    dot,
    rotate,
    store_transform,
    sub,
    transform,
    turn,
    vector,
)
from boundplanner_ros.robot.collision.body import Body


def tcp_poses(body: Body, postures: Floats) -> Floats:
    """The TCP's poses (k, 4, 4) in the base frame, for joint positions (k, n)."""
    return _tcp_poses(body.arrays.joints, body.arrays.tcp, as_postures(body, postures))


def as_postures(body: Body, postures: Floats) -> Floats:
    """A writable copy of shape (k, n), which is what the kernels are compiled for and rely on."""
    return np.array(postures, dtype=float, order="C").reshape(-1, body.robot.joint_count)


@kernel
def _tcp_poses(joints: Records, tcp: Floats, postures: Floats) -> Floats:
    poses = np.zeros((len(postures), 4, 4))
    frames = new_frames(joints)
    for index in range(len(postures)):
        forward(joints, postures[index], frames)
        store_transform(poses[index], tcp_frame(frames, tcp))
        poses[index, 3, 3] = 1.0
    return poses


@kernel
def new_frames(joints: Records) -> Floats:
    """An empty array (n + 1, 3, 4) for `forward` to fill."""
    return np.empty((len(joints) + 1, 3, 4))


@lean_kernel
def forward(joints: Records, posture: Floats, frames: Floats) -> None:
    """Fill `frames` for the joint positions `posture` (n,)."""
    frame = IDENTITY
    store_transform(frames[0], frame)
    for index in range(len(joints)):
        joint = joints[index]
        frame = compose(frame, transform(joint.placement))
        if joint.prismatic:
            frame = (
                frame[0],
                frame[1],
                frame[2],
                add_scaled(frame[3], rotate(frame, vector(joint.axis)), posture[index]),
            )
        else:
            frame = compose(frame, turn(vector(joint.axis), posture[index]))
        store_transform(frames[index + 1], frame)


@lean_kernel
def tcp_frame(frames: Floats, tcp: Floats) -> Transform:
    """The TCP in the base frame."""
    return compose(transform(frames[len(frames) - 1]), transform(tcp))


@lean_kernel
def joint_twist(joints: Records, frames: Floats, index: int, point: Vector) -> tuple[Vector, Vector]:
    """One column of the geometric Jacobian at `point`, as its linear and angular part, all in the base frame.

    For a joint with axis z through o, it is (z × (point - o), z); for a prismatic joint, (z, 0).
    """
    frame = transform(frames[index + 1])
    axis = rotate(frame, vector(joints[index].axis))
    if joints[index].prismatic:
        return axis, ZERO
    return cross(axis, sub(point, frame[3])), axis


@lean_kernel
def along_gradient(
    joints: Records, frames: Floats, near: int, far: int, point: Vector, direction: Vector, gradient: Floats
) -> None:
    """Fill `gradient` (n,) with how fast each joint moves `point` along `direction`, both in the base frame.

    The point is fixed in frame `far` and seen from frame `near`, so only the joints between them count.
    """
    for index in range(len(joints)):
        moves = near <= index < far
        gradient[index] = dot(direction, joint_twist(joints, frames, index, point)[0]) if moves else 0.0


@lean_kernel
def uprightness(joints: Records, frames: Floats, axis: Vector, gradient: Floats) -> float:
    """The cosine between the base's z axis and `axis`, fixed in the last frame. Fills its `gradient` (n,)."""
    direction = rotate(transform(frames[len(joints)]), axis)
    for index in range(len(joints)):
        gradient[index] = cross(joint_twist(joints, frames, index, ZERO)[1], direction)[2]
    return direction[2]

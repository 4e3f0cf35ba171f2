"""Rigid transforms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError

QUATERNION_TOLERANCE = 0.05
"""How far from 1 a quaternion's length may be and still count as rounding."""


def finite_array(values: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    """A float copy of `values`, or an `InputError` about `name`. A length of -1 in `shape` is free."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers") from None
    if array.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True)):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}".replace("-1", "n"))
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array


@dataclass(frozen=True, eq=False)
class Pose:
    """A child frame in its parent: `position` (3,) in metres and `rotation` (3, 3)."""

    position: Floats = field(default_factory=lambda: np.zeros(3))
    rotation: Floats = field(default_factory=lambda: np.eye(3))

    def __post_init__(self) -> None:
        object.__setattr__(self, "position", finite_array(self.position, (3,), "the position"))
        object.__setattr__(self, "rotation", finite_array(self.rotation, (3, 3), "the rotation"))

    @classmethod
    def from_quaternion(cls, position: ArrayLike, quat_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Pose:
        """Normalises a slightly non-unit quaternion and refuses any other."""
        quaternion = finite_array(quat_xyzw, (4,), "the quaternion")
        length = math.hypot(*quaternion)
        if abs(length - 1.0) > QUATERNION_TOLERANCE:
            raise InputError(f"the quaternion has length {length:.3g}, not 1; no rotation is x=0, y=0, z=0, w=1")
        x, y, z, w = (quaternion / length).tolist()
        rotation = [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)],
        ]
        return cls(finite_array(position, (3,), "the position"), np.array(rotation))

    @classmethod
    def from_rpy(cls, position: ArrayLike, rpy: ArrayLike) -> Pose:
        """Roll, pitch and yaw in radians about the parent's x, y and z axes, as in URDF."""
        half = finite_array(rpy, (3,), "roll, pitch and yaw") / 2
        (cr, cp, cy) = np.cos(half)
        (sr, sp, sy) = np.sin(half)
        x = sr * cp * cy - cr * sp * sy
        y = cr * sp * cy + sr * cp * sy
        return cls.from_quaternion(position, (x, y, cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy))

    @classmethod
    def from_matrix(cls, matrix: Floats) -> Pose:
        """From a homogeneous (4, 4) or (3, 4) matrix."""
        return cls(matrix[:3, 3], matrix[:3, :3])

    @property
    def matrix(self) -> Floats:
        """The homogeneous (4, 4) matrix."""
        matrix = np.eye(4)
        matrix[:3, :3] = self.rotation
        matrix[:3, 3] = self.position
        return matrix

    @property
    def quat_xyzw(self) -> Floats:
        """The unit quaternion (4,), with w >= 0."""
        return quaternions(self.rotation[None])[0]

    def __matmul__(self, child: Pose) -> Pose:
        return Pose(self.position + self.rotation @ child.position, self.rotation @ child.rotation)

    def inverse(self) -> Pose:
        """The parent frame in the child."""
        return Pose(-self.rotation.T @ self.position, self.rotation.T)

    def apply(self, points: Floats) -> Floats:
        """Points (..., 3) of the child frame, in the parent frame."""
        return points @ self.rotation.T + self.position

    def distance_to(self, other: Pose) -> tuple[float, float]:
        """Metres and radians between two poses."""
        chord = np.linalg.norm(self.rotation - other.rotation) / math.sqrt(8.0)
        return math.dist(self.position, other.position), 2.0 * math.asin(min(1.0, float(chord)))


def quaternions(rotations: Floats) -> Floats:
    """Unit quaternions (n, 4) in x, y, z, w order, with w >= 0, of rotation matrices (n, 3, 3)."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = rotations.transpose(1, 2, 0)
    # Each row is the quaternion times one of its own parts; the largest part is the best conditioned.
    scaled = np.array(
        [
            [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
            [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
            [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
            [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
        ]
    ).transpose(2, 0, 1)
    best = scaled[np.arange(len(scaled)), scaled.diagonal(axis1=1, axis2=2).argmax(axis=1)]
    return np.where(best[:, 3:] < 0, -best, best) / np.linalg.norm(best, axis=1, keepdims=True)

"""Rigid transforms."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import require, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError

QUATERNION_TOLERANCE = 0.05
"""How far from 1 a quaternion's length may be and still count as rounding."""
ROTATION_TOLERANCE = 0.02
"""How far from 1 a rotation matrix's singular values may be. Rounding to two decimals moves them by 0.015 at most."""
_EXACT = 1e-9
_A_POSE = "a Pose, such as Pose(position), Pose.from_rpy(position, rpy) or Pose.from_matrix(matrix)"
_OTHER_FORMS = "for other forms use Pose.from_matrix, Pose.from_quaternion or Pose.from_rpy"


def finite_array(values: ArrayLike, shape: tuple[int, ...], name: str) -> Floats:
    """A float copy of `values`, or an `InputError` about `name`. A length of -1 in `shape` is free."""
    try:
        array = np.array(values, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be numbers") from None
    if array.shape != shape and (
        array.ndim != len(shape) or any(want not in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    ):
        raise InputError(f"{name} must have shape {shape}, not {array.shape}".replace("-1", "n"))
    if not np.isfinite(array).all():
        raise InputError(f"{name} must be finite, but holds NaN or infinity")
    return array


def require_pose(value: object, name: str) -> None:
    """Raises `InputError` about `name`, with the ways to make a `Pose`, unless `value` is one."""
    require(value, Pose, name, _A_POSE)


def _as_rotation(matrix: Floats) -> Floats:
    """`matrix` (3, 3) itself if it is a rotation, and the nearest rotation if it is a rounded one."""
    # Every pose passes here, and plain floats are several times quicker than numpy at this size.
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    orthonormal = abs(a * a + b * b + c * c - 1) + abs(d * d + e * e + f * f - 1) + abs(a * d + b * e + c * f)
    right_handed = abs(b * f - c * e - g) + abs(c * d - a * f - h) + abs(a * e - b * d - i)
    if orthonormal + right_handed < _EXACT:
        return matrix
    left, scales, right = np.linalg.svd(matrix)
    if not np.abs(scales - 1).max() <= ROTATION_TOLERANCE:
        raise InputError(
            f"the rotation scales lengths by {scales[-1]:.3g} to {scales[0]:.3g}; its columns must be "
            "the child frame's x, y and z axes, of length 1 and at right angles"
        )
    if np.linalg.det(matrix) < 0:
        raise InputError("the rotation is a reflection; negate one column, so that z is the cross product of x and y")
    return left @ right


@dataclass(frozen=True, eq=False)
class Pose:
    """A rigid transform: where a child frame lies in its parent frame.

    The parent is the robot's base frame unless stated. `a @ b` composes, as homogeneous matrices do.

    Args:
        position: (3,), the child's origin in metres.
        rotation: (3, 3), whose columns are the child's axes. A rounded one is replaced by the nearest rotation.

    Raises:
        InputError: For a wrong shape, NaN, or a matrix that scales, shears or reflects.
    """

    position: Floats = field(default_factory=lambda: np.zeros(3))
    rotation: Floats = field(default_factory=lambda: np.eye(3))

    def __post_init__(self) -> None:
        try:
            position = finite_array(self.position, (3,), "the position")
            rotation = finite_array(self.rotation, (3, 3), "the rotation")
        except InputError as error:
            raise error if "finite" in str(error) else InputError(f"{error}; {_OTHER_FORMS}") from None
        object.__setattr__(self, "position", position)
        object.__setattr__(self, "rotation", _as_rotation(rotation))

    @classmethod
    def from_quaternion(cls, position: ArrayLike, quat_xyzw: ArrayLike = (0.0, 0.0, 0.0, 1.0)) -> Pose:
        """From a position (3,) in metres and a quaternion (4,) in ROS's order, with w last.

        Raises:
            InputError: If the quaternion's length is further from 1 than rounding explains.
        """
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
        """From a position (3,) in metres, and roll, pitch and yaw in radians about the parent's axes, as in URDF.

        Raises:
            InputError: For an angle that looks like degrees: a whole number beyond two turns.
        """
        angles = finite_array(rpy, (3,), "roll, pitch and yaw")
        if degrees := [angle for angle in angles.tolist() if abs(angle) > 2 * math.tau and angle.is_integer()]:
            raise InputError(f"roll, pitch and yaw are in radians, but {degrees[0]:g} looks like degrees; convert them")
        half = angles / 2
        (cr, cp, cy) = np.cos(half)
        (sr, sp, sy) = np.sin(half)
        x = sr * cp * cy - cr * sp * sy
        y = cr * sp * cy + sr * cp * sy
        return cls.from_quaternion(position, (x, y, cr * cp * sy - sr * sp * cy, cr * cp * cy + sr * sp * sy))

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Pose:
        """From a homogeneous matrix (4, 4), or its first three rows. Raises `InputError` for any other."""
        if not isinstance(matrix, np.ndarray) or matrix.ndim != 2:
            matrix = finite_array(matrix, (-1, 4), "a homogeneous matrix")
        if matrix.shape not in ((4, 4), (3, 4)):
            raise InputError(f"a homogeneous matrix has shape (4, 4), not {matrix.shape}; use Pose(position, rotation)")
        if len(matrix) == 4 and math.dist(matrix[3].tolist(), (0, 0, 0, 1)) > 1e-6:
            raise InputError("a homogeneous matrix has the last row 0 0 0 1; is this one transposed?")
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
        if not isinstance(child, Pose):
            raise wrong_kind(child, "what follows @", "a Pose (for points, use pose.apply)")
        return Pose(self.position + self.rotation @ child.position, self.rotation @ child.rotation)

    def inverse(self) -> Pose:
        """The parent frame in the child."""
        return Pose(-self.rotation.T @ self.position, self.rotation.T)

    def apply(self, points: Floats) -> Floats:
        """Points (..., 3) of the child frame, in the parent frame."""
        try:
            return points @ self.rotation.T + self.position
        except (TypeError, ValueError):
            raise InputError("points must be numbers of shape (..., 3); for a pose, use a @ b") from None

    def distance_to(self, other: Pose) -> tuple[float, float]:
        """The distance in metres and the angle in radians between two poses."""
        require_pose(other, "the other pose")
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

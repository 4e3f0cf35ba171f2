"""The points of a depth image."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from boundplanner_ros._support.arguments import wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array
from boundplanner_ros.scene.clouds.layout import MAX_POINTS

_ENCODINGS = {"16UC1": "u2", "mono16": "u2", "32FC1": "f4"}


def depth_to_points(depth: ArrayLike, camera_matrix: ArrayLike) -> Floats:
    """The cloud (k, 3) of a rectified depth image, in the camera's optical frame: x right, y down and z ahead.

    Args:
        depth: (height, width): each pixel's z, as floats in metres or as `uint16` in millimetres. One that is not
            positive and finite is a missing return, and gives a point of NaN.
        camera_matrix: (3, 3): `[[fx, 0, cx], [0, fy, cy], [0, 0, 1]]`, in pixels.

    Raises:
        InputError: For another shape or type, or a matrix that is no camera's.
    """
    try:
        image = np.asarray(depth)
    except ValueError:
        raise wrong_kind(depth, "a depth image", "an array of height by width numbers") from None
    in_millimetres = image.dtype.kind == "u" and image.dtype.itemsize == 2
    if image.ndim != 2 or image.size > MAX_POINTS or not (in_millimetres or image.dtype.kind == "f"):
        raise InputError(
            f"a depth image is at most {MAX_POINTS:,} pixels in rows and columns, of floats in metres or uint16 in "
            f"millimetres; not {image.dtype} of shape {image.shape}"
        )
    matrix = finite_array(camera_matrix, (3, 3), "the camera matrix")
    (fx, skew, cx), (_, fy, cy), last = matrix
    if not (fx >= 1 and fy >= 1) or skew or matrix[1, 0] or last.tolist() != [0, 0, 1]:
        raise InputError(
            f"the camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] in pixels, not {matrix.tolist()}; "
            "is the camera calibrated?"
        )
    height, width = image.shape
    with np.errstate(invalid="ignore"):  # Signalling NaNs.
        z = np.multiply(image, 0.001 if in_millimetres else 1.0, dtype=float)
    z[(z <= 0) | (z == np.inf)] = np.nan
    points = np.empty((height, width, 3))
    np.multiply(z, (np.arange(width) - cx) / fx, out=points[..., 0])
    np.multiply(z, (np.arange(height)[:, None] - cy) / fy, out=points[..., 1])
    points[..., 2] = z
    return points.reshape(-1, 3)


def read_depth(
    data: bytes | memoryview, encoding: str, width: int, height: int, step: int, is_bigendian: bool
) -> NDArray[np.generic]:
    """The pixels (height, width) in the fields of a sensor_msgs/Image. Raises `InputError`."""
    if encoding not in _ENCODINGS:
        raise InputError(f"the depth image's encoding is {encoding[:20]!r}; use one of {', '.join(_ENCODINGS)}")
    kind = np.dtype((">" if is_bigendian else "<") + _ENCODINGS[encoding])
    size = memoryview(data).nbytes
    if not (height and 0 < width * kind.itemsize <= step and size == height * step):
        raise InputError(
            f"the depth image has {size:,} bytes, which does not fit width {width}, height {height}, "
            f"step {step} and the encoding {encoding}"
        )
    return np.ndarray((height, width), kind, data, 0, (step, kind.itemsize))

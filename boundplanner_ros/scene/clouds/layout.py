"""The points in the bytes of a PointCloud2, whatever their layout."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError

MAX_POINTS = 10_000_000
_DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}


class CloudField(NamedTuple):
    """As in sensor_msgs/PointField."""

    name: str
    offset: int
    datatype: int


@dataclass(frozen=True)
class CloudLayout:
    """As in sensor_msgs/PointCloud2."""

    fields: Sequence[CloudField]
    width: int
    height: int
    point_step: int
    row_step: int
    is_bigendian: bool = False


def read_points(data: bytes | memoryview, layout: CloudLayout) -> Floats:
    """All points (k, 3) in the cloud's own frame, NaNs included. Raises `InputError`."""
    width = layout.width
    height = layout.height
    step = layout.point_step
    size = memoryview(data).nbytes
    if width * height > MAX_POINTS:
        raise InputError(f"the cloud has {width * height:,} points, and the limit is {MAX_POINTS:,}; thin it first")
    if not width * height and not size:
        return np.zeros((0, 3))
    # Many publishers leave row_step unset, or as it was before they filtered the cloud, and pack the rows.
    row_step = width * step if size == height * width * step else layout.row_step
    if (
        not 0 < height * width * step <= height * row_step
        or not (height - 1) * row_step + width * step <= size <= height * row_step
    ):
        raise InputError(
            f"the cloud has {size:,} bytes, which does not fit width {width}, height {height}, "
            f"point_step {step} and row_step {layout.row_step}"
        )
    points = np.empty((height, width, 3))
    for axis, name in enumerate("xyz"):
        offset, kind = _field(layout, name)
        with np.errstate(invalid="ignore"):  # Signalling NaNs.
            points[..., axis] = np.ndarray((height, width), kind, data, offset, (row_step, step))
    return points.reshape(-1, 3)


def _field(layout: CloudLayout, name: str) -> tuple[int, np.dtype[np.generic]]:
    found = [field for field in layout.fields if field.name.lower() == name]
    if len(found) != 1:
        names = ", ".join(field.name for field in layout.fields[:20]) or "none"
        raise InputError(f"the cloud needs one field named {name}; its fields are: {names}")
    if found[0].datatype not in _DATATYPES:
        raise InputError(f"the cloud's field {name} has the unknown datatype {found[0].datatype}")
    kind = np.dtype((">" if layout.is_bigendian else "<") + _DATATYPES[found[0].datatype])
    if not 0 <= found[0].offset <= layout.point_step - kind.itemsize:
        raise InputError(f"the cloud's field {name} lies outside its point_step of {layout.point_step} bytes")
    return found[0].offset, kind

"""The occupied cells in the data of an octomap_msgs/Octomap."""

from __future__ import annotations

import math
import struct

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError

MAX_OCTOMAP_BYTES = 16 * 2**20
_ROOT_SIDE = 2**16
"""In cells of the finest size. The root is centred on the origin."""
_OCCUPIED = 2
_INNER = 3
_FULL_NODE = struct.Struct("<fB")


def occupied_cells(data: bytes, kind: str, resolution: float, binary: bool) -> Floats:
    """Their lower and upper corners (m, 6), in metres. As in MoveIt, unknown space is free. Raises `InputError`.

    Both forms list the nodes depth first. The binary one has two bits for each child of an inner node. The full one has
    each node's log-odds, and one bit for each child that exists.
    """
    if not data:
        return np.zeros((0, 6))
    if kind != "OcTree":
        raise InputError(f"the octomap is of the type {kind[:40]!r}, and only OcTree is read")
    if not 0 < resolution < math.inf or len(data) > MAX_OCTOMAP_BYTES:
        raise InputError(f"an octomap needs a positive resolution and at most {MAX_OCTOMAP_BYTES // 2**20} MiB of data")
    cells = []
    pending = [(*[-_ROOT_SIDE // 2] * 3, _ROOT_SIDE)]
    step = 2 if binary else _FULL_NODE.size
    for offset in range(0, len(data) - step + 1, step):
        if not pending or not pending[-1][3]:
            raise InputError("the octomap's data is damaged")
        x, y, z, side = pending.pop()
        if binary:
            states = data[offset] | data[offset + 1] << 8
        else:
            log_odds, children = _FULL_NODE.unpack_from(data, offset)
            if not children:
                cells += [] if log_odds < 0 else [(x, y, z, side)]
                continue
        half = side // 2
        for k in range(7, -1, -1):
            state = states >> 2 * k & 3 if binary else _INNER * (children >> k & 1)
            if state >= _OCCUPIED:
                child = x + half * (k & 1), y + half * (k >> 1 & 1), z + half * (k >> 2), half
                (cells if state == _OCCUPIED else pending).append(child)
    if pending:
        raise InputError("the octomap's data is cut short")
    table = np.array(cells, dtype=float).reshape(-1, 4) * resolution
    return np.hstack([table[:, :3], table[:, :3] + table[:, 3:]])

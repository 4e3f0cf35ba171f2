"""PCL's point-cloud files, as text, binary or compressed."""

from __future__ import annotations

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.clouds.layout import MAX_POINTS
from boundplanner_ros.scene.formats.text import all_numbers, plain_text, split_header

_MAX_UNPACKED_BYTES = 2**30


def read_pcd(data: bytes) -> Floats:
    """All its points (k, 3), NaNs included. As in PCL, VIEWPOINT says where the sensor was, and does not move them."""
    lines, body = split_header(data, r"DATA[ \t]+\w+")
    header = {words[0]: words[1:] for words in lines}
    names = header.get("fields") or header.get("columns", [])
    if any(names.count(axis) != 1 for axis in "xyz"):
        raise InputError(f"it needs the fields x, y and z, and has: {', '.join(names[:20]) or 'none'}")
    axes = [names.index(axis) for axis in "xyz"]
    counts = np.array(header.get("count", [1] * len(names)), int)
    sizes = np.array(header.get("size", [4] * len(names)), int)
    kinds = header.get("type", ["f"] * len(names))
    if not len(names) == len(counts) == len(sizes) == len(kinds) or (counts[axes] != 1).any():
        raise InputError("its FIELDS, SIZE, TYPE and COUNT do not agree")
    count = _point_count(header)
    (form,) = header["data"]
    if form == "ascii":
        values = all_numbers(plain_text(body))
        _require_size(len(values), count * counts.sum(), "numbers")
        return values.reshape(count, counts.sum())[:, (np.cumsum(counts) - counts)[axes]]
    widths = sizes * counts
    starts = np.cumsum(widths) - widths
    size = count * int(widths.sum())
    if form == "binary":  # Point after point. PCL pads the file with zeros.
        _require_size(size if len(body) > size and not body[size:].strip(b"\0\r\n") else len(body), size, "bytes")
        strides = np.full(len(names), widths.sum())
    elif form == "binary_compressed":  # Field after field.
        body = _unpacked(body, size)
        starts *= count
        strides = widths
    else:
        raise InputError(f"its DATA is {form!r}, not ascii, binary or binary_compressed")
    with np.errstate(invalid="ignore"):  # Signalling NaNs.
        columns = [np.ndarray(count, f"<{kinds[k]}{sizes[k]}", body, starts[k], strides[k]).astype(float) for k in axes]
    return np.column_stack(columns)


def _point_count(header: dict[str, list[str]]) -> int:
    counts = {int(word) for word in header.get("points", [])}
    if "width" in header:
        counts.add(int(header["width"][0]) * int(header.get("height", ["1"])[0]))
    if len(counts) != 1:
        raise InputError("its POINTS is not its WIDTH times its HEIGHT")
    if not 0 < (count := counts.pop()) <= MAX_POINTS:
        raise InputError(f"it has {count:,} points, and needs 1 to {MAX_POINTS:,}")
    return count


def _require_size(held: int, declared: int, what: str) -> None:
    if held != declared:
        raise InputError(f"its header declares {declared:,} {what}, but it holds {held:,}")


def _unpacked(body: bytes, size: int) -> bytes:
    import lzf

    packed_size = int.from_bytes(body[:4], "little")
    _require_size(min(len(body) - 8, packed_size), packed_size, "compressed bytes")
    if size > _MAX_UNPACKED_BYTES:
        raise InputError(f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**20:,} MiB, which is the limit")
    unpacked = bytes(lzf.decompress(body[8 : 8 + packed_size], size) or b"")
    _require_size(len(unpacked), size, "bytes")
    return unpacked

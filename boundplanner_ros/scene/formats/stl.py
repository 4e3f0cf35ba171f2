"""STL, as text or binary."""

from __future__ import annotations

import re

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.text import numbers, plain_text

_HEADER_BYTES = 84
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def read_stl(data: bytes) -> Floats:
    """The triangles (t, 3, 3) of all its solids."""
    declared = int.from_bytes(data[80:_HEADER_BYTES], "little")
    held = (len(data) - _HEADER_BYTES) // _FACET.itemsize
    if held == declared:
        return np.frombuffer(data, _FACET, held, _HEADER_BYTES)["corners"].astype(float)
    # A binary file may start with "solid" too, and UTF-16 has zero bytes as well.
    if b"\0" in data and b"facet" not in data[:4000].lower().replace(b"\0", b""):
        raise InputError(f"its header counts {declared:,} triangles, but it holds {max(held, 0):,}; is it cut short?")
    return _from_text(plain_text(data).lower())


def _from_text(text: str) -> Floats:
    text = re.sub(r"end[ \t]+(?=solid|facet|loop)", "end", text)
    if "endsolid" not in text.rpartition("endfacet")[2]:
        raise InputError("it is cut short")
    body = re.sub(r"solid(?!.*endloop).*", "", text)  # A name may hold any word.
    coordinates = []
    for count, facet in enumerate(body.split("endfacet")[:-1], 1):
        words = facet.partition("loop")[2].split()
        if words[::4] != ["vertex", "vertex", "vertex", "endloop"] or facet.count("vertex") != 3:
            raise InputError(f"facet {count:,} is not one loop of three vertices, each of three numbers")
        del words[::4]
        coordinates += words
    if 3 * body.count("vertex") != len(coordinates):
        raise InputError("its last facet has no end")
    return numbers(coordinates).reshape(-1, 3, 3)

"""Wavefront OBJ. The general readers pass over its free-form surfaces and the statements that they do not know."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.faces import corners_at, polygons
from boundplanner_ros.scene.formats.text import numbers, plain_text

_SHAPELESS = re.compile(
    r"v[tnpc]|[gos]|mg|usemtl|mtllib|usemap|maplib|bevel|[cd]_interp|lod|shadow_obj|trace_obj|[cs]tech"
    r"|cstype|deg|bmat|step"
)
"""Statements about looks and grouping, and those that only prepare for a free-form element."""
_NOT_READ = {
    "surf": "a free-form surface",
    "curv": "a free-form curve",
    "curv2": "a free-form surface's trimming curve",
    "call": "a reference to another file",
}


def read_obj(data: bytes) -> Floats:
    """The triangles (t, 3, 3) of all its faces, lines and points."""
    coordinates: list[str] = []
    indices: list[int] = []
    sizes: list[int] = []
    for line in re.sub(r"\\[ \t]*\n", " ", re.sub(r"#.*", "", plain_text(data))).split("\n"):
        if not (words := line.split()):
            continue
        statement = words[0].lower()
        if statement == "v":
            if len(words) < 4:
                raise InputError(f"the vertex {line.strip()[:60]!r} has fewer than three numbers")
            coordinates += words[1:4]  # A weight or a colour may follow.
        elif statement in ("f", "fo", "l", "p"):
            for element in _elements(statement, words[1:], len(coordinates) // 3):
                indices += element
                sizes.append(len(element))
        elif not _SHAPELESS.fullmatch(statement):
            raise InputError(f"it holds {_NOT_READ.get(statement, 'an unknown statement')} ({line.strip()[:40]!r})")
    corners = corners_at(numbers(coordinates).reshape(-1, 3), np.array(indices, np.int64))
    return polygons(corners, np.array(sizes, np.int64))


def _elements(statement: str, words: list[str], vertex_count: int) -> list[list[int]]:
    """A statement's polygons, lines or points, by indices from 0. A negative index counts back from its own line."""
    given = [int(word.partition("/")[0]) for word in words]
    indices = [vertex_count + index if index < 0 else index - 1 for index in given]
    if statement == "p":
        return [[index] for index in indices]
    if statement == "l":
        return [list(ends) for ends in pairwise(indices)]
    if len(indices) < 3:
        raise InputError(f"the face 'f {' '.join(words)}' has fewer than three vertices; is the file cut short?")
    return [indices]

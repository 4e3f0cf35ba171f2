"""Mesh files: which reader each goes to, and what all of them must deliver."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from boundplanner_ros._support.addresses import locate
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import read_bytes
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.collada import read_collada
from boundplanner_ros.scene.formats.faces import check_count
from boundplanner_ros.scene.formats.gltf import read_gltf
from boundplanner_ros.scene.formats.obj import read_obj
from boundplanner_ros.scene.formats.ply import read_ply
from boundplanner_ros.scene.formats.step import read_step
from boundplanner_ros.scene.formats.stl import read_stl

__all__ = ["MAX_MESH_BYTES", "MESH_SUFFIXES", "locate", "read_triangles", "reading"]

MAX_MESH_BYTES = 256 * 2**20
_READERS = {".stl": read_stl, ".obj": read_obj, ".dae": read_collada, ".ply": read_ply}
_READERS |= dict.fromkeys((".step", ".stp"), read_step)
MESH_SUFFIXES = (*_READERS, ".glb", ".gltf")


def read_triangles(path: Path) -> Floats:
    """All triangles (t, 3, 3) of a mesh file: in metres from COLLADA, glTF and STEP, and else in the file's own unit.

    A line comes as a triangle without area. Raises `InputError`.
    """
    suffix = path.suffix.lower()
    if suffix not in MESH_SUFFIXES:
        kind = f"a {suffix} file" if suffix else "a file without a suffix"
        raise InputError(f"{path} is {kind}, not an STL, OBJ, DAE, PLY, GLB, glTF or STEP file; export it as one")
    with reading(path) as data:
        triangles = _READERS[suffix](data) if suffix in _READERS else read_gltf(data, path.parent)
        check_count(len(triangles))
        if not np.isfinite(triangles).all():
            raise InputError("a vertex is NaN or infinite")
    lines = (triangles == np.roll(triangles, 1, axis=1)).all(axis=2).any(axis=1)
    if lines.all():
        raise InputError(f"{path} holds no triangles; is it cut short, or only points or lines?")
    return triangles


@contextmanager
def reading(path: Path) -> Iterator[bytes]:
    """The bytes of a mesh or cloud file. Whatever goes wrong with them becomes an `InputError` that names it."""
    data = read_bytes(path, MAX_MESH_BYTES)
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{path} is only a Git LFS pointer; run `git lfs pull`")
    try:
        yield data
    except Exception as error:  # The libraries raise whatever a damaged file leads them to.
        cause = str(error)[:300] if isinstance(error, InputError) else f"it is damaged ({error!r:.150})"
        remedy = "" if ";" in cause else "; export it again, as plain triangles or points in one file"
        raise InputError(f"{path} cannot be read as {path.suffix[1:].upper()}: {cause}{remedy}") from None

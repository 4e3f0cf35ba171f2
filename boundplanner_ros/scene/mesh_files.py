"""Finds and reads STL, OBJ, DAE and PLY files."""

from __future__ import annotations

import io
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import decode, read_bytes
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError

MAX_MESH_BYTES = 256 * 2**20
_KINDS = ("stl", "obj", "dae", "ply")
_APPEARANCE = ("library_images", "library_effects", "library_materials", "bind_material")


def locate(address: str, folder: Path) -> Path:
    """The file at a `package://` or `file://` address, or at a path that may be relative to `folder`."""
    address = address.replace("\\", "/")
    scheme, _, rest = address.partition("://")
    if scheme.lower() == "package":
        package, _, inner = rest.partition("/")
        found = [place / inner for place in _package_folders(package, folder) if os.path.isdir(place)]
        if not found:
            raise InputError(f"the package {package!r} was not found; source its workspace or set ROS_PACKAGE_PATH")
        return next(filter(os.path.exists, found), found[0])
    if rest and scheme.lower() != "file":
        raise InputError(f"{scheme}:// addresses are not read; give a path or a package:// address")
    return folder / os.path.expanduser(rest or address)


def read_triangles(path: Path) -> Floats:
    """All triangles (t, 3, 3) of a mesh file, in its own unit, or in metres if it declares one, as COLLADA does."""
    kind = path.suffix.lower().lstrip(".")
    if kind not in _KINDS:
        raise InputError(f"{path} is not an STL, OBJ, DAE or PLY file; export it as one of those")
    data = read_bytes(path, MAX_MESH_BYTES)
    try:
        triangles = _collada(data) if kind == "dae" else _by_trimesh(data, kind)
    except Exception as error:  # The libraries raise whatever a damaged file leads them to.
        raise InputError(f"{path} cannot be read as {kind.upper()} ({str(error)[:200]}); export it again") from None
    if not len(triangles):
        raise InputError(f"{path} holds no triangles; is it cut short, or only points or lines?")
    return triangles


def _package_folders(package: str, folder: Path) -> Iterator[Path]:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        yield Path(prefix, "share", package)
    sources = [Path(place) for place in os.environ.get("ROS_PACKAGE_PATH", "").split(os.pathsep) if place]
    for place in (*sources, folder.absolute(), *folder.absolute().parents):
        yield from (place / package, place / "share" / package)
        if (
            os.path.isfile(manifest := place / "package.xml")
            and f"<name>{package}</name>".encode() in manifest.read_bytes()
        ):
            yield place
    yield share_path() if package == "boundplanner_ros" else Path(sys.prefix, "share", package)


def _by_trimesh(data: bytes, kind: str) -> Floats:
    import trimesh

    binary_stl = kind == "stl" and len(data) == 84 + 50 * int.from_bytes(data[80:84], "little")
    if not binary_stl and not (kind == "ply" and b"format binary" in data[:200]):
        data = _checked_text(data, kind)
    loaded = trimesh.load(io.BytesIO(data), file_type=kind, process=False, skip_materials=True)
    bodies = loaded.dump() if isinstance(loaded, trimesh.Scene) else [loaded]
    meshes = [body.triangles for body in bodies if isinstance(body, trimesh.Trimesh) and len(body.faces)]
    triangles = np.concatenate([np.zeros((0, 3, 3)), *meshes])
    if len(triangles) < _promised_faces(data, kind):
        raise InputError("some of its faces are missing")
    return triangles


def _checked_text(data: bytes, kind: str) -> bytes:
    """Plain UTF-8. Only names and comments hold other letters, so an unknown code page does no harm."""
    try:
        text = decode(data, "")
    except InputError:
        text = data.decode("latin-1")
    if "\0" in text.rstrip("\0"):
        raise InputError("it is cut short or damaged")
    if re.search(r"^\s*(v|vertex)\s[^#\n]*\d,\d", text, re.MULTILINE):
        raise InputError("its numbers have decimal commas")
    if kind == "stl" and "endsolid" not in text.lower().rpartition("endfacet")[2]:
        raise InputError("it is cut short")
    # trimesh passes over OBJ lines that are indented or set with tabs.
    text = re.sub(r"(?m)^ ", "", re.sub(r"[ \t]+", " ", re.sub(r"\r\n?", "\n", text)))
    return ("\n".join(_with_absolute_indices(text)) if re.search(r"(?m)^f [^#\n]*-", text) else text).encode()


def _with_absolute_indices(obj: str) -> Iterator[str]:
    """A negative index counts back from its own line, but trimesh counts it from the file's end."""
    count = 0
    for line in obj.replace("\\\n", " ").splitlines():
        if line.startswith("v "):
            count += 1
            yield line
        elif line.startswith("f "):
            indices = [int(word.partition("/")[0]) for word in line.partition("#")[0].split()[1:]]
            if min(indices) < -count:
                raise InputError("a face names a vertex before the first")
            yield "f " + " ".join(str(index if index >= 0 else count + 1 + index) for index in indices)


def _promised_faces(data: bytes, kind: str) -> int:
    if kind == "ply":
        declared = re.search(rb"element face (\d+)", data.partition(b"end_header")[0])
        return int(declared[1]) if declared else 0
    return data.count(b"\nf ") if kind == "obj" else 0


def _collada(data: bytes) -> Floats:
    """Read with trimesh's own back end, because trimesh leaves out geometry that is damaged or made of polygons."""
    import collada

    root = ElementTree.fromstring(data)
    for parent in list(root.iter()):  # A missing texture is no reason to refuse a shape.
        parent[:] = [child for child in parent if child.tag.rpartition("}")[2] not in _APPEARANCE]
    positions = {item.get("source", "")[1:] for item in root.iterfind(".//{*}input[@semantic='POSITION']")}
    for source in root.iterfind(".//{*}source"):
        if source.get("id") in positions and "nan" in source.findtext("{*}float_array", "").lower():
            raise InputError("a vertex is NaN")  # pycollada would make it zero.
    document = collada.Collada(io.BytesIO(ElementTree.tostring(root)))
    found = [np.zeros((0, 3, 3))]
    for geometry in document.scene.objects("geometry"):
        for primitive in geometry.primitives():
            faces = primitive.triangleset() if hasattr(primitive, "triangleset") else primitive
            if isinstance(faces, collada.triangleset.BoundTriangleSet) and len(faces):
                found.append(faces.vertex[faces.vertex_index])
    return np.concatenate(found) * float(document.assetInfo.unitmeter or 1.0)

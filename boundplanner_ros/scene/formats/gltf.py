"""glTF 2, as `.glb` or `.gltf`. trimesh reads it, once the file is known to hold nothing that it would pass over."""

from __future__ import annotations

import io
import json
import logging
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.document import read_bytes
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.faces import check_count, corners_at, joined, transformed
from boundplanner_ros.scene.formats.text import plain_text

_TRIANGLES = 4
_STRIP = 5
_MODES = {0: "points", 1: "lines", 2: "a line loop", 3: "a line strip", 6: "a triangle fan"}
_APPEARANCE = ("material", "texture", "light")
"""The extensions with these words in their names leave the shapes as they are."""
_MAX_BUFFER_BYTES = 256 * 2**20


def read_gltf(data: bytes, folder: Path) -> Floats:
    """The triangles (t, 3, 3) of its scene, in metres and in its own axes. Its other files are sought in `folder`."""
    import trimesh

    binary = data.startswith(b"glTF")
    data = data if binary else plain_text(data).encode()
    header = header_of(data)
    promised = _audit(header)
    addresses = [
        buffer["uri"] for buffer in header.get("buffers", []) if not buffer.get("uri", "data:").startswith("data:")
    ]
    files = {address: read_bytes(folder / unquote(address), _MAX_BUFFER_BYTES) for address in addresses}
    scene = trimesh.load_scene(io.BytesIO(data), "glb" if binary else "gltf", files, process=False, skip_materials=True)
    found = []
    for node in scene.graph.nodes_geometry:
        matrix, name = scene.graph[node]
        mesh = scene.geometry[name]
        found.append(transformed(corners_at(np.asarray(mesh.vertices), np.asarray(mesh.faces)), matrix))
    triangles = joined(found)
    if len(triangles) < promised:
        raise InputError(f"only {len(triangles):,} of its {promised:,} triangles could be read")
    return triangles


def header_of(data: bytes) -> dict[str, Any]:
    """The JSON of either form."""
    if data.startswith(b"glTF"):
        if len(data) < max(int.from_bytes(data[8:12], "little"), 20):
            raise InputError("it is cut short")
        if (version := int.from_bytes(data[4:8], "little")) != 2:
            raise InputError(f"it is of version {version}, and only version 2 is read")
        data = data[20 : 20 + int.from_bytes(data[12:16], "little")]
    return dict(json.loads(data))


def _audit(header: dict[str, Any]) -> int:
    """The number of triangles in the scene. Refuses what would change its shape and is not read."""
    for extension in header.get("extensionsRequired", []):
        if not any(word in extension.lower() for word in _APPEARANCE):
            raise InputError(f"it needs the extension {extension}, which is not read")
    scenes = header.get("scenes", [])
    if not scenes or (len(scenes) > 1 and "scene" not in header):
        raise InputError(f"it has {len(scenes)} scenes, and needs to name one")
    pending = list(scenes[header.get("scene", 0)].get("nodes", []))
    seen = set()
    count = 0
    while pending:
        if (index := pending.pop()) in seen:
            raise InputError(f"its node {index} has two parents, or holds itself")
        seen.add(index)
        node = header["nodes"][index]
        pending += node.get("children", [])
        if "mesh" in node:
            try:
                count += _triangle_count(header, node)
            except InputError as error:
                raise InputError(f"its node {node.get('name', index)!r} holds {error}, which is not read") from None
            check_count(count)
    shown = {header["nodes"][index].get("mesh") for index in seen}
    unused = [node.get("name", k) for k, node in enumerate(header.get("nodes", [])) if "mesh" in node and k not in seen]
    unused += [mesh.get("name", k) for k, mesh in enumerate(header.get("meshes", [])) if k not in shown]
    if unused:
        logging.getLogger(__name__).warning("The scene of a glTF file does not show its geometry %s", unused[:10])
    return count


def _triangle_count(header: dict[str, Any], node: dict[str, Any]) -> int:
    mesh = header["meshes"][node["mesh"]]
    if "skin" in node or any(node.get("weights", mesh.get("weights", []))):
        raise InputError("a skinned or morphed mesh")
    if "EXT_mesh_gpu_instancing" in node.get("extensions", {}):
        raise InputError("copies by EXT_mesh_gpu_instancing")
    count = 0
    for primitive in mesh["primitives"]:
        if (mode := primitive.get("mode", _TRIANGLES)) not in (_TRIANGLES, _STRIP):
            raise InputError(_MODES.get(mode, f"a primitive of mode {mode}"))
        positions = header["accessors"][primitive["attributes"]["POSITION"]]
        corners = header["accessors"][primitive["indices"]] if "indices" in primitive else positions
        if any("sparse" in accessor or "bufferView" not in accessor for accessor in (positions, corners)):
            raise InputError("a sparse or compressed accessor")
        if positions.get("normalized"):
            raise InputError("quantised positions")
        count += corners["count"] // 3 if mode == _TRIANGLES else corners["count"] - 2
    return count

"""One COLLADA <geometry>: its sources and its seven kinds of primitive. Tags have lost their namespace."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.faces import corners_at, fan, joined, polygons, strip, wires, with_holes
from boundplanner_ros.scene.formats.text import all_numbers, whole_numbers

_CORNERS_EACH = {"triangles": 3, "lines": 2}
_ONE_FOR_EACH_LIST = {
    "trifans": fan,
    "tristrips": strip,
    "linestrips": lambda corners: wires(corners[:-1], corners[1:]),
}
_SHAPELESS = ("asset", "extra", "source", "vertices")


def mesh_triangles(geometry: Element) -> Floats:
    """Its triangles (t, 3, 3), in its own frame and the document's unit."""
    found = []
    try:
        for mesh in geometry:
            if mesh.tag == "mesh" or (mesh.tag == "convex_mesh" and "convex_hull_of" not in mesh.attrib):
                primitives = [item for item in mesh if item.tag not in _SHAPELESS and not _is_empty(item)]
                vertices = _vertices(mesh) if primitives or mesh.findtext("source/float_array", "").strip() else None
                if vertices is not None and not primitives:
                    raise InputError("it has vertices but no faces")
                found += [_primitive(item, vertices) for item in primitives if vertices is not None]
            elif mesh.tag not in _SHAPELESS:
                raise InputError(f"<{mesh.tag}> is not read, only <mesh>")
    except InputError as error:
        raise InputError(f"in its geometry {geometry.get('id')!r}, {error}") from None
    return joined(found)


def numbers_in(element: Element) -> Floats:
    """An element's numbers (n,). Only white space parts them, so a comma is a decimal one, as some exporters write."""
    return all_numbers((element.text or "").replace(",", "."))


def _is_empty(primitive: Element) -> bool:
    return primitive.get("count", "0").strip() == "0" and not "".join(primitive.itertext()).strip()


def _vertices(mesh: Element) -> Floats:
    """The positions (v, 3), as the source's accessor picks them from its array."""
    position = mesh.find("vertices/input[@semantic='POSITION']")
    wanted = None if position is None else position.get("source", "").lstrip("#")
    source = next((item for item in mesh.iterfind("source") if item.get("id") == wanted), None)
    accessor = None if source is None else source.find("technique_common/accessor")
    if accessor is None:
        raise InputError("the source of the positions is missing, or has no <accessor>")
    arrays = [*mesh.iterfind("source/float_array"), *mesh.iterfind("source/int_array")]
    array = next((item for item in arrays if item.get("id") == accessor.get("source", "").lstrip("#")), None)
    if array is None:
        raise InputError(f"the array {accessor.get('source')!r} of the positions is missing")
    values = numbers_in(array)
    parameters = accessor.findall("param")
    columns = [k for k, item in enumerate(parameters) if item.get("name")]  # One without a name is to be skipped.
    if len(columns) < 3:
        raise InputError(f"the positions have {len(columns)} coordinates, not 3")
    count = int(accessor.get("count", "0"))
    offset = int(accessor.get("offset", "0"))
    stride = int(accessor.get("stride", len(parameters)))
    if offset < 0 or stride < len(parameters) or offset + stride * (count - 1) + columns[2] >= len(values):
        raise InputError(f"{len(values):,} numbers do not make {count:,} positions with a stride of {stride}")
    return np.asarray(values[offset + stride * np.arange(count)[:, None] + columns[:3]])


def _primitive(primitive: Element, vertices: Floats) -> Floats:
    kind = primitive.tag
    if kind not in (*_CORNERS_EACH, *_ONE_FOR_EACH_LIST, "polylist", "polygons"):
        raise InputError(f"<{kind}> is not read")
    known = ("input", "extra", "p", {"polygons": "ph", "polylist": "vcount"}.get(kind))
    if unknown := [item.tag for item in primitive if item.tag not in known]:
        raise InputError(f"<{unknown[0]}> within <{kind}> is not read")
    if (vertex := primitive.find("input[@semantic='VERTEX']")) is None:
        raise InputError(f"a <{kind}> has no VERTEX input")
    step = 1 + max(int(item.get("offset", "0")) for item in primitive.iterfind("input"))

    def corners(listed: Element) -> Floats:
        if len(indices := _indices(listed)) % step:
            raise InputError(f"a <{kind}> has {len(indices):,} indices, but each corner takes {step}")
        return corners_at(vertices, indices[int(vertex.get("offset", "0")) :: step])

    lists = [corners(item) for item in primitive.iterfind("p")]
    if kind in _ONE_FOR_EACH_LIST:
        found = [_ONE_FOR_EACH_LIST[kind](item) for item in lists]
        count = len(found)
    else:
        points = np.concatenate([np.zeros((0, 3)), *lists])
        if kind in _CORNERS_EACH:
            sizes = np.full(len(points) // _CORNERS_EACH[kind], _CORNERS_EACH[kind])
        else:
            sizes = _indices(primitive.find("vcount")) if kind == "polylist" else np.array(list(map(len, lists)), int)
        found = [polygons(points, sizes)]
        for holed in primitive.iterfind("ph"):
            holes = [corners(item) for item in holed.iterfind("h")]
            found += [with_holes(corners(item), holes) for item in holed.iterfind("p")]
        count = len(sizes) + len(found) - 1
    # SketchUp miscounts its lines, and several programs count the triangles of their strips and fans.
    if count < int(primitive.get("count", "0")) and (kind in ("triangles", "polylist", "polygons") or not count):
        raise InputError(f"a <{kind}> declares {primitive.get('count')} faces, but holds {count}")
    return joined(found)


def _indices(element: Element | None) -> Ints:
    return whole_numbers(all_numbers("" if element is None else element.text or ""))

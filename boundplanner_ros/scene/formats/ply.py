"""PLY, as text or binary: a mesh or a point cloud. The general readers lose its strips and edges."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass, field

import numpy as np

from boundplanner_ros._support.arrays import Floats, Ints
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.faces import corners_at, joined, polygons, strip, wires
from boundplanner_ros.scene.formats.text import all_numbers, plain_text, split_header, whole_numbers

_BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPE_NAMES = {
    "b": "char int8",
    "B": "uchar uint8",
    "h": "short int16",
    "H": "ushort uint16",
    "i": "int int32",
    "I": "uint uint32",
    "q": "int64",
    "Q": "uint64",
    "f": "float float32",
    "d": "double float64",
}
_TYPES = {name: code for code, names in _TYPE_NAMES.items() for name in names.split()}
_SHAPELESS = ("material", "camera", "range_grid", "multi_texture_vertex", "multi_texture_face")
_SURFACES = ("face", "tristrips", "edge")
_CUT_SHORT = "it holds less than its header declares; is it cut short?"


@dataclass
class _Element:
    name: str
    count: int
    types: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For each property, struct's codes for its length ("" unless it is a list) and for its values."""
    values: dict[str, Floats] = field(default_factory=dict)
    """For each property, the values of all rows in one run."""
    lengths: dict[str, Ints] = field(default_factory=dict)
    """For each property, how many values each row has."""

    def named(self, *names: str) -> str:
        if (name := next((name for name in names if name in self.types), None)) is None:
            raise InputError(f"its element {self.name!r} has no property {names[0]!r}")
        return name

    def indices(self, *names: str) -> Ints:
        return whole_numbers(self.values[self.named(*names)])


def has_surfaces(data: bytes) -> bool:
    """Whether it is a mesh, and not a point cloud."""
    return any(element.name in _SURFACES for element in _header(data)[0])


def read_ply_points(data: bytes) -> Floats:
    """All its vertices (v, 3), NaNs included."""
    return _vertices(_elements(data))


def read_ply(data: bytes) -> Floats:
    """The triangles (t, 3, 3) of its faces, strips and edges."""
    elements = _elements(data)
    vertices = _vertices(elements)
    found = []
    for element in elements:
        if element.name == "edge":
            found.append(wires(*(corners_at(vertices, element.indices(name)) for name in ("vertex1", "vertex2"))))
        elif element.name in _SURFACES:
            name = element.named("vertex_indices", "vertex_index")
            indices = element.indices(name)
            if element.name == "face":
                found.append(polygons(corners_at(vertices, indices), element.lengths[name]))
            else:  # A strip ends with its row, or at an index of -1.
                runs = np.split(indices, np.union1d(np.cumsum(element.lengths[name]), np.flatnonzero(indices == -1)))
                found += [strip(corners_at(vertices, run[run != -1])) for run in runs]
    return joined(found)


def _vertices(elements: list[_Element]) -> Floats:
    listed = [element for element in elements if element.name == "vertex"]
    if len(listed) != 1:
        raise InputError("it has no vertices" if not listed else "it has several lists of vertices")
    return np.column_stack([listed[0].values[listed[0].named(axis)] for axis in "xyz"])


def _header(data: bytes) -> tuple[list[_Element], str, bytes]:
    """The elements that have rows, the format, and the body."""
    lines, body = split_header(data, "end_header")
    if lines[0] != ["ply"]:
        raise InputError("it does not start with 'ply'")
    form = ""
    elements: list[_Element] = []
    for words in lines[1:-1]:
        match words:
            case ["format", name, *_] if name in _BYTE_ORDERS:
                form = name
            case ["element", name, count] if count.isdigit():
                elements.append(_Element(name, int(count)))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].types[name] = "", _TYPES[kind]
            case ["property", "list", length, kind, name] if elements and {length, kind} <= _TYPES.keys():
                elements[-1].types[name] = _TYPES[length], _TYPES[kind]
            case _ if re.fullmatch("format|element|property", words[0]):  # Any other line is a comment.
                raise InputError(f"the line {' '.join(words)[:60]!r} of its header is not understood")
    if not form:
        raise InputError("its header names no format")
    return [element for element in elements if element.count], form, body


def _elements(data: bytes) -> list[_Element]:
    elements, form, body = _header(data)
    if form == "ascii":  # From here on, text is a binary file of doubles.
        body = all_numbers(plain_text(body)).tobytes()
    offset = 0
    for element in elements:
        if element.name not in ("vertex", *_SURFACES, *_SHAPELESS) or not element.types:
            raise InputError(f"it holds the element {element.name!r}, which is not read")
        if form == "ascii":
            element.types = {name: (length and "d", "d") for name, (length, _) in element.types.items()}
        offset = _read_rows(element, body, offset, _BYTE_ORDERS[form])
    if body[offset:].strip(b"" if form == "ascii" else b"\r\n\0\x1a "):
        raise InputError("it holds more than its header declares")
    return elements


def _read_rows(element: _Element, body: bytes, offset: int, order: str) -> int:
    """Fills in the element's values, and returns the offset after them."""
    first, _ = _row(element, body, offset, order)
    fields = []
    for (name, (length, kind)), values in zip(element.types.items(), first, strict=True):
        fields += [(f"{name} length", order + (length or "B"), (1 if length else 0,))]
        fields += [(name, order + kind, (len(values),))]
    layout = np.dtype(fields)
    if (end := offset + element.count * layout.itemsize) <= len(body):
        table = np.frombuffer(body, layout, element.count, offset)
        if all((table[f"{name} length"] == table[name].shape[1]).all() for name in element.types):
            for name in element.types:  # Every row is laid out as the first.
                with np.errstate(invalid="ignore"):  # Signalling NaNs.
                    element.values[name] = table[name].astype(float).ravel()
                element.lengths[name] = np.broadcast_to(table[name].shape[1], element.count)
            return end
    if not any(length for length, _ in element.types.values()):
        raise InputError(_CUT_SHORT)
    rows = []
    for _ in range(element.count):
        row, offset = _row(element, body, offset, order)
        rows.append(row)
    for name, column in zip(element.types, zip(*rows, strict=True), strict=True):
        element.values[name] = np.array([value for values in column for value in values], float)
        element.lengths[name] = np.array([len(values) for values in column])
    return offset


def _row(element: _Element, body: bytes, offset: int, order: str) -> tuple[list[tuple[float, ...]], int]:
    """Each property's values in the row at `offset`, and the offset after it."""
    row = []
    try:
        for length, kind in element.types.values():
            count = struct.unpack_from(order + length, body, offset)[0] if length else 1
            offset += struct.calcsize(order + length)
            if count < 0 or count % 1:
                raise InputError(f"a row of its element {element.name!r} has the length {count:g}")
            code = f"{order}{int(count)}{kind}"
            row.append(struct.unpack_from(code, body, offset))
            offset += struct.calcsize(code)
    except struct.error:
        raise InputError(_CUT_SHORT) from None
    return row, offset

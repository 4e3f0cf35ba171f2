"""COLLADA 1.4 and 1.5: the document, its unit and its tree of nodes.

assimp and pycollada each refuse or lose faces with holes, and pass over geometry that is no mesh or is not found.
"""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Iterator
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.scene.formats.collada_mesh import mesh_triangles, numbers_in
from boundplanner_ros.scene.formats.faces import check_count, joined, transformed
from boundplanner_ros.scene.formats.text import plain_text

MAX_NODES = 100_000
"""Counted with every instance expanded."""
_TRANSFORMS = {"matrix": 16, "translate": 3, "rotate": 4, "scale": 3, "lookat": 9}
"""How many numbers each has."""
_SHAPELESS = ("asset", "extra", "instance_camera", "instance_light", "evaluate_scene")
_NOT_READ = {"instance_controller": "a skinned or morphed mesh", "skew": "a shear"}


def read_collada(data: bytes) -> Floats:
    """The triangles (t, 3, 3) of its scene, in metres. The axes stay as they are, whatever `up_axis` says."""
    root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", plain_text(data)))  # The encoding is settled.
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "COLLADA":
        raise InputError(f"its root is <{root.tag[:40]}>, not <COLLADA>")
    return _Document(root).triangles()


class _Document:
    def __init__(self, root: Element) -> None:
        self._root = root
        self._unit = _metres(root.find("asset/unit"))
        self._by_id: dict[tuple[str, str], list[Element]] = {}
        for element in root.iterfind(".//*[@id]"):
            self._by_id.setdefault((element.tag, element.attrib["id"]), []).append(element)
        self._meshes: dict[Element, Floats] = {}

    def triangles(self) -> Floats:
        found = []
        count = 0
        for geometry, matrix in self._instances():
            if geometry not in self._meshes:
                self._meshes[geometry] = mesh_triangles(geometry)
            found.append(transformed(self._meshes[geometry], matrix))
            count += len(found[-1])
            check_count(count)
        for unit in self._root.iterfind("*//asset/unit"):
            if not math.isclose(_metres(unit), self._unit) and self._governs_geometry(unit):
                raise InputError(
                    f"a part has a <unit> of its own ({_metres(unit):g} m), which programs read differently"
                )
        if unused := [item.get("id") for item in self._root.iterfind("*/geometry") if item not in self._meshes]:
            logging.getLogger(__name__).warning("No node of a COLLADA scene shows its geometry %s", unused[:10])
        return joined(found) * self._unit

    def _governs_geometry(self, unit: Element) -> bool:
        owner = next(item for item in self._root.iterfind(".//asset/unit/../..") if item.find("asset/unit") is unit)
        return bool(re.search("geometr|node|visual_scene", owner.tag))

    def _instances(self) -> Iterator[tuple[Element, Floats]]:
        """Each geometry in the scene, with its transform (4, 4)."""
        scenes = [self._target(item, "visual_scene") for item in self._root.iterfind("scene/instance_visual_scene")]
        if len(scenes := scenes or self._root.findall("*/visual_scene")) != 1:
            raise InputError(f"it has {len(scenes)} visual scenes, and needs a <scene> that names one")
        pending = [(scenes[0], np.eye(4))]
        for _ in range(MAX_NODES):
            if not pending:
                return
            node, matrix = pending.pop()
            for child in node:
                if child.tag in _TRANSFORMS:
                    matrix = matrix @ _transform(child)
            inner = []
            for child in node:
                if child.tag == "instance_geometry":
                    yield self._target(child, "geometry"), matrix
                elif child.tag in ("node", "instance_node"):
                    inner.append((child if child.tag == "node" else self._target(child, "node"), matrix))
                elif child.tag not in (*_TRANSFORMS, *_SHAPELESS):
                    what = _NOT_READ.get(child.tag, "an unknown element")
                    raise InputError(f"the node {node.get('id', node.get('name'))!r} holds {what} (<{child.tag}>)")
            pending += reversed(inner)
        raise InputError(f"its scene has more than {MAX_NODES:,} nodes, which is the limit, or a node holds itself")

    def _target(self, instance: Element, tag: str) -> Element:
        url = instance.get("url", "")
        if not url.startswith("#"):
            raise InputError(f"an <{instance.tag}> refers to another file ({url[:100]!r})")
        found = self._by_id.get((tag, url[1:])) or self._by_id.get((tag, unquote(url[1:])), [])
        if len({ElementTree.tostring(item).strip() for item in found} if len(found) > 1 else found) != 1:
            raise InputError(f"it has {len(found) or 'no'} <{tag}> elements of the id {url[1:101]!r}, and needs one")
        return found[0]


def _metres(unit: Element | None) -> float:
    """A `meter` attribute holds one number, so a comma in it can only be a decimal one."""
    text = "1" if unit is None else unit.get("meter", "1")
    try:
        metres = float(text.replace(",", "."))
    except ValueError:
        metres = math.nan
    if not 0 < metres < math.inf:
        raise InputError(f'its <unit> has meter="{text[:40]}", which is no positive number')
    return metres


def _transform(element: Element) -> Floats:
    values = numbers_in(element)
    if len(values) != _TRANSFORMS[element.tag] or not np.isfinite(values).all():
        raise InputError(f"a <{element.tag}> needs {_TRANSFORMS[element.tag]} finite numbers")
    matrix = np.eye(4)
    if element.tag == "matrix":
        matrix = values.reshape(4, 4)
        if not np.allclose(matrix[3], (0, 0, 0, 1), atol=1e-5):
            raise InputError("a <matrix> does not end in 0 0 0 1; is it transposed?")
    elif element.tag == "translate":
        matrix[:3, 3] = values
    elif element.tag == "scale":
        matrix[:3, :3] = np.diag(values)
    elif element.tag == "lookat":
        eye, target, up = values.reshape(3, 3)
        axes = [np.cross(up, eye - target), np.cross(eye - target, np.cross(up, eye - target)), eye - target]
        matrix[:3] = np.column_stack([*(axis / (np.linalg.norm(axis) or math.nan) for axis in axes), eye])
    elif values[:3].any():  # R = I + sin(a) K + (1 - cos(a)) K²
        cross = np.cross(np.eye(3), values[:3] / np.linalg.norm(values[:3]))
        angle = math.radians(values[3])
        matrix[:3, :3] += math.sin(angle) * cross + (1 - math.cos(angle)) * cross @ cross
    return matrix

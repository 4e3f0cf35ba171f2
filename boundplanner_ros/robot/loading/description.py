"""Finds a robot's URDF or xacro file and expands it to XML whose mesh addresses are absolute."""

from __future__ import annotations

import contextlib
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from boundplanner_ros._support.addresses import locate
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros._support.document import read_bytes
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.loading.xacro_files import expand, expand_with_packages
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

MAX_BYTES = 20_000_000
FILE = "file://"


def read_description(settings: RobotSettings) -> Element:
    """The `robot` element of the model that the settings name."""
    if settings.model in SHIPPED_MODELS:
        return parse_urdf(_shipped({"model": settings.model, "flange_length": repr(settings.flange_length)}))
    if "/" not in settings.model and "." not in settings.model:
        raise InputError(f"unknown; choose {' or '.join(SHIPPED_MODELS)}, or give the path of a URDF or xacro file")
    path = locate(settings.model, Path.cwd()).absolute()
    text = read_bytes(path, MAX_BYTES)
    is_xacro = path.suffix.lower() == ".xacro" or b"<xacro:" in text
    robot = parse_urdf(expand_with_packages(path, named_values(settings.xacro_arguments, ":=")) if is_xacro else text)
    for mesh in robot.iterfind("link/collision/geometry/mesh"):
        mesh.set("filename", FILE + str(locate(mesh.get("filename", ""), path.parent)))
    for mesh in robot.iterfind("link/visual/geometry/mesh"):
        with contextlib.suppress(InputError):  # A missing picture is no reason to stand still.
            mesh.set("filename", FILE + str(locate(mesh.get("filename", ""), path.parent)))
    return robot


def _shipped(arguments: dict[str, str]) -> str:
    """The iiwa's URDF. It is cached, because xacro takes half a second over its spheres."""
    folder = share_path("urdf")
    files = [path.read_bytes() for path in sorted(folder.glob("iiwa*"))]
    return remembered(
        cache_key(repr(arguments), *files), lambda: expand(folder / "iiwa.urdf.xacro", arguments), __name__
    )


def parse_urdf(text: str | bytes) -> Element:
    """The `robot` element of a URDF."""
    try:
        robot = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise InputError(f"it is not well-formed XML: {error}") from None
    if robot.tag != "robot":
        raise InputError(f"its root element is <{robot.tag}>, but a URDF's is <robot>")
    return robot


def mesh_path(mesh: Element) -> Path:
    """The file of a `mesh` element that `read_description` has located."""
    return Path(mesh.attrib["filename"].removeprefix(FILE))


def mesh_paths(robot: Element) -> list[Path]:
    """The files of all collision meshes."""
    return [mesh_path(mesh) for mesh in robot.iterfind("link/collision/geometry/mesh")]


def named_values(entries: tuple[str, ...], sign: str) -> dict[str, str]:
    """Splits entries such as `name=value` at `sign`."""
    if wrong := [entry for entry in entries if sign not in entry]:
        raise InputError(f"write {wrong[0]!r} as name{sign}value")
    return {name.strip(): value.strip() for name, _, value in (entry.partition(sign) for entry in entries)}

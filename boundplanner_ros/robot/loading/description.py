"""Finds a robot's files and reads them. Its URDF or xacro becomes XML whose mesh addresses are absolute."""

from __future__ import annotations

import contextlib
import copy
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from boundplanner_ros._support.addresses import MissingPackageError, locate
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros._support.document import decode, read_bytes
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.loading.xacro_files import expand, expand_with_packages
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

MAX_BYTES = 20_000_000
FILE = "file://"
_PLACES = {"link": "robot", "joint": "robot", "collision": "link", "visual": "link"}
_SHAPES = ("box", "cylinder", "sphere", "mesh", "capsule")
_FOR_OTHERS = (
    "gazebo",
    "mujoco",
    "ros2_control",
    "transmission",
    "sensor",
    "collision_checking",
    "self_collision_checking",
    "self_filter",
)
"""Elements for simulators and drivers, or that repeat the collision geometry more coarsely."""


@dataclass(frozen=True, eq=False)
class Description:
    """What the files that the settings name hold."""

    urdf: Element
    srdf: Element = field(default_factory=lambda: Element("robot"))
    joint_limits: str | None = None
    """The text of MoveIt's joint_limits.yaml."""
    notes: tuple[str, ...] = ()
    """Sentences on what was not taken as it stands."""


def read_description(settings: RobotSettings) -> Description:
    """The description of the model that the settings name."""
    files = _Files(settings)
    notes: tuple[str, ...] = ()
    if settings.model in SHIPPED_MODELS:
        urdf = parse_urdf(_shipped({"model": settings.model, "flange_length": repr(settings.flange_length)}))
    elif "/" not in settings.model and "." not in settings.model:
        raise InputError(f"unknown; choose {' or '.join(SHIPPED_MODELS)}, or give the path of a URDF or xacro file")
    else:
        path = files.find(settings.model, Path.cwd())
        urdf = files.read_xml(path)
        _refuse_strays(urdf, "")
        notes = _settle_geometry(urdf, settings.ignored_links)
        if urdf.find(".//gazebo//collision/geometry/*") is not None:
            notes += ("the collision geometry within <gazebo> is not kept clear; give it to a <link>",)
        _locate_meshes(urdf, files, path.parent)
    try:
        srdf = files.read_xml(files.find(settings.srdf, Path.cwd())) if settings.srdf else Element("robot")
    except InputError as error:
        raise InputError(f"robot.srdf {settings.srdf}: {error}") from None
    if not settings.joint_limits:
        return Description(urdf, srdf, None, notes)
    limits = read_bytes(files.find(settings.joint_limits, Path.cwd()), MAX_BYTES)
    return Description(urdf, srdf, decode(limits, settings.joint_limits), notes)


class _Files:
    """Looks for files as the settings say."""

    def __init__(self, settings: RobotSettings) -> None:
        self._packages = named_values(settings.packages, "=")
        self._arguments = named_values(settings.xacro_arguments, ":=")

    def find(self, address: str, folder: Path) -> Path:
        scheme, _, rest = address.partition("://")
        package, _, inner = rest.partition("/")
        if scheme.lower() == "package" and package in self._packages:
            return Path(self._packages[package], inner.lstrip("/")).expanduser().absolute()
        try:
            return locate(address, folder).absolute()
        except MissingPackageError as error:
            likely = (place for place in (folder, *folder.parents) if inner and (place / inner).is_file())
            entry = f"{package}={next(likely, 'FOLDER')}"
            raise InputError(f"{error}, or give its folder in robot.packages, as in [{entry}]") from None

    def read_xml(self, path: Path) -> Element:
        text = read_bytes(path, MAX_BYTES)
        if path.suffix.lower() != ".xacro" and b"<xacro:" not in text.replace(b"\0", b""):
            return parse_urdf(text)
        return parse_urdf(
            expand_with_packages(path, self._arguments, lambda name: self.find(f"package://{name}", path.parent))
        )


def _refuse_strays(parent: Element, link: str) -> None:
    """Refuses links, joints and geometry that stand where no reader of URDF looks for them."""
    for element in parent:
        if element.tag in _FOR_OTHERS:
            continue
        where = f"in link {link!r}, " if link else ""
        if element.tag == "include":
            raise InputError(f"{where}<include> is no part of URDF; write <xacro:include>")
        if element.tag == "robot":
            raise InputError("a <robot> within another would not count; keep only the outer one")
        if element.tag in _SHAPES and parent.tag in ("link", "collision", "visual"):
            raise InputError(
                f"{where}a <{element.tag}> within <{parent.tag}> would not count; it belongs in <geometry>"
            )
        places = element.tag == "pose" or not {"xyz", "rpy"}.isdisjoint(element.keys())
        if places and parent.tag in ("collision", "joint") and element.tag not in ("origin", "axis"):
            where = where or f"in joint {parent.get('name')!r}, "
            raise InputError(f"{where}a <{element.tag}> would not count; URDF has <origin> and <axis> for that")
        expected = ("collision", "visual") if element.tag == "geometry" else (_PLACES.get(element.tag, parent.tag),)
        if (
            parent.tag not in expected
            and element.find(".//geometry/*" if element.tag != "geometry" else "*") is not None
        ):
            wanted = " or ".join(f"<{tag}>" for tag in expected)
            raise InputError(f"{where}a <{element.tag}> within <{parent.tag}> would not count; it belongs in {wanted}")
        _refuse_strays(element, element.get("name", "") if element.tag == "link" else link)


def _settle_geometry(urdf: Element, ignored: tuple[str, ...]) -> tuple[str, ...]:
    """Takes the collision geometry off `ignored` links, and gives other links that have none their visuals as such."""
    links = {link.get("name", ""): link for link in urdf.iterfind("link")}
    for name in ignored:
        if name not in links:
            raise InputError(f"robot.ignored_links has {name!r}, which does not exist{suggestion(name, links)}")
        links[name][:] = [element for element in links[name] if element.tag != "collision"]
    bare = [name for name, link in links.items() if link.find("collision") is None and name not in ignored]
    drawn = [name for name in bare if links[name].find("visual/geometry/*") is not None]
    for name in drawn:
        for visual in links[name].findall("visual/geometry/*/../.."):
            collision = ElementTree.SubElement(links[name], "collision")
            collision.extend(copy.deepcopy(element) for element in visual if element.tag in ("origin", "geometry"))
    if not drawn:
        return ()
    return (
        f"for want of a <collision>, the <visual> of {', '.join(drawn)} is kept clear; "
        "name a link that is only a marker in robot.ignored_links",
    )


def _locate_meshes(urdf: Element, files: _Files, folder: Path) -> None:
    for link in urdf.iterfind("link"):
        for mesh in link.iterfind("collision/geometry/mesh"):
            try:
                path = files.find(mesh.get("filename", ""), folder)
                if not path.is_file():
                    raise InputError(f"its mesh {path} does not exist")
            except InputError as error:
                raise InputError(f"link {link.get('name')!r}: {error}") from None
            mesh.set("filename", FILE + str(path))
        for mesh in link.iterfind("visual/geometry/mesh"):
            with contextlib.suppress(InputError):  # A missing picture is no reason to stand still.
                mesh.set("filename", FILE + str(files.find(mesh.get("filename", ""), folder)))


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

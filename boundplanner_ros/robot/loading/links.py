"""Numbers, poses and shapes in a URDF's elements: reading them, and writing them."""

from __future__ import annotations

import math
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
from boundplanner_ros.robot.loading.description import mesh_path
from boundplanner_ros.scene.mesh_files import read_triangles

LARGEST_LINK = 5.0
"""Metres."""
SMALLEST_MESH = 0.001
"""Metres. A smaller one has been scaled from millimetres twice."""
FURTHEST_ORIGIN = 50.0
"""Metres; enough for a base that stands somewhere in a hall."""


def vector(element: Element | None, key: str, owner: str, default: str = "0 0 0") -> Floats:
    """An attribute that holds as many numbers as `default` does."""
    text = default if element is None else element.get(key, default)
    count = len(default.split())
    try:
        return finite_array(text.split(), (count,), key)
    except InputError:
        wanted = "a finite number" if count == 1 else f"{count} finite numbers, separated by spaces"
        raise InputError(f'{owner} has {key}="{text}"; it needs {wanted}') from None


def number(element: Element | None, key: str, owner: str, default: str = "0") -> float:
    """An attribute that holds one number."""
    return float(vector(element, key, owner, default)[0])


def origin_of(element: Element, owner: str = "") -> Pose:
    """The pose in the element's `origin`."""
    origin = element.find("origin")
    owner = owner or f"{element.tag} {element.get('name')!r}"
    keys = set() if origin is None else set(origin.keys())
    if len(element.findall("origin")) > 1 or {"rpy", "quat_xyzw"} <= keys:
        raise InputError(f"{owner} is placed twice; keep one <origin>, with either rpy or quat_xyzw")
    if unknown := sorted(keys - {"xyz", "rpy", "quat_xyzw"}):
        raise InputError(f"the origin of {owner} has {unknown[0]!r}, which is none of xyz, rpy and quat_xyzw")
    position = vector(origin, "xyz", owner)
    if (distance := math.hypot(*position)) > FURTHEST_ORIGIN:
        raise InputError(f"the origin of {owner} is {distance:g} m away; lengths are in metres")
    if "quat_xyzw" in keys:
        return Pose.from_quaternion(position, vector(origin, "quat_xyzw", owner, "0 0 0 1"))
    return Pose.from_rpy(position, vector(origin, "rpy", owner))


def set_origin(element: Element, pose: Pose) -> None:
    """Gives the element an `origin`, in place of any that it has."""
    for old in element.findall("origin"):
        element.remove(old)
    rotation = pose.rotation
    yaw = math.atan2(rotation[1, 0], rotation[0, 0])
    # Roll and pitch come from what the yaw leaves, which stays exact at a pitch of 90 degrees.
    rest = Pose.from_rpy((0, 0, 0), (0, 0, -yaw)).rotation @ rotation
    rpy = math.atan2(-rest[1, 2], rest[1, 1]), math.atan2(-rest[2, 0], rest[0, 0]), yaw
    SubElement(element, "origin", xyz=_text(*pose.position), rpy=_text(*rpy))


def has_geometry(link: Element) -> bool:
    """Whether a link has collision geometry, and so is more than a frame."""
    return link.find("collision") is not None


def collision_shapes(link: Element, largest: float = LARGEST_LINK) -> list[Convex | Floats]:
    """A link's collision geometry in its own frame: primitives, and meshes as triangles (t, 3, 3).

    None may reach further than `largest` metres.
    """
    owner = f"link {link.get('name')!r}"
    shapes: list[Convex | Floats] = []
    for collision in link.findall("collision"):
        pose = origin_of(collision, owner)
        if collision.find("geometry/*") is None:
            raise InputError(f"{owner} has a <collision> without a geometry")
        if collision.find("geometry//origin") is not None:
            raise InputError(f"{owner} has an <origin> within a <geometry>; it belongs beside it")
        try:
            shapes += [_shape(geometry, pose) for geometry in collision.iterfind("geometry/*")]
        except InputError as error:
            raise InputError(f"{owner}: {error}") from None
    for shape in shapes:
        points, radius = shape.rounded_hull() if isinstance(shape, Convex) else (shape, 0.0)
        if (reach := np.abs(points).max() + radius) > largest:
            raise InputError(
                f'{owner} reaches {reach:g} m; if its mesh is in millimetres, give it scale="0.001 ...". Name a floor '
                "or a wall in robot.ignored_links, and give it as an obstacle"
            )
    return shapes


def _shape(geometry: Element, pose: Pose) -> Convex | Floats:
    if geometry.tag == "mesh":
        return pose.apply(_triangles(geometry))
    if geometry.get("scale") is not None:
        raise InputError(f"its {geometry.tag} has a scale, which only a mesh can have; give its true size")
    return Convex(primitive(geometry), pose)


def primitive(geometry: Element) -> Box | Cylinder | Sphere:
    """The shape of a `box`, `cylinder` or `sphere` element."""
    owner = f"its {geometry.tag}"
    if geometry.tag == "box":
        return Box(vector(geometry, "size", owner))
    if geometry.tag == "cylinder":
        return Cylinder(number(geometry, "radius", owner), number(geometry, "length", owner))
    if geometry.tag == "sphere":
        return Sphere(number(geometry, "radius", owner))
    raise InputError(f"<{geometry.tag}> is no URDF geometry; use a box, cylinder, sphere or mesh")


def _triangles(mesh: Element) -> Floats:
    triangles = finite_array(read_triangles(mesh_path(mesh)), (-1, 3, 3), f"the vertices of {mesh_path(mesh)}")
    scale = vector(mesh, "scale", "its mesh", "1 1 1")
    triangles = triangles * scale
    if not scale.all() or np.ptp(triangles, axis=(0, 1)).max() < SMALLEST_MESH:
        size = " × ".join(f"{1e3 * side:.2g}" for side in np.ptp(triangles, axis=(0, 1)))
        raise InputError(f"its mesh is only {size} mm; check its scale, or name the link in robot.ignored_links")
    return triangles


def add_link(robot: Element, name: str, parent: str, pose: Pose, parts: tuple[Convex, ...] = ()) -> None:
    """Fixes a new link to `parent`, and shows `parts` on it. A hull is shown as its bounding box."""
    link = SubElement(robot, "link", name=name)
    for part in parts:
        shape = part.shape
        place = part.pose
        if isinstance(shape, Hull):
            low = shape.vertices.min(axis=0)
            high = shape.vertices.max(axis=0)
            shape = Box(np.maximum(high - low, 1e-4))
            place = place @ Pose((low + high) / 2)
        visual = SubElement(link, "visual")
        set_origin(visual, place)
        sizes = {key: _text(*np.atleast_1d(value)) for key, value in vars(shape).items()}
        SubElement(SubElement(visual, "geometry"), type(shape).__name__.lower(), sizes)
        SubElement(SubElement(visual, "material", name=f"{name}_colour"), "color", rgba="0.22 0.25 0.3 1")
    joint = SubElement(robot, "joint", name=f"{name}_joint", type="fixed")
    SubElement(joint, "parent", link=parent)
    SubElement(joint, "child", link=name)
    set_origin(joint, pose)


def _text(*values: float) -> str:
    return " ".join(repr(float(value)) for value in values)

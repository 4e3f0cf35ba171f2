"""The arm's looks, from the visuals of its URDF."""

from __future__ import annotations

from xml.etree.ElementTree import Element

import numpy as np

from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.geometry.shapes import Shape, Sphere
from boundplanner_ros.robot.loading.description import mesh_path, parse_urdf
from boundplanner_ros.robot.loading.links import origin_of, primitive, vector
from boundplanner_ros.robot.model import Robot
from boundplanner_ros.scene.mesh_files import read_triangles
from boundplanner_ros.viewing import colours
from boundplanner_ros.viewing.figures import Colour, Mesh, Surface


def link_figures(robot: Robot) -> list[tuple[Surface, ...]]:
    """What to draw in each of the robot's n + 1 frames.

    A frame whose visuals are missing or unreadable is drawn as the body model has it.
    """
    urdf = parse_urdf(robot.urdf)
    return [_visuals(robot, urdf, frame) or _body_model(robot, frame) for frame in range(robot.joint_count + 1)]


def _visuals(robot: Robot, urdf: Element, frame: int) -> tuple[Surface, ...]:
    figures = []
    for link in urdf.iterfind("link"):
        carrier, pose = robot.link_frames[link.attrib["name"]]
        for visual in link.findall("visual") if carrier == frame else ():
            try:
                figures.append(Surface(_shape(visual), _colour(visual, urdf), pose @ origin_of(visual)))
            except InputError:
                return ()
    return tuple(figures)


def _shape(visual: Element) -> Shape | Mesh:
    geometry = visual.find("geometry/*")
    if geometry is None or (geometry.tag == "mesh" and "filename" not in geometry.attrib):
        raise InputError("a visual has no geometry")
    if geometry.tag != "mesh":
        return primitive(geometry)
    file = mesh_path(geometry)
    scale = vector(geometry, "scale", "a mesh", "1 1 1")
    return Mesh(finite_array(read_triangles(file), (-1, 3, 3), "a mesh") * scale, file, scale)


def _colour(visual: Element, urdf: Element) -> Colour:
    """A material is given in place, or by the name of one that is given elsewhere."""
    material = visual.find("material")
    if material is None:
        return colours.ARM
    namesakes = [other for other in urdf.iter("material") if other.get("name") == material.get("name")]
    for candidate in (material, *namesakes):
        if (colour := candidate.find("color")) is not None:
            red, green, blue, _ = np.clip(vector(colour, "rgba", "a colour", "1 1 1 1"), 0.0, 1.0).tolist()
            return red, green, blue, 1.0
    return colours.ARM


def _body_model(robot: Robot, frame: int) -> tuple[Surface, ...]:
    mine = robot.sphere_frames == frame
    spheres = zip(robot.sphere_centres[mine], robot.sphere_radii[mine].tolist(), strict=True)
    tool = robot.tool if frame == robot.joint_count else ()
    return (
        *(Surface(Sphere(radius), colours.ARM, Pose(centre)) for centre, radius in spheres),
        *(Surface(part.shape, colours.TOOL, robot.tcp @ part.pose) for part in tool),
    )

"""Figures as RViz markers. Stamps are zero, which RViz reads as the latest transform."""

from __future__ import annotations

import textwrap
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Cylinder, Sphere
from boundplanner_ros.nodes._ros.conversions import pose_to_message
from boundplanner_ros.viewing.figures import Boxes, Colour, Figure, Group, Layer, Lines, Mesh, Surface, mesh_of
from boundplanner_ros.viewing.readout import Line

TEXT_HEIGHT = 0.05
TEXT_COLUMNS = 80


class LayerMarkers:
    """Turns one state of a layer after another into arrays, and converts only the figures that are new."""

    def __init__(self, name: str, frame: str) -> None:
        self._name = name
        self._frame = frame
        self._known: dict[str, tuple[Group, list[tuple[Pose, Marker]]]] = {}

    def array(self, layer: Layer, *, clear: bool = True) -> MarkerArray:
        """The whole layer. Without `clear`, it must have the same figures as before."""
        self._known = {key: (group, self._placed(key, group)) for key, group in layer.items()}
        markers = [marker for _, placed in self._known.values() for _, marker in placed]
        return marker_array(self._name, self._frame, markers, clear=clear)

    def _placed(self, key: str, group: Group) -> list[tuple[Pose, Marker]]:
        old, placed = self._known.get(key, (None, []))
        if old is None or old.figures is not group.figures:
            placed = [each for figure in group.figures for each in _convert(figure)]
        elif old.pose is group.pose:
            return placed
        for pose, marker in placed:
            marker.pose = pose_to_message(group.pose @ pose)
        return placed


def marker_array(name: str, frame: str, markers: list[Marker], *, clear: bool = True) -> MarkerArray:
    """An array that stands for itself, so that a display which joins late or misses one is right all the same."""
    for number, marker in enumerate(markers):
        marker.header.frame_id = frame
        marker.ns = name
        marker.id = number
    return MarkerArray(markers=[Marker(action=Marker.DELETEALL), *markers] if clear else markers)


def figure_markers(figures: Sequence[Figure]) -> list[Marker]:
    """Without a frame, which inside an interactive marker means that marker's own."""
    placed = [each for figure in figures for each in _convert(figure)]
    for pose, marker in placed:
        marker.pose = pose_to_message(pose)
    return [marker for _, marker in placed]


def text_markers(lines: Sequence[Line], height: float) -> list[Marker]:
    """Rows of text over the base, the fourth at `height`. They grow downwards, so that the first stays in view."""
    rows = [
        (row, line.colour)
        for line in lines
        for row in textwrap.wrap(ascii_text(f"{line.label}: {line.text}"), TEXT_COLUMNS)
    ]
    markers = []
    for number, (row, colour) in enumerate(rows):
        # RViz takes the width of a space from scale.x.
        marker = _marker(Marker.TEXT_VIEW_FACING, colour, (0.4 * TEXT_HEIGHT, TEXT_HEIGHT, TEXT_HEIGHT))
        marker.text = row
        marker.pose.position.z = height + 1.3 * TEXT_HEIGHT * (3 - number)
        markers.append(marker)
    return markers


def ascii_text(text: str) -> str:
    """RViz draws text byte by byte, in a font that has little more than ASCII."""
    letters = unicodedata.normalize("NFKD", text.replace("°", " deg"))
    return "".join(letter if " " <= letter <= "~" else "?" for letter in letters if not unicodedata.combining(letter))


def _convert(figure: Figure) -> Iterator[tuple[Pose, Marker]]:
    if isinstance(figure, Lines):
        yield Pose(), _marker(Marker.LINE_LIST, figure.colour, (figure.width, 0.0, 0.0), figure.segments)
    elif isinstance(figure, Boxes):
        lower = figure.corners[:, :3]
        upper = figure.corners[:, 3:]
        sizes, kinds = np.unique(np.maximum(upper - lower, 1e-3).round(4), axis=0, return_inverse=True)
        for kind, size in enumerate(sizes):
            yield Pose(), _marker(Marker.CUBE_LIST, figure.colour, size, (lower + upper)[kinds.ravel() == kind] / 2)
    else:
        yield figure.pose, _surface(figure)


def _surface(surface: Surface) -> Marker:
    shape = surface.shape
    colour = surface.colour
    if isinstance(shape, Box):
        return _marker(Marker.CUBE, colour, shape.size)
    if isinstance(shape, Sphere):
        return _marker(Marker.SPHERE, colour, (2 * shape.radius,) * 3)
    if isinstance(shape, Cylinder):
        return _marker(Marker.CYLINDER, colour, (2 * shape.radius, 2 * shape.radius, shape.length))
    if isinstance(shape, Mesh) and shape.file is not None:
        marker = _marker(Marker.MESH_RESOURCE, colour, shape.scale)
        marker.mesh_resource = shape.file.absolute().as_uri()
        return marker
    vertices, triangles = mesh_of(shape)
    return _marker(Marker.TRIANGLE_LIST, colour, (1.0, 1.0, 1.0), vertices[triangles])


def _marker(kind: int, colour: Colour, scale: Sequence[float] | Floats, points: Floats | None = None) -> Marker:
    (red, green, blue, opacity) = colour
    (x, y, z) = map(float, scale)
    marker = Marker(type=kind, scale=Vector3(x=x, y=y, z=z), color=ColorRGBA(r=red, g=green, b=blue, a=opacity))
    if points is not None:
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in points.reshape(-1, 3).tolist()]
    return marker

"""MoveIt's `.scene` text, as RViz exports it: the present form, and the earlier one without poses for objects."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from boundplanner_ros._support.document import read_bytes
from boundplanner_ros._support.entry import Entry
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex
from boundplanner_ros.scene.formats.text import numbers, plain_text
from boundplanner_ros.scene.mesh_files import MAX_MESH_BYTES
from boundplanner_ros.scene.meshes import convex_parts
from boundplanner_ros.scene.moveit.file_frames import FileFrames
from boundplanner_ros.scene.moveit.records import CollisionObject, Parts, PlanningScene, moveit_pose
from boundplanner_ros.scene.moveit.shapes import PRIMITIVES, plane, primitive
from boundplanner_ros.scene.moveit.world import MoveItWorld
from boundplanner_ros.scene.obstacle_entries import read_length, require_distinct, require_metres
from boundplanner_ros.scene.scene import Scene

if TYPE_CHECKING:
    from boundplanner_ros.robot.records import Robot

_SIZE_COUNTS = {"box": 3, "sphere": 1, "cylinder": 2, "cone": 2}


def read_scene_text(path: Path, robot: Robot | None) -> Scene:
    """Its poses are in MoveIt's planning frame, which is the root of the URDF. Raises `InputError`."""
    data = read_bytes(path, MAX_MESH_BYTES)
    with Entry(None, str(path)).blamed():
        text = _Text(plain_text(data), str(path))
        objects = []
        markers = []
        while (marker := text.word("`* NAME` or the closing `.`")).text() != ".":
            if not marker.text().startswith("*"):
                raise marker.error(
                    f"expected `* NAME` or the closing `.`, not {marker.text()[:40]!r}; check the counts"
                )
            markers.append(marker)
            objects.append(_object(text, " ".join([marker.text()[1:], *text.rest_of_line()]).strip()))
        if text.words_ahead():
            raise text.word("").error("this follows the closing `.`, so it would not be read")
        require_distinct([item.id for item in objects], markers)
        change = PlanningScene([item for item in objects if item.shapes])
        return MoveItWorld(robot, FileFrames(robot).locate).apply(Scene(), change)


class _Text:
    """The words after the first line, which holds the scene's name."""

    def __init__(self, text: str, source: str) -> None:
        self._lines = text.split("\n")
        self._source = source
        first = next((k for k, line in enumerate(self._lines) if line.strip()), 0)
        nameless = self._lines[first].startswith("* ") or self._lines[first].strip() == "."
        self._line = first if nameless else first + 1
        """From 1: the line that `_words` are left of."""
        self._words: list[str] = []
        """In reverse."""

    def words_ahead(self) -> int:
        """How many are left in the first line that has any; 0 at the end."""
        while not self._words and self._line < len(self._lines):
            self._words = self._lines[self._line].split()[::-1]
            self._line += 1
        return len(self._words)

    def word(self, wanted: str) -> Entry:
        if not self.words_ahead():
            raise Entry(None, self._source).error(f"the file ends where {wanted} belongs; is it cut short?")
        column = len(self._lines[self._line - 1].rsplit(maxsplit=len(self._words))[0]) + 2
        whole = len(self._words) == len(self._lines[self._line - 1].split())
        return Entry(self._words.pop(), self._source, self._line, 1 if whole else column)

    def row(self, count: int, wanted: str) -> list[Entry]:
        """The next `count` words, which MoveIt writes as one line. One too few would shift all that follows."""
        entries = [self.word(wanted) for _ in range(count)]
        if entries[0].line != entries[-1].line:
            raise entries[0].error(f"{wanted} needs {count} numbers on this line")
        return entries

    def rest_of_line(self) -> list[str]:
        words = self._words[::-1]
        self._words = []
        return words

    def count(self, wanted: str) -> int:
        if (count := (entry := self.word(wanted)).integer()) < 0:
            raise entry.error(f"{wanted} cannot be {count}")
        return count

    def many(self, count: int, wanted: str) -> list[str]:
        words: list[str] = []
        while len(words) < count:
            words.append(self._words.pop() if self.words_ahead() else self.word(wanted).text())
        return words


def _object(text: _Text, id: str) -> CollisionObject:
    posed = text.words_ahead() > 1  # Else it is the count of shapes, in the earlier form.
    pose = _pose(text) if posed else Pose()
    shapes = []
    poses = []
    for _ in range(text.count("the count of shapes")):
        shapes.append(_shape(text))
        poses.append(_pose(text))
        for channel in text.row(4, "a colour"):
            channel.number()
    subframes = {
        text.word("a subframe").text(): _pose(text) for _ in range(posed and text.count("a count of subframes"))
    }
    return CollisionObject(id, pose=pose, shapes=shapes, shape_poses=poses, subframes=subframes)


def _pose(text: _Text) -> Pose:
    position = [read_length(entry) for entry in text.row(3, "a position")]
    return moveit_pose(position, [entry.number() for entry in text.row(4, "a quaternion")])


def _shape(text: _Text) -> Parts:
    entry = text.word("a shape")
    kind = entry.word((*_SIZE_COUNTS, "plane", "mesh"))
    with entry.blamed():
        if kind == "plane":
            return (plane([word.number() for word in text.row(4, "a plane")]),)
        if kind == "mesh":
            counts = [text.count(f"a mesh's count of {name}") for name in ("vertices", "triangles")]
            return convex_parts(*(numbers(text.many(3 * count, "a mesh")).reshape(-1, 3) for count in counts))
        sizes = [read_length(word) for word in text.row(_SIZE_COUNTS[kind], f"a {kind}")]
        require_metres(kind, sizes)
        # The radius comes first here, and the height in a message.
        return (Convex(primitive(PRIMITIVES[kind], sizes if kind == "box" else sizes[::-1])),)

"""The node that draws for RViz, and turns its handles and tools into goals."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.node import Node
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._display.handle_markers import HandleMarkers
from boundplanner_ros.nodes._display.markers import LayerMarkers, marker_array, text_markers
from boundplanner_ros.nodes._display.viewer import Viewer, run_view
from boundplanner_ros.nodes._ros.conversions import pose_from_message
from boundplanner_ros.nodes._ros.frames import Frames, announce_to_tf, listen_to_tf
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.nodes._ros.topics import Topic, latched, reliable
from boundplanner_ros.viewing.pace import Pace
from boundplanner_ros.viewing.picture import LAYERS

GOAL_POSE = Topic("/goal_pose", PoseStamped, reliable(5))
CLICKED_POINT = Topic("/clicked_point", PointStamped, reliable(5))
MARKERS = {name: Topic(f"/boundplanner/markers/{name}", MarkerArray, latched()) for name in (*LAYERS, "goal", "status")}
REPEAT_SECONDS = 3.0
"""RViz forgets all markers on Reset and on a change of its fixed frame, and does not ask for them again."""


class MarkerOutlet:
    """A marker topic that is written only while someone reads it."""

    def __init__(self, node: Node, topic: Topic) -> None:
        self._publisher = topic.publisher(node)
        self._pace = Pace()
        self._content: object = None
        self._sent_at = 0.0

    @property
    def watched(self) -> bool:
        """Whether anyone subscribes."""
        return bool(self._publisher.get_subscription_count())

    def show(self, content: object, convert: Callable[[], MarkerArray]) -> None:
        """Publishes `convert()` if `content` has changed."""
        now = time.monotonic()
        if (content != self._content or now > self._sent_at + REPEAT_SECONDS) and self._pace.due and self.watched:
            with self._pace:
                self._publisher.publish(convert())
            self._content = content
            self._sent_at = now


class RvizHelper:
    """Publishes a viewer's picture as markers, and serves its handles."""

    def __init__(self, runtime: Runtime) -> None:
        node = runtime.node
        settings = runtime.settings
        self._viewer = viewer = Viewer(runtime)
        robot = viewer.robot
        self._frames = Frames(robot, settings.driver.fixed_frames, runtime.origin, listen_to_tf(node))
        announce_to_tf(node, robot.base_frame)  # RViz warns of a fixed frame that TF does not know.
        self._handle_markers = HandleMarkers(node, viewer)
        self._outlets = {name: MarkerOutlet(node, topic) for name, topic in MARKERS.items()}
        self._layers = {name: LayerMarkers(name, robot.base_frame) for name in (*LAYERS, "goal")}
        # Above the arm at full stretch.
        self._text_height = float(np.linalg.norm([*robot.placements[:, :3, 3], robot.tcp.position], axis=1).sum())
        GOAL_POSE.subscribe(node, viewer.guarded(self._take_arrow))
        CLICKED_POINT.subscribe(node, viewer.guarded(self._take_point))
        runtime.every(1 / settings.view.rate, self._frame)

    def _frame(self) -> None:
        watched = self._handle_markers.server.watched or any(outlet.watched for outlet in self._outlets.values())
        self._viewer.update(watched)
        if not watched:
            return
        self._handle_markers.update()
        for name, layer in {**self._viewer.picture.layers, "goal": self._handle_markers.preview()}.items():
            # An arm keeps its figures, so RViz can move its meshes and need not make them anew.
            clear = name not in ("robot", "ghost") or not layer
            self._outlets[name].show(layer, partial(self._layers[name].array, layer, clear=clear))
        lines = self._viewer.status_lines()
        frame = self._viewer.robot.base_frame
        self._outlets["status"].show(
            lines, lambda: marker_array("status", frame, text_markers(lines, self._text_height))
        )

    def _take_arrow(self, message: PoseStamped) -> None:
        arrow = self._locate(message.header) @ pose_from_message(message.pose)
        self._viewer.handles.go_above(arrow, time.monotonic())

    def _take_point(self, message: PointStamped) -> None:
        point = self._locate(message.header) @ Pose(np.array([message.point.x, message.point.y, message.point.z]))
        self._viewer.handles.go_near(point.position, time.monotonic())

    def _locate(self, header: Header) -> Pose:
        """RViz's fixed frame as it is now. The stamp is left out, as RViz may run on a computer with another clock."""
        if (posture := self._viewer.picture.posture) is not None:
            self._frames.postures.add(0.0, posture)
        return self._frames.locate(Header(frame_id=header.frame_id))


def main(argv: Sequence[str] | None = None) -> int:
    """Runs the node until a signal."""
    return run_view("boundplanner_rviz_helper", RvizHelper, argv)


if __name__ == "__main__":
    sys.exit(main())

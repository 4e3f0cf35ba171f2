"""A client that behaves on the wire as RViz does with the shipped configuration, and objects where RViz would."""

import copy
import math
import time
from contextlib import contextmanager

import yaml
from geometry_msgs.msg import PointStamped, PoseStamped
from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile, ReliabilityPolicy
from visualization_msgs.msg import InteractiveMarkerFeedback as Feedback
from visualization_msgs.msg import InteractiveMarkerUpdate, Marker, MarkerArray
from visualization_msgs.srv import GetInteractiveMarkers

from boundplanner_ros._support.resources import share_path
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes._ros.conversions import pose_from_message, pose_to_message
from boundplanner_ros.nodes._ros.visitor import visiting_node

CONFIG = yaml.safe_load(share_path("config", "boundplanner.rviz").read_text())["Visualization Manager"]
PATIENT = {
    "safety.joint_state_timeout": 5.0,
    "safety.planner_timeout": 30.0,
    "safety.max_gap": 5.0,
}
"""Watchdogs that put up with a loaded machine."""


def entries(section, kind):
    return [entry for entry in CONFIG[section] if entry["Class"] == f"rviz_default_plugins/{kind}"]


def qos_of(topic):
    """Only the words that RViz knows are accepted; it would silently take its default for any other."""
    reliability = {"Reliable": ReliabilityPolicy.RELIABLE, "Best Effort": ReliabilityPolicy.BEST_EFFORT}
    durability = {"Transient Local": DurabilityPolicy.TRANSIENT_LOCAL, "Volatile": DurabilityPolicy.VOLATILE}
    return QoSProfile(
        depth=topic["Depth"],
        history={"Keep Last": HistoryPolicy.KEEP_LAST}[topic["History Policy"]],
        reliability=reliability[topic["Reliability Policy"]],
        durability=durability[topic["Durability Policy"]],
    )


def check_marker(marker):
    """What RViz demands before it draws a marker without a warning."""
    vectors = [marker.pose.position, marker.scale, *marker.points]
    assert all(math.isfinite(vector.x + vector.y + vector.z) for vector in vectors)
    turn = marker.pose.orientation
    assert abs(math.hypot(turn.x, turn.y, turn.z, turn.w) - 1) < 1e-6
    assert 0 < marker.color.a <= 1
    assert marker.scale.x > 0 and (marker.type == Marker.LINE_LIST or min(marker.scale.y, marker.scale.z) > 0)
    if per_item := {Marker.LINE_LIST: 2, Marker.TRIANGLE_LIST: 3, Marker.CUBE_LIST: 1}.get(marker.type):
        assert marker.points and len(marker.points) % per_item == 0
    if marker.type == Marker.TEXT_VIEW_FACING:
        assert marker.text.strip() and marker.text.isascii()


class Rviz:
    """It has no TF, so like RViz it can show only what is in its fixed frame."""

    def __init__(self, node, executor, fixed_frame):
        self.node, self.fixed_frame, self._executor = node, fixed_frame, executor
        self.displays, self.handles, self.resets, self.dragging = {}, {}, 0, None
        for display in entries("Displays", "MarkerArray"):
            name, topic = display["Name"], display["Topic"]
            self.displays[name] = {}
            node.create_subscription(
                MarkerArray, topic["Value"], lambda array, name=name: self._draw(name, array), qos_of(topic)
            )
        self._arrows, self._points = (
            node.create_publisher(kind, topic["Value"], qos_of(topic))
            for kind, tool in ((PoseStamped, "SetGoal"), (PointStamped, "PublishPoint"))
            for topic in [entries("Tools", tool)[0]["Topic"]]
        )
        namespace = entries("Displays", "InteractiveMarkers")[0]["Interactive Markers Namespace"]
        self._service = node.create_client(GetInteractiveMarkers, f"{namespace}/get_interactive_markers")
        self._feedback = node.create_publisher(Feedback, f"{namespace}/feedback", 100)
        node.create_subscription(InteractiveMarkerUpdate, f"{namespace}/update", self._queue_update, 100)
        self._start_over()

    def until(self, condition, seconds=120):
        """Runs RViz's loop until `condition()` gives something true, and returns that."""
        deadline = time.monotonic() + seconds
        while not (result := condition()):
            assert time.monotonic() < deadline, f"timed out, with the status: {self.status}"
            self._executor.spin_once(timeout_sec=0.02)
            self._step()
        return result

    def run_for(self, seconds):
        end = time.monotonic() + seconds
        self.until(lambda: time.monotonic() > end)

    def connect(self):
        publishers = (self._feedback, self._arrows, self._points)
        self.until(lambda: "goal" in self.handles and all(each.get_subscription_count() for each in publishers))

    def markers(self, display):
        return list(self.displays[display].values())

    @property
    def status(self):
        return " ".join(marker.text for marker in self.markers("Status"))

    def pose(self, name):
        return pose_from_message(self.handles[name].pose)

    def press(self, name):
        self.send(name, Feedback.POSE_UPDATE)
        self.send(name, Feedback.MOUSE_DOWN)
        self.dragging = name
        self.move(self.pose(name) @ Pose.from_rpy((0.001, 0, 0), (0.01, 0, 0)))  # It snaps the grip to the pixel.

    def move(self, pose):
        self.handles[self.dragging].pose = pose_to_message(pose)
        self.send(self.dragging, Feedback.POSE_UPDATE)

    def release(self):
        name, self.dragging = self.dragging, None
        self.send(name, Feedback.POSE_UPDATE)
        self.send(name, Feedback.MOUSE_UP)

    def choose(self, *titles):
        """An entry of the goal's menu, after those of the submenus that hold it."""
        entries, chosen = self.handles["goal"].menu_entries, 0
        assert len({entry.id for entry in entries} - {0}) == len(entries)
        for title in titles:
            (entry,) = [it for it in entries if it.parent_id == chosen and it.title.split("] ")[-1] == title]
            assert entry.command_type == entry.FEEDBACK and entry.title.isascii()
            chosen = entry.id
        self.send("goal", Feedback.MENU_SELECT, menu_entry_id=chosen)

    def send(self, name, event, **changes):
        """Feedback as for a marker with a zero stamp: in that marker's frame."""
        handle = self.handles.get(name, self.handles["goal"])
        fields = {"header": handle.header, "pose": handle.pose, "client_id": self.node.get_name(), **changes}
        self._feedback.publish(Feedback(marker_name=name, event_type=event, **fields))

    def goal_pose(self, x, y, yaw, frame=None):
        message = PoseStamped()
        message.pose.position.x, message.pose.position.y = x, y
        message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
        self._arrows.publish(self._stamped(message, frame))

    def publish_point(self, x, y, z, frame=None):
        message = PointStamped()
        message.point.x, message.point.y, message.point.z = x, y, z
        self._points.publish(self._stamped(message, frame))

    def _stamped(self, message, frame):
        message.header.frame_id, message.header.stamp = frame or self.fixed_frame, self.node.get_clock().now().to_msg()
        return message

    def _check_header(self, header):
        assert (header.frame_id, header.stamp.sec, header.stamp.nanosec) == (self.fixed_frame, 0, 0)

    def _draw(self, display, array):
        assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
        for marker in array.markers:
            if marker.action == Marker.DELETEALL:
                self.displays[display].clear()
                continue
            self._check_header(marker.header)
            check_marker(marker)
            self.displays[display][marker.ns, marker.id] = marker

    def _start_over(self):
        self._state, self._last, self._updates = "idle", None, []
        self.handles.clear()

    def _queue_update(self, update):
        assert update.type == update.UPDATE
        if self._last is not None and update.seq_num != self._last + 1:
            self.resets += 1
            self._start_over()
            return
        self._last = update.seq_num
        self._updates.append(update)

    def _step(self):
        if not self._service.service_is_ready():
            self._start_over()
        elif self._state == "idle" or (self._state == "asking" and time.monotonic() > self._asked + 1):
            self._state, self._asked = "asking", time.monotonic()
            self._service.call_async(GetInteractiveMarkers.Request()).add_done_callback(self._answered)
        elif self._state == "running":
            while self._updates:
                self._apply(self._updates.pop(0))

    def _answered(self, future):
        if self._state == "asking":
            self._state, reply = "running", future.result()
            self._updates = [update for update in self._updates if update.seq_num > reply.sequence_number]
            self._apply(InteractiveMarkerUpdate(markers=reply.markers))

    def _apply(self, update):
        assert not update.poses, "this client does not model updates of poses alone"
        for handle in update.markers:
            self._check_header(handle.header)
            assert handle.controls, "RViz disconnects on a marker without controls"
            assert len({control.name for control in handle.controls}) == len(handle.controls)
            for marker in (marker for control in handle.controls for marker in control.markers):
                assert not marker.header.frame_id
                check_marker(marker)
            self.handles[handle.name] = copy.copy(handle)  # Even in mid-drag, RViz takes the new pose at once.
        for name in update.erases:
            self.handles.pop(name, None)


@contextmanager
def open_rviz(fixed_frame=CONFIG["Global Options"]["Fixed Frame"]):
    """As `rviz2 -d boundplanner.rviz -f FIXED_FRAME`, once it shows the goal marker."""
    with visiting_node("rviz") as (node, executor):
        rviz = Rviz(node, executor, fixed_frame)
        rviz.connect()
        yield rviz

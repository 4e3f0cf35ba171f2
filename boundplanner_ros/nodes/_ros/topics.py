"""The names, types and QoS of all topics and services. Every name can be remapped."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import Publisher, PublisherEventCallbacks  # The latter's own module differs between releases.
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import CameraInfo, Image, JointState, PointCloud2
from std_msgs.msg import String
from trajectory_msgs.msg import JointTrajectory

from boundplanner_ros import msg
from boundplanner_ros.nodes._ros.taking import take_message
from boundplanner_ros.settings.driver import DriverSettings


@dataclass(frozen=True)
class Topic:
    """A topic with the QoS that both of its ends use. A subscription logs any publisher whose QoS is incompatible."""

    name: str
    type: Any
    qos: QoSProfile

    def publisher(self, node: Node) -> Publisher:
        """A new publisher on `node`. It has no event handlers, as the executor visits each at every wake."""
        no_events = PublisherEventCallbacks(use_default_callbacks=False)
        return node.create_publisher(self.type, self.name, self.qos, event_callbacks=no_events)

    def subscribe(self, node: Node, callback: Callable[[Any], None], *, raw: bool = False) -> Subscription:
        """A new subscription on `node`; with `raw` the callback gets the serialised bytes."""
        return node.create_subscription(self.type, self.name, callback, self.qos, raw=raw)


class _NeverServed(ReentrantCallbackGroup):
    def can_execute(self, entity: Any) -> bool:
        return False


class PolledSubscription:
    """One that the executor leaves alone. It would wake for each message, and fall behind them under load."""

    def __init__(self, node: Node, topic: Topic) -> None:
        self._topic = topic
        self._group = _NeverServed()
        self._subscription = node.create_subscription(
            topic.type, topic.name, lambda _: None, topic.qos, callback_group=self._group
        )

    def take(self) -> list[Any]:
        """The messages that have queued up, oldest first."""
        return [message for message, _ in self.take_dated()]

    def take_dated(self) -> list[tuple[Any, int]]:
        """As `take`, each with the nanoseconds on the sender's wall clock at which it was published."""
        messages: list[tuple[Any, int]] = []
        while len(messages) < self._topic.qos.depth and (taken := take_message(self._subscription)):
            messages.append((taken[0], taken[1]["source_timestamp"]))
        return messages


class MatchingSubscription:
    """Reliable while every publisher is, since DDS drops most large messages that it need not resend."""

    def __init__(self, node: Node, topic: Topic, callback: Callable[[Any], None]) -> None:
        self._node = node
        self._topic = topic
        self._callback = callback
        self._subscription = topic.subscribe(node, callback)

    def check(self) -> None:
        """Call this now and then."""
        publishers = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        lossy = any(publisher.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for publisher in publishers)
        qos = newest(self._topic.qos.depth) if lossy else self._topic.qos
        if qos.reliability != self._subscription.qos_profile.reliability:
            self._node.destroy_subscription(self._subscription)
            self._subscription = replace(self._topic, qos=qos).subscribe(self._node, self._callback)


def reliable(depth: int) -> QoSProfile:
    """Every message, from the moment of joining."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.VOLATILE)


def latched(depth: int = 1) -> QoSProfile:
    """As `reliable`, and a late joiner gets the last `depth` messages."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.RELIABLE, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def newest(depth: int = 1) -> QoSProfile:
    """Only the latest messages, with no resending. As a subscription it matches every publisher."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.VOLATILE)


GOAL = Topic("/boundplanner/goal", PoseStamped, reliable(10))
MOTION_GOAL = Topic("/boundplanner/motion_goal", msg.MotionGoal, reliable(10))
BOUNDED_GOAL = Topic("/boundplanner/bounded_goal", msg.BoundedGoal, reliable(10))
SERVO_POSE = Topic("/boundplanner/servo/pose", PoseStamped, newest(5))
SERVO_TWIST = Topic("/boundplanner/servo/twist", TwistStamped, newest(5))
OBSTACLES = Topic("/boundplanner/obstacles", msg.Obstacles, reliable(10_000))  # Changes add up, so none may be lost.
CLOUD = Topic("/boundplanner/cloud", PointCloud2, reliable(4))
DEPTH = Topic("/boundplanner/depth/image", Image, reliable(4))
CAMERA_INFO = Topic("/boundplanner/depth/camera_info", CameraInfo, reliable(20))
CAMERAS = (CLOUD, DEPTH, CAMERA_INFO)
COLLISION_OBJECT = "/collision_object"

SCENE = Topic("/boundplanner/scene", msg.Scene, latched())
PATH = Topic("/boundplanner/path", msg.BoundedPath, latched())
EXTENDED_PATH = Topic("/boundplanner/extended_path", msg.ExtendedPath, latched())
PREVIEW = Topic("/boundplanner/preview", msg.Preview, latched())
GOAL_DETAILS = Topic("/boundplanner/goal_details", msg.GoalDetails, reliable(100))
GOAL_EVENTS = Topic("/boundplanner/goal_events", msg.GoalEvent, reliable(1000))
PLANNER_STATUS = Topic("/boundplanner/planner_status", msg.PlannerStatus, newest())
PLANNER_STOP = Topic("/boundplanner/planner_stop", String, reliable(10))  # Internal: why the MPC is to stop.

HORIZON = Topic("/boundplanner/horizon", msg.Horizon, newest())
STATUS = Topic("/boundplanner/status", msg.Status, latched())
TICKS = Topic("/boundplanner/ticks", msg.Ticks, reliable(100))
INFO = Topic("/boundplanner/info", msg.Info, latched())
DIAGNOSTICS = Topic("/diagnostics", DiagnosticArray, reliable(10))

MOVE_TO_POSE = "/boundplanner/move_to_pose"
MOVE = "/boundplanner/move"
PREVIEW_GOAL = "/boundplanner/preview_goal"
UPDATE_OBSTACLES = "/boundplanner/update_obstacles"
ENABLE = "/boundplanner/enable"
STOP = "/boundplanner/stop"
SET_SPEED = "/boundplanner/set_speed"
GET_SCENE = "/boundplanner/get_scene"


def command(driver: DriverSettings, lifespan: float | None = None) -> Topic:
    """The trajectory controller's input. DDS drops a command that is older than `lifespan` seconds."""
    qos = reliable(1)
    if lifespan is not None:
        qos.lifespan = Duration(seconds=lifespan)
    return Topic(driver.command_topic, JointTrajectory, qos)


def joint_states(driver: DriverSettings) -> Topic:
    """The driver's joint states. The queue holds more than one, as a gripper may share the topic."""
    return Topic(driver.joint_states_topic, JointState, newest(5))


def description(driver: DriverSettings) -> Topic:
    """The driver's URDF."""
    return Topic(driver.description_topic, String, latched())


def all_topics(driver: DriverSettings) -> list[Topic]:
    """Every topic that the planner and the MPC read or write, but for MoveIt's and TF's."""
    inputs = [GOAL, MOTION_GOAL, BOUNDED_GOAL, SERVO_POSE, SERVO_TWIST, OBSTACLES, *CAMERAS]
    outputs = [SCENE, PATH, EXTENDED_PATH, PREVIEW, GOAL_DETAILS, GOAL_EVENTS, PLANNER_STATUS]
    outputs += [HORIZON, STATUS, TICKS, INFO, DIAGNOSTICS]
    described = [description(driver)] if driver.description_topic else []
    return [*inputs, *outputs, command(driver), joint_states(driver), *described]

"""What a driver tells beside its joint states: the trajectory controller's state, its manager's word, the cabinet's.

Their message packages come with ros2_control and the driver. A pip install has none of them.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from boundplanner_ros.control.driver_state import CabinetState, Setpoint
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import flat, to_seconds, to_stamp
from boundplanner_ros.settings.driver import DriverSettings

SIM_SETPOINTS = topics.Topic("/sim/setpoint", JointTrajectory, topics.newest())
"""The simulated controller's state: one point, whose time is how long the command that it runs has been running."""
NO_CONTROL_MSGS = (
    "control_msgs is not installed, so the trajectory controller's state cannot be read; install with colcon "
    "beside ros2_control, or accept the risk of a jump with driver.read_controller_state: false"
)
NO_CABINET_STATE = "the driver offers LBRState, but none can be read; source its workspace, which has lbr_fri_idl"
_ONLOOKERS = ("record", "rosbag", "_ros2cli", "doctor")
"""Parts of the names of nodes that subscribe to the commands without carrying them out."""
_COMMANDING_ACTIVE = 4
_DRIVES_ACTIVE = 2


def installed_type(module: str, name: str) -> Any:
    """A message or service type, or None where its package is not installed."""
    try:
        return getattr(importlib.import_module(module), name)
    except ImportError:
        return None


def controller_name(driver: DriverSettings) -> str:
    """The trajectory controller's node, with its namespace."""
    return driver.command_topic.rpartition("/")[0]


def setpoint_topics(driver: DriverSettings) -> list[topics.Topic]:
    """Where the trajectory controller's state can be read; for a real one, nowhere without control_msgs."""
    kind = installed_type("control_msgs.msg", "JointTrajectoryControllerState")
    real = [topics.Topic(f"{controller_name(driver)}/controller_state", kind, topics.newest())] if kind else []
    return [*real, SIM_SETPOINTS] if driver.simulated else real


def cabinet_topics(driver: DriverSettings) -> list[topics.Topic]:
    """None of them without lbr_fri_idl."""
    kind = installed_type("lbr_fri_idl.msg", "LBRState")
    return [topics.Topic(name, kind, topics.newest()) for name in driver.cabinet_topics if kind]


def offers_cabinet_state(node: Node, driver: DriverSettings) -> bool:
    """Whether the driver publishes LBRState. On mock hardware it does not."""
    publishers = (peer for name in driver.cabinet_topics for peer in node.get_publishers_info_by_topic(name))
    return any(peer.topic_type.endswith("/LBRState") for peer in publishers)


def command_followers(node: Node, driver: DriverSettings) -> list[Any]:
    """The endpoints that may carry out our commands."""
    peers = node.get_subscriptions_info_by_topic(driver.command_topic)
    return [peer for peer in peers if not any(word in peer.node_name for word in _ONLOOKERS)]


def rival_publishers(node: Node, driver: DriverSettings, mpc_name: str = "boundplanner_mpc") -> list[str]:
    """The other nodes that publish commands. DDS still lists a killed MPC node for a while, so those do not count."""
    names = (peer.node_name for peer in node.get_publishers_info_by_topic(driver.command_topic))
    return sorted({name for name in names if name not in (mpc_name, "_NODE_NAME_UNKNOWN_")})


def setpoint_from_message(message: Any, joint_names: Sequence[str], origin: int = 0) -> Setpoint:
    """From a JointTrajectoryControllerState, or a message of `SIM_SETPOINTS`. Raises `InputError`."""
    if isinstance(message, JointTrajectory):
        reference = feedback = message.points[0] if message.points else JointTrajectoryPoint()
    else:
        reference = message.reference
        feedback = message.feedback
    names = list(message.joint_names)
    if len(reference.positions) != len(names) or not set(joint_names) <= set(names):
        raise InputError(f"the trajectory controller's state has no setpoint for {', '.join(joint_names)}")
    order = [names.index(name) for name in joint_names]
    velocities = reference.velocities if len(reference.velocities) == len(names) else np.zeros(len(names))
    stamp = to_seconds(message.header.stamp, origin)
    running_for = to_seconds(feedback.time_from_start)  # Older releases leave it zero.
    command_stamp = stamp - running_for if running_for else None
    return Setpoint(stamp, np.array(reference.positions)[order], np.array(velocities)[order], command_stamp)


def setpoint_to_message(setpoint: Setpoint, joint_names: Sequence[str], origin: int = 0) -> JointTrajectory:
    """For `SIM_SETPOINTS`."""
    point = JointTrajectoryPoint(positions=flat(setpoint.positions), velocities=flat(setpoint.velocities))
    if setpoint.command_stamp is not None:
        running_for = to_stamp(setpoint.stamp - setpoint.command_stamp)
        point.time_from_start.sec = running_for.sec
        point.time_from_start.nanosec = running_for.nanosec
    message = JointTrajectory(joint_names=list(joint_names), points=[point])
    message.header.stamp = to_stamp(setpoint.stamp, origin)
    return message


def cabinet_from_message(message: Any) -> CabinetState:
    """From an LBRState."""
    return CabinetState(
        time=message.time_stamp_sec + 1e-9 * message.time_stamp_nano_sec,
        external_torques=np.array(message.external_torque),
        commanding=message.session_state == _COMMANDING_ACTIVE,
        safety_stop=message.safety_state != 0,
        drives_on=message.drive_state == _DRIVES_ACTIVE,
    )


class ControllerManager:
    """Asks the manager in the trajectory controller's namespace about that controller."""

    def __init__(self, node: Node, driver: DriverSettings) -> None:
        namespace, _, self._controller = controller_name(driver).rpartition("/")
        self.name = f"{namespace}/controller_manager"
        self._kind = installed_type("controller_manager_msgs.srv", "ListControllers")
        self._client = self._kind and node.create_client(self._kind, f"{self.name}/list_controllers")
        self._question: Any = None

    def ask(self) -> None:
        """Does not wait; the node's executor brings the answer. Nothing is asked where there is no manager."""
        if self._question is not None and not self._question.done():
            self._client.remove_pending_request(self._question)
        ready = self._client is not None and self._client.service_is_ready()
        self._question = self._client.call_async(self._kind.Request()) if ready else None

    @property
    def asked(self) -> bool:
        """Whether there was a manager to put the latest question to."""
        return self._question is not None

    @property
    def complaint(self) -> str | None:
        """Why the controller would not carry out commands; empty if it is active, and None without an answer."""
        if self._question is None or not self._question.done():
            return None
        states = {controller.name: controller.state for controller in self._question.result().controller}
        if (state := states.get(self._controller, "not loaded")) == "active":
            return ""
        return f"{self._controller} is {state}, says {self.name}; load and activate it with `ros2 control`"

"""Listens to a driver for `boundplanner doctor`. It publishes nothing, and only reads parameters."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from typing import Any

from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import GetParameters
from rclpy.duration import Infinite
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import LivelinessPolicy, QoSCompatibility, qos_check_compatible
from sensor_msgs.msg import JointState

from boundplanner_ros.control.safety.cabinet import CabinetWatch
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._bringup.findings import (
    CONTINUITY_PARAMETERS,
    Finding,
    Heard,
    Report,
    cabinet_findings,
    controller_findings,
    joint_state_findings,
)
from boundplanner_ros.nodes._ros import ros2_control, topics
from boundplanner_ros.nodes._ros.conversions import to_seconds
from boundplanner_ros.nodes._ros.transport import is_confined
from boundplanner_ros.nodes._ros.visitor import visiting_node
from boundplanner_ros.robot.model import Robot, model_mismatch
from boundplanner_ros.settings import Settings

_ANSWER_SECONDS = 2.0
_DISCOVERY_SECONDS = 4.0
"""Fast DDS can take 3 s to show a running graph to a new process."""


def driver_findings(robot: Robot, settings: Settings, seconds: float) -> Iterator[Finding]:
    """Wait for the driver to be discovered, listen for `seconds`, and judge it."""
    with visiting_node("boundplanner_doctor") as (node, executor):
        heard = _listen(node, executor, robot, settings, seconds)
    yield _network()
    yield from joint_state_findings(heard, robot.joint_names, settings)
    yield from controller_findings(heard, settings)
    yield from cabinet_findings(heard)
    yield _model(heard, robot, settings)


def _listen(node: Node, executor: SingleThreadedExecutor, robot: Robot, settings: Settings, seconds: float) -> Heard:
    heard = Heard()
    driver = settings.driver
    manager = ros2_control.ControllerManager(node, driver)
    cabinet = CabinetWatch(robot.joint_names, settings.safety)

    def on_setpoint(message: Any) -> None:
        try:
            heard.setpoints.append(ros2_control.setpoint_from_message(message, robot.joint_names))
        except InputError as error:
            heard.controller_complaint = str(error)

    def on_cabinet(message: Any) -> None:
        cabinet.hear(ros2_control.cabinet_from_message(message), time.time())

    def on_state(message: JointState) -> None:
        positions = dict(zip(message.name, message.position, strict=False))
        heard.reports.append(Report(time.time(), to_seconds(message.header.stamp), positions))

    states = topics.joint_states(settings.driver).subscribe(node, on_state)
    setpoints = ros2_control.setpoint_topics(driver)
    subscriptions = [states, *(topic.subscribe(node, on_setpoint) for topic in setpoints)]
    subscriptions += [topic.subscribe(node, on_cabinet) for topic in ros2_control.cabinet_topics(driver)]
    if settings.driver.description_topic:
        topics.description(settings.driver).subscribe(node, lambda text: setattr(heard, "description", text.data))
    deadline = time.monotonic() + max(seconds, _DISCOVERY_SECONDS)
    while not (heard.reports and _has_followers(node, settings)) and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.05)
    deadline = time.monotonic() + seconds
    while heard.reports and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.05)
    heard.until = time.time()
    for subscription in subscriptions:
        node.destroy_subscription(subscription)
    if cabinet.expected or ros2_control.offers_cabinet_state(node, driver):
        heard.cabinet = cabinet.problem(heard.until) if cabinet.expected else ros2_control.NO_CABINET_STATE
    manager.ask()
    deadline = time.monotonic() + _ANSWER_SECONDS
    while manager.asked and manager.complaint is None and time.monotonic() < deadline:
        executor.spin_once(timeout_sec=0.05)
    unreadable = "" if setpoints else ros2_control.NO_CONTROL_MSGS
    heard.controller_complaint = manager.complaint or heard.controller_complaint or unreadable
    _survey(node, executor, settings, heard)
    return heard


def _has_followers(node: Node, settings: Settings) -> bool:
    return bool(node.count_subscribers(settings.driver.command_topic))


def _survey(node: Node, executor: SingleThreadedExecutor, settings: Settings, heard: Heard) -> None:
    command = topics.command(settings.driver)
    # A discovered profile spells out what ours leaves to the default, and the two would count as different.
    command.qos.deadline = command.qos.liveliness_lease_duration = Infinite
    command.qos.liveliness = LivelinessPolicy.AUTOMATIC
    heard.topics = {name: types[0] for name, types in node.get_topic_names_and_types()}
    heard.rivals = ros2_control.rival_publishers(node, settings.driver)
    for peer in ros2_control.command_followers(node, settings.driver):
        name = f"{peer.node_namespace.rstrip('/')}/{peer.node_name}"
        verdict, reason = qos_check_compatible(command.qos, peer.qos_profile)
        heard.controllers[name] = reason if verdict == QoSCompatibility.ERROR else ""
        heard.controller_parameters |= _continuity_switches(node, executor, name)


def _continuity_switches(node: Node, executor: SingleThreadedExecutor, controller: str) -> dict[str, bool]:
    switches: dict[str, bool] = {}
    client = node.create_client(GetParameters, f"{controller}/get_parameters")
    if client.wait_for_service(_ANSWER_SECONDS):
        for name in CONTINUITY_PARAMETERS:  # One at a time, as one unknown name spoils the whole answer.
            answer = client.call_async(GetParameters.Request(names=[name]))
            executor.spin_until_future_complete(answer, _ANSWER_SECONDS)
            values = answer.result().values if answer.done() else []
            if values and values[0].type == ParameterType.PARAMETER_BOOL:
                switches[name] = values[0].bool_value
    return switches


def _network() -> Finding:
    domain = f"ROS domain {os.environ.get('ROS_DOMAIN_ID') or 0}"
    if is_confined():
        return Finding("network", f"{domain}, on this computer only: a driver on another one is not seen")
    fix = "Keep that network to the cell, or confine ROS to one computer, as docs/real-robot.md describes."
    return Finding("network", f"{domain} is open to other computers, which can command the arm", fix, blocking=False)


def _model(heard: Heard, robot: Robot, settings: Settings) -> Finding:
    topic = settings.driver.description_topic
    if heard.description is None:
        detail = f"no description arrived on {topic}" if topic else "driver.description_topic is empty"
        fix = "Set driver.description_topic, or check robot.model and robot.flange_length against the arm yourself."
        return Finding("model", f"{detail}, so our model is unchecked", fix, blocking=False)
    if mismatch := model_mismatch(robot, heard.description):
        return Finding("model", mismatch, "Until both models agree, the MPC refuses to move the arm.")
    return Finding("model", f"ours, {robot.name}, agrees with {topic}")

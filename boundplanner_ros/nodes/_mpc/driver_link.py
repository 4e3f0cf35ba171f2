"""The MPC node's connection to the driver: commands out, and all that the driver says in."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from rclpy.qos import DurabilityPolicy
from std_msgs.msg import String

from boundplanner_ros.control.bound_mpc import BoundMPC
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._ros import ros2_control, topics
from boundplanner_ros.nodes._ros.conversions import posture_from_message, to_seconds
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.robot.mismatch import model_mismatch, with_driver_limits
from boundplanner_ros.robot.model import Robot


class DriverLink:
    """Passes the driver's messages to `controller`. `adopt` gets the robot within the driver's joint limits."""

    def __init__(self, runtime: Runtime, robot: Robot, controller: BoundMPC, adopt: Callable[[Robot], None]) -> None:
        self._runtime = runtime
        self._robot = robot
        self._controller = controller
        self._adopt = adopt
        node = runtime.node
        driver = self._driver = runtime.settings.driver
        # The simulated robot makes up the cycles that it missed, and so applies the lifespan itself.
        command = topics.command(driver, None if driver.simulated else runtime.settings.command_lifespan)
        # The settings hold the name after remapping, which must not be remapped again.
        self.commands = replace(command, name=runtime.command_topic).publisher(node)
        self._joint_states = topics.PolledSubscription(node, topics.joint_states(driver))
        setpoints = ros2_control.setpoint_topics(driver) if driver.read_controller_state else []
        self._setpoints = [topics.PolledSubscription(node, topic) for topic in setpoints]
        self._cabinet = [topics.PolledSubscription(node, topic) for topic in ros2_control.cabinet_topics(driver)]
        self._manager = ros2_control.ControllerManager(node, driver)
        self._setpoint_problem = ""
        if driver.description_topic:
            topics.description(driver).subscribe(node, self._receive_description)
            if not driver.simulated:
                controller.model_problem = (
                    f"no robot description has arrived on {driver.description_topic}, so our model is unchecked; "
                    "start the driver, or check driver.description_topic"
                )
        self.check()

    def read(self) -> None:
        """Takes in the newest of each kind of state."""
        runtime = self._runtime
        controller = self._controller
        for message in (message for subscription in self._setpoints for message in subscription.take()):
            try:
                setpoint = ros2_control.setpoint_from_message(message, self._robot.joint_names, runtime.origin)
                controller.delivery.hear(setpoint, runtime.now())
                self._setpoint_problem = ""
            except InputError as error:
                self._setpoint_problem = str(error)
        for message in (message for subscription in self._cabinet for message in subscription.take()):
            controller.cabinet.hear(ros2_control.cabinet_from_message(message), runtime.now())
        for message in reversed(self._joint_states.take()):
            try:
                posture = posture_from_message(message, self._robot.joint_names)
            except InputError as error:
                controller.arm.complain(str(error), runtime.now())
                continue
            controller.observe(posture, to_seconds(message.header.stamp, runtime.origin), runtime.now())
            break

    def check(self) -> None:
        """Looks at who is on the graph. Call it a few times a second."""
        problem = self._subscriber_problem() or self._rival_problem() or self._state_problem()
        self._controller.link_problem = problem

    def _receive_description(self, message: String) -> None:
        self._controller.model_problem = model_mismatch(self._robot, message.data)
        self._adopt(with_driver_limits(self._robot, message.data))

    def _subscriber_problem(self) -> str:
        topic = self._driver.command_topic
        followers = ros2_control.command_followers(self._runtime.node, self._driver)
        deaf = [follower.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for follower in followers]
        if self.commands.get_subscription_count() and not all(deaf):
            return ""
        if followers and all(deaf):
            return f"the subscriber of {topic} has a transient-local QoS; ours is volatile"
        return f"no trajectory controller subscribes to {topic} (driver.command_topic)"

    def _rival_problem(self) -> str:
        node = self._runtime.node
        if rivals := ros2_control.rival_publishers(node, self._driver, node.get_name()):
            return f"{', '.join(rivals)} also publishes on {self._driver.command_topic}; stop it"
        return ""

    def _state_problem(self) -> str:
        """Why a state that must be heard is not."""
        controller = self._controller
        if not controller.cabinet.expected and ros2_control.offers_cabinet_state(self._runtime.node, self._driver):
            if not self._cabinet:
                return ros2_control.NO_CABINET_STATE
            controller.cabinet.expected = True
        if not controller.delivery.silent(self._runtime.now()):
            return ""
        if not self._setpoints:
            return ros2_control.NO_CONTROL_MSGS
        complaint = self._manager.complaint
        self._manager.ask()
        return self._setpoint_problem or complaint or ""

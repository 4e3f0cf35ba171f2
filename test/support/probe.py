"""A node that watches a live graph and the simulated robot's own motion, and talks to them as any user could."""

import threading
import time

import numpy as np
import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from boundplanner_ros.nodes import sim_robot
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.conversions import pose_to_stamped, to_seconds
from boundplanner_ros.nodes._ros.leaving import leave_graph

PATIENCE = 40.0
FINAL_STATES = ("reached", "failed", "refused", "cancelled", "preempted")
REST_CYCLES = 20
REST_SPREAD = 1e-5


class Probe:
    """A context manager. Its lists grow in a background thread."""

    def __init__(self):
        self._context = Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = Node("probe", context=self._context)
        self.cycles = []
        """The time and the true posture of each of the robot's cycles."""
        sim_robot.TRUE_JOINT_STATES.subscribe(
            self.node, lambda state: self.cycles.append((to_seconds(state.header.stamp), np.array(state.position)))
        )
        self.robot_events = self.collect(sim_robot.EVENTS)
        self.statuses = self.collect(topics.STATUS)
        self.goal_events = self.collect(topics.GOAL_EVENTS)
        self.goals = topics.GOAL.publisher(self.node)
        self._clients = {}
        self._closing = False
        self._thread = threading.Thread(target=self._spin)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()
        leave_graph(self.node)

    def _spin(self):
        executor = SingleThreadedExecutor(context=self._context)
        executor.add_node(self.node)
        while not self._closing:
            executor.spin_once(timeout_sec=0.1)

    def collect(self, topic):
        """A list that takes each message of `topic` from now on."""
        messages = []
        topic.subscribe(self.node, messages.append)
        return messages

    @property
    def status(self):
        return self.statuses[-1]

    @property
    def posture(self):
        return self.cycles[-1][1]

    def postures(self, since=0):
        """The true postures (k, n) from cycle `since` on."""
        return np.array([posture for _, posture in self.cycles[since:]])

    def wait(self, condition, what, timeout=PATIENCE):
        """Poll until `condition()` is true, and return its value."""
        deadline = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {timeout:g} s for {what}; the last status is {self.statuses[-1:]}")
            time.sleep(0.005)
        return value

    def wait_for_state(self, state):
        """Wait for a new status in `state`, and return it."""
        seen = len(self.statuses)
        return self.wait(lambda: next((s for s in self.statuses[seen:] if s.state == state), None), state)

    def wait_until_ready(self):
        """Wait until a goal would arrive and be taken."""
        self.wait(lambda: self.cycles and self.goals.get_subscription_count(), "the robot and the planner")
        self.wait(lambda: (status := self.wait_for_state("ready")).planner_alive and status.scene_version, "a scene")

    def wait_cycles(self, count):
        """Let the robot run for `count` cycles."""
        until = len(self.cycles) + count
        self.wait(lambda: len(self.cycles) >= until, "the robot's cycles")

    def wait_for_speed(self, speed):
        """Wait until a joint moves at `speed` in rad/s."""

        def fast():
            (before, first), (after, second) = self.cycles[-2:]
            return np.abs(second - first).max() >= speed * (after - before)

        self.wait(fast, f"{speed} rad/s")

    def wait_for_rest(self):
        self.wait(lambda: np.ptp(self.postures(-REST_CYCLES), axis=0).max() < REST_SPREAD, "rest")

    def send(self, pose, frame=""):
        """Publish a goal, and return the mark from which `outcome` looks for its end."""
        mark = len(self.goal_events)
        self.goals.publish(pose_to_stamped(pose, frame))
        return mark

    def outcome(self, mark):
        """The final event of the first goal that was taken up after `mark`."""
        earlier = {event.goal_id for event in self.goal_events[:mark]}

        def final():
            events = [event for event in self.goal_events[mark:] if event.goal_id not in earlier]
            return next((e for e in events if e.goal_id == events[0].goal_id and e.state in FINAL_STATES), None)

        return self.wait(final, "the goal's end")

    def call(self, name, kind=Trigger, **fields):
        """The answer of a service."""
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
        client = self._clients[name]

        def answer():
            # A request is lost if it goes to a killed server that DDS has not yet given up.
            future, answered = client.call_async(kind.Request(**fields)), threading.Event()
            future.add_done_callback(lambda _: answered.set())
            return (future.done() or answered.wait(2.0)) and future.result()

        return self.wait(lambda: client.service_is_ready() and answer(), f"an answer from {name}")

    def set_robot(self, **options):
        """Change `sim` settings of the running robot."""
        parameters = [Parameter(f"sim.{name}", value=value).to_parameter_msg() for name, value in options.items()]
        service = "/boundplanner_sim_robot/set_parameters_atomically"
        result = self.call(service, SetParametersAtomically, parameters=parameters).result
        assert result.successful, result.reason

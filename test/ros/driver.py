"""lbr_fri_ros2_stack, started by its own launch files: on mock hardware, or against the stand-in cabinet."""

import os
import re
import signal
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import rclpy
import yaml
from ament_index_python import get_package_share_path
from controller_manager_msgs.srv import ListControllers, SwitchController
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import JointState

from boundplanner_ros._support.environment import environment
from boundplanner_ros.nodes._bringup.domain import private_domain
from boundplanner_ros.nodes._ros.leaving import leave_graph
from boundplanner_ros.nodes._ros.topics import Topic, newest
from boundplanner_ros.nodes._ros.transport import transport_variables, without_shared_memory
from ros.cabinet import BENT, Session, running_cabinet
from ros.isolation import is_isolated
from support.commands import BOUNDPLANNER, terminal, wait_until

CONTROLLER = "joint_trajectory_controller"
JOINT_NAMES = [f"lbr_A{number}" for number in range(1, 8)]
START_SECONDS = 120


class Driver:
    """A running driver. `node` is spun in the background, and a test may add its own topics to it."""

    def __init__(self, launch, node, cabinet):
        self.launch, self.node, self.cabinet = launch, node, cabinet
        self._list = node.create_client(ListControllers, "/lbr/controller_manager/list_controllers")
        self._switch = node.create_client(SwitchController, "/lbr/controller_manager/switch_controller")

    @property
    def log(self):
        """All that the driver's processes have printed, without colours."""
        return re.sub(r"\x1b\[[0-9;]*m", "", self.launch.output)

    @property
    def guard_trips(self):
        """The lines in which the driver's guard refused a position, a velocity or a torque."""
        return re.findall(r".*not in limits.*", self.log)

    @property
    def rejections(self):
        """The trajectory controller's errors, among which is each command that it rejected."""
        return re.findall(rf".*\[ERROR\].*\[lbr\.{CONTROLLER}\].*", self.log)

    @property
    def alive(self):
        """Whether ros2_control_node still runs. It aborts when a guard trips."""
        return not re.search(r"\[ros2_control_node-\d+\]: process has (died|finished)", self.log)

    @property
    def posture(self):
        """The joint positions (7,) of the next joint state."""
        states = []
        subscription = Topic("/lbr/joint_states", JointState, newest()).subscribe(self.node, states.append)
        wait_until(lambda: states)
        self.node.destroy_subscription(subscription)
        return np.array([states[0].position[states[0].name.index(name)] for name in JOINT_NAMES])

    def controllers(self):
        """The state of each loaded controller, such as "active", by its name."""
        return {each.name: each.state for each in self._call(self._list, ListControllers.Request()).controller}

    def activate(self, name=CONTROLLER):
        self._switch_to(activate_controllers=[name])

    def deactivate(self, name=CONTROLLER):
        self._switch_to(deactivate_controllers=[name])

    def _switch_to(self, **names):
        answer = self._call(self._switch, SwitchController.Request(strictness=SwitchController.Request.STRICT, **names))
        assert answer.ok, f"the controller manager refused {names}"

    def _call(self, client, request):
        wait_until(client.service_is_ready, START_SECONDS)
        future, answered = client.call_async(request), threading.Event()
        future.add_done_callback(lambda _: answered.set())
        assert future.done() or answered.wait(30), f"{client.srv_name} gave no answer"
        return future.result()


@contextmanager
def mock_driver(*, model="iiwa14", controllers=None, shared_memory=False):
    """Yields the `Driver` of lbr_bringup's mock.launch.py, on a new ROS domain that all started inside will join.

    `controllers` is a whole controller file; by default the one that we ship. `shared_memory` is as for `ros2`.
    """
    with _driver("mock.launch.py", model, controllers, shared_memory, [], None) as driver:
        yield driver


@contextmanager
def fri_driver(*, model="iiwa14", controllers=None, shared_memory=False, start=BENT, period=0.01, **hardware):
    """As `mock_driver`, for hardware.launch.py against a cabinet with that `start` posture and send `period`.

    `hardware` changes entries of the driver's lbr_system_config.yaml, as in `open_loop=False`.
    """
    assert is_isolated(), "the FRI client listens on every interface, so call ros.isolation.isolate first"
    system = yaml.safe_load(_drivers_file("lbr_system_config.yaml").read_text())
    system["hardware"].update(hardware)
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file, running_cabinet(start, period) as cabinet:
        yaml.safe_dump(system, file)
        file.flush()
        arguments = [f"sys_cfg:={file.name}"]
        with _driver("hardware.launch.py", model, controllers, shared_memory, arguments, cabinet) as driver:
            wait_until(lambda: cabinet.session == Session.COMMANDING_ACTIVE)
            yield driver


@contextmanager
def ros2(*arguments, shared_memory=False):
    """Yields the `Terminal` of a `ros2` command. Nothing that it started outlives the block.

    It runs with our DDS profile, unless `shared_memory` asks for Fast DDS's defaults.
    """
    with ExitStack() as stack:
        with environment({} if shared_memory else transport_variables()):
            running = stack.enter_context(terminal("ros2", *arguments))
        try:
            yield running
            running.press_ctrl_c()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(running.process.pid, signal.SIGKILL)


@contextmanager
def spinning_node(name):
    """Yields a node that a background thread serves."""
    context, done = Context(), threading.Event()
    with without_shared_memory():
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = Node(name, context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def spin():
        while not done.is_set():
            with suppress(rclpy.executors.InvalidHandle):  # A test has destroyed a subscription.
                executor.spin_once(timeout_sec=0.1)

    thread = threading.Thread(target=spin)
    thread.start()
    try:
        yield node
    finally:
        done.set()
        thread.join()
        leave_graph(node)


@contextmanager
def _driver(launch_file, model, controllers, shared_memory, arguments, cabinet):
    spawned = [CONTROLLER, "joint_state_broadcaster"]
    spawned += ["lbr_state_broadcaster", "force_torque_broadcaster"] if cabinet else []
    with private_domain(), tempfile.TemporaryDirectory() as folder:
        arguments = [*arguments, f"model:={model}", f"ctrl_cfg:={controllers or _shipped_controllers(Path(folder))}"]
        with (
            ros2("launch", "lbr_bringup", launch_file, *arguments, shared_memory=shared_memory) as launch,
            spinning_node("driver_test") as node,
        ):
            driver = Driver(launch, node, cabinet)

            def started():
                assert launch.process.poll() is None and "process has died" not in driver.log, "the driver has failed"
                return len(re.findall(r"\[spawner-\d+\]: process has finished", driver.log)) == len(spawned)

            wait_until(started, START_SECONDS)
            assert driver.controllers() == dict.fromkeys(spawned, "active")
            yield driver


def _drivers_file(name):
    return get_package_share_path("lbr_description") / "ros2_control" / name


def _shipped_controllers(folder):
    """The file that docs/real-robot.md has the user make."""
    with (folder / "controllers.yaml").open("w") as file:
        subprocess.run([*BOUNDPLANNER, "controllers"], stdout=file, check=True)
    return folder / "controllers.yaml"

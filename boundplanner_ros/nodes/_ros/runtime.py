"""What every node process shares: start-up, parameters, signals and the executor loop."""

from __future__ import annotations

import gc
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import rclpy
from builtin_interfaces.msg import Time
from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer
from threadpoolctl import threadpool_limits

from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import BoundPlannerError, InputError
from boundplanner_ros.nodes._ros.leaving import leave_graph
from boundplanner_ros.nodes._ros.transport import without_shared_memory
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import load_node_settings
from boundplanner_ros.settings.files import declarations, flatten, load_settings

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
FINISH_SECONDS = 4.0
"""How long a node may take to wind down; a verified trajectory ends within 2 s."""


class Runtime:
    """A node with its settings. Each setting is a parameter, on top of the files in `settings_files`."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.origin: int = node.get_clock().now().nanoseconds
        """Nanoseconds on the ROS clock at which `now` is zero."""
        self.turn: Callable[[Executor, float], None] = lambda executor, seconds: executor.spin_once(seconds)
        """What `spin` repeats. It returns within about these seconds."""
        names = node.get_parameters_by_prefix("")
        self._given: dict[str, Any] = {name: node.get_parameter(name).value for name in names}
        self._own = ["use_sim_time"]
        self._live: tuple[str, ...] = ()
        self._on_change: Callable[[Settings], None] = lambda settings: None
        self._finishers: list[Callable[[], bool]] = []
        files = self.parameter("settings_files", [""], "Settings files; later ones and parameters take precedence.")
        overrides = {name: value for name, value in self._given.items() if _is_setting(name)}
        paths = list(filter(None, [files] if isinstance(files, str) else files))
        self.command_topic = load_settings(paths, overrides).driver.command_topic
        """As it was set. `settings` has the name after remapping, since that decides whether the arm is a real one."""
        overrides["driver.command_topic"] = _resolved(node, self.command_topic)
        self.settings = load_node_settings(paths, overrides)
        for name, value in flatten(self.settings).items():
            about = declarations()[name][0].metadata
            self._declare(name, list(value) if isinstance(value, tuple) else value, about["meaning"], about["unit"])

    def now(self) -> float:
        """Seconds after `origin` on the ROS clock, which follows `use_sim_time`."""
        return float(self.node.get_clock().now().nanoseconds - self.origin) * 1e-9

    def stamp(self) -> Time:
        """The present, for a header."""
        return self.node.get_clock().now().to_msg()

    def wake(self) -> None:
        """Makes the executor look again at what it awaits. Another thread calls this after completing a future."""
        if self.node.executor is not None:
            self.node.executor.wake()

    def parameter(self, name: str, default: Any, meaning: str) -> Any:
        """Declares a parameter that is not a setting, and returns its value."""
        value = self._given.get(name, default)
        if isinstance(default, str):
            value = str(value)  # A folder named 2026 arrives as a number.
        self._own.append(name)
        self._declare(name, value, meaning)
        return value

    def every(self, seconds: float, callback: Callable[[], None]) -> Timer:
        """A timer on the steady clock, which runs even while simulated time stands still."""
        return self.node.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def on_settings_change(self, names: Sequence[str], callback: Callable[[Settings], None]) -> None:
        """Lets the named settings, or whole sections as `section.`, change while the node runs.

        `callback` gets the new settings, and may raise `InputError` to refuse them.
        """
        self._live = tuple(names)
        self._on_change = callback

    def on_shutdown(self, finish: Callable[[], bool]) -> None:
        """After a signal the node runs on, and `finish` is called until it returns true or `FINISH_SECONDS` pass."""
        self._finishers.append(finish)

    def spin(self) -> None:
        """Runs the callbacks until a signal arrives and the node has wound down."""
        self._check_names()
        self.node.add_on_set_parameters_callback(self._set_parameters)
        signals: list[int] = []
        for number in STOP_SIGNALS:
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup keeps its meaning.
                signal.signal(number, lambda received, _: signals.append(received))
        executor = SingleThreadedExecutor()
        executor.add_node(self.node)
        gc.collect()
        gc.freeze()  # Otherwise a full collection walks all that was imported, which takes several ticks.
        while not signals:
            self.turn(executor, 0.1)
        # Launch may pass on a Ctrl-C that we have had. As Python ends, it gives a handled signal its default back.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        deadline = time.monotonic() + FINISH_SECONDS
        while (unfinished := [finish for finish in self._finishers if not finish()]) and time.monotonic() < deadline:
            self._finishers = unfinished
            self.turn(executor, 0.01)

    def _declare(self, name: str, value: Any, meaning: str, unit: str = "") -> None:
        if self.node.has_parameter(name):
            self.node.undeclare_parameter(name)
        descriptor = ParameterDescriptor(description=f"{meaning} ({unit})" if unit else meaning, dynamic_typing=True)
        self.node.declare_parameter(name, value, descriptor, ignore_override=True)

    def _check_names(self) -> None:
        for name in self._given:
            if name not in self._own and not _is_setting(name) and not name.startswith(("qos_overrides.", "start_")):
                raise InputError(f"unknown parameter {name!r}{suggestion(name, [*self._own, *declarations()])}")

    def _set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        changes = {parameter.name: parameter.value for parameter in parameters}
        try:
            if fixed := [name for name in changes if not name.startswith(self._live)]:
                raise InputError(f"{', '.join(fixed)} cannot change while this node runs; restart it")
            settings = load_settings(overrides=changes, base=self.settings)
            self._on_change(settings)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        return SetParametersResult(successful=True)


def run_node(name: str, build: Callable[[Runtime], object], argv: Sequence[str] | None = None) -> int:
    """Starts the node `name`, lets `build` create its endpoints, and runs it until a signal. Returns the exit code.

    `argv` holds the command line's arguments, without the program's name.
    """
    _cap_threads()
    arguments = [name, *(sys.argv[1:] if argv is None else argv)]
    node = None
    try:
        with without_shared_memory():
            # rclpy's own handler shuts the context down at once, after which no braking command could be sent.
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
            node = Node(name, automatically_declare_parameters_from_overrides=True)
        runtime = Runtime(node)
        adapter = build(runtime)
        runtime.spin()
        del adapter
    except BoundPlannerError as error:
        (node.get_logger() if node else get_logger(name)).fatal(str(error))
        return 2
    except KeyboardInterrupt:
        return 0
    finally:
        if node:
            leave_graph(node)
        rclpy.try_shutdown()
    return 0


def _resolved(node: Node, topic: str) -> str:
    try:
        return str(node.resolve_topic_name(topic))
    except Exception as error:  # rclpy has no public name for what it raises here.
        raise InputError(f"driver.command_topic is {topic!r}, which is no topic name: {error}") from None


def _is_setting(name: str) -> bool:
    return "." in name and not name.startswith("qos_overrides.")


def _cap_threads() -> None:
    """One thread for linear algebra, in the libraries that are loaded and in those to come."""
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    threadpool_limits(1)

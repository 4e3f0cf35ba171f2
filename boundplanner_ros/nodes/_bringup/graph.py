"""The one description of the node graph, which the launch files, `up`, the demo and the tests all start from."""

from __future__ import annotations

import json
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.errors import InputError
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.driver import SIMULATED_NAMESPACE
from boundplanner_ros.settings.drivers import driver_profile, hardware_defaults
from boundplanner_ros.settings.files import flatten, load_settings

_DRIVER_TOPICS = ("driver.command_topic", "driver.joint_states_topic", "driver.description_topic")
MOCK_NAMESPACE = "/mock/"
"""Of ros2_control on mock hardware."""


@dataclass(frozen=True)
class GraphNode:
    """One process. `name` is its module in `nodes`, and its executable in a colcon install."""

    name: str
    parameters: Mapping[str, object]

    @property
    def essential(self) -> bool:
        """Whether the arm cannot move without it."""
        return self.name in ("sim_robot", "planner", "mpc")

    @property
    def arguments(self) -> list[str]:
        """The parameters as ROS arguments."""
        pairs = (("-p", f"{name}:={_parameter_text(value)}") for name, value in self.parameters.items())
        return ["--ros-args", *(word for pair in pairs for word in pair)]

    @property
    def command(self) -> list[str]:
        """The command line that runs the node with this Python."""
        return [sys.executable, "-m", f"boundplanner_ros.nodes.{self.name}", *self.arguments]


@dataclass(frozen=True)
class Graph:
    """Which nodes run, and with which settings."""

    scene: str | Path = ""
    """A scene file, or the name of a shipped scene."""
    settings_files: Sequence[str | Path] = ()
    overrides: Mapping[str, object] = field(default_factory=dict)
    """Settings by `section.field`, which take precedence over the files."""
    driver: str = ""
    """A driver profile. The simulated robot imitates that driver, but on its own topics."""
    hardware: bool = False
    """Command the real arm, in place of the simulated robot."""
    mock: bool = False
    """With `hardware`: the arm is ros2_control's mock hardware, which the launch file starts on topics of its own."""
    record: str | Path | None = None
    """The bag's folder; empty for a name from the date."""
    rviz_helper: bool = False
    view: bool = False
    use_sim_time: bool = False
    only: Sequence[str] = ()
    """If given, the nodes that run on this computer. The mock hardware counts as the node `mock`."""

    @cached_property
    def settings(self) -> Settings:
        """What every node runs with. Raises `InputError`."""
        driver = self.driver or (DRIVERS[0] if self.hardware else "")
        base = load_settings([driver_profile(driver)], base=hardware_defaults()) if driver else Settings()
        if self.hardware and not self.mock:
            return load_settings(self.settings_files, self.overrides, base)
        namespace = MOCK_NAMESPACE if self.mock else SIMULATED_NAMESPACE
        simulated = flatten(Settings())
        own_topics = {name: simulated[name].replace(SIMULATED_NAMESPACE, namespace) for name in _DRIVER_TOPICS}
        base = load_settings(overrides=own_topics | {"driver.cabinet_topics": ()}, base=base)
        settings = load_settings(self.settings_files, self.overrides, base)
        for name, topic in flatten(settings).items():
            if name in _DRIVER_TOPICS and topic and not topic.startswith(namespace):
                arm = "mock hardware" if self.mock else "simulated robot"
                remedy = "leave out `mock`" if self.mock else "use iiwa.launch.py or `boundplanner up --hardware`"
                raise InputError(f"{name} is {topic}, but the {arm} stays below {namespace}; for a real arm {remedy}")
        return settings

    @cached_property
    def start(self) -> tuple[float, ...]:
        """Where a simulated or mock arm begins: `sim.start`, or else the scene's. Empty stands for its home."""
        start = None
        if self.scene:
            from boundplanner_ros.robot.model import load_robot  # Slow to import.
            from boundplanner_ros.scene.files import load_scene

            start = load_scene(self.scene, load_robot(self.settings)).start
        return self.settings.sim.start or (() if start is None else tuple(map(float, start)))

    def nodes(self) -> list[GraphNode]:
        """The nodes in the order of starting. They stop in reverse, so the MPC brakes while the rest still run."""
        wanted: dict[str, dict[str, object] | None] = {
            "recorder": None if self.record is None else {"folder": self.record},
            "sim_robot": None if self.hardware else {},
            "rviz_helper": {} if self.rviz_helper else None,
            "view": {} if self.view else None,
            "planner": {"scene": self.scene} if self.scene else {},
            "mpc": {},
        }
        shared = self._shared_parameters()
        nodes = [GraphNode(name, shared | own) for name, own in wanted.items() if own is not None]
        names = [node.name for node in nodes] + (["mock"] if self.mock else [])
        if unknown := [name for name in self.only if name not in names]:
            raise InputError(f"this graph has no node {unknown[0]!r}; it has {', '.join(names)}")
        return [node for node in nodes if not self.only or node.name in self.only]

    def _shared_parameters(self) -> dict[str, object]:
        """Values and not files, so that a node that starts later agrees with the others even if a file has changed."""
        values = flatten(self.settings)
        # The simulator's own defaults are left out, so that a node that is remapped to a real driver turns gentle.
        defaults = flatten(Settings() if self.settings.driver.simulated else hardware_defaults())
        shared = {name: value for name, value in values.items() if value != defaults[name]}
        if self.start:
            shared["sim.start"] = self.start
        return shared | ({"use_sim_time": True} if self.use_sim_time else {})


def _parameter_text(value: object) -> str:
    """YAML for ROS's parser. All but flags go as quoted text: ROS has no empty lists, and would guess at types."""
    if isinstance(value, bool):
        return json.dumps(value)
    text = json.dumps(value, ensure_ascii=False) if isinstance(value, tuple) else str(value)
    return json.dumps(text, ensure_ascii=False)

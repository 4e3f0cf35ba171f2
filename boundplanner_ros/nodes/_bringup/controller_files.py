"""A driver's own ros2_control parameter file, with the values that our commands need.

Each release of a driver starts other broadcasters from that file, so no whole file of ours could serve them all.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path

import yaml

from boundplanner_ros._support.document import decode, read_bytes
from boundplanner_ros._support.resources import share_path
from boundplanner_ros.errors import InputError
from boundplanner_ros.nodes._bringup.domain import is_humble

_DRIVERS_FILES = {
    "lbr_fri_ros2_stack": (  # From its newest release to its oldest.
        "lbr_ros2_control/config/controllers/hardware.yaml",
        "lbr_description/ros2_control/hardware_controllers.yaml",
        "lbr_description/ros2_control/lbr_controllers.yaml",
        "lbr_ros2_control/config/lbr_controllers.yaml",
    ),
    "iiwa_ros2": ("iiwa_description/config/iiwa_controllers.yaml",),
    "kuka_drivers": ("kuka_sunrise_fri_driver/config/joint_trajectory_controller_config.yaml",),
}
_MAX_BYTES = 1 << 20
_PARAMETERS = "ros__parameters"


def overrides_path(distro: str = "") -> Path:
    """The shipped values for a trajectory controller of `distro`, humble or jazzy; by default the sourced ROS's."""
    return share_path("config", "drivers", "controllers", f"{distro or ('humble' if is_humble() else 'jazzy')}.yaml")


def drivers_file(driver: str) -> Path:
    """The file in which that installed driver configures its trajectory controller. Raises `InputError`."""
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    paths = (Path(prefix, "share", name) for prefix in prefixes for name in _DRIVERS_FILES.get(driver, ()))
    if found := next(filter(Path.is_file, paths), None):
        return found
    raise InputError(f"the controller file of {driver} was not found; source the driver's workspace, or name the file")


def with_overrides(path: Path, controller: str, distro: str = "") -> str:
    """The parameter file at `path`, with our values set for the node named `controller`. Raises `InputError`.

    It works on YAML's syntax tree, as ROS and Python would read different types from the same words.
    """
    try:
        document = yaml.compose(decode(read_bytes(path, _MAX_BYTES), str(path)), yaml.SafeLoader)
        sections = list(_sections(document, controller))
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not a ROS parameter file: {error}") from None
    if not sections:
        raise InputError(f"{path} has no {_PARAMETERS} for {controller}; check the file and --driver")
    for section in sections:
        shipped = yaml.compose(overrides_path(distro).read_text(encoding="utf-8"), yaml.SafeLoader)
        ours = next(_sections(shipped, "joint_trajectory_controller")).value
        names = [name.value for name, _ in ours]
        section.value = [(name, value) for name, value in section.value if name.value not in names] + ours
    return str(yaml.serialize(document, Dumper=yaml.SafeDumper, allow_unicode=True))


def _sections(node: yaml.Node | None, controller: str, name: str = "") -> Iterator[yaml.MappingNode]:
    """Each mapping of parameters for that controller. A namespace may be part of a key, or a mapping around it."""
    for key, value in node.value if isinstance(node, yaml.MappingNode) else ():
        if key.value != _PARAMETERS:
            yield from _sections(value, controller, str(key.value))
        elif name.rpartition("/")[2] == controller and isinstance(value, yaml.MappingNode):
            yield value

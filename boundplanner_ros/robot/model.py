"""`load_robot`: from the settings to the robot's record, by way of the cache."""

from __future__ import annotations

import math
import os
import pickle
import sys
from pathlib import Path
from xml.etree.ElementTree import tostring

import numpy as np
from numpy.typing import ArrayLike

from boundplanner_ros._support.arguments import require, wrong_kind
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros._support.cache import cache_key
from boundplanner_ros._support.document import read_bytes
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import Pose, finite_array
from boundplanner_ros.robot.loading.description import mesh_paths, read_description
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.loading.tool import tool_parts
from boundplanner_ros.robot.mismatch import model_mismatch, with_driver_limits
from boundplanner_ros.robot.records import Robot
from boundplanner_ros.scene.mesh_files import MAX_MESH_BYTES
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.robot import SHIPPED_MODELS, RobotSettings

__all__ = ["Robot", "as_posture", "load_robot", "model_mismatch", "require_robot_and_settings", "with_driver_limits"]

_DEFAULTS = Settings()


def load_robot(settings: Settings | str | Path = _DEFAULTS) -> Robot:
    """Loads an arm: its kinematics, its limits, and the spheres and tool that collisions are checked with.

    The first load of an own URDF fits its spheres, which takes seconds; later loads come from the cache. Every load
    of one prints on standard error the chain and the TCP, and warns of all that is assumed or cannot be checked.

    Args:
        settings: `"iiwa14"`, `"iiwa7"`, or the path or `package://` address of a URDF or xacro file. For another tool,
            TCP or joint names, give `Settings`, of which the sections `robot` and `driver` count.

    Raises:
        InputError: Naming the model and what is wrong with it or with the settings.
    """
    settings = _as_settings(settings)
    try:
        description = read_description(settings.robot)
        tool = tool_parts(settings.robot)

        def build() -> tuple[Robot, list[str]]:
            # Pinocchio, SciPy and numba are slow to import.
            from boundplanner_ros.robot.collision.wrist import unchecked_contacts
            from boundplanner_ros.robot.loading.build import build_robot

            robot, notes = build_robot(description, tool, settings)
            return robot, notes + unchecked_contacts(robot)

        driver = settings.driver
        inputs = cache_key(
            tostring(description.urdf),
            tostring(description.srdf),
            repr(description.joint_limits),
            pickle.dumps(tool),
            repr((settings.robot, driver.joint_names, driver.base_frame, driver.flange_frame)),
            *(read_bytes(path, MAX_MESH_BYTES) for path in mesh_paths(description.urdf)),
        )
        robot, warnings = remembered(inputs, build, __name__)
    except (InputError, OSError) as error:
        raise InputError(f"robot model {settings.robot.model}: {error}") from None
    except RecursionError:
        raise InputError(f"robot model {settings.robot.model}: its elements or links are nested too deeply") from None
    if not _is_stock(settings):
        print(_summary(robot), file=sys.stderr)
    for warning in warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    return robot


def print_stock_chain(robot: Robot, settings: Settings) -> None:
    """For nodes and commands: prints the chain and the TCP of a shipped arm, as `load_robot` does of any other."""
    if _is_stock(settings):
        print(_summary(robot), file=sys.stderr)


def _is_stock(settings: Settings) -> bool:
    return settings.robot.model in SHIPPED_MODELS and not settings.robot.flange_link


def _summary(robot: Robot) -> str:
    """The chain and the TCP that were chosen."""
    on_flange = robot.link_frames[robot.flange_frame][1].inverse() @ robot.tcp
    place = ", ".join(f"{value:g}" for value in on_flange.position.round(5) + 0.0)
    turn = math.degrees(Pose().distance_to(on_flange)[1])
    return (
        f"Robot {robot.name}: the chain runs from {robot.base_frame} to the flange {robot.flange_frame}, by the "
        f"{robot.joint_count} joints {', '.join(robot.joint_names)}. The TCP is at [{place}] m in {robot.flange_frame}"
        f"{f', turned by {turn:.1f}°' if turn > 0.05 else ''}. The tool has {len(robot.tool)} "
        f"part{'' if len(robot.tool) == 1 else 's'}."
    )


def _as_settings(value: object) -> Settings:
    if isinstance(value, Settings):
        return value
    if not isinstance(value, str | os.PathLike):
        raise wrong_kind(value, "load_robot's argument", "a model's name, the path of a URDF, or Settings")
    model = os.fspath(value)
    if model.lower().endswith((".yaml", ".yml", ".json")):
        raise InputError(f"{model} is not a URDF; for a file of settings, use load_robot(load_settings({model!r}))")
    return Settings(robot=RobotSettings(model=model))


def require_robot_and_settings(robot: object, settings: object) -> None:
    """Checks the first two arguments of the classes that work for one robot. Raises `InputError`."""
    require(robot, Robot, "the first argument", "the Robot that load_robot returns")
    require(settings, Settings, "the second argument", "Settings, such as load_settings returns")


def as_posture(robot: Robot, values: ArrayLike | None, name: str) -> Floats:
    """A user's joint positions (n,) or a posture's name, as a new array. They may be past a limit.

    Raises:
        InputError: About `name`.
    """
    if values is None or not hasattr(values, "__len__"):
        raise wrong_kind(values, name, f"{robot.joint_count} joint positions, such as robot.home")
    posture = finite_array(robot.resolved(values), (-1,), name)
    if len(posture) != robot.joint_count:
        raise InputError(f"{name} has {len(posture)} joint positions, but the robot has {robot.joint_count}")
    lower, upper = robot.position_limits
    absurd = np.maximum(lower - posture, posture - upper) > math.tau
    if absurd.any():
        joint = int(absurd.argmax())
        raise InputError(
            f"{name} has {robot.joint_names[joint]} at {posture[joint]:g}, far beyond its limit; "
            "joint positions are in radians and metres, so convert degrees with numpy.radians"
        )
    return posture

"""`load_robot`: from the settings to the robot's record, by way of the cache."""

from __future__ import annotations

import pickle
import sys
from xml.etree.ElementTree import tostring

from boundplanner_ros._support.cache import cache_key
from boundplanner_ros._support.document import read_bytes
from boundplanner_ros.errors import InputError
from boundplanner_ros.robot.loading.description import mesh_paths, read_description
from boundplanner_ros.robot.loading.store import remembered
from boundplanner_ros.robot.loading.tool import tool_parts
from boundplanner_ros.robot.mismatch import model_mismatch, with_driver_limits
from boundplanner_ros.robot.records import Robot
from boundplanner_ros.scene.mesh_files import MAX_MESH_BYTES
from boundplanner_ros.settings import Settings

__all__ = ["Robot", "load_robot", "model_mismatch", "with_driver_limits"]

_DEFAULTS = Settings()


def load_robot(settings: Settings = _DEFAULTS) -> Robot:
    """The arm of `settings.robot`, under the names of `settings.driver`.

    The first load of an own URDF fits its spheres, which takes a while; later loads come from the cache. Every load
    names on standard error the parts of the tool that cannot be checked against the wrist.

    Raises:
        InputError: naming the model and what is wrong with it or with the settings.
    """
    try:
        description = read_description(settings.robot)
        tool = tool_parts(settings.robot)

        def build() -> tuple[Robot, list[str]]:
            # Pinocchio, SciPy and numba are slow to import.
            from boundplanner_ros.robot.collision.wrist import unchecked_contacts
            from boundplanner_ros.robot.loading.build import build_robot

            robot = build_robot(description, tool, settings)
            return robot, unchecked_contacts(robot)

        driver = settings.driver
        inputs = cache_key(
            tostring(description),
            pickle.dumps(tool),
            repr((settings.robot, driver.joint_names, driver.base_frame, driver.flange_frame)),
            *(read_bytes(path, MAX_MESH_BYTES) for path in mesh_paths(description)),
        )
        robot, warnings = remembered(inputs, build, "boundplanner_ros.robot.loading.build")
    except (InputError, OSError) as error:
        raise InputError(f"robot model {settings.robot.model}: {error}") from None
    for warning in warnings:
        print(f"Warning: {warning}.", file=sys.stderr)
    return robot

"""Online motion planning and control for robot arms with convex sets.

`Planner` turns a goal into a `BoundedPath`, `BoundMPC` follows that, and `GoalExecutive` runs goals through both.
Each name is imported when it is first used, so importing this package loads neither rclpy, numba nor acados.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING, Any

from boundplanner_ros._support.moved import MovedModules

__version__ = "0.1.0"

_PUBLIC = {
    "bounded_path": ("BoundedPath", "Horizon"),
    "control.bound_mpc": ("BoundMPC",),
    "control.trajectory": ("Trajectory",),
    "errors": ("BoundPlannerError", "BuildError", "InputError", "PlanningError"),
    "executive.driver": ("GoalHandle",),
    "executive.goal_executive": ("GoalExecutive",),
    "geometry.pose": ("Pose",),
    "geometry.shapes": ("Box", "Convex", "Cylinder", "Hull", "Sphere"),
    "goal": ("Freedom", "GoalState", "JointGoal", "PoseGoal"),
    "nodes.client": ("Client", "GraphError", "Motion", "Outcome"),
    "planning.planner": ("Planner",),
    "preview": ("Preview",),
    "robot.model": ("Robot", "load_robot"),
    "scene.clouds.depth": ("depth_to_points",),
    "scene.files": ("load_problems", "load_scene"),
    "scene.meshes": ("convex_parts",),
    "scene.scene": ("Obstacle", "Scene"),
    "settings": ("Settings",),
    "settings.files": ("load_settings",),
    "simulation.closed_loop": ("ClosedLoop", "Run"),
    "twist": ("Twist",),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = [
    "BoundMPC",
    "BoundPlannerError",
    "BoundedPath",
    "Box",
    "BuildError",
    "Client",
    "ClosedLoop",
    "Convex",
    "Cylinder",
    "Freedom",
    "GoalExecutive",
    "GoalHandle",
    "GoalState",
    "GraphError",
    "Horizon",
    "Hull",
    "InputError",
    "JointGoal",
    "Motion",
    "Obstacle",
    "Outcome",
    "Planner",
    "PlanningError",
    "Pose",
    "PoseGoal",
    "Preview",
    "Robot",
    "Run",
    "Scene",
    "Settings",
    "Sphere",
    "Trajectory",
    "Twist",
    "convex_parts",
    "depth_to_points",
    "load_problems",
    "load_robot",
    "load_scene",
    "load_settings",
]

if TYPE_CHECKING:
    from boundplanner_ros.bounded_path import BoundedPath, Horizon
    from boundplanner_ros.control.bound_mpc import BoundMPC
    from boundplanner_ros.control.trajectory import Trajectory
    from boundplanner_ros.errors import BoundPlannerError, BuildError, InputError, PlanningError
    from boundplanner_ros.executive.driver import GoalHandle
    from boundplanner_ros.executive.goal_executive import GoalExecutive
    from boundplanner_ros.geometry.pose import Pose
    from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Hull, Sphere
    from boundplanner_ros.goal import Freedom, GoalState, JointGoal, PoseGoal
    from boundplanner_ros.nodes.client import Client, GraphError, Motion, Outcome
    from boundplanner_ros.planning.planner import Planner
    from boundplanner_ros.preview import Preview
    from boundplanner_ros.robot.model import Robot, load_robot
    from boundplanner_ros.scene.clouds.depth import depth_to_points
    from boundplanner_ros.scene.files import load_problems, load_scene
    from boundplanner_ros.scene.meshes import convex_parts
    from boundplanner_ros.scene.scene import Obstacle, Scene
    from boundplanner_ros.settings import Settings
    from boundplanner_ros.settings.files import load_settings
    from boundplanner_ros.simulation.closed_loop import ClosedLoop, Run
    from boundplanner_ros.twist import Twist
else:

    def __getattr__(name: str) -> Any:
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


sys.meta_path.append(MovedModules())

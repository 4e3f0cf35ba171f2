"""Keeps the module paths of release 0.1.0 importable. None of them is public, and each warns of its new place."""

from __future__ import annotations

import importlib
import warnings
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_PACKAGE = "boundplanner_ros."
MODULES = {
    "arrays": "_support.arrays",
    "cache": "_support.cache",
    "geometry.compiled": "_support.compiled",
    "document": "_support.document",
    "entry": "_support.entry",
    "resources": "_support.resources",
    "control.acados_env": "control.mpc.acados_env",
    "control.bounds": "control.mpc.bounds",
    "control.build": "control.mpc.build",
    "control.rows": "control.mpc.constraints",
    "control.layout": "control.mpc.layout",
    "control.follower": "control.mpc.mpc",
    "control.ocp": "control.mpc.ocp",
    "control.reference": "control.mpc.reference",
    "control.proposer": "control.mpc.rti_step",
    "control.solver": "control.mpc.solver",
    "control.braking": "control.safety.braking",
    "control.surroundings": "control.safety.mpc_checker",
    "control.controller": "control.safety.supervisor",
    "control.verifier": "control.safety.verifier",
    "control.watchdog": "control.safety.watchdog",
    "evaluation.bag_format": "evaluation.bags.bag_format",
    "evaluation.bag_reader": "evaluation.bags.bag_reader",
    "evaluation.bag_writer": "evaluation.bags.bag_writer",
    "evaluation.decoding": "evaluation.bags.decoding",
    "evaluation.mcap_file": "evaluation.bags.mcap_file",
    "evaluation.recording": "evaluation.bags.recording",
    "evaluation.robot_text": "evaluation.bags.robot_text",
    "evaluation.sqlite_file": "evaluation.bags.sqlite_file",
    "evaluation.figures": "evaluation.output.figures",
    "evaluation.picture": "evaluation.output.picture",
    "evaluation.replay": "evaluation.output.replay",
    "evaluation.report": "evaluation.output.report",
    "evaluation.tables": "evaluation.output.tables",
    "nodes.cloud_sources": "executive.cloud_sources",
    "nodes.controller_link": "executive.controller_monitor",
    "nodes.pursuit": "executive.goal_executive",
    "nodes.scene_keeper": "executive.scene_monitor",
    "geometry.tree": "geometry.bvh",
    "planning.mission": "goal",
    "nodes.demo": "nodes._bringup.demo",
    "nodes.doctor": "nodes._bringup.doctor",
    "nodes.domain": "nodes._bringup.domain",
    "nodes.findings": "nodes._bringup.findings",
    "nodes.graph": "nodes._bringup.graph",
    "nodes.launch_plan": "nodes._bringup.launch_plan",
    "nodes.launching": "nodes._bringup.launching",
    "nodes.processes": "nodes._bringup.processes",
    "nodes.connection": "nodes._client.connection",
    "nodes.motion": "nodes._client.motion",
    "nodes.handle_markers": "nodes._display.handle_markers",
    "nodes.marker_server": "nodes._display.marker_server",
    "nodes.markers": "nodes._display.markers",
    "nodes.viewer": "nodes._display.viewer",
    "nodes.priority": "nodes._ros.priority",
    "nodes.mpc_reports": "nodes._mpc.reports",
    "nodes.goal_action": "nodes._planner.goal_action",
    "nodes.scene_changes": "nodes._planner.scene_changes",
    "nodes.worker": "nodes._planner.worker",
    "nodes.conversions": "nodes._ros.conversions",
    "nodes.diagnostics": "nodes._ros.diagnostics",
    "nodes.frames": "nodes._ros.frames",
    "nodes.goal_messages": "nodes._ros.goal_messages",
    "nodes.leaving": "nodes._ros.leaving",
    "nodes.obstacle_messages": "nodes._ros.obstacle_messages",
    "nodes.runtime": "nodes._ros.runtime",
    "nodes.topics": "nodes._ros.topics",
    "nodes.transport": "nodes._ros.transport",
    "nodes.visitor": "nodes._ros.visitor",
    "planning.wrap": "planning.convex.corridor",
    "planning.exploration": "planning.convex.exploration",
    "planning.geodesic": "planning.convex.geodesic",
    "planning.graph": "planning.convex.graph",
    "planning.route": "planning.convex.route",
    "planning.shortcuts": "planning.convex.shortcuts",
    "planning.spirals": "planning.convex.spirals",
    "planning.via_points": "planning.convex.via_points",
    "planning.workspace": "planning.convex.workspace",
    "planning.band": "planning.joint.elastic_band",
    "planning.goal_postures": "planning.joint.goal_postures",
    "robot.inverse": "planning.joint.ik",
    "planning.chains": "planning.joint.joint_paths",
    "planning.joint_search": "planning.joint.search",
    "planning.task": "planning.query",
    "robot.body": "robot.collision.body",
    "robot.clearance": "robot.collision.clearance",
    "robot.contacts": "robot.collision.contacts",
    "robot.build": "robot.loading.build",
    "robot.description": "robot.loading.description",
    "robot.room": "robot.fitting.fitting_volume",
    "robot.home": "robot.loading.home",
    "robot.links": "robot.loading.links",
    "robot.ranges": "robot.fitting.ranges",
    "robot.self_pairs": "robot.loading.self_pairs",
    "robot.spheres": "robot.fitting.spheres",
    "robot.store": "robot.loading.store",
    "robot.surfaces": "robot.fitting.surfaces",
    "robot.tool": "robot.loading.tool",
    "robot.urdf": "robot.loading.urdf",
    "scene.cloud_layout": "scene.clouds.layout",
    "scene.hulls": "scene.decomposition.hulls",
    "scene.splitting": "scene.decomposition.parts",
    "scene.triangles": "scene.decomposition.triangles",
}
_NAMES = {
    "Controller": "Supervisor",
    "Follower": "Mpc",
    "MissionState": "GoalState",
    "Proposer": "RtiStep",
    "Space": "CollisionChecker",
    "Surroundings": "MpcChecker",
    "Task": "PlanningQuery",
    "make_space": "make_checker",
}


def forward_to(module: str, *only: str) -> Callable[[str], Any]:
    """A module's `__getattr__` that looks names up in `module`: those given, or else all."""

    def look_up(name: str) -> Any:
        if name.startswith("__") or (only and name not in only):
            raise AttributeError(name)
        return getattr(importlib.import_module(module), _NAMES.get(name, name))

    return look_up


class MovedModules:
    """The finder and loader for `sys.meta_path`."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """The spec of an earlier path; None for any other."""
        moved = name.startswith(_PACKAGE) and name.removeprefix(_PACKAGE) in MODULES
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Leaves that to Python."""

    def exec_module(self, module: ModuleType) -> None:
        """Makes `module` stand for its successor."""
        successor = _PACKAGE + MODULES[module.__name__.removeprefix(_PACKAGE)]
        warnings.warn(f"{module.__name__} has moved to {successor}", DeprecationWarning, stacklevel=2)
        vars(module)["__getattr__"] = forward_to(successor)

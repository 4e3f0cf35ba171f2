"""Reads MotionBenchMaker's Panda problems and the Panda's sphere model, in the form that VAMP publishes them.

The folder is `resources/panda` of https://github.com/KavrakiLab/vamp. None of it is in this repository.
"""

from __future__ import annotations

import tarfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import yaml

from boundplanner_ros._support.cache import cached_file
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex, Cylinder, Shape, Sphere
from boundplanner_ros.goal import JointGoal
from boundplanner_ros.scene.files import Problem, Waypoint
from boundplanner_ros.scene.scene import Obstacle, Scene

MODEL = "panda_spherized.urdf"
ARCHIVE = "problems.tar.bz2"
JOINTS = [f"panda_joint{number}" for number in range(1, 8)]


def model_path(folder: Path) -> Path:
    """A copy of the sphere model without its soft limits. VAMP has none, and four of the goals lie beyond them."""
    robot = ElementTree.parse(folder / MODEL).getroot()
    for joint in robot.iterfind("joint"):
        for element in joint.findall("safety_controller"):
            joint.remove(element)
    return cached_file("benchmark", ElementTree.tostring(robot), ".urdf")


def read_problems(folder: Path, every: int = 1) -> list[Problem]:
    """Each `every`th problem of each family, with a joint goal. The ids are like `cage/0001`."""
    with tarfile.open(folder / ARCHIVE) as archive:
        texts = {member.name: file.read() for member in archive if (file := archive.extractfile(member))}
    problems = []
    for name in sorted(texts):
        family, _, number = name.removeprefix("problems/").removesuffix(".yaml").partition("_panda/scene")
        if number and int(number) % every == 0:
            scene = yaml.load(texts[name], yaml.CSafeLoader)
            request = yaml.load(texts[name.replace("/scene", "/request")], yaml.CSafeLoader)
            problems.append(_problem(f"{family}/{number}", scene, request))
    return problems


def _problem(name: str, scene: dict[str, Any], request: dict[str, Any]) -> Problem:
    state = request["start_state"]["joint_state"]
    start = dict(zip(state["name"], state["position"], strict=True))
    goal = {each["joint_name"]: each["position"] for each in request["goal_constraints"][0]["joint_constraints"]}
    return Problem(
        name,
        np.array([start[joint] for joint in JOINTS], float),
        Scene([_obstacle(entry) for entry in scene["world"]["collision_objects"]]),
        (Waypoint(JointGoal([goal[joint] for joint in JOINTS])),),
    )


def _obstacle(entry: dict[str, Any]) -> Obstacle:
    parts = zip(entry["primitives"], entry["primitive_poses"], strict=True)
    placed = tuple(Convex(_shape(primitive), _pose(pose)) for primitive, pose in parts)
    return Obstacle(entry["id"], placed, _pose(entry["pose"]) if "pose" in entry else Pose())


def _pose(entry: dict[str, Any]) -> Pose:
    return Pose.from_quaternion(entry["position"], entry["orientation"])


def _shape(primitive: dict[str, Any]) -> Shape:
    sizes = primitive["dimensions"]
    if primitive["type"] == "cylinder":
        return Cylinder(sizes[1], sizes[0])
    return Box(np.array(sizes, float)) if primitive["type"] == "box" else Sphere(sizes[0])

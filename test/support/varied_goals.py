"""A script: does the work of `boundplanner compile` in this process, and then pursues goals of every kind.

It prints as JSON how they ended, the kernels that they had to load or compile, and those that others might have to.
"""

import ast
import gc
import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from numba.core.dispatcher import Dispatcher

import boundplanner_ros as bp
from boundplanner_ros.cli import compile as command
from boundplanner_ros.planning.planner import Attempt
from boundplanner_ros.scene.decomposition.parts import split
from support.depth_camera import DepthCamera, around, looking
from support.scenes import FLOOR, box
from support.surface import PACKAGE, module, modules

START = np.array([-0.46365, 0.45465, 0.0, -1.47461, 0.0, 1.21233, -0.46365])
"""The tool points down at (0.5, -0.25, 0.3)."""
WALL = box("wall", (0.3, 0.04, 0.35), (0.55, 0, 0.175))
CAN = bp.Obstacle("can", bp.Cylinder(0.02, 0.06), bp.Pose([0.5, -0.25, 0.25]))


def down(x, y, z, **options):
    return bp.PoseGoal(bp.Pose.from_rpy([x, y, z], [0, np.pi, 0]), **options)


def loaded():
    kernels = [item for item in gc.get_objects() if isinstance(item, Dispatcher)]
    return {(item.__name__, signature) for item in kernels for signature in item.signatures}


def named_values(name):
    """The globals that a module's plain Python names, however rarely it comes to them."""
    file = PACKAGE / f"{name.replace('.', '/')}.py"
    scope = vars(module(name))
    for statement in ast.parse(file.read_text()).body if file.is_file() else ():
        if not isinstance(scope.get(getattr(statement, "name", "")), Dispatcher):
            for node in ast.walk(statement):
                if isinstance(node, ast.Name):
                    yield scope.get(node.id)
                elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
                    yield getattr(scope.get(node.value.id), "__dict__", {}).get(node.attr)


def unloaded():
    """Kernels that Python may call, and that are not loaded. Those that only make a robot serve no goal."""
    for name in modules():
        if not name.startswith(("robot.fitting", "robot.loading", "nodes", "cli", "evaluation", "viewing")):
            idle = (item for item in named_values(name) if isinstance(item, Dispatcher) and not item.signatures)
            yield from (f"{item.__name__} in {name}" for item in idle)


def step(loop, seconds):
    for _ in range(round(seconds / loop.settings.mpc.period)):
        loop.step()


def pursue(loop, goal, scene):
    loop.reset(START, scene)
    handle = loop.set_goal(goal)
    while loop.busy and loop.now < 10:
        loop.step()
    return handle.state.value


def outcomes(robot):
    settings = bp.load_settings(overrides={"planner.time_budget": 60, "safety.evade": True, "limits.tcp_speed": 1.5})
    loop = bp.ClosedLoop(robot, settings, lagging=True)
    cell = bp.Scene([FLOOR, WALL])
    corners = 0.1 * np.eye(4, 3)[[[0, 1, 2], [0, 3, 1], [1, 3, 2]]]
    bowl = bp.Obstacle("bowl", split(corners, 0.005)[0], bp.Pose([0.5, -0.1, 0.2]))
    ball = bp.Obstacle("ball", bp.Sphere(0.05), bp.Pose([0.5, -0.7, 0.33]), [0.0, 0.4, 0.0])
    near = box("near", (0.2, 0.2, 0.1), (0.5, -0.25, 0.245))
    for name, (goal, scene) in {
        "pose": (down(0.5, 0.25, 0.3, freedom="tool_axis", elbow=0.3), cell),
        "joint": (bp.JointGoal(robot.home), cell),
        "line": (down(0.4, -0.3, 0.4, path="line"), cell),
        "via": (down(0.4, -0.3, 0.3, via=[down(0.45, -0.2, 0.5).pose], approach=0.03, retreat=0.03), cell),
        "moving": (down(0.5, -0.3, 0.35, velocity=[-0.1, 0, 0], duration=0.8), cell),
        "mesh": (down(0.5, 0.1, 0.3), bp.Scene([bowl])),
        "held": (down(0.5, 0.25, 0.3, max_tilt=0.3), cell.with_obstacles(CAN).attach("can", robot.tcp_pose(START))),
        "from inside the margin": (down(0.5, -0.25, 0.4), bp.Scene([near])),
        "refused": (down(0.55, 0, 0.2), cell),
    }.items():
        yield name, pursue(loop, goal, scene)

    loop.reset(START, bp.Scene([FLOOR]))
    camera = looking([1.5, 0, 1], [0.5, 0, 0.2])
    for _ in range(2):
        loop.send_cloud(DepthCamera(80, 60).points(camera, [around([0.55, 0, 0.15], [0.2, 0.04, 0.3])]), camera)
        step(loop, 0.1)
    yield "cloud", pursue(loop, down(0.5, 0.25, 0.3), loop.scene)

    loop.reset(START, cell)
    handle = loop.execute(loop.preview(down(0.4, -0.3, 0.4)))
    step(loop, 0.3)
    loop.servo(bp.Twist([0.0, -0.1, 0.0]))
    step(loop, 0.3)
    yield "preview, then servo", handle.state.value

    loop.reset(START, bp.Scene([FLOOR, ball]))
    step(loop, 1.2)
    yield "evasion", bool(np.abs(loop.posture - START).max() > 0.01)

    shelf = bp.load_scene("shelf")
    yield "shelf", bp.ClosedLoop(robot).run(shelf).status
    hard = bp.load_scene("open_box")
    for name, method in (("search", "auto"), ("paper", "paper")):
        planner = bp.Planner(robot, bp.Settings(planner=replace(settings.planner, method=method)))
        attempt = Attempt(avoid_routes=name == "search")
        yield name, planner.plan(hard.goals[0].goal, hard.scene, hard.start, attempt=attempt).method


def main():
    # The nodes do without the command's early route, so that counts among the goals.
    with patch.multiple(command, ProcessPoolExecutor=lambda *_, **__: ThreadPoolExecutor(1), _routes=int):
        robot = command._compile(bp.Settings())
    report = {"unloaded": sorted(set(unloaded()))}
    before = loaded()
    os.environ["CC"] = "false"
    command._routes()
    print(
        json.dumps(report | {"outcomes": dict(outcomes(robot)), "late": sorted(name for name, _ in loaded() - before)})
    )


if __name__ == "__main__":
    main()

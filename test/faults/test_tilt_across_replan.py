"""A tilt limit holds across a replan, even while the course in force is blocked."""

from dataclasses import replace

import numpy as np
import pytest

from boundplanner_ros.geometry.shapes import Convex, Sphere
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop
from support.cell import SCENE_FILE

CELL = load_scene(SCENE_FILE)
MAX_TILT = 0.02


@pytest.mark.parametrize("seconds_ahead", [0.45, 0.7])
def test_every_command_keeps_the_tilt_limit_when_a_ball_forces_a_replan(seconds_ahead):
    loop = ClosedLoop(load_robot(), load_settings(overrides={"planner.time_budget": 60}))
    loop.reset(CELL.start, CELL.scene)
    loop.set_goal(replace(CELL.goals[0].goal, max_tilt=MAX_TILT))
    for _ in range(40):
        loop.step()
    ahead = loop.controller.mpc.trajectory.sample(np.array([loop.now + seconds_ahead]))[0][0]
    loop.set_scene(CELL.scene.with_obstacles(Obstacle("ball", (Convex(Sphere(0.02)),), loop.robot.tcp_pose(ahead))))
    axis, tilts = loop.history.paths[0].tilt.axis, []
    for _ in range(100):
        loop.step()
        # The arm runs a command to its end if the next is lost.
        for posture in loop.controller.horizon(loop.now).postures:
            tilts.append(np.arccos(min(1.0, loop.robot.tcp_pose(posture).rotation[2] @ axis)))
    assert len(loop.history.paths) > 1
    assert max(tilts) <= MAX_TILT + 1e-5

"""The planner and the closed loop as a plain library, without ROS."""

import numpy as np

from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Box, Convex
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.settings import Settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop


def pointing_down(x: float, y: float, z: float) -> PoseGoal:
    return PoseGoal(Pose.from_rpy([x, y, z], np.radians([180, 0, 180])))


settings = Settings()
robot = load_robot(settings)
start = np.radians([-38, 42, 0, -80, 0, 58, -38])
scene = Scene([Obstacle("wall", (Convex(Box(np.array([0.4, 0.04, 0.3]))),), Pose(np.array([0.65, 0.0, 0.15])))])

# The planner alone gives a reference path and its convex sets, or raises PlanningError with the reason.
path = Planner(robot, settings).plan(pointing_down(0.5, 0.35, 0.2), scene, Horizon.at_rest(start))
print(f"planned through {len(path.sets)} convex sets, by {path.method}")

# The closed loop adds the MPC. Goals and the scene may change between any two steps.
loop = ClosedLoop(robot, settings)
loop.reset(start, scene)
loop.set_goal(pointing_down(0.5, 0.35, 0.2))
while loop.now < 0.8:
    loop.step()
loop.set_goal(pointing_down(0.4, 0.45, 0.3))
while loop.busy:
    loop.step()
x, y, z = robot.tcp_pose(loop.posture).position
print(f"{loop.mission.state.name.lower()} after {loop.now:.2f} s, with the TCP at {x:.3f} {y:.3f} {z:.3f}")

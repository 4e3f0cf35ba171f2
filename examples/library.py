"""The planner and the closed loop as a plain library, without ROS."""

import numpy as np

import boundplanner_ros as bp


def pointing_down(x: float, y: float, z: float) -> bp.PoseGoal:
    return bp.PoseGoal(bp.Pose.from_rpy([x, y, z], np.radians([180, 0, 180])))


settings = bp.Settings()
robot = bp.load_robot(settings)
start = np.radians([-38, 42, 0, -80, 0, 58, -38])
scene = bp.Scene([bp.Obstacle("wall", bp.Box([0.4, 0.04, 0.3]), bp.Pose([0.65, 0.0, 0.15]))])

# The planner alone gives a reference path and its convex sets, or raises PlanningError with the reason.
path = bp.Planner(robot, settings).plan(pointing_down(0.5, 0.35, 0.2), scene, start)
print(f"planned through {len(path.sets)} convex sets, by {path.method}")

# The closed loop adds the MPC. Goals and the scene may change between any two steps.
loop = bp.ClosedLoop(robot, settings)
loop.reset(start, scene)
loop.set_goal(pointing_down(0.5, 0.35, 0.2))
while loop.now < 0.8:
    loop.step()
loop.set_goal(pointing_down(0.4, 0.45, 0.3))
while loop.busy:
    loop.step()
x, y, z = robot.tcp_pose(loop.posture).position
print(f"{loop.executive.state.value} after {loop.now:.2f} s, with the TCP at {x:.3f} {y:.3f} {z:.3f}")

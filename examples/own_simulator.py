"""Run goals in your own simulator: the executive plans again when an obstacle appears on the way."""

import numpy as np

import boundplanner_ros as bp

settings = bp.Settings()
robot = bp.load_robot(settings)
q = np.radians([-38, 42, 0, -80, 0, 58, -38])
goal = bp.Pose.from_rpy([0.5, 0.35, 0.2], np.radians([180, 0, 180]))
wall = bp.Obstacle("wall", bp.Box([0.4, 0.04, 0.3]), bp.Pose([0.65, 0.1, 0.15]))

mpc = bp.BoundMPC(robot, settings)
mpc.reset(q, bp.Scene())
executive = bp.GoalExecutive(robot, settings, mpc)

now = 0.0
handle = executive.submit(goal, now)
while not (handle.done and mpc.done):  # A goal that fails does so at once, while the arm still brakes.
    if now >= 0.2 and not mpc.scene.obstacles:
        mpc.set_scene(bp.Scene(wall))
    executive.step(now)
    trajectory = mpc.step(now, q)
    now += settings.mpc.period
    q = trajectory.position_at(now)  # Step your simulator here.

print(f"{handle.state.value} after {now:.2f} s and {handle.plan_count} plans", handle.reason)

"""Plan a motion and follow it with the MPC, without ROS."""

import boundplanner_ros as bp

robot = bp.load_robot("iiwa14")
cell = bp.load_scene("open_box")
goal = bp.Pose.from_rpy([0.5, 0.2, 0.45], [0, 3.1416, 0])
path = bp.Planner(robot).plan(goal, cell.scene, cell.start)

mpc = bp.BoundMPC(robot)
mpc.reset(cell.start, cell.scene)  # at rest, enabled, at time 0
mpc.follow(path)
q = cell.start
now = 0.0
while not mpc.done:
    trajectory = mpc.step(now, q)  # the verified trajectory in force; q is what was measured
    now += 0.01
    q = trajectory.position_at(now)  # or: your simulator, your driver

print(f"reached after {now:.2f} s" if mpc.reached else mpc.reason)

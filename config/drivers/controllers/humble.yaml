# What the driver's trajectory controller needs on ROS 2 Humble. `boundplanner controllers` puts these values into
# the driver's own controller file. With your own launch file, pass this file after that one.

# lbr_fri_ros2_stack and kuka_drivers
/**/joint_trajectory_controller:
  ros__parameters:
    open_loop_control: true  # Continue from the last command, not from the lagging arm.
    allow_nonzero_velocity_at_trajectory_end: false
    interpolation_method: splines

# iiwa_ros2
/**/iiwa_arm_controller:
  ros__parameters:
    open_loop_control: true
    allow_nonzero_velocity_at_trajectory_end: false
    interpolation_method: splines

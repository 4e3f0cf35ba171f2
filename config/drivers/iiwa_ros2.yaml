# ICube's iiwa_ros2. It puts the base at x = 1 m in `world`, so give goals in the base frame.
driver:
  command_topic: /iiwa_arm_controller/joint_trajectory
  joint_states_topic: /joint_states
  description_topic: /robot_description
  filter_time: 0
  jitter: 0
  joint_names: [joint_a1, joint_a2, joint_a3, joint_a4, joint_a5, joint_a6, joint_a7]
  base_frame: link_0
  flange_frame: tool0
robot:
  flange_length: 0.154
sim:
  restarts: false
  filter_time: 0
  period: 0.005

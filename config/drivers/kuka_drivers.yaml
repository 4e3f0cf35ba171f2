# kuka_sunrise_fri_driver of kroshu's kuka_drivers, without a namespace.
driver:
  command_topic: /joint_trajectory_controller/joint_trajectory
  joint_states_topic: /joint_states
  description_topic: /robot_description
  filter_time: 0
  jitter: 0
  joint_names: [joint_1, joint_2, joint_3, joint_4, joint_5, joint_6, joint_7]
  base_frame: base_link
  flange_frame: tool0
robot:
  flange_length: 0.152
sim:
  restarts: false
  filter_time: 0
  nan_velocities: true

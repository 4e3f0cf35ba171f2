# lbr_fri_ros2_stack 2.2 and later, with its joint_trajectory_controller. docs/real-robot.md has the names of 2.1.
driver:
  command_topic: /lbr/joint_trajectory_controller/joint_trajectory
  joint_states_topic: /lbr/joint_states
  description_topic: /lbr/robot_description
  cabinet_topics: [/lbr/state, /lbr/lbr_state]  # Its releases differ.
  filter_time: 0.04  # Its joint_position_tau.
  jitter: 0.01  # FRI runs in a thread of its own, beside the controller's.
  joint_names: [lbr_A1, lbr_A2, lbr_A3, lbr_A4, lbr_A5, lbr_A6, lbr_A7]
  base_frame: lbr_link_0
  flange_frame: lbr_link_ee
robot:
  flange_length: 0.126
sim:
  filter_time: 0.04
  open_loop: true
  late_cycles: 0.01

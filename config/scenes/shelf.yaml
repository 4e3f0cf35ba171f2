# The paper's second scene: the object to grasp changes its place twice while the arm approaches.
# The goals are 25 mm above the paper's, which leave our gripper only 5 mm.
format_version: 1
id: shelf
start_deg: [0, -30, 0, -90, 0, 60, 0]
obstacles:
  - {id: floor, type: box, size: [3, 3, 0.1], position: [0, 0, -0.05]}
  - {id: bottom, type: box, size: [0.5, 0.8, 0.215], position: [0.75, 0, 0.1075]}
  - {id: board, type: box, size: [0.5, 0.8, 0.02], position: [0.75, 0, 0.46]}
  - {id: top, type: box, size: [0.5, 0.8, 0.02], position: [0.75, 0, 0.76]}
  - {id: side_right, type: box, size: [0.5, 0.02, 0.77], position: [0.75, -0.41, 0.385]}
  - {id: side_left, type: box, size: [0.5, 0.02, 0.77], position: [0.75, 0.41, 0.385]}
goals:
  - {position: [0.8, 0.3, 0.575], rpy_deg: [0, 90, 0], switch_within: 0.15}
  - {position: [0.8, -0.25, 0.865], rpy_deg: [0, 90, 0], switch_within: 0.15}
  - {position: [0.85, -0.1, 0.32], rpy_deg: [0, 90, 0]}

# The paper's first scene: turn round and reach into a box that has a block above it.
format_version: 1
id: open_box
start_deg: [0, -30, 0, -90, 0, 60, 0]
obstacles:
  - {id: floor, type: box, size: [3, 3, 0.1], position: [0, 0, -0.05]}
  - {id: wall_right, type: box, size: [0.45, 0.1, 0.5], position: [-0.65, -0.2, 0.25]}
  - {id: wall_left, type: box, size: [0.45, 0.1, 0.5], position: [-0.65, 0.2, 0.25]}
  - {id: wall_far, type: box, size: [0.1, 0.5, 0.5], position: [-0.825, 0, 0.25]}
  - {id: wall_near, type: box, size: [0.1, 0.5, 0.5], position: [-0.475, 0, 0.25]}
  - {id: overhead, type: box, size: [0.45, 0.5, 0.3], position: [-0.65, 0, 0.95]}
goals:
  - {position: [-0.65, 0, 0.3], rpy_deg: [180, 0, 0]}

# The open box in the paper's eight placements. The tool points down, turned to face the box's bearing.
- id: open_box_0
  format_version: 1
  start_deg: &start [0, -30, 0, -90, 0, 60, 0]
  obstacles:
    - &floor {id: floor, type: box, size: [3, 3, 0.1], position: [0, 0, -0.05]}
    - &box
      id: open_box
      type: group
      position: [-0.65, 0, 0]
      parts:
        - {type: box, size: [0.45, 0.1, 0.5], position: [0, -0.2, 0.25]}
        - {type: box, size: [0.45, 0.1, 0.5], position: [0, 0.2, 0.25]}
        - {type: box, size: [0.1, 0.5, 0.5], position: [-0.175, 0, 0.25]}
        - {type: box, size: [0.1, 0.5, 0.5], position: [0.175, 0, 0.25]}
        - {type: box, size: [0.45, 0.5, 0.3], position: [0, 0, 0.95]}
  goals: [{position: [-0.65, 0, 0.3], rpy_deg: [180, 0, 0]}]
- id: open_box_1
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [-0.55, -0.4, 0]}]
  goals: [{position: [-0.55, -0.4, 0.3], rpy_deg: [180, 0, 36.027]}]
- id: open_box_2
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [-0.55, 0.4, 0]}]
  goals: [{position: [-0.55, 0.4, 0.3], rpy_deg: [180, 0, -36.027]}]
- id: open_box_3
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [0.55, -0.4, 0]}]
  goals: [{position: [0.55, -0.4, 0.3], rpy_deg: [180, 0, 143.973]}]
- id: open_box_4
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [0.55, 0.4, 0]}]
  goals: [{position: [0.55, 0.4, 0.3], rpy_deg: [180, 0, -143.973]}]
- id: open_box_5
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [0, 0.65, 0]}]
  goals: [{position: [0, 0.65, 0.3], rpy_deg: [180, 0, -90]}]
- id: open_box_6
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [0, -0.65, 0]}]
  goals: [{position: [0, -0.65, 0.3], rpy_deg: [180, 0, 90]}]
- id: open_box_7
  start_deg: *start
  obstacles: [*floor, {<<: *box, position: [0.75, 0, 0]}]
  goals: [{position: [0.75, 0, 0.3], rpy_deg: [180, 0, -180]}]

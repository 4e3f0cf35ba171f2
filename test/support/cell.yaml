# Two goals with a wall between them, so an arm that leaves its course hits something.
format_version: 1
id: cell
start_deg: [-38, 42, 0, -80, 0, 58, -38]
obstacles:
  - {id: table, type: box, size: [3, 3, 0.1], position: [0, 0, -0.05]}
  - {id: wall, type: box, size: [0.4, 0.04, 0.3], position: [0.65, 0, 0.15]}
goals:
  - {position: [0.5, 0.35, 0.2], rpy_deg: [180, 0, 180]}
  - {position: [0.5, -0.35, 0.2], rpy_deg: [180, 0, 180]}

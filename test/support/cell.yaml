# Two goals with a wall between them. The way takes longer than one command lasts.
format_version: 1
id: cell
start_deg: [-76, 52, 0, -73, 0, 55, -76]
obstacles:
  - {id: table, type: box, size: [3, 3, 0.1], position: [0, 0, -0.05]}
  - {id: wall, type: box, size: [0.5, 0.04, 0.3], position: [0.6, 0, 0.15]}
goals:
  - {position: [0.15, 0.6, 0.2], rpy_deg: [180, 0, 180]}
  - {position: [0.15, -0.6, 0.2], rpy_deg: [180, 0, 180]}

# Watchdogs that a loaded test machine does not trip.
safety:
  joint_state_timeout: 10
  max_gap: 10
  planner_timeout: 30

"""MoveIt's planning scene, without ROS: its records, what they do to a `Scene`, and its two kinds of file."""

"""The planner's decisions, without ROS: the life of each goal, replanning, scene updates and cloud sources."""

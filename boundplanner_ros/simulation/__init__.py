"""The closed loop without ROS, and models of the trajectory controller and the FRI driver."""

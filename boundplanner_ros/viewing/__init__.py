"""What RViz and the browser view show, and what their handles do, without ROS."""

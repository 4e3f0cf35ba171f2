"""Reading and writing rosbag2 folders, without ROS."""

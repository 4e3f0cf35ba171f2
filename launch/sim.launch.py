"""The planner and the MPC with the simulated robot."""

from launch import LaunchDescription

from boundplanner_ros.nodes._bringup.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(hardware=False)

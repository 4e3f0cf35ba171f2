"""The planner and the MPC for a real arm whose driver runs, or for mock hardware. Nothing moves before an enable."""

from launch import LaunchDescription

from boundplanner_ros.nodes._bringup.launching import launch_description


def generate_launch_description() -> LaunchDescription:
    return launch_description(hardware=True)

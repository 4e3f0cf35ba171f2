"""The MoveToPose action with nothing but rclpy. Start the nodes first: `boundplanner up`."""

import sys
from typing import Any

import rclpy
from geometry_msgs.msg import Point, Quaternion
from rclpy.action import ActionClient

from boundplanner_ros.action import MoveToPose


def show(message: Any) -> None:
    print(f"{message.feedback.state}, {message.feedback.distance:.3f} m to go")


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("move_to_pose_example")
    client = ActionClient(node, MoveToPose, "/boundplanner/move_to_pose")
    if not client.wait_for_server(timeout_sec=10.0):
        sys.exit("the planner is not running")

    goal = MoveToPose.Goal()
    goal.pose.pose.position = Point(x=0.5, y=0.2, z=0.45)
    goal.pose.pose.orientation = Quaternion(x=0.0, y=1.0, z=0.0, w=0.0)  # The tool points down.
    accepted = client.send_goal_async(goal, feedback_callback=show)
    rclpy.spin_until_future_complete(node, accepted)
    finished = accepted.result().get_result_async()
    rclpy.spin_until_future_complete(node, finished)

    result = finished.result().result
    print(result.state, result.reason)
    node.destroy_node()
    rclpy.shutdown()
    sys.exit(0 if result.success else 1)


if __name__ == "__main__":
    main()

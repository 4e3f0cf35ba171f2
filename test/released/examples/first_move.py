"""Lift the tool, turn it about its own axis, and go home. Start the nodes first: `boundplanner up`."""

import sys

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.nodes.client import Client


def main() -> None:
    with Client() as arm:
        arm.wait_until_ready()
        lifted = Pose([0.0, 0.0, 0.05]) @ arm.tcp_pose
        turn = Pose.from_rpy([0.0, 0.0, 0.0], [0.0, 0.0, 0.3])
        # Each outcome is true if the goal was reached, and otherwise gives the reason.
        outcome = arm.move_to(lifted) and arm.move_to(turn, frame=arm.robot.tcp_frame) and arm.move_home()
    print(outcome)
    sys.exit(0 if outcome else 1)


if __name__ == "__main__":
    main()

"""Lift the tool, turn it about its own axis, and go home. Start the nodes first: `boundplanner up`."""

import sys

import boundplanner_ros as bp


def main() -> None:
    with bp.Client() as arm:
        arm.wait_until_ready()
        lifted = bp.Pose([0.0, 0.0, 0.05]) @ arm.tcp_pose
        turn = bp.Pose.from_rpy([0.0, 0.0, 0.0], [0.0, 0.0, 0.3])
        # Each outcome is true if the goal was reached, and otherwise gives the reason.
        outcome = arm.move_to(lifted) and arm.move_to(turn, frame=arm.robot.tcp_frame) and arm.move_home()
    print(outcome)
    sys.exit(0 if outcome else 1)


if __name__ == "__main__":
    main()

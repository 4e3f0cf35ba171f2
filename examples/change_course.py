"""Add an obstacle, set off, and change the goal in mid-motion. Start the nodes first: `boundplanner up`."""

import math
import sys

import boundplanner_ros as bp

DOWN = [0.0, math.pi, 0.0]


def main() -> None:
    with bp.Client() as arm:
        arm.wait_until_ready()
        arm.add(bp.Obstacle("bottle", bp.Cylinder(radius=0.04, length=0.3), bp.Pose([0.55, 0.2, 0.15])))

        first = arm.start(bp.Pose.from_rpy([0.3, 0.55, 0.25], DOWN))
        while first.wait(timeout=0.05) is None and (first.feedback is None or first.feedback.fraction < 0.2):
            pass
        second = arm.move_to(bp.PoseGoal(bp.Pose.from_rpy([0.5, 0.4, 0.35], DOWN), bp.Freedom.TOOL_AXIS))

        print(f"first goal {first.wait()}")
        print(f"second goal {second}")
        arm.remove("bottle")
    sys.exit(0 if second else 1)


if __name__ == "__main__":
    main()

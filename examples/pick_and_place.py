"""Takes a can from the shelf's middle compartment and stands it in the lower one, in simulation and without ROS.

On running nodes, the `Client` has the same steps: `move_to`, `add`, `attach` and `detach`.
"""

from collections.abc import Iterator

import numpy as np

import boundplanner_ros as bp

# A palm and two open fingers, which pass the can with 2.5 mm to spare.
GRIPPER = {
    "robot.tool": [
        "box 0.075 0.15 0.1 at 0 0 0.05",
        "box 0.02 0.015 0.07 at 0 0.04 0.135",
        "box 0.02 0.015 0.07 at 0 -0.04 0.135",
    ],
    "robot.tcp_position": [0, 0, 0.15],
}
CAN = bp.Obstacle("can", bp.Cylinder(radius=0.03, length=0.18), bp.Pose([0.75, 0.2, 0.56]))


def level(x: float, y: float, z: float) -> bp.Pose:
    return bp.Pose.from_rpy([x, y, z], np.radians([0, 90, 0]))


def steps(loop: bp.ClosedLoop) -> Iterator[tuple[str, bp.PoseGoal]]:
    """Each goal in turn, with the scene changed for it."""
    yield "before the can", bp.PoseGoal(level(0.67, 0.2, 0.59))

    # Only now, for the last short stretch: the planner does not steer the tool round what it may touch.
    loop.set_scene(loop.scene.allow_contact("can"))
    yield "round the can", bp.PoseGoal(level(0.75, 0.2, 0.59))

    # Close the real gripper here. The can now counts as part of the body, and may leave the board that it stands on.
    loop.set_scene(loop.scene.attach("can", loop.robot.tcp_pose(loop.posture)))
    yield "above its new place", bp.PoseGoal(level(0.8, -0.15, 0.36), max_tilt=np.radians(20))

    loop.set_scene(loop.scene.allow_contact("bottom"))
    yield "set down", bp.PoseGoal(level(0.8, -0.15, 0.3355))

    loop.set_scene(loop.scene.detach("can", loop.robot.tcp_pose(loop.posture)).allow_contact("bottom", False))
    yield "clear of the can", bp.PoseGoal(level(0.72, -0.15, 0.3355))


def set_up() -> bp.ClosedLoop:
    settings = bp.load_settings(overrides=GRIPPER)
    shelf = bp.load_scene("shelf")
    loop = bp.ClosedLoop(bp.load_robot(settings), settings)
    loop.reset(shelf.start, shelf.scene.with_obstacles(CAN))
    return loop


def main() -> None:
    loop = set_up()
    for name, goal in steps(loop):
        loop.set_goal(goal)
        while loop.busy:
            loop.step()
        if loop.executive.state is not bp.GoalState.REACHED:
            raise SystemExit(f"{name}: {loop.executive.reason}")
        print(f"{loop.now:5.2f} s  {name}")
    print("the can stands at {:.3f} {:.3f} {:.3f}".format(*loop.scene.obstacles["can"].pose.position))


if __name__ == "__main__":
    main()

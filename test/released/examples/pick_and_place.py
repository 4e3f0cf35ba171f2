"""Takes a can from the shelf's middle compartment and stands it in the lower one, in simulation and without ROS.

On running nodes, the `Client` has the same steps: `move_to`, `add`, `attach` and `detach`.
"""

from collections.abc import Iterator

import numpy as np

from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Convex, Cylinder
from boundplanner_ros.goal import PoseGoal
from boundplanner_ros.robot.model import load_robot
from boundplanner_ros.scene.files import load_scene
from boundplanner_ros.scene.scene import Obstacle
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.simulation.closed_loop import ClosedLoop

# A palm and two open fingers, which pass the can with 2.5 mm to spare.
GRIPPER = {
    "robot.tool": [
        "box 0.075 0.15 0.1 at 0 0 0.05",
        "box 0.02 0.015 0.07 at 0 0.04 0.135",
        "box 0.02 0.015 0.07 at 0 -0.04 0.135",
    ],
    "robot.tcp_position": [0, 0, 0.15],
}
CAN = Obstacle("can", (Convex(Cylinder(radius=0.03, length=0.18)),), Pose(np.array([0.75, 0.2, 0.56])))


def level(x: float, y: float, z: float) -> Pose:
    return Pose.from_rpy([x, y, z], np.radians([0, 90, 0]))


def steps(loop: ClosedLoop) -> Iterator[tuple[str, PoseGoal]]:
    """Each goal in turn, with the scene changed for it."""
    yield "before the can", PoseGoal(level(0.67, 0.2, 0.59))

    # Only now, for the last short stretch: the planner does not steer the tool round what it may touch.
    loop.set_scene(loop.scene.allow_contact("can"))
    yield "round the can", PoseGoal(level(0.75, 0.2, 0.59))

    # Close the real gripper here. The can now counts as part of the body, and may leave the board that it stands on.
    loop.set_scene(loop.scene.attach("can", loop.robot.tcp_pose(loop.posture)))
    yield "above its new place", PoseGoal(level(0.8, -0.15, 0.36), max_tilt=np.radians(20))

    loop.set_scene(loop.scene.allow_contact("bottom"))
    yield "set down", PoseGoal(level(0.8, -0.15, 0.3355))

    loop.set_scene(loop.scene.detach("can", loop.robot.tcp_pose(loop.posture)).allow_contact("bottom", False))
    yield "clear of the can", PoseGoal(level(0.72, -0.15, 0.3355))


def set_up() -> ClosedLoop:
    settings, shelf = load_settings(overrides=GRIPPER), load_scene("shelf")
    loop = ClosedLoop(load_robot(settings), settings)
    loop.reset(shelf.start, shelf.scene.with_obstacles(CAN))
    return loop


def main() -> None:
    loop = set_up()
    for name, goal in steps(loop):
        loop.set_goal(goal)
        while loop.busy:
            loop.step()
        if loop.mission.state.name != "REACHED":
            raise SystemExit(f"{name}: {loop.mission.reason}")
        print(f"{loop.now:5.2f} s  {name}")
    print("the can stands at {:.3f} {:.3f} {:.3f}".format(*loop.scene.obstacles["can"].pose.position))


if __name__ == "__main__":
    main()

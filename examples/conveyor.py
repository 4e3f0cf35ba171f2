"""Picks a can from a belt at 0.2 m/s, behind a bridge that it passes under, with the lagging simulated robot.

On running nodes, the `Client` has the same steps: `start` a goal with a velocity, and wait until it is `caught_up`.

    python examples/conveyor.py [PICTURE.png]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

import boundplanner_ros as bp

GRIPPER = {
    "robot.tool": [
        "box 0.075 0.15 0.1 at 0 0 0.05",
        "box 0.02 0.015 0.07 at 0 0.0525 0.135",
        "box 0.02 0.015 0.07 at 0 -0.0525 0.135",
    ],
    "robot.tcp_position": [0, 0, 0.15],
}
BELT_VELOCITY = np.array([0.0, 0.2, 0.0])
CAN = bp.Obstacle("can", bp.Cylinder(radius=0.03, length=0.1), bp.Pose([0.55, -0.45, 0.15]), BELT_VELOCITY)
CELL = [
    bp.Obstacle("belt", bp.Box([0.3, 2.0, 0.1]), bp.Pose([0.55, 0.0, 0.05])),
    bp.Obstacle("bridge", bp.Box([0.4, 0.12, 0.22]), bp.Pose([0.55, -0.25, 0.34])),
]
START = np.radians([-55, 42, 0, -70, 0, 68, -55])
GRIP = 0.03
"""Metres of the TCP above the can's centre."""
HOVER = 0.12


def down(position: np.ndarray) -> bp.Pose:
    """With the fingers to both sides of the belt."""
    return bp.Pose.from_rpy(position, np.radians([180, 0, 90]))


@dataclass
class Pick:
    loop: bp.ClosedLoop
    times: list[float] = field(default_factory=list)
    postures: list[np.ndarray] = field(default_factory=list)
    """Of the robot itself, which trails its command."""
    stages: dict[str, float] = field(default_factory=dict)
    """When each was over."""

    def follow_the_can(self, name: str, height: float, seconds: float = 0.0) -> None:
        """Until the TCP has moved with the can, this far above it, for that long."""
        above = CAN.after(self.loop.now).pose.position + np.array([0.0, 0.0, height])
        handle = self.loop.set_goal(bp.PoseGoal(down(above), velocity=BELT_VELOCITY))
        self.run(name, lambda: handle.caught_up)
        end = self.loop.now + seconds
        self.run(name, lambda: self.loop.now >= end)

    def run(self, name: str, is_over: Callable[[], bool]) -> None:
        loop = self.loop
        while not is_over():
            if not loop.busy:
                raise SystemExit(f"{name}: {loop.executive.reason}")
            loop.step()
            self.times.append(loop.history.cycles[-1].time)
            self.postures.append(loop.history.cycles[-1].posture)
        self.stages[name] = loop.now


def pick_the_can() -> Pick:
    settings = bp.load_settings(overrides=GRIPPER)
    loop = bp.ClosedLoop(bp.load_robot(settings), settings, lagging=True)
    loop.reset(START, bp.Scene([*CELL, CAN]))
    pick = Pick(loop)
    pick.follow_the_can("meet", GRIP + HOVER)
    pick.follow_the_can("grip", GRIP, seconds=0.3)  # Close the real gripper in this time.

    # The can now counts as part of the body. It still slides along the belt, so it must be allowed to touch that.
    tcp = loop.robot.tcp_pose(pick.postures[-1])
    loop.set_scene(loop.scene.attach("can", tcp, stamp=pick.times[-1]).allow_contact("belt"))
    pick.follow_the_can("lift", GRIP + HOVER)
    loop.set_scene(loop.scene.allow_contact("belt", False))
    handle = loop.set_goal(down(np.array([0.2, 0.55, 0.3])))
    pick.run("carry", lambda: handle.state is bp.GoalState.REACHED)
    return pick


def draw(pick: Pick, file: str) -> None:
    from matplotlib.figure import Figure
    from matplotlib.patches import Rectangle

    times = np.array(pick.times)
    tcp = np.array([pick.loop.robot.tcp_pose(posture).position for posture in pick.postures])
    can = CAN.pose.position + np.outer(times, BELT_VELOCITY)
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    side, errors = figure.subplots(1, 2, width_ratios=[3, 2])
    for obstacle in CELL:
        size = obstacle.parts[0].shape.size[1:]
        side.add_patch(Rectangle(obstacle.pose.position[1:] - size / 2, *size, color="#c9705f", alpha=0.4))
        side.annotate(obstacle.id, obstacle.pose.position[1:], ha="center", va="center")
    start = 0.0
    for name, end in pick.stages.items():
        during = (start <= times + 0.01) & (times <= end)
        (line,) = side.plot(*tcp[during, 1:].T, linewidth=2.5, label=name)
        if name in ("meet", "grip"):
            side.add_patch(Rectangle(can[during][-1, 1:] - [0.03, 0.05], 0.06, 0.1, color=line.get_color(), alpha=0.3))
        if name != "carry":
            errors.semilogy(times[during], 1e3 * np.linalg.norm((tcp - can)[during, :2], axis=1), linewidth=2)
        start = end
    side.set(xlim=(-0.65, 0.65), ylim=(0, 0.7), aspect="equal", xlabel="along the belt (m)", ylabel="height (m)")
    side.set_title("The TCP, and the can when it is met and gripped")
    side.legend(frameon=False, ncols=2)
    errors.set(xlabel="time (s)", ylabel="mm", ylim=(0.01, 1000), title="Horizontal distance to the can")
    figure.savefig(file, dpi=90)


def main() -> None:
    pick = pick_the_can()
    for name, time in pick.stages.items():
        print(f"{time:5.2f} s  {name}")
    offset = pick.loop.scene.attached["can"].pose.position - [0.0, 0.0, GRIP]
    print(f"the can was gripped {1e3 * np.linalg.norm(offset):.1f} mm off centre")
    if len(sys.argv) > 1:
        draw(pick, sys.argv[1])


if __name__ == "__main__":
    main()

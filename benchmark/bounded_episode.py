"""An episode of the fault campaign whose user sends lines, polylines, via poses and picks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from episode import Episode

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import Goal, PoseGoal
from support.lines import strays, tcp_motion
from support.meshes import MeshChecker

TOLERANCES = (0.001, 0.002, 0.01, 0.05)


class BoundedEpisode(Episode):
    """A line that starts from rest is judged until the next goal, through any stop or fault on the way.

    It is not once the scene has changed or the robot has stopped by itself, since the arm may then leave it.
    """

    def play(self, count: int) -> None:
        """As any episode."""
        self._sent: list[tuple[float, GoalHandle, Pose | None]] = []
        super().play(count)

    def set_goal(self, goal: Goal | Pose) -> GoalHandle:
        """Before half of the lines, the user waits for the arm to stand."""
        is_line = isinstance(goal, PoseGoal) and goal.path == "line"
        self._sent.append((self.now, GoalHandle(0, self.now, None), None))
        deadline = self.now + 1.5 * (is_line and self._rng.random() < 0.5)
        if deadline > self.now:
            self.executive.cancel("a line is next")
        while self.now < deadline and not self.controller.is_at_rest(self.now):
            self.step()
        from_rest = is_line and self.controller.enabled and self.controller.is_at_rest(self.now)
        handle = super().set_goal(goal)
        self._sent.append((self.now, handle, self.robot.tcp_pose(self.posture) if from_rest else None))
        return handle

    def findings(self, checker: MeshChecker, times: Floats, postures: Floats) -> Iterator[tuple[float, str]]:
        """A TCP that is off its line."""
        excuses = np.array([np.inf, *self.log.jolts, *(time for time, _ in self.log.scenes[1:])])
        ends = [*(time for time, _, _ in self._sent[1:]), self.now]
        for (time, handle, start), end in zip(self._sent, ends, strict=True):
            judged = (time <= times) & (times < min(end, excuses[excuses > time - 1.0].min() - 0.05))
            if start is None or handle.path is None or not judged.any():
                continue
            goal = handle.goal
            metres, _ = strays(tcp_motion(checker, postures[judged]), (start, *goal.via, goal.pose))
            if metres > goal.tolerance:
                yield time, f"{1e3 * metres:.2f} mm off a line with a tolerance of {1e3 * goal.tolerance:g} mm"

    def _goals(self) -> Iterator[Goal]:
        """A quarter are as in any episode."""
        rng = self._rng
        for goal in super()._goals():
            kind = rng.integers(4)
            tolerance = float(rng.choice(TOLERANCES))
            if kind == 0:
                yield goal
            elif kind == 1 and isinstance(goal, PoseGoal):
                approach, retreat = rng.uniform(0.0, 0.08, 2)
                via = self._nearby(rng.integers(2))
                yield replace(goal, via=via, tolerance=tolerance, approach=approach, retreat=retreat)
            else:
                *via, pose = self._nearby(rng.integers(1, 4))
                yield PoseGoal(pose, path="line", via=via, tolerance=tolerance)

    def _nearby(self, count: int) -> list[Pose]:
        """Poses of postures near the arm's, so that they are within its reach."""
        robot = self.robot
        postures = self.posture + self._rng.normal(0.0, 0.15, (count, robot.joint_count))
        return [robot.tcp_pose(posture) for posture in postures.clip(0.95 * robot.lower, 0.95 * robot.upper)]

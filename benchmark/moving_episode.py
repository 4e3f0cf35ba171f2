"""An episode of the fault campaign whose user sends moving goals and servo streams, and throws balls at the arm."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from episode import Episode

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.geometry.shapes import Sphere
from boundplanner_ros.goal import Freedom, GoalState, PoseGoal
from boundplanner_ros.scene.scene import Obstacle, Scene
from boundplanner_ros.twist import Twist
from support.meshes import MeshChecker

EVADING: dict[str, object] = {"safety.evade": True}
GOALS_EACH = 4
"""Each activity takes about as long as this many of the campaign's goals, and counts as one."""
CAUGHT_UP = 0.008
"""Metres within which an undisturbed arm must be of a goal that it is said to keep up with."""
COASTING = 2.3
"""Seconds after a stream's last message by which the arm must stand, whatever else has gone wrong."""


class MovingEpisode(Episode):
    """The events are those of any episode. The balls are judged apart, since one may hit an arm that was stopped."""

    def play(self, count: int) -> None:
        """Takes up `count` / `GOALS_EACH` activities in turn, and lets the arm come to rest."""
        self._caught_up: list[tuple[float, Floats]] = []
        self._silences: list[float] = []
        self._dodges: list[tuple[float, float, Scene]] = []
        goals = self._goals()
        activities = [self._moving_goal, self._pose_stream, self._twist_stream, self._throw]
        for number in self._rng.permutation(math.ceil(count / GOALS_EACH)):
            while not (self.controller.enabled and self._may_send):
                self.step()
            self._last_goal = self.now
            if self._rng.random() < 0.4:  # To somewhere else in the cell, often near an obstacle.
                handle = self.set_goal(next(goals))
                self._run(self._rng.uniform(0.5, 2.5), until=lambda: handle.done)  # noqa: B023
                self.executive.cancel("that is far enough")
            if self._may_send:
                activity = activities[number % len(activities)]
                self.log.outcomes[f"{activity.__name__[1:].replace('_', ' ')} {activity()}"] += 1
        super().play(0)

    def findings(self, checker: MeshChecker, times: Floats, postures: Floats) -> Iterator[tuple[float, str]]:
        """A false "caught up", an arm that runs on without its stream, and a dodge that an undisturbed arm fails."""
        for time, position in self._caught_up:
            tcp = checker.frames(postures[times.searchsorted(time - 1e-6)])[0, -1] @ checker.tcp
            if (metres := math.dist(tcp[:3, 3], position)) > CAUGHT_UP:
                yield time, f"said to keep up with a goal that is {1e3 * metres:.1f} mm away"
        for time in self._silences:
            after = postures[(time <= times) & (times <= time + 0.1)]
            if np.ptp(after, axis=0).max() > 0.002 and not any(abs(time - jolt) < 0.5 for jolt in self.log.jolts):
                yield time, "the arm still moves, long after its stream has stopped"
        for start, end, scene in self._dodges:
            during = (start <= times) & (times <= end)
            if contact := checker.contact(postures[during], scene, times[during]):
                yield start, f"the arm gave way undisturbed, and yet {contact}"

    @property
    def _may_send(self) -> bool:
        return self.now >= self._goals_from and not self._any("planner dead")

    def _observe(self) -> None:
        """An arm that gives way starts by itself, so the operator enables it only when a goal would do no harm."""
        if self.now >= self._goals_from:
            super()._observe()
        else:
            super(Episode, self)._observe()

    def _run(self, seconds: float, until: Callable[[], bool] = bool, each: Callable[[], None] | None = None) -> None:
        end = self.now + seconds
        while self.now < end and not until():
            if each:
                each()
            self.step()

    def _is_undisturbed(self, since: float) -> bool:
        last_event = self.log.events[-1][0] if self.log.events else -math.inf
        return not self._until and max(last_event + 2.5, self._disturbed + 0.5) < since and self.controller.enabled

    def _random_vector(self, longest: float) -> Floats:
        direction = self._rng.normal(size=3)
        return direction / np.linalg.norm(direction) * self._rng.uniform(0.0, longest)

    def _near_the_tcp(self) -> Pose:
        tcp = self.robot.tcp_pose(self.posture)
        return Pose(tcp.position + self._random_vector(self._rng.choice([0.02, 0.3])), tcp.rotation)

    def _moving_goal(self) -> str:
        pose = self._near_the_tcp()
        velocity = self._random_vector(0.25)
        duration = self._rng.uniform(0.0, 2.5)
        goal = PoseGoal(pose, list(Freedom)[self._rng.integers(3)], velocity=velocity, duration=duration)
        sent = self.now
        handle = self.set_goal(goal)

        def note() -> None:
            if handle.caught_up and self._is_undisturbed(self.now) and self.now < sent + duration - 0.3:
                # The simulated robot's cycles are on our clock, and it follows its commands on its own.
                elapsed = self.now + self.settings.sim.clock_offset - sent
                self._caught_up.append((self.now, pose.position + velocity * elapsed))

        self._run(duration + self._rng.uniform(0.0, 2.0), lambda: handle.done, note)
        if handle.state is GoalState.REACHED:
            end = Pose(pose.position + velocity * duration, pose.rotation)
            self.log.reached.append((self.now - self.settings.mpc.period, replace(goal, pose=end)))
        return handle.state.value if handle.done else "replaced"

    def _pose_stream(self) -> str:
        """A line with noise, which now and then jumps or turns."""
        rng = self._rng
        pose = self._near_the_tcp()
        noise = rng.choice([0.0, 0.001, 0.005])
        place = pose.position
        velocity = self._random_vector(0.3)

        def message(seconds: float) -> Pose:
            nonlocal place, velocity
            velocity = self._random_vector(0.3) if rng.random() < seconds else velocity
            place = place + velocity * seconds + (self._random_vector(0.3) if rng.random() < seconds / 3 else 0.0)
            return Pose(place + rng.normal(0.0, noise, 3), pose.rotation)

        return self._stream(message)

    def _twist_stream(self) -> str:
        """A joystick, which is often held against an obstacle or a joint limit."""
        twist = None

        def message(seconds: float) -> Twist:
            nonlocal twist
            if twist is None or self._rng.random() < seconds:
                twist = Twist(self._random_vector(0.6), self._random_vector(1.0), bool(self._rng.random() < 0.5))
            return twist

        return self._stream(message)

    def _stream(self, message: Callable[[float], Pose | Twist]) -> str:
        """At 10 to 100 Hz, with messages lost. It ends without notice."""
        ticks = self._rng.choice([1, 3, 10])
        loss = self._rng.choice([0.0, 0.2])
        handles: list[GoalHandle] = []

        def send() -> None:
            if self._ticks % ticks == 0:
                target = message(ticks * self.settings.mpc.period)
                if self._may_send and self._rng.random() >= loss:
                    handles.append(self.servo(target))

        self._run(self._rng.uniform(0.3, 3.0), each=send)
        if handles and self._rng.random() < 0.5:
            self._run(COASTING + 0.1)
            self._silences.append(self.now - 0.1)
        return handles[-1].state.value if handles and handles[-1].done else "replaced"

    def _throw(self) -> str:
        self.executive.cancel("the arm is to rest")
        self._run(1.5, until=lambda: self.controller.is_at_rest(self.now))
        frames = self.robot.frames(self.posture)
        aim = frames[self._rng.integers(self.robot.joint_count // 2 + 1, len(frames)), :3, 3]
        heading = self._rng.normal(size=3)
        velocity = 0.4 * heading / np.linalg.norm(heading)
        flight = self._rng.uniform(1.2, 2.5)
        ball = Obstacle("ball", Sphere(0.05), Pose(aim - flight * velocity), velocity)
        thrown = self.now
        paths = len(self.history.paths)
        self.update_scene(lambda scene: scene.with_obstacles(ball, stamp=thrown))
        self._run(0.3)
        dodged = len(self.history.paths) > paths  # Or it has found no way out, or none is needed.
        self._run(flight + 0.7)
        if dodged and self._is_undisturbed(thrown):
            self._dodges.append((thrown, self.now, Scene([ball], stamp=thrown)))
        self.update_scene(lambda scene: scene.without(*{"ball"} & scene.obstacles.keys()))
        self._run(self._rng.uniform(0.0, 2.0))
        self.executive.cancel("the ball has passed")
        return "dodged" if dodged else "not dodged"

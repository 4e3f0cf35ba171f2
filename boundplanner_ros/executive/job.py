"""What the executive keeps for a goal until it ends, and which replanner that goal gets."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import Horizon
from boundplanner_ros.executive.driver import GoalHandle
from boundplanner_ros.executive.moving.pursuit import Pursuit
from boundplanner_ros.executive.moving.sources import MovingGoal
from boundplanner_ros.executive.moving.stream import Stream
from boundplanner_ros.executive.posture_memory import PostureMemory
from boundplanner_ros.executive.previewed_plan import Execution, PreviewedPlan
from boundplanner_ros.executive.replanner import Replanner
from boundplanner_ros.executive.steering import Steering
from boundplanner_ros.goal import Goal, PoseGoal
from boundplanner_ros.planning.bounded.itinerary import Place


@dataclass(eq=False)
class Job:
    """A goal that has not ended."""

    handle: GoalHandle
    goal: Goal
    deadline: float
    """On the steady clock, for the controller to be enabled."""
    updates: int
    """How many scene updates must have been applied before it is planned."""
    epoch: int | None
    """None until the controller is known to be enabled."""
    replanner: Replanner | None = None
    """None to plan afresh."""
    place: Place | None = None
    """How far an earlier replanner had got."""
    start: Floats | None = None
    """Where the TCP was (3,) when it was first planned."""
    stream: Stream | None = None
    """The servo stream that it stands for."""
    plan: PreviewedPlan | None = None
    """The only plan that it may follow, if it executes a preview."""

    def plan_afresh(self) -> None:
        """Drops the replanner, but keeps how far it had got."""
        self.place = self.replanner.place if self.replanner else self.place
        self.replanner = None

    def new_replanner(self, steering: Steering, postures: PostureMemory, horizon: Horizon) -> Replanner:
        """The kind that this goal needs. The first call notes where the TCP starts."""
        if self.start is None and self.stream is None:
            self.start = steering.robot.tcp_pose(horizon.postures[0]).position
        if self.plan is not None:
            return Execution(self.plan, steering.controller_settings, self.handle.id, steering.path)
        if isinstance(self.goal, PoseGoal) and (self.stream or self.goal.velocity is not None):
            source = self.stream.source if self.stream else MovingGoal(self.goal, self.handle.arrival)
            return Pursuit(self.goal, self.handle.id, steering.path, source, steering.surroundings)
        assert self.start is not None
        return Replanner(postures.recalled(self.start, self.goal), self.handle.id, steering.path, self.place)

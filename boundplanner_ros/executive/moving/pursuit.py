"""When a moving target goes straight to the MPC, and when the planner steps in.

A target that is near, with nothing between, is tracked: its own way becomes a timed path, renewed whenever it changes.
Any other is met: an ordinary plan takes the arm to where it will be, and tracking takes over as soon as it can.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath, Horizon, Progress
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.executive.driver import CAUGHT_UP
from boundplanner_ros.executive.moving.sources import Source
from boundplanner_ros.executive.replanner import Decision, Replanner
from boundplanner_ros.geometry.pose import Pose
from boundplanner_ros.goal import GoalState, PoseGoal
from boundplanner_ros.planning.joint.goal_postures import target_of
from boundplanner_ros.planning.planner import Planner
from boundplanner_ros.planning.timed.moving_pose import MovingPose, separation
from boundplanner_ros.planning.timed.surroundings import Surroundings, posture_at
from boundplanner_ros.planning.timed.tracking import AHEAD, METHOD, Track, track
from boundplanner_ros.scene.scene import Scene

_RENEWAL = 0.095  # s between looks at a target that keeps its course
_QUICKEST = 0.015  # s between looks at one that does not
_SAME = 5e-5  # m by which a target may leave the path in force
_MOVED_ON = 0.05  # m by which it may leave the place that a plan is taking the arm to
_REPLAN_PERIOD = 0.3  # s
_CAUGHT = 0.002, 0.005  # m: within the first the TCP has caught up, and beyond the second it no longer has
_SETTLING = 0.2  # s for which it must have been within
_CREEPING = 0.02  # rad/s
_STALL_TIME = 0.8  # s
_BAN = 1.5  # s after a stall for which only the planner steers


@dataclass(frozen=True, eq=False)
class _Meeting:
    """The planner's try to take the arm to where the target is at `time`."""

    time: float
    pose: Pose
    started: float
    replanner: Replanner | None
    """None once it has nothing more to do."""


class Pursuit(Replanner):
    """Steers for one moving goal or stream. Of `goal`, all but the pose and its motion counts.

    `surroundings` gives those of a scene. The other arguments are as for `Replanner`.
    """

    def __init__(
        self,
        goal: PoseGoal,
        goal_id: int,
        previous: BoundedPath | None,
        source: Source,
        surroundings: Callable[[Scene], Surroundings],
    ) -> None:
        super().__init__(goal, goal_id, previous)
        self._standing = replace(goal, velocity=None, duration=None)
        self._source = source
        self._surroundings = surroundings
        self._track: Track | None = None
        self._tracked: MovingPose | None = None
        """The target that the latest look was at."""
        self._sent: deque[tuple[BoundedPath, MovingPose]] = deque(maxlen=20)
        self._meeting: _Meeting | None = None
        self._caught_up = False
        self._near_since = self._stuck_since = math.inf
        self._banned_until = -math.inf

    def step(self, planner: Planner, scene: Scene, horizon: Horizon, now: float) -> Decision | None:
        """What follows from the target, the scene and the horizon; None if all stays as it is."""
        if not self._attempts:
            goal = self._standing
            if goal.path != "free" or goal.via or goal.approach or goal.retreat or goal.elbow is not None:
                return Decision(GoalState.FAILED, "a moving goal takes no line, via, approach, retreat or elbow")
            self._attempts = 1
            self._tilt = self._tilt_limit(planner, horizon, now)
        around = self._surroundings(scene)
        arm = posture_at(horizon, now)
        target = self._source.target(around, arm, now)
        final = self._source.ends and now >= target.stop_time
        was_caught_up = self._caught_up
        if self._track is not None:
            if final and self._has_arrived(target, horizon):
                return Decision(GoalState.REACHED)
            self._watch(planner, horizon, now)
        # A goal that stands at last is left to the planner once it has it, which gives up in the end.
        may_track = now >= self._banned_until and not (final and self._track is None and self._meeting is not None)
        decision = self._keep_up(around, target, horizon, now) if may_track else None
        if self._track is None:
            self._caught_up = False
            self._near_since = self._stuck_since = math.inf
            return self._meet(planner, around, target, arm, horizon, now)
        if decision is None and self._caught_up != was_caught_up:
            decision = Decision(GoalState.ACTIVE)
        return replace(decision, reason=CAUGHT_UP) if decision and self._caught_up else decision

    def _has_arrived(self, target: MovingPose, horizon: Horizon) -> bool:
        assert self._track is not None and self._path is not None
        to_the_end = self._track.end_time >= target.stop_time and not self._track.is_cut
        return to_the_end and horizon.path_id == self._path.path_id and horizon.progress is Progress.REACHED

    def _watch(self, planner: Planner, horizon: Horizon, now: float) -> None:
        """Whether the TCP has caught up, or is stuck. The horizon's path parameter allows for how the arm trails."""
        path, target = next((it for it in self._sent if it[0].path_id == horizon.path_id), (None, None))
        if path is None or target is None or path.start_time is None:
            return
        due = target.at(path.start_time + horizon.path_progress)
        error = math.dist(planner.robot.tcp_pose(horizon.postures[0]).position, due.position)
        assert self._track is not None
        left_behind = self._track.is_cut and now >= self._track.end_time
        near = error < _CAUGHT[self._caught_up] and not left_behind
        self._near_since = min(self._near_since, now) if near else math.inf
        self._caught_up = now - self._near_since >= _SETTLING
        stuck = error > _CAUGHT[1] and np.abs(horizon.velocities).max() < _CREEPING
        self._stuck_since = min(self._stuck_since, now) if stuck else math.inf
        if now - self._stuck_since > _STALL_TIME or horizon.progress is Progress.STALLED:
            self._track = None
            self._banned_until = now + _BAN
            self._meeting = None

    def _keep_up(self, around: Surroundings, target: MovingPose, horizon: Horizon, now: float) -> Decision | None:
        """Renews the timed path if that is due, and leaves `_track` None if the target cannot be tracked."""
        old = self._track
        news = old is not None and (target is not self._tracked or around.scene is not self._checked_scene)
        if abs(now - self._checked_at) < (_QUICKEST if news else _RENEWAL):
            return None
        holds = old is not None and not old.is_cut and self._still_holds(old, target, now)
        changed = around.scene is not self._checked_scene or around.scene.world.moves
        self._checked_scene = around.scene
        self._checked_at = now
        self._tracked = target
        if holds and not changed:
            return None
        new = track(around, target, target_of(self._standing).freedom, self._tilt, horizon, now)
        if new is not None and new.is_cut:
            self._source.hold_at(new.end_time)
            new = new if self._may_follow_cut(around, new) else None
        if new is not None and holds and not new.is_cut:
            return None
        self._track = new
        if new is None:
            return None
        self._meeting = None
        decision = self._follow(new.path, horizon)
        assert decision.path is not None
        self._sent.appendleft((decision.path, target))
        return decision

    def _still_holds(self, old: Track, target: MovingPose, now: float) -> bool:
        if self._source.ends:  # Its course is known, so only the path's length is in question.
            return old.end_time >= target.stop_time
        times = now + AHEAD
        return separation(target.matrices(times), self._sent[0][1].matrices(np.minimum(times, old.end_time))) < _SAME

    def _may_follow_cut(self, around: Surroundings, new: Track) -> bool:
        """The arm follows a target as far as it can, but leaves no plan for that, nor stays in something's course."""
        if self._meeting is not None and self._meeting.replanner is not None:
            return False
        if not around.scene.world.moves:
            return True
        was_tracking = self._meeting is None and self._path is not None and self._path.method == METHOD
        return was_tracking and math.dist(new.path.positions[0], new.path.positions[-1]) > _CAUGHT[1]

    def _meet(
        self, planner: Planner, around: Surroundings, target: MovingPose, arm: Floats, horizon: Horizon, now: float
    ) -> Decision | None:
        """Has the planner take the arm to the target's way."""
        meeting = self._meeting
        final = self._source.ends and now >= target.stop_time
        if meeting is None or self._is_outdated(meeting, around, target, now):
            started = time.perf_counter()
            try:
                meeting = self._meeting = self._next_meeting(planner, around, target, arm, horizon, now)
            except PlanningError as error:
                self._meeting = _Meeting(now, target.at(now), now, None)
                if meeting is not None and self._waiting and not self._source.ends:
                    return None  # The figures in the cause change all the time, which is no news.
                self._waiting = True
                state = GoalState.FAILED if self._source.ends else GoalState.WAITING
                return Decision(state, str(error), plan_seconds=time.perf_counter() - started)
            self._waiting = False
        if meeting.replanner is None:
            if final:  # The arm came early, and now the goal is due.
                self._meeting = None
                self._banned_until = math.inf
            return None
        decision = meeting.replanner.step(planner, around.scene, horizon, now)
        if decision is not None and decision.path is not None:
            self._path = decision.path
        if decision is None or decision.state in (GoalState.ACTIVE, GoalState.WAITING):
            return decision
        if final and meeting.time >= target.stop_time:
            return decision
        self._meeting = replace(meeting, replanner=None)
        if decision.state is GoalState.REACHED:
            return Decision(GoalState.WAITING, "waiting for the goal to come within reach, with nothing in its way")
        return replace(decision, state=GoalState.WAITING, reason=f"waiting for a way: {decision.reason}")

    def _is_outdated(self, meeting: _Meeting, around: Surroundings, target: MovingPose, now: float) -> bool:
        if abs(now - meeting.started) < _REPLAN_PERIOD:
            return False
        moved = separation(target.matrices(np.array([max(meeting.time, now)])), meeting.pose.matrix[None, :3])
        if meeting.replanner is not None:
            return moved > _MOVED_ON
        return moved > _SAME or now - meeting.started > _BAN + max(meeting.time - meeting.started, 0.0)

    def _next_meeting(
        self, planner: Planner, around: Surroundings, target: MovingPose, arm: Floats, horizon: Horizon, now: float
    ) -> _Meeting:
        """The first at which the arm has a clear posture. Raises `PlanningError` with the first cause against."""
        cause = ""
        for when in self._source.meetings(around, arm, now):
            goal = replace(self._standing, pose=target.at(when))
            try:
                planner.goal_postures(goal, around.fixed_scene, horizon.postures[-1])
            except PlanningError as error:
                cause = cause or str(error)
                continue
            return _Meeting(when, goal.pose, now, Replanner(goal, self._goal_id, self._path))
        if self._source.ends:
            raise PlanningError(f"the arm cannot meet the goal on its way: {cause or 'it is out of reach by then'}")
        raise PlanningError(cause or "the arm cannot move that way")

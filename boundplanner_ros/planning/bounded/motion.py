"""The sections of the path to a goal: one free move, or the free moves and lines of its legs, joined smoothly."""

from __future__ import annotations

import itertools
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import LINE, BoundedPath
from boundplanner_ros.errors import PlanningError
from boundplanner_ros.goal import TOLERANCE, Goal, JointGoal, PoseGoal
from boundplanner_ros.planning.bounded import lines
from boundplanner_ros.planning.bounded.bending import bent, last_direction
from boundplanner_ros.planning.bounded.itinerary import Leg, Place, legs_left, legs_of
from boundplanner_ros.planning.bounded.lines import Polyline
from boundplanner_ros.planning.free_motion import FreeMotion, FreeMotionFinder
from boundplanner_ros.planning.joint import joint_paths
from boundplanner_ros.planning.joint.departure import departure
from boundplanner_ros.planning.joint.posture_choice import chooses_posture, chosen_postures
from boundplanner_ros.planning.joint.tight_goals import fitted_query
from boundplanner_ros.planning.query import PlanningQuery
from boundplanner_ros.planning.sections import Section, free_section, joined

_GOAL_POSTURES = 4
_CHOICES = 3  # postures that a free move tries in turn, where it has to end at a given one
_STANDING = 1e-4  # s of path: a run-up this short is none


def free_path(finder: FreeMotionFinder, query: PlanningQuery, goal: Goal, run_up: Floats) -> BoundedPath:
    """One free move from the end of `run_up` (m, n), which is the query's start."""
    motion = _free_move(finder, query, goal, run_up)
    section = free_section(
        query, finder.workspace.bounds, np.concatenate([run_up[:-1], motion.joint_path]), motion.sets
    )
    return joined(query, [section], run_up, motion.method, TOLERANCE, motion.is_roomy)


def bounded_path(
    finder: FreeMotionFinder, query: PlanningQuery, goal: PoseGoal, run_up: Floats, earlier: Place | None
) -> BoundedPath:
    """As `free_path`, along all the goal's legs, or along those that are left of an `earlier` path to it."""
    tcp = query.body.robot.tcp_pose(query.start)
    legs = legs_of(goal, tcp) if earlier is None else legs_left(goal, earlier, run_up, tcp)
    moves = _Legs(finder, query, goal, legs, run_up).moves()
    names = (LINE if isinstance(move, Polyline) else move.method for move in moves)
    methods = dict.fromkeys("+".join(names).split("+"))
    _smooth(query, moves)
    first = moves[0]
    if joint_paths.durations(query, run_up).sum() < _STANDING:
        run_up = run_up[-1:]
    elif isinstance(first, FreeMotion):
        moves[0] = first._replace(joint_path=np.vstack([run_up[:-1], first.joint_path]))
    elif earlier is not None:  # The arm is on that line already.
        indices = np.concatenate([np.zeros(len(run_up) - 1, np.int64), first.lines])
        moves[0] = replace(first, postures=np.vstack([run_up[:-1], first.postures]), lines=indices)
    else:
        moves.insert(0, FreeMotion(run_up, LINE))
    sections: list[Section] = []
    for move in moves:
        if isinstance(move, Polyline):
            sections += move.sections(goal.tolerance)
        else:
            sections.append(free_section(query, finder.workspace.bounds, move.joint_path, move.sets))
    return joined(query, sections, run_up, "+".join(methods), goal.tolerance)


@dataclass(frozen=True, eq=False)
class _Legs:
    """Plans a goal's legs in turn."""

    finder: FreeMotionFinder
    query: PlanningQuery
    goal: PoseGoal
    legs: Sequence[Leg]
    run_up: Floats

    def moves(self) -> list[FreeMotion | Polyline]:
        moves: list[FreeMotion | Polyline] = []
        done = 0
        while done < len(self.legs):
            query = replace(self.query, start=_joint_path(moves[-1])[-1]) if moves else self.query
            lead_in = query.start[None] if moves else self.run_up
            is_free = self.legs[done].start is None
            straight = list(itertools.takewhile(lambda leg: leg.start is not None, self.legs[done + is_free :]))
            done += is_free + len(straight)
            end = self._goal_of(done - 1)
            if not is_free:
                moves.append(self._from_start(query, straight, end))
            elif straight:
                moves += self._to_line(query, straight, end, lead_in)
            else:
                moves.append(self._to_pose(query, end, lead_in, done))
        return moves

    def _goal_of(self, index: int) -> PoseGoal:
        """A plain goal at the end of one leg. Only the last has the goal's choice of posture."""
        leg = self.legs[index]
        end = PoseGoal(leg.end, leg.freedom, tolerance=self.goal.tolerance)
        return end if index + 1 < len(self.legs) else replace(end, elbow=self.goal.elbow, posture=self.goal.posture)

    def _to_pose(self, query: PlanningQuery, end: PoseGoal, lead_in: Floats, done: int) -> FreeMotion:
        try:
            return _free_move(self.finder, query, end, lead_in)
        except PlanningError as error:
            if done == len(self.legs):
                raise
            place = ", ".join(f"{value:.3f}" for value in end.pose.position)
            raise PlanningError(f"the via pose at ({place}) cannot be passed; taken as a goal, {error}") from None

    def _from_start(self, query: PlanningQuery, straight: Sequence[Leg], end: PoseGoal) -> Polyline:
        try:
            return lines.from_start(query, straight, end, self.finder.rng)
        except PlanningError:
            return lines.from_start(query.squeezed(), straight, end, self.finder.rng)

    def _to_line(
        self, query: PlanningQuery, straight: Sequence[Leg], end: PoseGoal, lead_in: Floats
    ) -> tuple[FreeMotion, Polyline]:
        """A free move to a posture from which the lines can be followed, and those lines."""
        try:
            choices = list(itertools.islice(lines.to_end(query, straight, end, self.finder.rng), _CHOICES))
        except PlanningError:
            choices = list(itertools.islice(lines.to_end(query.squeezed(), straight, end, self.finder.rng), _CHOICES))
        if end.posture is None:
            choices.sort(key=lambda polyline: query.effort(polyline.postures[:1])[0])
        index, motion = _to_first_of(self.finder, query, [polyline.postures[0] for polyline in choices], lead_in)
        return motion, choices[index]


def _free_move(finder: FreeMotionFinder, query: PlanningQuery, goal: Goal, lead_in: Floats) -> FreeMotion:
    """A free move from the query's start. If that is inside the margin, it begins with the way out."""
    way_out = departure(query)
    outside = replace(query, start=way_out[-1]) if len(way_out) > 1 else query
    fitted, goal, postures = fitted_query(outside, goal, finder.rng, _GOAL_POSTURES)
    if isinstance(goal, PoseGoal) and chooses_posture(goal):
        return _to_first_of(finder, query, list(chosen_postures(fitted, goal, postures)[:_CHOICES]), lead_in)[1]
    motion = finder.find(fitted, goal, postures, np.concatenate([lead_in, way_out[1:]]))
    joint_path = np.concatenate([way_out[:-1], motion.joint_path])
    return motion._replace(joint_path=joint_path, is_roomy=motion.is_roomy and fitted.is_roomy)


def _to_first_of(
    finder: FreeMotionFinder, query: PlanningQuery, postures: Sequence[Floats], lead_in: Floats
) -> tuple[int, FreeMotion]:
    """A free move to the first of `postures` that there is a way to, and its index. Each gets a share of the time."""
    for index, posture in enumerate(postures[:-1]):
        hurried = replace(finder, deadline=(time.monotonic() + finder.deadline) / 2)
        try:
            return index, _free_move(hurried, query, JointGoal(posture), lead_in)
        except PlanningError:
            continue
    return len(postures) - 1, _free_move(finder, query, JointGoal(postures[-1]), lead_in)


def _joint_path(move: FreeMotion | Polyline) -> Floats:
    return move.postures if isinstance(move, Polyline) else move.joint_path


def _smooth(query: PlanningQuery, moves: list[FreeMotion | Polyline]) -> None:
    """Bends each free move into the line beside it, or two free moves into the mean of their directions."""
    for index in range(len(moves) - 1):
        before = moves[index]
        after = moves[index + 1]
        arriving = last_direction(query, _joint_path(before))
        leaving = -last_direction(query, _joint_path(after)[::-1])
        direction = (arriving + leaving) / 2
        if isinstance(before, Polyline) or isinstance(after, Polyline):
            direction = arriving if isinstance(before, Polyline) else leaving
        if isinstance(before, FreeMotion):
            moves[index] = before._replace(joint_path=bent(query, before.joint_path, direction))
        if isinstance(after, FreeMotion):
            moves[index + 1] = after._replace(joint_path=bent(query, after.joint_path[::-1], -direction)[::-1].copy())

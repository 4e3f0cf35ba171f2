"""Makes repeated moves end alike. The quickest posture at a goal depends on the start, so in a cycle it would drift."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.goal import Goal, PoseGoal

_KEPT = 256  # moves
_SAME_START = 0.002  # m
_SAME_GOAL = 0.001, math.radians(0.2)


class _Move(NamedTuple):
    start: Floats
    goal: PoseGoal
    posture: Floats


class PostureMemory:
    """The postures in which earlier moves have ended. A move is the TCP's start position (3,) and a pose goal."""

    def __init__(self) -> None:
        self._moves: deque[_Move] = deque(maxlen=_KEPT)

    def recalled(self, start: Floats, goal: Goal) -> Goal:
        """`goal`, which prefers the posture of the same move's last time unless it chooses one itself."""
        move = self._find(start, goal)
        return goal if move is None or not isinstance(goal, PoseGoal) else replace(goal, posture=move.posture)

    def note(self, start: Floats, goal: Goal, path: BoundedPath) -> None:
        """The arm has reached `goal` along `path`. A move's first posture stays, so that a detour does not last."""
        goes_nowhere = math.dist(start, path.positions[-1]) <= _SAME_START
        if _leaves_the_posture(goal) and path.postures is not None and not (goes_nowhere or self._find(start, goal)):
            assert isinstance(goal, PoseGoal)
            self._moves.append(_Move(start, goal, path.postures[-1]))

    def _find(self, start: Floats, goal: Goal) -> _Move | None:
        if not (isinstance(goal, PoseGoal) and _leaves_the_posture(goal)):
            return None
        for move in self._moves:
            if math.dist(move.start, start) <= _SAME_START and move.goal.freedom is goal.freedom:
                metres, radians = move.goal.pose.distance_to(goal.pose)
                if metres <= _SAME_GOAL[0] and radians <= _SAME_GOAL[1]:
                    return move
        return None


def _leaves_the_posture(goal: Goal) -> bool:
    return isinstance(goal, PoseGoal) and goal.posture is None and goal.elbow is None and goal.velocity is None

"""What a `GoalExecutive` and the program that runs it tell each other."""

from __future__ import annotations

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from boundplanner_ros.bounded_path import BoundedPath
from boundplanner_ros.errors import BoundPlannerError
from boundplanner_ros.goal import Goal, GoalState
from boundplanner_ros.scene.scene import Scene

CAUGHT_UP = "the TCP moves with the goal"
"""The reason of an active goal that moves, while the TCP keeps up with it."""


@dataclass(eq=False)
class GoalHandle:
    """One goal and how it stands. The executive writes it, and others read it."""

    id: int
    arrival: float
    """Seconds on the controller's clock."""
    goal: Goal | None
    """None if it was malformed, or is a servo stream."""
    state: GoalState = GoalState.ACTIVE
    reason: str = ""
    path: BoundedPath | None = None
    """The latest that was sent for it."""
    plan_count: int = 0
    """Plans so far, those that found no path included."""
    plan_seconds: float = 0.0
    """Wall time of the latest of them."""
    preview_id: int = 0
    """Of the preview that it executes; 0 for a goal that is planned on arrival."""

    @property
    def caught_up(self) -> bool:
        """Whether the goal moves, or is a servo stream, and the TCP keeps within millimetres of it."""
        return self.reason == CAUGHT_UP

    @property
    def done(self) -> bool:
        """Whether the state is final."""
        return self.state not in (GoalState.ACTIVE, GoalState.WAITING)


class Driver(ABC):
    """Carries the executive's orders to the controller, and its news to the user. It decides nothing."""

    @abstractmethod
    def send_scene(self, scene: Scene) -> None:
        """Gives the controller a new scene. It is called within `unlocked`, as a large scene takes long to send."""

    @abstractmethod
    def send_path(self, path: BoundedPath | None, epoch: int) -> None:
        """Has the controller follow `path`, or brake for None, provided that it is still in `epoch`."""

    @abstractmethod
    def stop(self, reason: str) -> None:
        """Has the controller brake and disable itself."""

    @abstractmethod
    def report(self, handle: GoalHandle) -> None:
        """A goal was taken up, was planned for, or has changed its state. It is reported as done exactly once."""

    @abstractmethod
    def warn(self, text: str) -> None:
        """An update or a cloud was refused."""

    def unlocked(self) -> AbstractContextManager[object]:
        """Surrounds slow work. A driver that calls the executive from threads, under a lock, releases that here."""
        return nullcontext()

    def explain(self, error: Exception) -> str:
        """The reason to give for work that has raised. By default, an error that is not the input's fault passes on."""
        if not isinstance(error, BoundPlannerError):
            raise error
        return str(error)

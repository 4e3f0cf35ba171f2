"""A goal that the client has sent, and how it ended."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from boundplanner_ros import msg
from boundplanner_ros.action import Move
from boundplanner_ros.executive.driver import CAUGHT_UP
from boundplanner_ros.nodes._client.connection import Connection
from boundplanner_ros.nodes._ros import topics


@dataclass(frozen=True)
class Outcome:
    """True if the goal was reached."""

    state: str
    """`reached`, `failed`, `refused`, `cancelled` or `preempted`."""
    reason: str = ""
    goal_id: int = 0

    @property
    def success(self) -> bool:
        """Whether the arm rests at the goal."""
        return bool(self.state == msg.GoalEvent.REACHED)

    def __bool__(self) -> bool:
        return self.success

    def __str__(self) -> str:
        return f"{self.state}: {self.reason}" if self.reason else self.state


class Motion:
    """`Client.start` makes one."""

    def __init__(self, connection: Connection, request: Any) -> None:
        self.feedback: Any = None
        """The action's latest feedback, or None."""
        self._connection = connection
        self._planner_gone = connection.planner_gone()
        name = topics.MOVE if isinstance(request, Move.Goal) else topics.MOVE_TO_POSE
        action = connection.actions[name]
        connection.require(action.server_is_ready, f"the action {name} is not there")
        accepted = connection.request(lambda: action.send_goal_async(request, self._keep_feedback))
        try:
            connection.require(accepted.done, "the planner has not answered")
        except KeyboardInterrupt:  # The goal is on its way, and nobody else will hold its handle.
            if connection.wait_for(accepted.done, 1.0):
                connection.wait_for(connection.request(accepted.result().cancel_goal_async).done, 1.0)
            raise
        self._handle = accepted.result()
        self._result = connection.request(self._handle.get_result_async)

    @property
    def done(self) -> bool:
        """Whether `wait` would return at once."""
        return bool(self._result.done()) or self._planner_gone()

    @property
    def caught_up(self) -> bool:
        """Whether the goal moves, and the latest feedback has the TCP within millimetres of it."""
        return getattr(self.feedback, "reason", "") == CAUGHT_UP and not self.done

    def wait(self, timeout: float | None = None) -> Outcome | None:
        """The outcome, or None if there is none after `timeout` seconds. Ctrl-C cancels the goal."""
        try:
            if not self._connection.wait_for(lambda: self.done, timeout):
                return None
        except KeyboardInterrupt:
            self.cancel()
            raise
        return self._outcome()

    def cancel(self) -> Outcome:
        """Makes the arm brake, unless the goal has ended already. It returns before the arm is at rest."""
        if not self.done:
            self._connection.request(self._handle.cancel_goal_async)
            self._connection.require(lambda: self.done, "the planner has not confirmed the cancellation")
        return self._outcome()

    def _outcome(self) -> Outcome:
        if not self._result.done():
            return Outcome(msg.GoalEvent.FAILED, "the planner has ended or restarted")
        result = self._result.result().result
        return Outcome(result.state or msg.GoalEvent.FAILED, result.reason, result.goal_id)

    def _keep_feedback(self, message: Any) -> None:
        self.feedback = message.feedback

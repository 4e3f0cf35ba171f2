"""Keeps the planner's orders in turn, though DDS delivers its two path topics in any order."""

from __future__ import annotations

from boundplanner_ros import msg


class PathOrder:
    """Within one topic the order of arrival holds, and between the two the stamp."""

    def __init__(self) -> None:
        self._topic = ""
        self._epoch = 0
        self._stamp = (0, 0)

    def admits(self, topic: str, message: msg.BoundedPath) -> bool:
        """False if a later order has come on another topic. An unstamped message is always the latest."""
        stamp = message.header.stamp.sec, message.header.stamp.nanosec
        if topic != self._topic and message.epoch == self._epoch and (0, 0) < stamp < self._stamp:
            return False
        self._topic = topic
        self._epoch = message.epoch
        self._stamp = stamp
        return True

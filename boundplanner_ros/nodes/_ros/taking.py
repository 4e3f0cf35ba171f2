"""Takes a message from a subscription's queue. This is the one module that calls rclpy's C binding for that.

rclpy's public way is a callback from its executor, which wakes for each message and falls behind them under load.
"""

from __future__ import annotations

from typing import Any

from rclpy.subscription import Subscription

from boundplanner_ros.errors import BoundPlannerError


def take_message(subscription: Subscription) -> tuple[Any, dict[str, int]] | None:
    """The oldest waiting message with its `source_timestamp` and `received_timestamp` in nanoseconds, or None.

    The message of a raw subscription is its serialised bytes.
    """
    try:
        with subscription.handle:
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
        if taken is None:
            return None
        message, about = taken
        return message, {name: about[name] for name in ("source_timestamp", "received_timestamp")}
    except (AttributeError, TypeError, KeyError) as error:
        raise BoundPlannerError(
            f"this version of rclpy does not hand out queued messages as Jazzy's does ({error}); use ROS 2 Jazzy"
        ) from error

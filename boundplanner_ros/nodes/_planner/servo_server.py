"""The servo topics: stamped poses and twists, passed to the executive in the base frame."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from geometry_msgs.msg import PoseStamped, TwistStamped

from boundplanner_ros.errors import InputError
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.nodes._planner.outputs import PlannerOutputs
from boundplanner_ros.nodes._ros import topics
from boundplanner_ros.nodes._ros.frames import Frames
from boundplanner_ros.nodes._ros.runtime import Runtime
from boundplanner_ros.nodes._ros.servo_messages import servo_from_message

REFUSAL_PERIOD = 1.0
"""Seconds between the goal events for a stream of messages that cannot be used."""


class ServoServer:
    """A message that cannot be used counts as none, so a stream of them brakes the arm. `wake` starts the planning."""

    def __init__(
        self,
        runtime: Runtime,
        frames: Frames,
        executive: GoalExecutive,
        outputs: PlannerOutputs,
        wake: Callable[[], None],
    ) -> None:
        self._runtime = runtime
        self._frames = frames
        self._executive = executive
        self._lock = outputs.lock
        self._wake = wake
        self._refused = -math.inf
        topics.SERVO_POSE.subscribe(runtime.node, self._receive)
        topics.SERVO_TWIST.subscribe(runtime.node, self._receive)

    def _receive(self, message: PoseStamped | TwistStamped) -> None:
        try:
            target = servo_from_message(message, self._executive.robot.tcp_frame, self._frames.locate)
            stamp = self._frames.time_of(message.header)
            with self._lock:
                self._executive.servo(target, self._runtime.now(), time.monotonic(), stamp=stamp)
        except InputError as error:
            if time.monotonic() - self._refused > REFUSAL_PERIOD:
                self._refused = time.monotonic()
                with self._lock:
                    self._executive.refuse(str(error), self._runtime.now())
        self._wake()

"""One entry on /diagnostics."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

from boundplanner_ros.nodes._ros import topics

OK = DiagnosticStatus.OK
WARN = DiagnosticStatus.WARN
ERROR = DiagnosticStatus.ERROR


class Diagnostics:
    """Publishes under the node's name."""

    def __init__(self, node: Node, hardware: str) -> None:
        self._node = node
        self._hardware = hardware
        self._publisher = topics.DIAGNOSTICS.publisher(node)

    def publish(self, level: bytes, text: str, **values: object) -> None:
        """`level` is `OK`, `WARN` or `ERROR`."""
        status = DiagnosticStatus(level=level, name=self._node.get_name(), message=text, hardware_id=self._hardware)
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

"""The server's side of RViz's protocol for interactive markers, whose stock implementation is not on PyPI."""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence

from rclpy.node import Node
from visualization_msgs.msg import InteractiveMarker, InteractiveMarkerFeedback, InteractiveMarkerUpdate
from visualization_msgs.srv import GetInteractiveMarkers

from boundplanner_ros.nodes._ros.topics import Topic, reliable


class MarkerServer:
    """Holds interactive markers under a namespace, and keeps every client's copy equal to them."""

    def __init__(self, node: Node, namespace: str, on_feedback: Callable[[InteractiveMarkerFeedback], None]) -> None:
        self._markers: dict[str, InteractiveMarker] = {}
        self._sequence = 0
        self._name = node.get_fully_qualified_name()
        self._updates = Topic(f"{namespace}/update", InteractiveMarkerUpdate, reliable(100)).publisher(node)
        # The queue is deep so that a drag's poses cannot push out the press that began it.
        Topic(f"{namespace}/feedback", InteractiveMarkerFeedback, reliable(1000)).subscribe(node, on_feedback)
        node.create_service(GetInteractiveMarkers, f"{namespace}/get_interactive_markers", self._answer)

    @property
    def watched(self) -> bool:
        """Whether any client is connected."""
        return bool(self._updates.get_subscription_count())

    def change(self, markers: Sequence[InteractiveMarker], erased: Collection[str]) -> None:
        """Adds or replaces `markers`, and removes those named in `erased`, in one update."""
        if not markers and not erased:
            return
        self._markers.update({marker.name: marker for marker in markers})
        for name in erased:
            del self._markers[name]
        self._sequence += 1
        update = InteractiveMarkerUpdate(server_id=self._name, seq_num=self._sequence)
        update.type = InteractiveMarkerUpdate.UPDATE
        update.markers = list(markers)
        update.erases = list(erased)
        self._updates.publish(update)

    def _answer(
        self, _: GetInteractiveMarkers.Request, response: GetInteractiveMarkers.Response
    ) -> GetInteractiveMarkers.Response:
        response.sequence_number = self._sequence
        response.markers = list(self._markers.values())
        return response

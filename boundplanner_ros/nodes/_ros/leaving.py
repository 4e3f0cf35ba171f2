"""Ends a node without the hang that Fast DDS can fall into.

With a context's last node, Fast DDS waits for its discovery callbacks, until the latest time that the clock can hold.
In PyPI's build that deadline overflows. If a callback is running, the wait spins for ever with the mutex that the
callback needs, and with the GIL, so that not even Ctrl-C ends the process. We do the wait first, with a real deadline.
rclpy has no way to, so this one module calls Fast DDS by its C++ symbols.
"""

from __future__ import annotations

import ctypes
import importlib.metadata
import os

from rclpy.node import Node
from rclpy.utilities import get_rmw_implementation_identifier

_CALLBACK_SECONDS = 60
# rmw_fastrtps_cpp::get_domain_participant(rmw_node_t*)
_GET_PARTICIPANT = "_ZN16rmw_fastrtps_cpp22get_domain_participantEP10rmw_node_s"
# eprosima::fastdds::dds::DomainParticipant::set_listener(DomainParticipantListener*, std::chrono::seconds)
_SET_LISTENER = (
    "_ZN8eprosima7fastdds3dds17DomainParticipant12set_listener"
    "EPNS1_25DomainParticipantListenerENSt6chrono8durationIlSt5ratioILl1ELl1EEEE"
)


def leave_graph(node: Node) -> None:
    """Destroys `node`, which must be the only one of its context, and shuts that context down."""
    if get_rmw_implementation_identifier() == "rmw_fastrtps_cpp":
        _end_discovery_callbacks(node)
    node.destroy_node()
    node.context.try_shutdown()


def _end_discovery_callbacks(node: Node) -> None:
    pointer = ctypes.c_void_p
    to_pointer = ctypes.CFUNCTYPE(pointer, pointer)
    try:
        rcl, rmw = (ctypes.CDLL(name, os.RTLD_NOLOAD) for name in ("librcl.so", "librmw_fastrtps_cpp.so"))
        rmw_node_of = to_pointer(("rcl_node_get_rmw_handle", rcl))
        participant_of = to_pointer((_GET_PARTICIPANT, rmw))
        set_listener = ctypes.CFUNCTYPE(None, pointer, pointer, ctypes.c_long)((_SET_LISTENER, rmw))
    except (OSError, AttributeError) as error:
        if any(importlib.metadata.distributions(name="ros-fastrtps")):  # Only PyPI's build has the fault.
            node.get_logger().warning(f"this process may hang as it ends ({error}); install ros-fastrtps 2.14")
        return
    with node.handle:
        if participant := participant_of(rmw_node_of(node.handle.pointer)):
            set_listener(participant, None, _CALLBACK_SECONDS)

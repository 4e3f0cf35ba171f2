"""A short-lived node for a command that only wants to look at the graph."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager

import rclpy
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from boundplanner_ros.nodes._ros.leaving import leave_graph
from boundplanner_ros.nodes._ros.transport import without_shared_memory


@contextmanager
def visiting_node(name: str) -> Iterator[tuple[Node, SingleThreadedExecutor]]:
    """A node and its executor. They leave the caller's signal handlers and its own use of rclpy alone."""
    context = Context()
    with without_shared_memory():
        rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
        node = Node(f"{name}_{os.getpid()}", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    try:
        yield node, executor
    finally:
        leave_graph(node)

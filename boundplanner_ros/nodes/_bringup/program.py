"""One process of a launch. Both the nodes' Python and that of `ros2 launch` import this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Program:
    """An executable of a ROS package, and how to run it."""

    package: str
    executable: str
    arguments: Sequence[str]
    essential: bool = False
    """Whether the launch ends if it cannot start."""
    plugins: Sequence[str] = ()
    """Further packages that it loads."""
    environment: Mapping[str, str] = field(default_factory=dict)
    """Variables that are added to the launch's own."""
    spared_by: str = ""
    """The launch argument with which it is not needed."""

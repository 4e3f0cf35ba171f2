"""A velocity for the TCP, as a joystick gives it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from boundplanner_ros._support.arguments import require
from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.errors import InputError
from boundplanner_ros.geometry.pose import finite_array

_FASTEST = {"linear": (2.0, "m/s"), "angular": (math.tau, "rad/s")}


@dataclass(frozen=True, eq=False)
class Twist:
    """How fast the TCP is to move and to turn about itself, for `servo`.

    Raises:
        InputError: For a wrong shape, NaN, or a speed that suggests millimetres or degrees.
    """

    linear: Floats = field(default_factory=lambda: np.zeros(3))
    """(3,), in m/s."""
    angular: Floats = field(default_factory=lambda: np.zeros(3))
    """(3,), in rad/s."""
    in_tool_frame: bool = False
    """Whether both are along the TCP's own axes. Otherwise they are along the base's."""

    def __post_init__(self) -> None:
        require(self.in_tool_frame, bool | np.bool_, "`in_tool_frame`", "True or False")
        for name, (limit, unit) in _FASTEST.items():
            vector = finite_array(getattr(self, name), (3,), f"the twist's {name} velocity")
            object.__setattr__(self, name, vector)
            if (speed := math.hypot(*vector)) > limit:
                raise InputError(f"the twist's {name} speed is {speed:g}, and the limit is {limit:.3g}; give {unit}")

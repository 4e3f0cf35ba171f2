"""Joint positions as a user has stated them, whose meaning depends on a robot that may not be known yet."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from boundplanner_ros._support.arrays import Flags, Floats
from boundplanner_ros._support.entry import suggestion
from boundplanner_ros.errors import InputError


class StatedPosture(np.ndarray[Any, np.dtype[np.float64]]):
    """Either degrees, which it holds as radians although a prismatic joint's number is metres; or a name, and empty.

    It is an array so that a scene file's `start` is one. What is computed from it is a plain array.
    """

    degrees: Floats | None = None
    name: str | None = None

    @classmethod
    def in_degrees(cls, numbers: Sequence[float]) -> StatedPosture:
        """From degrees for the revolute joints, and metres for the prismatic ones."""
        posture = np.radians(np.array(numbers, dtype=float)).view(cls)
        posture.degrees = np.array(numbers, dtype=float)
        return posture

    @classmethod
    def named(cls, name: str) -> StatedPosture:
        """One of the SRDF's group states."""
        posture = np.empty(0).view(cls)
        posture.name = name
        return posture

    def on(self, prismatic: Flags, postures: Mapping[str, Floats]) -> Floats:
        """In radians and metres, for an arm with these `prismatic` joints (n,) and named `postures`."""
        if self.name is not None:
            if self.name not in postures:
                remedy = suggestion(self.name, postures) if postures else "; names come from the SRDF in robot.srdf"
                raise InputError(f"the robot has no posture {self.name[:100]!r}{remedy}")
            return postures[self.name].copy()
        if self.degrees is None or len(self.degrees) != len(prismatic):
            return np.array(self)
        return np.where(prismatic, self.degrees, np.array(self))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

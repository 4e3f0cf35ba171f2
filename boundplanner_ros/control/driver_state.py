"""What a driver tells beside its joint states. Radians, seconds and Nm; n joints."""

from __future__ import annotations

from dataclasses import dataclass

from boundplanner_ros._support.arrays import Floats


@dataclass(frozen=True, eq=False)
class Setpoint:
    """Where the trajectory controller wants the joints (n,) to be at `stamp`, on its own clock."""

    stamp: float
    positions: Floats
    velocities: Floats
    command_stamp: float | None = None
    """The start of the trajectory that it runs, from a controller that tells."""

    @property
    def moves(self) -> bool:
        """Whether the controller is under way."""
        return bool(self.velocities.any())


@dataclass(frozen=True, eq=False)
class CabinetState:
    """The parts of an LBRState that decide whether the arm may move."""

    time: float
    """On the cabinet's own clock. A driver whose session has died repeats the last one."""
    external_torques: Floats
    """(n,)."""
    commanding: bool = True
    """Whether the FRI session is in COMMANDING_ACTIVE."""
    safety_stop: bool = False
    drives_on: bool = True

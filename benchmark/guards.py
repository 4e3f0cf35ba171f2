"""How the fault campaign switches off each guard, to show that it would notice a missing one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any
from unittest import mock

from boundplanner_ros.bounded_path import Progress
from boundplanner_ros.control.safety import verifier
from boundplanner_ros.control.safety.delivery import Delivery
from boundplanner_ros.control.safety.hold import Hold
from boundplanner_ros.control.safety.supervisor import State, Supervisor
from boundplanner_ros.control.safety.tracking import TrackingWatch
from boundplanner_ros.executive.cloud_sources import CloudSources
from boundplanner_ros.executive.goal_executive import GoalExecutive
from boundplanner_ros.settings import Settings

FULL_SPEED = {"limits.speed_scale": 1.0, "limits.tcp_speed": 0.0, "limits.margin": 0.005}


@dataclass(frozen=True)
class Guard:
    """The events that a guard is there for, and the settings and replacements that take it away."""

    events: Sequence[str]
    settings: dict[str, object] = field(default_factory=dict)
    replacements: Sequence[tuple[object, str, object]] = ()

    def patches(self) -> list[Any]:
        return [mock.patch.object(*replacement) for replacement in self.replacements]


_ANY_IS_CONTINUED = Delivery, "is_unambiguous", lambda self, _: bool(self.possible)


def _always(value: object) -> Any:
    return lambda *_: value


def _arrive_unseen(supervisor: Supervisor, now: float) -> str:
    """Takes the end of the command for that of the arm."""
    if supervisor.mpc.progress in (Progress.IDLE, Progress.REACHED):
        supervisor.state = State.READY
    return ""


GUARDS = {
    "clearance-proof": Guard(["solver astray"], FULL_SPEED, [(verifier, "_all_clear", _always(True))]),
    "limit-proof": Guard(["solver broken"], {}, [(verifier, "_ROUNDING", 1e3)]),
    "lag-prediction": Guard(
        ["solver astray"], {**FULL_SPEED, "driver.filter_time": 0.0, "driver.jitter": 0.0, "sim.late_cycles": 0.0}
    ),
    "speed-allowance": Guard(["stop"], {**FULL_SPEED, "driver.jitter": 0.0}),
    "lifespan": Guard(["commands late"], {}, [(Settings, "command_lifespan", math.inf)]),
    "continuity": Guard(["commands lost"], {}, [_ANY_IS_CONTINUED]),
    "controller-state": Guard(["controller inactive"], {"driver.read_controller_state": False}),
    "freshness": Guard(
        ["controller inactive"],
        {},
        # On a changing course, the continuity check alone holds commands back.
        [(Delivery, "is_fresh", _always(True)), _ANY_IS_CONTINUED],
    ),
    "letting-go": Guard(["pause"], {}, [(Hold, "_is_astray", _always(False))]),
    "cabinet": Guard(["pause"], {"driver.cabinet_topics": [], "sim.restarts": True}),
    "arrival": Guard(
        ["pause"],
        {"driver.cabinet_topics": [], "sim.open_loop": False, "sim.restarts": True},
        [(TrackingWatch, "departure", _always("")), (Supervisor, "_await_arrival", _arrive_unseen)],
    ),
    "measured-rest": Guard(
        ["network down", "MPC killed"], {}, [(Supervisor, "is_at_rest", lambda self, _: not self.commanding)]
    ),
    "refusal-stop": Guard(["refused obstacle"], FULL_SPEED, [(GoalExecutive, "_stop_controller", _always(None))]),
    "cloud-memory": Guard(["hidden obstacle"], {**FULL_SPEED, "scene.cloud_memory": 0}),
    "blind-camera": Guard(["covered lens"], FULL_SPEED, [(CloudSources, "_require_sight", _always(None))]),
}

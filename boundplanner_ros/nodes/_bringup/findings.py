"""What `boundplanner doctor` concludes from what it has heard of a driver. No ROS is needed here."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from boundplanner_ros._support.resources import DRIVERS
from boundplanner_ros.control.driver_state import Setpoint
from boundplanner_ros.settings import Settings
from boundplanner_ros.settings.drivers import driver_profile
from boundplanner_ros.settings.files import load_settings
from boundplanner_ros.settings.motion import HISTORY

CONTINUITY_PARAMETERS = ("interpolate_from_desired_state", "open_loop_control")
"""The trajectory controller's switch, on Jazzy and on Humble, for continuing from its last command."""
MIN_RATE = 40.0
"""Hz. With fewer joint states, the watchdogs notice a fault late."""


class Finding(NamedTuple):
    """One check. It has passed if there is nothing to fix."""

    subject: str
    detail: str
    fix: str = ""
    blocking: bool = True
    """Whether the fault keeps the arm from moving safely, or is only a warning."""


class Report(NamedTuple):
    """One JointState message. The times are seconds on our clock and on the driver's."""

    arrival: float
    stamp: float
    positions: Mapping[str, float]


@dataclass
class Heard:
    """All that was heard while listening."""

    reports: list[Report] = field(default_factory=list)
    until: float = 0.0
    """When the listening ended, on our clock."""
    topics: dict[str, str] = field(default_factory=dict)
    """The type of each topic on the domain."""
    controllers: dict[str, str] = field(default_factory=dict)
    """The nodes that take our commands, each with what makes its QoS incompatible with ours, or else ""."""
    rivals: list[str] = field(default_factory=list)
    """Other nodes that publish commands."""
    controller_parameters: dict[str, bool] = field(default_factory=dict)
    setpoints: list[Setpoint] = field(default_factory=list)
    """The controller's states."""
    controller_complaint: str = ""
    """What its manager says against it, or why its state cannot be read."""
    cabinet: str | None = None
    """Why the cabinet would keep the arm from moving; None if the driver does not offer its state."""
    description: str | None = None


def joint_state_findings(heard: Heard, names: Sequence[str], settings: Settings) -> Iterator[Finding]:
    """Whether the joints `names` are reported, often enough, and on our clock."""
    topic = settings.driver.joint_states_topic
    if not heard.reports:
        fix = "Start the driver. If it runs, give it and us the same ROS_DOMAIN_ID, and see the network line."
        yield Finding("joint states", f"none arrived on {topic}", fix + _other_topics(heard, "JointState", topic))
        return
    yield Finding("joint states", f"{len(heard.reports)} arrived on {topic}")
    reports = [report for report in heard.reports if set(names) <= set(report.positions)]
    if not reports:
        theirs = sorted({name for report in heard.reports for name in report.positions})
        yield Finding("joint names", f"we need {', '.join(names)}, and got {', '.join(theirs)}", _names_fix(theirs))
        return
    broken = [name for name in names if not all(np.isfinite(report.positions[name]) for report in reports)]
    if broken:
        fix = "The driver has no link to the arm: start the FRI application on the pendant."
        yield Finding("joint names", f"the position of {', '.join(broken)} is not a number", fix)
    else:
        yield Finding("joint names", f"all {len(names)} are there")
    yield _rate(reports, heard.until, settings)
    yield _clock(reports, settings)


def controller_findings(heard: Heard, settings: Settings) -> Iterator[Finding]:
    """Whether our commands, and only ours, would reach a controller that is set up for them."""
    topic = settings.driver.command_topic
    if not heard.controllers:
        fix = "Start the driver with its trajectory controller; `ros2 control list_controllers` must show it active."
        yield Finding("controller", f"nothing listens on {topic}", fix + _other_topics(heard, "JointTrajectory", topic))
    for node, conflict in heard.controllers.items():
        if conflict:
            fix = "Its subscription must be volatile, with no deadline or liveliness lease; check its DDS profile."
            yield Finding("controller", f"the QoS of {node} does not match ours: {conflict}", fix)
    if heard.controllers:
        yield _controller_state(heard, settings)
    if heard.rivals:
        fix = "Stop it: each of its messages would replace our verified trajectory."
        yield Finding("controller", f"{', '.join(heard.rivals)} also publishes on {topic}", fix)
    if heard.controller_parameters and not any(heard.controller_parameters.values()):
        switch = next(name for name in CONTINUITY_PARAMETERS if name in heard.controller_parameters)
        fix = "Start the driver with the file that `boundplanner controllers` prints."
        yield Finding("controller", f"{switch} is false, so a command may pull the arm back", fix, blocking=False)


def cabinet_findings(heard: Heard) -> Iterator[Finding]:
    """Whether the cabinet lets the arm move, where the driver tells."""
    if heard.cabinet:
        yield Finding("cabinet", heard.cabinet, "Until that is gone, the MPC refuses to move the arm.")
    elif heard.cabinet is not None:
        yield Finding("cabinet", "its session is commanding, with the drives on and no safety stop")


def _controller_state(heard: Heard, settings: Settings) -> Finding:
    """A subscription proves nothing: an inactive controller has one, and so has a logger."""
    listeners = ", ".join(heard.controllers)
    if not settings.driver.read_controller_state and not heard.setpoints:
        fix = "Set driver.read_controller_state again if you can: without it, a lost command can make the arm jump."
        return Finding("controller", f"{listeners} listens, but nothing shows it to be active", fix, blocking=False)
    if heard.controller_complaint or len(heard.setpoints) < 2:
        fix = "`ros2 control list_controllers` must show it active, and it must publish controller_state."
        return Finding("controller", heard.controller_complaint or f"{listeners} listens, but reports no state", fix)
    rate = 1.0 / max(float(np.median(np.diff([setpoint.stamp for setpoint in heard.setpoints]))), 1e-6)
    fix = "Set the controller's state_publish_rate to 100 or more; commands wait for its state."
    detail = f"{listeners} is active, and reports its state at {rate:.0f} Hz"
    return Finding("controller", detail, fix if rate < 2 * MIN_RATE else "", blocking=False)


def _rate(reports: Sequence[Report], until: float, settings: Settings) -> Finding:
    fix = "Raise the controller manager's update_rate, use a wired network, and take other load off both computers."
    gaps = np.diff([report.arrival for report in reports] + [until])
    rate = 1.0 / gaps.mean()
    detail = f"{rate:.0f} Hz, with gaps of up to {gaps.max() * 1e3:.0f} ms"
    if gaps.max() > settings.safety.joint_state_timeout:
        return Finding("rate", f"{detail}, which is beyond safety.joint_state_timeout", fix)
    return Finding("rate", detail, fix if rate < MIN_RATE else "", blocking=False)


def _clock(reports: Sequence[Report], settings: Settings) -> Finding:
    ahead = float(np.median([report.stamp - report.arrival for report in reports]))
    detail = f"the driver's stamps are {abs(ahead):.4f} s {'ahead of' if ahead > 0 else 'behind'} our clock"
    fix = "Synchronise both computers with chrony or PTP. If the driver runs on simulated time, so must we."
    if not -HISTORY <= ahead <= settings.clock_tolerance:
        return Finding("clock", detail, fix)
    # A driver's clock that is ahead uses up the time that a command has to arrive.
    return Finding("clock", detail, fix if abs(ahead) > settings.clock_tolerance / 2 else "", blocking=False)


def _other_topics(heard: Heard, kind: str, ours: str) -> str:
    others = sorted(name for name, type_name in heard.topics.items() if type_name.endswith(f"/{kind}") and name != ours)
    hint = f" There is {', '.join(others)}: choose the matching --driver, or --sim, or set the driver's topics."
    return hint if others else ""


def _names_fix(theirs: Sequence[str]) -> str:
    for driver in DRIVERS:
        if set(load_settings([driver_profile(driver)]).driver.joint_names) <= set(theirs):
            return f"These are the joints of {driver}: use --driver {driver}."
    return "List the driver's names, from base to tip, in driver.joint_names."

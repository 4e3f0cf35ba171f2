"""The names of the figures, in the order of the tables, and how each is shown."""

from __future__ import annotations

from typing import NamedTuple


class Figure(NamedTuple):
    """A heading, its unit, and the decimals that are shown; None for text."""

    title: str
    unit: str = ""
    decimals: int | None = 0

    def show(self, value: object) -> str:
        """`value` without its unit, on one line."""
        if value is None:
            return "–"
        return printable(str(value)) if self.decimals is None else f"{value:.{self.decimals}f}"


def printable(text: str) -> str:
    """Without line breaks, or codes that a terminal would obey."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


_MOTION = {
    "position_length_m": Figure("Path", "m", 3),
    "orientation_length_deg": Figure("Rotation", "°", 1),
    "collisions": Figure("Collisions"),
    "least_clearance_mm": Figure("Least clearance", "mm", 1),
    "closest": Figure("Closest", decimals=None),
    "least_self_clearance_mm": Figure("Least self-clearance", "mm", 1),
    "peak_tcp_speed_m_s": Figure("Peak TCP speed", "m/s", 2),
    "position_limit_use_percent": Figure("Position limit", "%"),
    "velocity_limit_use_percent": Figure("Speed limit", "%"),
    "acceleration_limit_use_percent": Figure("Acceleration limit", "%"),
    "jerk_limit_use_percent": Figure("Jerk limit", "%"),
    "tcp_speed_limit_use_percent": Figure("TCP speed cap", "%"),
    "ticks": Figure("Ticks"),
    "tick_median_ms": Figure("Tick, median", "ms", 2),
    "tick_p99_ms": Figure("Tick, 99th percentile", "ms", 2),
    "tick_max_ms": Figure("Tick, longest", "ms", 2),
    "late_ticks": Figure("Late ticks"),
    "rejected_ticks": Figure("Rejected ticks"),
}
_PLANS = {"plans": Figure("Plans"), "longest_planning_time_ms": Figure("Longest plan", "ms", 1)}

GOAL_FIGURES = {
    "goal": Figure("Goal", decimals=None),
    "state": Figure("Outcome", decimals=None),
    "start_s": Figure("Start", "s", 2),
    "end_s": Figure("End", "s", 2),
    **{f"{axis}_m": Figure(axis, "m", 3) for axis in "xyz"},
    "method": Figure("Method", decimals=None),
    "planning_time_ms": Figure("Planning", "ms", 1),
    **_PLANS,
    "duration_s": Figure("Duration", "s", 2),
    "final_position_error_mm": Figure("Position error", "mm", 2),
    "final_orientation_error_deg": Figure("Angle error", "°", 2),
    **_MOTION,
    "reason": Figure("Reason", decimals=None),
    "keys": Figure("Keys", decimals=None),
}

SUMMARY_FIGURES = {
    "recording_s": Figure("Recording", "s", 1),
    "goals": Figure("Goals"),
    "reached": Figure("Reached"),
    "failures": Figure("Failed or refused"),
    "preempted": Figure("Replaced by a newer goal"),
    "cancelled": Figure("Cancelled"),
    "unfinished": Figure("Unfinished"),
    "faults": Figure("Controller faults"),
    **_PLANS,
    "mean_planning_time_ms": Figure("Mean planning time", "ms", 1),
    "mean_duration_s": Figure("Mean duration of reached goals", "s", 2),
    "mean_position_length_m": Figure("Mean path of reached goals", "m", 3),
    "mean_orientation_length_deg": Figure("Mean rotation of reached goals", "°", 1),
    "largest_final_position_error_mm": Figure("Largest position error", "mm", 2),
    "largest_final_orientation_error_deg": Figure("Largest angle error", "°", 2),
    **_MOTION,
}

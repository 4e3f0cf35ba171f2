"""What the report's script shows of a bag. Times are seconds from the bag's start."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from boundplanner_ros._support.arrays import Floats
from boundplanner_ros.evaluation.output.replay import pack, replay_data
from boundplanner_ros.evaluation.run import Curve, Run

MAX_INSTANTS = 60_000
BLUE = "#2563c9"
GREEN = "#12945a"
ORANGE = "#e08a1e"
PURPLE = "#a67bd0"
GREY = "#7c8794"
RED = "#c02b2b"


class Line(NamedTuple):
    """One curve of a plot, with its label."""

    curve: str
    label: str
    colour: str


def timeline(run: Run, goals: list[dict[str, Any]]) -> dict[str, Any]:
    """`goals` are the rows of the metrics."""
    times = run.motion.times if run.motion else run.ticks.times
    last = len(times) - 1
    kept = np.unique(np.linspace(0, last, min(len(times), MAX_INSTANTS)).round().astype(np.int64))
    shown = [goal for goal in goals if goal["end_s"] is not None]
    return {
        "seconds": run.end - run.start,
        "opening": max(shown[0]["start_s"] - 0.5, 0.0) if shown else 0.0,
        "poster": shown[0]["start_s"] + 0.8 * (shown[0]["duration_s"] or 0.0) if shown else 0.0,
        "times": pack(times[kept] - run.start),
        "goals": [
            {
                "start": goal["start_s"],
                "end": goal["end_s"],
                "position": None if goal["x_m"] is None else [goal["x_m"], goal["y_m"], goal["z_m"]],
                "caption": f"Goal {goal['goal']}: {goal['state']}",
            }
            for goal in shown
        ],
        "plots": [plot for plot in _plots(run, times[kept]) if plot["lines"]] if len(kept) > 1 else [],
        "replay": replay_data(run, run.motion, kept) if run.motion else None,
    }


def _plots(run: Run, times: Floats) -> list[dict[str, Any]]:
    def plot(title: str, scale: float, lines: list[Line], worst: np.ufunc = np.fmax, **more: Any) -> dict[str, Any]:
        found = [(x, scale * _thinned(run.curves[x.curve], times, worst)) for x in lines if x.curve in run.curves]
        found = [(line, values) for line, values in found if np.isfinite(values).any()]
        legend = [{"label": line.label, "colour": line.colour} for line, _ in found if line.label]
        drawn = [{"colour": line.colour, "values": pack(values)} for line, values in found]
        return {"title": title, "lines": drawn, "legend": legend, "limit": None, "marks": "", **more}

    limits = [
        Line("jerk_use", "jerk", PURPLE),
        Line("acceleration_use", "acceleration", ORANGE),
        Line("position_use", "position", GREY),
        Line("velocity_use", "speed", BLUE),
        Line("tcp_speed_use", "TCP speed", GREEN),
    ]
    gaps = [Line("self_clearance", "to itself", GREY), Line("clearance", "to the scene", BLUE)]
    late = pack(run.ticks.times[run.ticks.late][:MAX_INSTANTS] - run.start)
    late_legend = [{"label": "late tick", "colour": RED}] if late else []
    return [
        plot("TCP speed (m/s)", 1, [Line("tcp_speed", "", GREEN)]),
        plot("Clearance (mm)", 1e3, gaps, np.fmin),
        plot("Use of limits (%)", 100, limits, limit=100),
        plot("Control tick (ms)", 1e3, [Line("tick", "", BLUE)], marks=late, legend=late_legend),
    ]


def _thinned(curve: Curve, times: Floats, worst: np.ufunc) -> Floats:
    """The worst value between each of `times` and the next, so that thinning hides no peak.

    Where the curve has no value, its previous one holds for a moment.
    """
    values = np.full(len(times), np.nan)
    if not len(curve.times):
        return values
    places = np.maximum(times.searchsorted(curve.times, side="right") - 1, 0)
    worst.at(values, places, curve.values)
    before = np.maximum(curve.times.searchsorted(times) - 1, 0)
    held = np.isnan(values) & (np.abs(times - curve.times[before]) < 0.1)
    return np.where(held, curve.values[before], values)
